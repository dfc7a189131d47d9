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

from cryocal.cli.console import FAILED, JsonFlag, reporting_errors, show_columns, show_json
from cryocal.disk import make_folder, read_text
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.units import duration_text
from cryocal.version import __version__

if TYPE_CHECKING:
    from cryocal.bench.holding import Access
    from cryocal.config.root import Config

BenchArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="A configuration file, or a run folder.")]

_TRANSCRIPT = "Transcript of cryocal doctor"


class Bias(enum.StrEnum):
    ON = "on"
    OFF = "off"


@contextlib.contextmanager
def _reach(path: Path) -> Iterator[tuple["Config", "Access", bool]]:
    """With whether the bench is simulated."""
    from cryocal.config.load import load_config
    from cryocal.wiring import Wiring

    wiring = Wiring(config := load_config(RunFolder(path).latest_config_file if path.is_dir() else path))
    with wiring.access() as access:
        yield config, access, wiring.simulated


def safe(config: BenchArgument, as_json: JsonFlag = False) -> None:
    """Release the coils, switch RF off, stop the motor and ramp down, with whichever instruments answer."""
    with reporting_errors(as_json), _reach(config) as (settings, access, simulated):
        from cryocal.bench.hand_work import make_safe
        from cryocal.bench.safe_state import not_safe

        done, problems = make_safe(settings, access)
        if as_json:
            show_json({"safe": not problems, "done": done, "problems": problems, "simulated": simulated})
        else:
            print(f"Done{' on a simulated bench' * simulated}: {', '.join(done) or 'nothing'}.")
            print(not_safe(problems) if problems else "The bench is safe.")
        if problems:
            raise typer.Exit(FAILED)


def switch(
    config: BenchArgument,
    way: Annotated[str, typer.Argument(metavar="WAY", help="1 to 6, or a name: thru, reflect, line_1, a device's.")],
    reset: Annotated[bool, typer.Option("--reset", help="Open every way first, whatever is remembered.")] = False,
) -> None:
    """Move the switches, through the interlocks. Amplifiers that were on come back on."""
    with reporting_errors(), _reach(config) as (settings, access, simulated):
        from cryocal.bench import hand_work

        done = hand_work.switch(settings, access, way, reset=reset)
        pulses = f"after {done.pulses} pulses" if done.pulses else "as it was"
        print(f"Way {done.way} is closed{' on a simulated bench' * simulated}, {pulses}. RF is off.")
        if settings.bench.amplifiers:
            print(f"Biased: {', '.join(done.biased)}." if done.biased else "The amplifiers are off.")
        if done.recovery_left_s >= 1:
            print(f"The fridge needs another {duration_text(done.recovery_left_s)} to recover.")


def hemt(config: BenchArgument, state: Annotated[Bias, typer.Argument(metavar="on|off", case_sensitive=False)]) -> None:
    """Ramp the amplifiers up or down, and leave them so."""
    with reporting_errors(), _reach(config) as (settings, access, simulated):
        from cryocal.bench.hand_work import bias

        readings = bias(settings, access, on=state == Bias.ON)
        print(f"The amplifiers are {state.value}{' (simulated bench)' * simulated}.{' RF is off.' * bool(readings)}")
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
    as_json: JsonFlag = False,
) -> None:
    """Reach each instrument and compare it with the configuration. Moves nothing and changes no bias."""
    with reporting_errors(as_json), _reach(config) as (settings, access, simulated):
        from cryocal.bench.doctor import examine

        with _transcribed(transcript) if transcript else contextlib.nullcontext():
            findings = examine(settings, access)
            problems = [problem for each in findings for problem in each.problems]
            for problem in problems:
                logging.getLogger("cryocal_drivers").info("%s", problem)
        if as_json:
            instruments = [dataclasses.asdict(each) | {"ok": not each.problems} for each in findings]
            show_json({"ok": not problems, "simulated": simulated, "instruments": instruments, "problems": problems})
        else:
            for each in findings:
                print(f"{each.role}{f' at {each.address}' * bool(each.address)}: {each.identity or 'NOT FOUND'}")
                if each.checks:
                    show_columns(
                        [
                            {
                                " ": "!" if check.fix else " ",
                                "": check.what,
                                "Found": check.found,
                                "Needed": check.needed,
                            }
                            for check in each.checks
                        ]
                    )
            print(
                "\nTo fix:" if problems else f"\nNothing to fix{' on this simulated bench' * simulated}.",
                *problems,
                sep="\n  ",
            )
        if problems:
            raise typer.Exit(FAILED)


@contextlib.contextmanager
def _transcribed(path: Path) -> Iterator[None]:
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
