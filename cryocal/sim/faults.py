"""The faults in `[[simulator.faults]]`, and when each strikes."""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.config.simulator import FaultConfig
from cryocal.sim.events import Event, Events
from cryocal_drivers.clock import Clock

_LASTS_S = {"reboot": 180.0, "frozen": 60.0, "invalid_reading": 600.0}


@dataclass
class _Fault:
    config: FaultConfig
    began_s: float = math.inf
    struck: bool = False
    over: bool = False

    @property
    def is_single(self) -> bool:
        return self.config.lasts_s is None and self.config.chance is None


class Faults:
    def __init__(self, configs: list[FaultConfig], clock: Clock, events: Events, seed: int) -> None:
        self._faults = [_Fault(config) for config in configs]
        self._kinds = {config.kind for config in configs}
        self._clock, self._events = clock, events
        self._rng = np.random.default_rng([seed, 2])
        self._sweeps = 0
        self._begin_those_due()
        events.listeners.append(self._hear)

    def holds(self, kind: str, role: str, port: int | None = None) -> bool:
        """Return whether a lasting fault, such as a stalled motor, is present now."""
        if kind not in self._kinds:
            return False
        found = [fault for fault in self._present(kind, role) if fault.config.port in (None, port)]
        for fault in found:
            if not fault.struck:
                self._strike(fault)
        return bool(found)

    def strikes(self, kind: str, role: str) -> bool:
        """Return whether a fault strikes this one message or sweep."""
        for fault in self._present(kind, role) if kind in self._kinds else ():
            if fault.config.chance is None or self._rng.uniform() < fault.config.chance:
                self._strike(fault)
                fault.over = fault.is_single
                return True
        return False

    def begun(self, kind: str) -> list[tuple[FaultConfig, float]]:
        """Return the faults of this kind that have begun, each with its start time, even if they have ended."""
        found = [fault for fault in self._faults if fault.config.kind == kind and fault.began_s < math.inf]
        for fault in found:
            if not fault.struck:
                self._strike(fault)
        return [(fault.config, fault.began_s) for fault in found]

    def _present(self, kind: str, role: str) -> list[_Fault]:
        return [
            fault
            for fault in self._faults
            if (fault.config.kind, fault.config.role, fault.over) == (kind, role, False)
            and 0 <= self._clock.now() - fault.began_s < (fault.config.lasts_s or _LASTS_S.get(kind, math.inf))
        ]

    def _strike(self, fault: _Fault) -> None:
        fault.struck = True
        self._events.record("fault", kind=fault.config.kind, instrument=fault.config.role)

    def _hear(self, event: Event) -> None:
        if event["event"] == "sweep":
            self._sweeps += 1
            for fault in self._faults:  # a switch sticks for one move, unless told for how long
                fault.over |= fault.config.kind == "stuck_switch" and fault.struck and fault.is_single
            self._begin_those_due()

    def _begin_those_due(self) -> None:
        for fault in self._faults:
            if self._sweeps == fault.config.after_sweeps:
                fault.began_s = self._clock.now()
