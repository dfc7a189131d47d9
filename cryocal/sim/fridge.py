"""The temperature of the cold stage: a cooldown, plus the heater, pulses and mishaps, each with its own lag."""

import math
from dataclasses import dataclass

from cryocal.config.root import Config
from cryocal.sim.faults import Faults
from cryocal_drivers.clock import Clock

_WARMING_K_PER_PULSE_S = 5.0
_EXCURSION_S = 1800.0


@dataclass(frozen=True)
class Kind:
    base_k: float
    relaxation_s: float
    heater_lag_s: float
    excursion_k: float


# A pulse tube, and a dilution refrigerator.
KINDS = {"cavity": Kind(6.6, 12.0, 60.0, 1.0), "resonator": Kind(0.01, 120.0, 120.0, 0.05)}


class Fridge:
    def __init__(self, config: Config, clock: Clock, faults: Faults) -> None:
        self._clock, self._faults, self._settings = clock, faults, config.simulator
        self.kind = KINDS[config.experiment.kind]
        self.base_k = config.simulator.temperature_k or self.kind.base_k
        self.began_s = clock.now()
        self._pulses = (self.began_s, 0.0)
        self._heater = (self.began_s, 0.0, 0.0)
        """Since when, from which temperature and to which."""

    def steady_k(self, time_s: float) -> float:
        """Without the heat of pulses."""
        since_s, from_k, to_k = self._heater
        held_k = to_k + (from_k - to_k) * _left(time_s - since_s, self.kind.heater_lag_s)
        return max(self._unheated_k(time_s), held_k) + self._excursion_k(time_s)

    def warming_k(self, time_s: float) -> float:
        since_s, warming_k = self._pulses
        return warming_k * _left(time_s - since_s, self.kind.relaxation_s)

    def pulse(self, coil_s: float) -> None:
        now_s = self._clock.now()
        self._pulses = (now_s, self.warming_k(now_s) + _WARMING_K_PER_PULSE_S * coil_s)

    def heat_to(self, temperature_k: float) -> None:
        """Zero for no heat."""
        now_s = self._clock.now()
        self._heater = (now_s, self.steady_k(now_s) - self._excursion_k(now_s), temperature_k)

    def _unheated_k(self, time_s: float) -> float:
        """Within 1% of base at the end of the cooldown."""
        above_k = (self._settings.start_temperature_k or 0) - self.base_k
        if above_k <= 0.01 * self.base_k:
            return self.base_k
        lag_s = self._settings.cooldown_s / math.log(above_k / (0.01 * self.base_k))
        return self.base_k + above_k * _left(time_s - self.began_s, lag_s)

    def _excursion_k(self, time_s: float) -> float:
        total_k, lag_s = 0.0, self.kind.relaxation_s
        for fault, began_s in self._faults.begun("warm_excursion"):
            over_s = time_s - began_s - (fault.lasts_s or _EXCURSION_S)
            total_k += (fault.rise_k or self.kind.excursion_k) * (_left(over_s, lag_s) - _left(time_s - began_s, lag_s))
        return total_k


def _left(elapsed_s: float, lag_s: float) -> float:
    return math.exp(-max(elapsed_s, 0) / lag_s)
