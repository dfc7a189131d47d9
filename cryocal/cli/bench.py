"""Commands that work the bench by hand, or look it over."""

import contextlib
import dataclasses
import enum
import logging
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cryocal.cli.console import FAILED, JsonFlag, reporting_errors, show_json
from cryocal.cli.experiment import AttendedFlag
from cryocal.cli.layout import show_columns
from cryocal.disk import make_folder, read_text
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.units import duration_text
from cryocal.version import __version__

if TYPE_CHECKING:
    from cryocal.bench.doctor import Findings
    from cryocal.bench.holding import Access
    from cryocal.config.root import Config

BenchArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file, or a run folder.")]

_TRANSCRIPT = "Transcript of cryocal doctor"


class Bias(enum.StrEnum):
    ON = "on"
    OFF = "off"


def _config_file(path: Path) -> Path:
    return RunFolder(path).latest_config_file if path.is_dir() else path


@contextlib.contextmanager
def _reach(path: Path, *, switching_off: bool = False) -> Iterator[tuple["Config", "Access", bool]]:
    """Load a configuration. Yields it, the access to its instruments, and whether they are simulated."""
    from cryocal.app.configuration import load_bench_alone, load_config
    from cryocal.app.wiring import Wiring

    load = load_bench_alone if switching_off else load_config
    wiring = Wiring(config := load(_config_file(path)))
    with wiring.access() as access:
        yield config, access, wiring.simulated


@contextlib.contextmanager
def _warning_if_stopped() -> Iterator[None]:
    """Add to an error that the bench may be unsafe. Someone who asked for RF or bias to go off must know that."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "__notes__"):
            error.add_note("The bench may NOT be safe: RF and the amplifiers may still be on.")
        raise


def _where(simulated: bool) -> str:
    return " on a simulated bench" if simulated else ""


def _ours(config: "Config") -> str:
    return "The amplifiers on the supply" if config.bench.manual_amplifiers else "The amplifiers"


def safe(config: BenchArgument, as_json: JsonFlag = False) -> None:
    """Release the coils, switch RF off, stop the motor and ramp down, with whichever instruments answer."""
    with reporting_errors(as_json):
        from cryocal.bench.hand_work import make_safe
        from cryocal.bench.manual_amplifiers import left_to_the_user
        from cryocal.bench.safe_state import not_safe

        with _warning_if_stopped(), _reach(config, switching_off=True) as (settings, access, simulated):
            done, problems = make_safe(settings, access)
        left = left_to_the_user(settings.bench)
        if as_json:
            show_json(
                {"safe": not problems, "done": done, "problems": problems, "by_hand": left, "simulated": simulated}
            )
        else:
            print(f"Done{_where(simulated)}: {', '.join(done) or 'nothing'}.")
            verdict = "All else is safe." if left else "The bench is safe."
            print(*left, not_safe(problems) if problems else verdict, sep="\n")
        if problems:
            raise typer.Exit(FAILED)


def switch(
    config: BenchArgument,
    way: Annotated[str, typer.Argument(metavar="WAY", help="A number, or a name: thru, reflect, line_1, a device's.")],
    reset: Annotated[bool, typer.Option("--reset", help="Open every way first, whatever is remembered.")] = False,
    attended: AttendedFlag = False,
) -> None:
    """Move the switches, through the interlocks. Amplifiers that were on come back on."""
    with reporting_errors(), _reach(config) as (settings, access, simulated):
        from cryocal.app.configuration import require_safe_pulses
        from cryocal.bench import hand_work

        require_safe_pulses(settings, attended=attended)
        done = hand_work.switch(settings, access, way, reset=reset)
        pulses = f"after {done.pulses} pulses" if done.pulses else "as it was"
        print(f"Way {done.way} is closed{_where(simulated)}, {pulses}. RF is off.")
        if settings.bench.amplifiers:
            print(f"Biased: {', '.join(done.biased)}." if done.biased else f"{_ours(settings)} are off.")
        if done.recovery_left_s >= 1:
            print(f"The fridge needs another {duration_text(done.recovery_left_s)} to recover.")


def hemt(config: BenchArgument, state: Annotated[Bias, typer.Argument(metavar="on|off", case_sensitive=False)]) -> None:
    """Ramp the amplifiers up or down, and leave them so."""
    with reporting_errors():
        from cryocal.bench.hand_work import bias

        on = state == Bias.ON
        with (
            contextlib.nullcontext() if on else _warning_if_stopped(),
            _reach(config, switching_off=not on) as (settings, access, simulated),
        ):
            readings = bias(settings, access, on=on)
        where = " (simulated bench)" if simulated else ""
        which = _ours(settings)
        print(f"{which} are on{where}. RF is off." if on else f"{which} are off{where}.")
        for each in settings.bench.manual_amplifiers:
            print(f"  {each.name} is biased by hand, and is as it was.")
        for name, values in readings.items():
            texts = [
                f"{key[:-2]} " + (f"{x:.3f} V" if key.endswith("_v") else f"{x * 1e3:.1f} mA")
                for key, x in values.items()
            ]
            print(f"  {name}: {', '.join(texts)}")


def doctor(
    config: BenchArgument,
    transcript: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every message, for a bug report.")
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save every message without addresses, serial numbers or keys, to share."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Reach each instrument and compare it with the configuration. Moves nothing and changes no bias."""
    with reporting_errors(as_json), _reach(config) as (settings, access, simulated):
        from cryocal.bench.doctor import examine
        from cryocal.bench.recording import Recorder
        from cryocal.config.load import parse_table, read_config_text
        from cryocal.experiments.registry import plan_of
        from cryocal.plans.demands import demands_of

        if record and transcript and record.resolve() == transcript.resolve():
            raise InputError(f"--record and --transcript both name {record}. Give each its own file.")
        recorder = Recorder(record) if record else None
        with _transcribed(transcript) if transcript else contextlib.nullcontext():
            findings = examine(
                settings,
                demands_of(plan_of(settings), settings.experiment.sweep),
                access,
                recorder.port if recorder else None,
            )
            problems = [problem for each in findings for problem in each.problems]
            for problem in problems:
                logging.getLogger("cryocal_drivers").info("%s", problem)
        if recorder:
            file = _config_file(config)
            recorder.save(
                parse_table(read_config_text(file), str(file))["bench"],
                findings,
                access.clock.now(),
                simulated=simulated,
            )
        if as_json:
            instruments = [dataclasses.asdict(each) | {"ok": not each.problems} for each in findings]
            show_json({"ok": not problems, "simulated": simulated, "instruments": instruments, "problems": problems})
        else:
            for each in findings:
                _show_findings(each)
            if problems:
                print("\nTo fix:", *problems, sep="\n  ")
            else:
                print("\nNothing to fix on this simulated bench." if simulated else "\nNothing to fix.")
            if record:
                print(f"Recorded in {record}, without addresses, serial numbers or keys. Read it before you share it.")
        if problems:
            raise typer.Exit(FAILED)


def _show_findings(findings: "Findings") -> None:
    name = f"{findings.role} at {findings.address}" if findings.address else findings.role
    print(f"{name}: {findings.identity or 'NOT FOUND'}")
    if findings.checks:
        show_columns(
            [
                {" ": "!" if check.fix else " ", "": check.what, "Found": check.found, "Needed": check.needed}
                for check in findings.checks
            ]
        )


@contextlib.contextmanager
def _transcribed(path: Path) -> Iterator[None]:
    """Write every message to and from the instruments into a file. Only an earlier transcript is overwritten."""
    if path.exists() and not read_text(path, max_bytes=10_000_000).startswith(_TRANSCRIPT):
        raise InputError(f"{path} exists and holds something else. Give --transcript another file.")
    make_folder(path.parent)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyvisa", "pyvisa-py", "pyserial"))
    path.write_text(
        f"{_TRANSCRIPT} {__version__}\nPython {platform.python_version()} on {platform.platform()}; {libraries}\n",
        "utf-8",
    )
    logger, handler = (
        logging.getLogger("cryocal_drivers"),
        logging.FileHandler(path, encoding="utf-8", errors="replace"),
    )
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        handler.close()
