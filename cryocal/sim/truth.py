"""What the simulated devices really are, for comparison with what a run measures."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cryocal.arrays import Complexes
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.sim.chip import Resonator
from cryocal.sim.film import CRITICAL_K, KINETIC_FRACTION
from cryocal.sim.simulator import Simulator


@dataclass(frozen=True)
class TrueResonance:
    fr_hz: float
    qi: float
    qc: float
    photons: float
    """For a hanger, the mean of the numbers that the two ports give."""


class Truth:
    """The devices of the bench that a configuration simulates.

    Powers are those at the analyser, less any programmable attenuation.
    """

    def __init__(self, config: Config) -> None:
        without_faults = config.simulator.model_copy(update={"faults": []})
        self._cryostat = Simulator(config.model_copy(update={"simulator": without_faults})).cryostat
        self.models = self._cryostat.devices.models
        """The model of each device, by the device's name."""

    def temperature_k(self, elapsed_s: float) -> float:
        """Return the temperature this long after the start, with no heater, switch pulses or faults."""
        fridge = self._cryostat.fridge
        return fridge.steady_k(fridge.began_s + elapsed_s)

    def s(
        self,
        device: str,
        frequency_hz: ArrayLike,
        *,
        power_dbm: float | None = None,
        temperature_k: float | None = None,
        angle_deg: float | None = None,
    ) -> Complexes:
        """Return a device's S as `(frequency, 2, 2)`, at the planes that TRL gives: the middle of the thru.

        A chip depends on power and temperature, which default to the low-power limit and base temperature.
        A cavity depends on the angle, which defaults to where the perturber stands at the start.
        """
        cryostat = self._cryostat
        return cryostat.devices.s(
            self._way(device),
            np.atleast_1d(np.asarray(frequency_hz, float)),
            0.0 if power_dbm is None else self._device_power_w(power_dbm, float(np.median(np.asarray(frequency_hz)))),
            temperature_k or cryostat.base_temperature_k,
            cryostat.wedge_deg(cryostat.fridge.began_s) if angle_deg is None else angle_deg,
        )

    def resonances_hz(self, device: str) -> list[float]:
        """Return the frequencies of a chip's resonators at 10 mK, in rising order. Other devices have none."""
        chip = self._cryostat.chips.get(self._way(device))
        return sorted(resonator.fr_hz for resonator in chip.resonators) if chip else []

    def resonances(self, device: str, power_dbm: float, temperature_k: float) -> list[TrueResonance]:
        """Return each resonance of a chip at this power and temperature. Other devices have none."""
        chip = self._cryostat.chips.get(self._way(device))
        resonators = chip.resonators_at(temperature_k) if chip else []
        return [
            _resonance(resonator, self._device_power_w(power_dbm, resonator.fr_hz), temperature_k)
            for resonator in resonators
        ]

    def material(self, device: str, near_hz: float, temperature_k: float) -> dict[str, Any]:
        """Return the true Qi at one photon, TLS parameters and film of the resonator nearest to a frequency."""
        chip = self._cryostat.chips[self._way(device)]
        own = min(chip.resonators, key=lambda each: abs(each.frequency_hz(temperature_k) - near_hz))
        return {
            "qi_one_photon": 1 / own.loss_at_one_photon(temperature_k),
            "tls": {"f_delta_0": own.f_delta_0, "n_c": own.n_c, "beta": own.beta, "q_other": own.q_other},
            "thermal": {"f_delta_0": own.f_delta_0, "tc_k": CRITICAL_K, "kinetic_fraction": KINETIC_FRACTION},
        }

    def qc_in_place(self, device: str, resonance: TrueResonance, power_dbm: float, temperature_k: float) -> float:
        """Return a resonator's Qc as the mismatched lines of the bench load it, which is what raw data show.

        Near the resonance a raw trace is a polynomial over (x - pole), and that is linear in its unknowns.
        """
        cryostat, way = self._cryostat, self._way(device)
        chip, power_w = copy.copy(cryostat.chips[way]), self._device_power_w(power_dbm, resonance.fr_hz)
        chip.resonators = [replace(each, kerr_hz=0.0) for each in chip.resonators]
        width, x = 1 / resonance.qi + 1 / resonance.qc, np.linspace(-1, 1, 9)
        at_hz = resonance.fr_hz * (1 + width * x)
        s = cryostat.paths.s(at_hz, (way, way), lambda _: chip.s(at_hz, power_w, temperature_k))
        passed = s[:, 1, 0] / (1 - s[:, 1, 1] * cryostat.paths.idle_port_reflection(at_hz, 2))
        trace: Complexes = s[:, 0, 0] if chip.model == "reflection" else passed
        trace = trace / np.abs(trace).max()
        pole = np.linalg.lstsq(np.column_stack([trace, np.vander(x, 5)]), trace * x)[0][0]
        return float(1 / (2 * pole.imag * width - 1 / resonance.qi))

    def _way(self, device: str) -> int:
        ways = self._cryostat.devices.ways
        if device not in ways:
            raise InputError(f"The simulated bench has no device called {device!r}. It has: {', '.join(ways)}.")
        return ways[device]

    def _device_power_w(self, power_dbm: float, frequency_hz: float) -> float:
        return 1e-3 * 10 ** ((power_dbm - self._cryostat.paths.attenuation_db_at(frequency_hz)) / 10)


def _resonance(resonator: Resonator, power_w: float, temperature_k: float) -> TrueResonance:
    loss = resonator.loss(power_w, temperature_k)
    return TrueResonance(
        resonator.frequency_hz(temperature_k), 1 / loss, resonator.qc, resonator.photons(power_w, loss)
    )
