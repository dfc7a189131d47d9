"""`cryocal check`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, VerboseFlag, reporting_errors, say, show_json
from cryocal.cli.experiment import AttendedFlag, ConfigArgument
from cryocal.cli.layout import Unbroken, show_first_warnings, show_table, show_warnings
from cryocal.shell import quoted
from cryocal.store.folder import RunFolder

if TYPE_CHECKING:
    from cryocal.check.result import Check
    from cryocal.store.journal import JournalEntry

_DETAILS = ("Magnitude", "Phase", "Bands affected", "Temperature", "Power", "Attenuator")
"""Rows that matter only when the calibration is not good."""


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
    verbose: VerboseFlag = False,
) -> None:
    """Say whether a run's calibration is still good, with as few pulses as can be."""
    with reporting_errors(as_json):
        from cryocal.app.check_pages import showing_failure
        from cryocal.app.checking import check_bench, prepare_check
        from cryocal.app.configuration import read_setup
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
                hidden = () if verbose or found.verdict != "good" else _DETAILS
                rows = {label: text for label, text in found.rows().items() if label not in hidden}
                show_table(rows | ({"Report": Unbroken(found.report)} if found.report else {}))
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
            show_first_warnings(found.warnings, verbose=verbose)
            if found.calibration is not None:
                print(
                    f"Recalibrated. To use it: cryocal run {quoted(config)} --calibration {quoted(found.calibration)}"
                )
            elif found.verdict == "good":
                print(f"To use it: cryocal run {quoted(config)} --calibration {quoted(against)}")
            else:
                print("To measure the standards again, repeat this command with --recalibrate.")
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
