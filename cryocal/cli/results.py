"""Commands that work on a run folder."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, OutFolder, VerboseFlag, reporting_errors, show_json
from cryocal.cli.layout import show_first_warnings, wrapped
from cryocal.shell import quoted
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.store.journal import Status

_LONG_PLAN_BYTES = 300_000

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
            _show_status(run, found)


def _show_status(run: Path, found: "Status") -> None:
    folder = RunFolder(run)
    is_guess = found.state != "complete" and _may_change(folder, found.steps_done)
    count = f"{found.steps_done} of {'about ' if is_guess else ''}{found.steps_total} steps"
    print(wrapped(f"{found.state}: {count}. {found.reason or ''}".rstrip(), indent=2))
    if found.state in ("interrupted", "failed"):
        print(f"To go on: cryocal resume {quoted(run)}")
    if folder.report_file.exists():
        print(f"The report is {folder.report_file}")


def _may_change(folder: RunFolder, steps_done: int) -> bool:
    """Return whether the number of steps is still open. To keep `status` quick, a long plan is not read."""
    if folder.manifest_file.stat().st_size > _LONG_PLAN_BYTES:
        return True
    to_come = folder.read_manifest()["plan"][steps_done:]
    return any(step["action"] in ("locate", "adapt") and step.get("found_hz") is None for step in to_come)


def analyze(run: RunArgument, as_json: JsonFlag = False, verbose: VerboseFlag = False) -> None:
    """Rebuild a run's results and report from its raw sweeps."""
    with reporting_errors(as_json):
        from cryocal.app.analysing import analyse_run
        from cryocal.cli.closing import show_analysis

        analysis = analyse_run(run)
        if as_json:
            show_json(analysis.results.summary | {"report": str(analysis.run.report_file)})
        else:
            show_analysis(analysis, verbose=verbose)
        if not analysis.results.good:
            raise typer.Exit(FAILED)


def export(
    run: RunArgument,
    out: OutFolder,
    stage: Annotated[Stage, typer.Option(help="How far the data is corrected.")] = Stage.RAW,
    verbose: VerboseFlag = False,
) -> None:
    """Write each sweep of a run as a Touchstone file, or as a table if it holds only some S-parameters."""
    with reporting_errors():
        from cryocal.app.opening import open_run
        from cryocal.runs.export import export_run

        done = export_run(open_run(run), out, stage.value)
        show_first_warnings(done.warnings, verbose=verbose)
        print(f"Wrote {len(done.files)} files of {stage.value} data to {out}.")
        if not done.good:
            raise typer.Exit(FAILED)
