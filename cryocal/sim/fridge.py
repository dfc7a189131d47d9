"""The temperature of the cold stage: a cooldown, plus heat from the heater, switch pulses and faults."""

import math
from dataclasses import dataclass

from cryocal.config.root import Config
from cryocal.config.simulator import FridgeModel
from cryocal.sim.faults import Faults
from cryocal_drivers.clock import Clock

_WARMING_K_PER_PULSE_S = 5.0
_EXCURSION_S = 1800.0


@dataclass(frozen=True)
class ThermalModel:
    base_k: float
    relaxation_s: float
    heater_lag_s: float
    excursion_k: float


_MODELS: dict[FridgeModel, ThermalModel] = {
    "pulse-tube": ThermalModel(base_k=6.6, relaxation_s=12.0, heater_lag_s=60.0, excursion_k=1.0),
    "dilution": ThermalModel(base_k=0.01, relaxation_s=120.0, heater_lag_s=120.0, excursion_k=0.05),
}


class Fridge:
    def __init__(self, config: Config, clock: Clock, faults: Faults) -> None:
        self._clock, self._faults, self._settings = clock, faults, config.simulator
        self.model = _MODELS[config.experiment.simulated_fridge()]
        self.base_k = config.simulator.temperature_k or self.model.base_k
        self.began_s = clock.now()
        self._pulses = (self.began_s, 0.0)
        self._heater = (self.began_s, 0.0, 0.0)
        """The time of the last change of the heater, the temperature at that time, and the target."""

    def steady_k(self, time_s: float) -> float:
        """Return the temperature without the heat of switch pulses."""
        since_s, from_k, to_k = self._heater
        held_k = to_k + (from_k - to_k) * _decay(time_s - since_s, self.model.heater_lag_s)
        return max(self._unheated_k(time_s), held_k) + self._excursion_k(time_s)

    def warming_k(self, time_s: float) -> float:
        """Return the rise in temperature that is left from switch pulses."""
        since_s, warming_k = self._pulses
        return warming_k * _decay(time_s - since_s, self.model.relaxation_s)

    def pulse(self, coil_s: float) -> None:
        now_s = self._clock.now()
        self._pulses = (now_s, self.warming_k(now_s) + _WARMING_K_PER_PULSE_S * coil_s)

    def heat_to(self, temperature_k: float) -> None:
        """Set the target of the heater. Zero switches it off."""
        now_s = self._clock.now()
        self._heater = (now_s, self.steady_k(now_s) - self._excursion_k(now_s), temperature_k)

    def _unheated_k(self, time_s: float) -> float:
        """Return the temperature of the cooldown alone, which ends within 1% of base."""
        above_k = (self._settings.start_temperature_k or 0) - self.base_k
        if above_k <= 0.01 * self.base_k:
            return self.base_k
        lag_s = self._settings.cooldown_s / math.log(above_k / (0.01 * self.base_k))
        return self.base_k + above_k * _decay(time_s - self.began_s, lag_s)

    def _excursion_k(self, time_s: float) -> float:
        total_k, lag_s = 0.0, self.model.relaxation_s
        for fault, began_s in self._faults.begun("warm_excursion"):
            over_s = time_s - began_s - (fault.lasts_s or _EXCURSION_S)
            rise_k = fault.rise_k or self.model.excursion_k
            total_k += rise_k * (_decay(over_s, lag_s) - _decay(time_s - began_s, lag_s))
        return total_k


def _decay(elapsed_s: float, lag_s: float) -> float:
    return math.exp(-max(elapsed_s, 0) / lag_s)
