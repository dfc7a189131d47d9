"""Commands that work on a run folder."""

import dataclasses
import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal.analysis.quality_text import quality_rows
from cryocal.cli.calibrate import calibration_rows
from cryocal.cli.console import FAILED, JsonFlag, OutFolder, reporting_errors, show_json, show_table, show_warnings
from cryocal.cli.fit_output import show_resonators
from cryocal.cli.rcm import statistics_rows
from cryocal.cli.series_output import show_series
from cryocal.store.folder import RunFolder

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


class Stage(enum.StrEnum):
    RAW = "raw"
    CALIBRATED = "calibrated"
    PSEUDO_OPEN = "pseudo-open"
    DEBIASED = "debiased"


def status(run: RunArgument, as_json: JsonFlag = False) -> None:
    """Say how far a run has come."""
    with reporting_errors(as_json):
        from cryocal.store.journal import read_status

        found = read_status(RunFolder(run))
        if as_json:
            show_json(dataclasses.asdict(found))
        else:
            print(f"{found.state}: {found.steps_done} of {found.steps_total} steps. {found.reason or ''}".rstrip())


def analyze(run: RunArgument, as_json: JsonFlag = False) -> None:
    """Rebuild a run's results and report from its raw sweeps."""
    with reporting_errors(as_json):
        if not analyse_and_show(run, as_json=as_json):
            raise typer.Exit(FAILED)


def analyse_and_show(path: Path, *, as_json: bool) -> bool:
    """Returns whether all is well with the data that the run has so far."""
    from cryocal.analysis.opening import open_run
    from cryocal.report.writing import write_all

    run = open_run(path)
    summary, good = write_all(run)
    if as_json:
        show_json(summary | {"report": str(run.report_file)})
        return good
    rows = {"Run": f"{summary['state']}, {summary['sweeps']} sweeps{', simulated' * summary['simulated']}"}
    if "conditions" in summary:
        show_series(summary)
    elif summary["kind"] == "resonator":
        show_resonators(summary["resonators"])
        rows |= quality_rows(summary["calibrations"].values())
    rows |= _cavity_rows(summary) if "calibration" in summary else {"Tables": str(run.results_path)}
    show_table(rows | {"Report": str(run.report_file)})
    show_warnings(summary["warnings"])
    return good


def _cavity_rows(summary: dict[str, Any]) -> dict[str, str]:
    rows = calibration_rows(summary["calibration"]) if summary["calibration"] is not None else {}
    if largest := summary["largest_s11"]:
        names = {"calibrated": "TRL", "pseudo_open": "pseudo-Open"}
        rows["Largest |S11|"] = ", ".join(f"{value:.4f} after {names[stage]}" for stage, value in largest.items())
    if summary["statistics"] is not None:
        rows |= statistics_rows(summary["statistics"])
        rows["Better result"] = "pseudo-Open" if summary["pseudo_open"]["better"] == "pseudo-open" else "TRL alone"
    return rows


def export(
    run: RunArgument,
    out: OutFolder,
    stage: Annotated[Stage, typer.Option(help="How far the data is corrected.")] = Stage.RAW,
) -> None:
    """Write each sweep of a run as a Touchstone file."""
    with reporting_errors():
        from cryocal.analysis.export import export_run
        from cryocal.analysis.opening import open_run

        done = export_run(open_run(run), out, stage.value)
        print(f"Wrote {len(done.files)} files of {stage.value} data to {out}.")
        show_warnings(done.warnings)
        if not done.good:
            raise typer.Exit(FAILED)
