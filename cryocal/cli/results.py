"""Commands that work on a run folder."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cryocal.cli.calibrate import calibration_rows
from cryocal.cli.console import FAILED, JsonFlag, OutFolder, reporting_errors, show_json, show_table, show_warnings
from cryocal.cli.fit_output import show_resonators
from cryocal.cli.rcm import statistics_rows
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.analysis.resonator_run import ResonatorRun
    from cryocal.analysis.run import Run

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
    from cryocal.analysis.resonator_run import ResonatorRun

    run = open_run(path)
    return _resonators(run, as_json=as_json) if isinstance(run, ResonatorRun) else _cavity(run, as_json=as_json)


def _resonators(run: "ResonatorRun", *, as_json: bool) -> bool:
    from cryocal.analysis.fit_tables import all_fitted
    from cryocal.analysis.results import write_resonator_results
    from cryocal.report.page import resonator_page, write_report

    summary = write_resonator_results(run)
    report = write_report(run, resonator_page(run, summary))
    if as_json:
        show_json(summary | {"report": str(report)})
    else:
        show_resonators(summary["resonators"])
        show_table(_run_row(summary) | {"Tables": str(run.results_path), "Report": str(report)})
        show_warnings(summary["warnings"])
    if not summary["resonators"]:
        return bool(summary["state"] != "complete")
    modes = [point["mode"] for each in summary["resonators"] for point in each["points"]]
    measured = sum(run.planned[name].role == "power" for name in run.sweep_names)
    return all_fitted(summary["resonators"]) and modes == ["erm"] * measured


def _run_row(summary: dict[str, Any]) -> dict[str, str]:
    return {"Run": f"{summary['state']}, {summary['sweeps']} sweeps{', simulated' * summary['simulated']}"}


def _cavity(run: "Run", *, as_json: bool) -> bool:
    from cryocal.analysis.results import write_results
    from cryocal.report.page import cavity_page, write_report

    summary, page = cavity_page(run, write_results)
    report = write_report(run, page)
    calibration = summary["calibration"]
    if as_json:
        show_json(summary | {"report": str(report)})
    else:
        rows = _run_row(summary)
        if calibration is not None:
            rows |= calibration_rows(calibration)
        if largest := summary["largest_s11"]:
            names = {"calibrated": "TRL", "pseudo_open": "pseudo-Open"}
            rows["Largest |S11|"] = ", ".join(f"{value:.4f} after {names[stage]}" for stage, value in largest.items())
        if summary["statistics"] is not None:
            rows |= statistics_rows(summary["statistics"])
            rows["Better result"] = "pseudo-Open" if summary["pseudo_open"]["better"] == "pseudo-open" else "TRL alone"
        show_table(rows | {"Report": str(report)})
        show_warnings(summary["warnings"])
    if calibration is None:
        return bool(summary["state"] != "complete")
    return bool(calibration["reliable_fraction"] > 0 and summary["realizations"] == len(run.realization_names))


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
