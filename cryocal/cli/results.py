"""Commands that work on a run folder."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import (
    FAILED,
    JsonFlag,
    OutFolder,
    reporting_errors,
    show_blocks,
    show_json,
    show_table,
    show_warnings,
)
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.app.analysing import Analysis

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
        from cryocal.app.analysing import analyse_run

        analysis = analyse_run(run)
        if as_json:
            show_json(analysis.results.summary | {"report": str(analysis.run.report_file)})
        else:
            show_analysis(analysis)
        if not analysis.results.good:
            raise typer.Exit(FAILED)


def show_analysis(analysis: "Analysis") -> None:
    summary, printout = analysis.results.summary, analysis.results.printout
    state = f"{summary['state']}, {summary['sweeps']} sweeps{', simulated' if summary['simulated'] else ''}"
    show_blocks(printout.blocks)
    show_table({"Run": state, **printout.rows, "Report": str(analysis.run.report_file)})
    show_warnings(summary["warnings"])


def export(
    run: RunArgument,
    out: OutFolder,
    stage: Annotated[Stage, typer.Option(help="How far the data is corrected.")] = Stage.RAW,
) -> None:
    """Write each sweep of a run as a Touchstone file, or as a table if it holds only some S-parameters."""
    with reporting_errors():
        from cryocal.app.opening import open_run
        from cryocal.runs.export import export_run

        done = export_run(open_run(run), out, stage.value)
        print(f"Wrote {len(done.files)} files of {stage.value} data to {out}.")
        show_warnings(done.warnings)
        if not done.good:
            raise typer.Exit(FAILED)
