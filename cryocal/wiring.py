"""Joins a configuration to real instruments or to the simulator."""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pyvisa

from cryocal.bench.apparatus import Bench
from cryocal.bench.holding import Access, hold_bench
from cryocal.config.load import parse_config, read_config_text
from cryocal.config.root import Config
from cryocal.config.simulator import is_built_in
from cryocal.disk import lock_folder, user_folder
from cryocal.errors import BenchError
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal.store.folder import RunFolder
from cryocal_drivers.by_hand import Request
from cryocal_drivers.clock import Clock, SystemClock, VirtualClock

if TYPE_CHECKING:
    from cryocal.engine.check_findings import Check


class Wiring:
    """The clock and the way to the instruments that a configuration's addresses call for."""

    def __init__(self, config: Config, not_before_s: float = 0.0) -> None:
        """A simulated clock runs ahead of the real one, and goes on from `not_before_s`."""
        self._config = config
        served_speed = config.simulator.served_speed
        built_in = is_built_in(config.bench.vna.address)
        self.simulator = Simulator(config, VirtualClock(not_before_s)) if built_in else None
        self.simulated = config.is_simulated
        own_clock = SystemClock(served_speed, not_before_s) if served_speed else SystemClock()
        self.clock: Clock = self.simulator.clock if self.simulator else own_clock

    @contextlib.contextmanager
    def bench(self, purpose: str) -> Iterator[Bench]:
        with self.access() as access, hold_bench(self._config, access, purpose) as bench:
            yield bench

    @contextlib.contextmanager
    def access(self) -> Iterator[Access]:
        with contextlib.ExitStack() as stack:
            if self.simulator is None:
                # pyvisa shares this manager with the rest of the process, so it is never closed here.
                manager = functools.partial(pyvisa.ResourceManager, self._config.bench.visa_library)
                states, locks = user_folder() / "benches", lock_folder()
            else:
                library = stack.enter_context(contextlib.closing(resource_manager(self.simulator))).visalib
                manager = functools.partial(pyvisa.ResourceManager, library)
                states = locks = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            yield Access(manager, self.clock, states, locks, not self.simulated, self._operator)

    def _operator(self, request: Request) -> None:
        """A word must be typed: a stray Enter would bias the amplifiers while someone is still pulsing."""
        answer = ""
        while answer != "done":
            print(f"{request.text}\nType done, or stop: ", end="", file=sys.stderr, flush=True)
            try:
                answer = input().strip().lower()
            except EOFError:
                raise BenchError("Nobody answered the prompt.") from None
            if answer == "stop":
                raise KeyboardInterrupt
        if self.simulator is not None:
            self.simulator.by_hand(request)


def wiring_after(config: Config, run: RunFolder) -> Wiring:
    """A simulated clock goes on from the run and its checks, and a simulated cooldown began with the first run."""
    from cryocal.engine.rules import time_s
    from cryocal.store.checks import lineage

    wiring = Wiring(config, _last_time_s(run) if config.is_simulated else 0.0)
    if wiring.simulator is not None:
        wiring.simulator.cryostat.fridge.began_s = time_s(lineage(run)[-1].read_manifest()["created"])
    return wiring


def _last_time_s(run: RunFolder) -> float:
    from cryocal.engine.resumption import last_time_s
    from cryocal.engine.rules import time_s
    from cryocal.store.checks import read_checks

    return max([last_time_s(run), *(time_s(each["time"]) for each in read_checks(run))])


class OpenBench(Bench):
    """Get one from `cryocal.open_bench`. Any failure leaves it in its safe state and raises `BenchError`."""

    _text: str
    _beside: Path
    """The configuration as written, and the folder of its file."""

    def check(
        self, against: str | os.PathLike[str], *, recalibrate: bool = False, out: str | os.PathLike[str] | None = None
    ) -> "Check":
        """Is the calibration of that run still good? Switches and bias are then put back as they were.

        With `recalibrate`, a verdict of "recalibrate" is followed by the standards, into the folder `out`.
        """
        from cryocal.check import Setup, check_bench, prepare_check  # SciPy is slow to import

        self._require_open()
        setup = Setup(self._config, self._text, self._beside)
        request = prepare_check(setup, Path(against).expanduser(), Path(out).expanduser() if out else None)
        if isinstance(self._clock, VirtualClock):  # the run's was ahead of the real one
            self._clock.sleep(_last_time_s(request.run.folder) - self._clock.now())
        return check_bench(request, self, self._clock, wants_recalibration=lambda check: recalibrate)


def open_bench(config: str | os.PathLike[str]) -> AbstractContextManager[OpenBench]:
    """Take hold of the bench in a configuration file, for use in a `with` block.

    Leaving the block switches RF off, stops the motor and ramps the amplifiers down.
    With `amplifiers_stay_on`, they stay biased unless the block raised.
    """
    text = read_config_text(path := Path(config).expanduser())
    wiring = Wiring(settings := parse_config(text, str(path)))
    beside = path.absolute().parent

    @contextlib.contextmanager
    def held() -> Iterator[OpenBench]:
        with wiring.access() as access, hold_bench(settings, access, f"open_bench on {config}", OpenBench) as bench:
            opened = cast(OpenBench, bench)
            opened._text, opened._beside = text, beside
            yield opened

    return held()
