"""Estimate noise that is visible neither in S12 - S21 nor between neighbouring frequencies.

This happens in a coarse file that was made symmetric. Noise changes the phase of the cross-ratio most where the
realizations are close together, whereas loss does not.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.chaos.loss import CROSS_RATIO, TheoryCurve, in_groups, in_theory
from cryocal.chaos.matrices import column_norms, determinant
from cryocal.chaos.theory import PortModel, draw

_TOLERANCE = 0.007  # for the model's sampling, and for a coupling that varies within the window
_BLOCKS = 3
_RANGE = (1e-4, 0.1)


def _values_and_sensitivity(*four: Complexes) -> Reals:
    """Return the statistic and its sensitivity to noise, stacked along the last axis."""
    sides = [four[index] - four[index - 1] for index in range(4)]
    sensitivity = sum((column_norms(side) ** 2).sum(axis=-1) / np.abs(determinant(side)) ** 2 for side in sides)
    return np.stack([CROSS_RATIO.statistic(*four), sensitivity], axis=-1)


def _contrast(both: Reals) -> float:
    """Return the mean statistic of the more sensitive half of the groups minus that of the other half."""
    values, sensitive = both[..., 0], both[..., 1] > np.median(both[..., 1], axis=0)
    return float(values[sensitive].mean() - values[~sensitive].mean()) if sensitive.any() else 0.0


def with_hidden_noise(
    s: Complexes, groups: NDArray[np.intp], ports: PortModel, independent_samples: float
) -> PortModel:
    """Return `ports` with its noise increased as far as the data clearly require."""
    both = in_groups(_values_and_sensitivity, s, groups)
    mean, observed = float(both[..., 0].mean()), _contrast(both)

    def noisier(extra: float) -> PortModel:
        return PortModel(ports.reflection, np.hypot(ports.noise, extra))

    def unexplained(extra: float) -> float:
        log_alpha = TheoryCurve(CROSS_RATIO, noisier(extra)).log_alpha(mean)
        if not math.isfinite(log_alpha):
            return -math.inf
        blocks = (noisier(extra).measure(draw(math.exp(log_alpha), block)) for block in range(_BLOCKS))
        return observed - _contrast(np.concatenate([in_theory(_values_and_sensitivity, each, 4) for each in blocks]))

    if not unexplained(0.0) > _TOLERANCE + 0.4 / math.sqrt(independent_samples):
        return ports
    low, high = _RANGE
    for _ in range(7):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if unexplained(middle) > 0 else (low, middle)
    return noisier(math.sqrt(low * high))
