"""Predict the real loss that pseudo-Open removes from a cavity of known α, and whether pseudo-Open helps."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Reals
from cryocal.chaos.matrices import column_norms
from cryocal.chaos.theory import PortModel, draw

_UPPER_QUARTILE = 0.75


@dataclass(frozen=True)
class Bias:
    erased: Reals
    """The real loss removed at each port: 1 - E[max U] of the true cavity."""
    trl_error: float
    pseudo_open_error: float
    """The rms deviation of U's upper quartile from the model after pseudo-Open; `trl_error` is before it."""


def expected_largest(norms: Reals, count: float) -> Reals:
    """Return the expected maximum of `count` draws from each column of `norms`."""
    largest: Reals = np.diff(np.linspace(0, 1, len(norms) + 1) ** count) @ np.sort(norms, axis=0)
    return largest


def model_largest(alpha: float, ports: PortModel, count: float, gain: Reals) -> Reals:
    """Return the expected measured E[max U] at each port, if `ports` includes a constant `gain`."""
    return gain * expected_largest(column_norms(ports.without(gain).measure(draw(alpha))), count)


def implied_gain(alpha: float, ports: PortModel, count: float, largest: Reals) -> Reals:
    """Return the constant gain that explains the mean of the measured `largest` U."""
    gain = np.maximum(largest, ports.reflection)
    for _ in range(4):
        gain = gain * largest / model_largest(alpha, ports, count, gain)
    return gain


def pseudo_open_bias(alpha: float, ports: PortModel, count: float, norms: Reals) -> Bias:
    """Compare TRL and pseudo-Open with the model.

    `norms` is the measured U as `(realization, frequency, port)`, and `count` is the number of independent
    realizations.
    """
    s = draw(alpha)
    expected = np.quantile(column_norms(ports.measure(s)), _UPPER_QUARTILE, axis=0)
    found = np.quantile(norms, _UPPER_QUARTILE, axis=0) / expected
    trl, pseudo_open = (float(np.sqrt(np.mean((each - 1) ** 2))) for each in (found, found / norms.max(axis=0)))
    return Bias(np.maximum(1 - expected_largest(column_norms(ports.couple(s)), count), 0), trl, pseudo_open)
