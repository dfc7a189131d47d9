"""The simulated bench: one cryostat, and the instruments that the configuration names."""

import threading
from typing import Protocol

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.pna import Pna
from cryocal.sim.pulser import Pulser
from cryocal.sim.smc100 import Smc100
from cryocal.sim.supply import Supply
from cryocal_drivers.clock import Clock, VirtualClock


class SimulatedInstrument(Protocol):
    def advance(self) -> None:
        """Catch up with the clock."""

    def handle(self, message: str) -> bytes:
        """The reply with its terminator, or nothing."""


class Simulator:
    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.clock = clock = clock or VirtualClock()
        self.events = Events(clock)
        self.cryostat = cryostat = Cryostat(config, clock, self.events)
        self._lock = threading.Lock()
        bench, imperfect = config.bench, config.simulator.imperfections
        self.instruments: dict[str, SimulatedInstrument] = {
            "vna": Pna(config, cryostat, clock, self.events, self._wait),
            "switches": Pulser(bench.switches, cryostat, clock),
        }
        if bench.supply is not None:
            self.instruments["supply"] = Supply(cryostat, clock, imperfect=imperfect)
        if bench.perturber is not None:
            self.instruments["perturber"] = Smc100(bench.perturber, cryostat, clock, imperfect=imperfect)

    def exchange(self, role: str, message: bytes) -> bytes:
        """Hand one line to an instrument, and return its reply."""
        text = message.decode("latin-1").strip()
        if not text:
            return b""
        with self._lock:
            # Sweeps that ended before this command must see the bench as it was.
            for instrument in self.instruments.values():
                instrument.advance()
            self.events.record("command", instrument=role, text=text)
            return self.instruments[role].handle(text)

    def _wait(self, duration_s: float) -> None:
        """Block one instrument and leave the others free."""
        self._lock.release()
        try:
            self.clock.sleep(duration_s)
        finally:
            self._lock.acquire()
