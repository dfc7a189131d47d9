"""Estimate the measurement noise from the ensemble itself. Without this, noise would be mistaken for loss."""

import math

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals

_ORDER = 6


def roughness(difference: Complexes, at: NDArray[np.intp]) -> Reals:
    """Return squared sixth differences along frequency, as `(point, step, 2, 2)`.

    `difference` is one realization minus another. The differences are taken in steps of two points and of one point,
    and are scaled so that both equal the variance of white noise.
    """
    offsets = np.outer([2, 1], np.arange(_ORDER + 1) - _ORDER // 2)
    weights = [(-1) ** n * math.comb(_ORDER, n) for n in range(_ORDER + 1)]
    points = np.clip(at[:, None, None] + offsets, 0, len(difference) - 1)
    total = sum(weight * difference[points[..., n]] for n, weight in enumerate(weights))
    rough: Reals = np.abs(total) ** 2 / (2 * math.comb(2 * _ORDER, _ORDER))
    return rough


def reciprocity(s: Complexes) -> Complexes:
    """Return S12 / S21 at each frequency. Linear errors of the bench leave it equal in all realizations."""
    forward, reverse = s[..., 1, 0], s[..., 0, 1]
    size = np.sqrt((np.abs(reverse) ** 2).sum(axis=0) / (np.abs(forward) ** 2).sum(axis=0))
    ratio: Complexes = size * np.exp(1j * np.angle((reverse * forward.conj()).sum(axis=0)))
    return ratio


def noise_of(s: Complexes, rough: Reals) -> Reals:
    """Return the rms noise of each element of S.

    Comparing S12 with S21 gives the noise on any grid. A grid that resolves the resonances gives it separately for each
    element, and also works for files that were made symmetric.
    """
    ratio = reciprocity(s)
    residual = np.abs(s[..., 0, 1] - ratio * s[..., 1, 0]) ** 2 / (1 + np.abs(ratio) ** 2)
    variance = np.full((2, 2), np.median(np.nan_to_num(residual)) / math.log(2) * len(s) / (len(s) - 1))
    rough = rough[np.isfinite(rough).all(axis=(1, 2, 3))]
    if len(rough) >= 32:
        shares = np.array([0.2, 0.5])  # low quantiles, because they fall between the resonances
        levels = np.quantile(rough, shares, axis=0) / -np.log(1 - shares)[:, None, None, None]
        level = levels[0, 1]
        white = levels.max(axis=(0, 1)) < (1.4 + 8 / math.sqrt(len(rough))) * levels.min(axis=(0, 1))
        spread = np.median(np.abs(s[0] - s[len(s) // 2]) ** 2, axis=0) / 2
        apart = np.abs(np.log(level / variance)) > 0.5  # otherwise the first estimate is the more precise
        variance = np.where(white & apart & (level < 0.05 * spread), level, variance)
    noise: Reals = np.sqrt(variance)
    return noise
