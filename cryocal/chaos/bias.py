"""What pseudo-Open does to a cavity of known α: the loss that it erases, and whether it helps."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Reals
from cryocal.chaos.matrices import column_norms
from cryocal.chaos.theory import PortModel, draw

_UPPER_QUARTILE = 0.75


@dataclass(frozen=True)
class Bias:
    erased: Reals
    """1 - E[max U] of the true cavity, for each port."""
    trl_error: float
    pseudo_open_error: float
    """The rms departure of each result's upper quartile of U from the model's."""


def expected_largest(norms: Reals, count: float) -> Reals:
    """E[max] of `count` draws from each column of `norms`."""
    largest: Reals = np.diff(np.linspace(0, 1, len(norms) + 1) ** count) @ np.sort(norms, axis=0)
    return largest


def model_largest(alpha: float, ports: PortModel, count: float, gain: Reals) -> Reals:
    """E[max U] as measured at each port, if `ports` was seen through a steady `gain`."""
    return gain * expected_largest(column_norms(ports.without(gain).measure(draw(alpha))), count)


def implied_gain(alpha: float, ports: PortModel, count: float, largest: Reals) -> Reals:
    """The steady gain that the mean of the measured `largest` U implies."""
    gain = np.maximum(largest, ports.reflection)
    for _ in range(4):
        gain = gain * largest / model_largest(alpha, ports, count, gain)
    return gain


def pseudo_open_bias(alpha: float, ports: PortModel, count: float, norms: Reals) -> Bias:
    """`norms` is the measured U, `(realization, frequency, port)`, of which `count` realizations are independent."""
    s = draw(alpha)
    expected = np.quantile(column_norms(ports.measure(s)), _UPPER_QUARTILE, axis=0)
    found = np.quantile(norms, _UPPER_QUARTILE, axis=0) / expected
    trl, mended = (float(np.sqrt(np.mean((each - 1) ** 2))) for each in (found, found / norms.max(axis=0)))
    return Bias(np.maximum(1 - expected_largest(column_norms(ports.couple(s)), count), 0), trl, mended)
