"""Commands that steer a run, from another terminal or after it has ended."""

from pathlib import Path
from typing import Annotated

import typer

from cryocal.app import steering
from cryocal.cli.console import VerboseFlag, reporting_errors
from cryocal.cli.experiment import AttendedFlag
from cryocal.cli.results import RunArgument
from cryocal.store.folder import RunFolder
from cryocal.store.requests import Action


def pause(run: RunArgument) -> None:
    """Pause a run after its present step, with RF off. `resume` lets it go on."""
    with reporting_errors():
        steering.control(RunFolder(run), "pause")
        print(
            "The run pauses after its present step. RF is off once `cryocal status` says that it is paused on request."
        )


def stop(run: RunArgument) -> None:
    """End a run after its present step, as Ctrl-C does."""
    with reporting_errors():
        steering.control(RunFolder(run), "stop")
        print("The run stops after its present step, and leaves the bench in its safe state.")


def skip(
    run: RunArgument,
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Resonators or devices, as in the report.")],
) -> None:
    """Leave resonators or devices out of the rest of a run. What is measured already is kept."""
    _change(run, "skip", names)


def precision(
    run: RunArgument, error: Annotated[str, typer.Argument(metavar="ERROR", help="A share, as in 2%.")]
) -> None:
    """Change the precision that the rest of a run averages to."""
    _change(run, "precision", [error])


def _change(run: Path, action: Action, values: list[str]) -> None:
    with reporting_errors():
        texts, is_alive = steering.ask_for_change(RunFolder(run), action, values), steering.is_alive(RunFolder(run))
        print(
            *texts,
            f"That takes effect {'after the present step' if is_alive else 'when the run is resumed'}.",
            sep="\n",
        )


def extend(
    run: RunArgument,
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The run's configuration, with more in it.")],
    attended: AttendedFlag = False,
    verbose: VerboseFlag = False,
) -> None:
    """Measure what a configuration adds to a finished or stopped run, into the same run."""
    with reporting_errors():
        from cryocal.app import running
        from cryocal.cli.measuring import Terminal, show_outcome

        show_outcome(
            running.extend(RunFolder(run), config, Terminal(verbose=verbose), attended=attended), verbose=verbose
        )
