"""Ordinary two-ports: an attenuator, a cable, a filter and an amplifier.

All are linear and add no noise. Each is mismatched, and differently at its two ports, so that swapped ports show.
"""

from collections.abc import Callable

import numpy as np

from cryocal.arrays import Complexes, Reals, two_port
from cryocal.sim.circuits import connector, join, line, lumped

_ATTENUATION_DB = 10.0
_FILTER_CUTOFF_HZ = 8e9
_FILTER_ORDER = 5
_AMPLIFIER_S21, _AMPLIFIER_S12 = 10.0, 0.01


class TwoPort:
    def __init__(self, model: str, rng: np.random.Generator) -> None:
        self._model = TWO_PORTS[model]
        # Factors on the delay and on the mismatch of each port, so that no two devices are the same.
        self._factors = rng.uniform(0.8, 1.2, 3)

    def s(self, frequency_hz: Reals) -> Complexes:
        return self._model(frequency_hz, self._factors)


def _attenuator(frequency_hz: Reals, factors: Reals) -> Complexes:
    pad = 10 ** (-_ATTENUATION_DB / 20) * line(frequency_hz, 0.1e-9 * factors[0])
    return _between_connectors(frequency_hz, pad, factors)


def _cable(frequency_hz: Reals, factors: Reals) -> Complexes:
    cable = line(frequency_hz, 1.5e-9 * factors[0], loss_db_at_18_ghz=1.5, impedance=1.05)
    return _between_connectors(frequency_hz, cable, factors)


def _filter(frequency_hz: Reals, factors: Reals) -> Complexes:
    """Return a Butterworth low-pass ladder of shunt capacitors and series inductors, with a short lead."""
    parts = []
    for index in range(_FILTER_ORDER):
        half_size = 1j * np.sin((2 * index + 1) * np.pi / (2 * _FILTER_ORDER)) * frequency_hz / _FILTER_CUTOFF_HZ
        parts.append(lumped(half_size, 1.0 if index % 2 else -1.0))
    lead = line(frequency_hz, 0.1e-9 * factors[0], loss_db_at_18_ghz=0.3)
    return _between_connectors(frequency_hz, join(*parts, lead), factors)


def _amplifier(frequency_hz: Reals, factors: Reals) -> Complexes:
    def delayed(delay_s: float) -> Complexes:
        return line(frequency_hz, delay_s * factors[0])[:, 1, 0]

    return two_port(
        0.2 * factors[1] * delayed(0.08e-9),
        _AMPLIFIER_S12 * delayed(0.15e-9),
        _AMPLIFIER_S21 * delayed(0.3e-9),
        -0.1 * factors[2] * delayed(0.12e-9),
    )


def _between_connectors(frequency_hz: Reals, s: Complexes, factors: Reals) -> Complexes:
    return join(connector(frequency_hz, 0.15 * factors[1]), s, connector(frequency_hz, -0.08 * factors[2]))


TWO_PORTS: dict[str, Callable[[Reals, Reals], Complexes]] = {
    "attenuator": _attenuator,
    "cable": _cable,
    "filter": _filter,
    "amplifier": _amplifier,
}
