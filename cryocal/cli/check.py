"""`cryocal check`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, reporting_errors, say, show_json, show_table, show_warnings
from cryocal.cli.experiment import AttendedFlag, ConfigArgument
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.check.result import Check
    from cryocal.store.journal import JournalEntry


def check(
    config: ConfigArgument,
    against: Annotated[Path, typer.Option(metavar="RUN", help="The run whose calibration is in question.")],
    recalibrate: Annotated[
        bool | None,
        typer.Option(
            "--recalibrate/--no-recalibrate",
            help="If it is not good, measure the standards at once. By default a terminal is asked.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="A new folder for a recalibration. By default, beside RUN.")
    ] = None,
    attended: AttendedFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Say whether a run's calibration is still good, with as few pulses as can be."""
    with reporting_errors(as_json):
        from cryocal.app.check_pages import showing_failure
        from cryocal.app.checking import check_bench, prepare_check
        from cryocal.app.configuration import read_setup
        from cryocal.app.running import quoted
        from cryocal.app.wiring import wiring_after
        from cryocal.bench.holding import visit_bench
        from cryocal.engine.recorder import Watcher
        from cryocal.plans.steps import Plan, Select, describe

        setup = read_setup(config)
        setup.require_presence(attended=attended)
        settings, request = setup.config, prepare_check(setup, against, out)
        wiring = wiring_after(settings, RunFolder(against))

        def show(found: "Check") -> None:
            if not as_json:
                show_table(found.rows() | ({"Report": str(found.report)} if found.report else {}))
                sys.stdout.flush()

        def wanted(found: "Check") -> bool:
            return not as_json and _agrees() if recalibrate is None else recalibrate

        def on_step(index: int, plan: Plan) -> None:
            if isinstance(step := plan.steps[index], Select):
                say(f"Recalibrating: {describe(step)}")

        def on_event(entry: "JournalEntry") -> None:
            if entry["event"] == "pause":
                say(f"Could not {entry['doing']}: {entry['reason']} Trying again.")
            elif entry["event"] == "wait":
                say(entry["reason"])
            elif entry["event"] == "warning":
                show_warnings([entry["text"]])

        say(f"Checking {'a simulated' if wiring.simulated else 'the'} bench against {against}")
        with (
            showing_failure(setup, request.baseline.folder),
            wiring.access() as access,
            visit_bench(settings, access, f"a check against {against.absolute()}") as bench,
        ):
            found = check_bench(request, bench, wiring.clock, wanted, Watcher(on_step, on_event), show)
        if wiring.simulator is not None:
            found.warnings += [f"The simulator recorded: {text}" for text in wiring.simulator.events.violations]
        if as_json:
            show_json(found.summary())
        else:
            if found.restored:
                print(f"The switches and the bias are as they were, after {found.total_pulses} pulses. RF is off.")
            show_warnings(found.warnings)
            if found.calibration is not None:
                print(
                    f"Recalibrated. To use it: cryocal run {quoted(config)} --calibration {quoted(found.calibration)}"
                )
        if found.verdict != "good":
            raise typer.Exit(FAILED)


def _at_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _agrees() -> bool:
    if not _at_terminal():
        return False
    print("Recalibrate now? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except EOFError:
        return False
