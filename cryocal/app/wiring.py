"""Connect a configuration to real instruments or to the simulator."""

import contextlib
import functools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyvisa

from cryocal.app.watchdog import watched
from cryocal.bench.apparatus import Apparatus
from cryocal.bench.holding import Access, hold_bench
from cryocal.config.root import Config
from cryocal.config.simulator import is_built_in
from cryocal.disk import lock_folder, user_folder
from cryocal.errors import BenchError
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal.store.checks import lineage, read_checks
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_journal_end
from cryocal.sweep import time_s
from cryocal_drivers.by_hand import Request
from cryocal_drivers.clock import Clock, SystemClock, VirtualClock


class Wiring:
    """The clock and the access to the instruments that a configuration's addresses call for."""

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
    def bench(self, purpose: str, run: Path | None = None) -> Iterator[Apparatus]:
        """Hold the bench. The built-in simulator dies with this process, so it gets no watchdog."""
        with contextlib.ExitStack() as stack:
            if self._config.recovery.watchdog and self.simulator is None:
                stack.enter_context(watched(self._config, purpose, run))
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
        """Prompt until "done" is typed. A stray Enter would bias the amplifiers while someone is still pulsing."""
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
    """Return the wiring for work after a run. A simulated clock and cooldown continue from where they were."""
    wiring = Wiring(config, simulated_time_after_s(run) if config.is_simulated else 0.0)
    if wiring.simulator is not None:
        wiring.simulator.cryostat.fridge.began_s = time_s(lineage(run)[-1].read_header()["created"])
    return wiring


def simulated_time_after_s(run: RunFolder) -> float:
    """Return the time of the last thing that a run or its checks recorded."""
    times = [
        run.read_header()["created"],
        *(entry.get("time") for entry in (*read_journal_end(run), *read_checks(run))),
    ]
    return max(map(time_s, filter(None, times)))
