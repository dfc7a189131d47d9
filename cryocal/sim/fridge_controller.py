"""What the simulated fridge controllers share: their sensors, and a heater with a control loop."""

import math

import numpy as np

from cryocal.sim.parts import Parts

_NOISE = 2e-4
_KELVIN_PER_A = 55.0  # how far a current in the heater can warm the mixing chamber
_STAGE_BASE_K = {"1": 45.0, "2": 3.0, "5": 0.9, "t50k": 45.0, "t4k": 3.0, "tstill": 0.9}


class FridgeController:
    """The configured channel is on the cold stage. The heater starts off, with room temperature as its setpoint."""

    def __init__(self, parts: Parts) -> None:
        assert parts.config.bench.thermometer is not None
        self._table = table = parts.config.bench.thermometer
        self._channel, self._clock = str(table.channel), parts.clock
        self._cryostat, self._events = parts.cryostat, parts.events
        self._limit_k = table.heater.max_setpoint_k if table.heater else math.inf
        self._rng = np.random.default_rng([parts.config.simulator.seed, 3])
        self._noise = _NOISE * parts.config.simulator.noise
        self.setpoint_k = 300.0
        self.held_k: float | None = None
        """What the heater aims for, or None while it is off."""

    def advance(self) -> None:
        """Do nothing: the fridge computes its temperature from the clock."""

    def _reading_k(self, channel: str) -> float | None:
        """Return None if the channel has no sensor, or if its reading is invalid."""
        if channel not in (self._channel, *_STAGE_BASE_K) or self._cryostat.faults.holds(
            "invalid_reading", "thermometer"
        ):
            return None
        floor_k = 0.0 if channel == self._channel else _STAGE_BASE_K[channel]
        return max(self._cryostat.temperature_k(), floor_k) * (1 + self._noise * self._rng.standard_normal())

    def _heat(self, most_current_a: float, *, regulates: bool) -> None:
        """Without regulation, the heater gives all the current that it may."""
        self.held_k = (self.setpoint_k if regulates else math.inf) if most_current_a else None
        if (wanted_k := self.held_k or 0.0) > self._limit_k * (1 + 1e-5):
            self._events.violation(f"the heater was on, aiming for {wanted_k:g} K")
        self._events.record("heater", setpoint_k=self.setpoint_k, current_a=most_current_a)
        fridge = self._cryostat.fridge
        fridge.heat_to(min(wanted_k, math.hypot(fridge.base_k, _KELVIN_PER_A * most_current_a)))
