"""Estimate variances that change slowly over a band, from a limited sample of its points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals

Indices = NDArray[np.intp]

_RUNS, _RUN_POINTS = 256, 8
_MAX_WINDOWS, _MIN_POINTS = 8, 24
_WINDOWS_PER_OCTAVE = 3
_OUTLIER = 12.0  # times the median; complex Gaussian noise passes it once in 4,000 times


def consecutive_sample(points: int) -> Indices:
    """Return every index, or groups of consecutive indices spread over a large grid.

    The indices must be consecutive because noise is estimated from differences between neighbours.
    """
    if points <= _RUNS * _RUN_POINTS:
        return np.arange(points)
    starts = np.linspace(0, points - _RUN_POINTS, _RUNS, dtype=np.intp)
    return (starts[:, None] + np.arange(_RUN_POINTS)).ravel()


def roughness(values: Complexes, at: Indices) -> Reals:
    """Squared second differences, scaled to the variance of white noise. NaN where `at` has no two neighbours."""
    rough = np.full(values.shape, np.nan)
    rough[1:-1] = np.abs(np.diff(values, 2, axis=0)) ** 2 / 6
    rough[1:-1][at[2:] - at[:-2] != 2] = np.nan
    return rough


def expected_roughness(variance: Reals) -> Reals:
    """Return the expected `roughness` of noise whose variance differs from point to point."""
    expected = variance.copy()
    expected[1:-1] = (variance[:-2] + 4 * variance[1:-1] + variance[2:]) / 6
    return expected


@dataclass(frozen=True)
class Windows:
    """Sub-bands with equal numbers of points: one for a narrow band, and up to eight for a wide one."""

    centres_hz: Reals
    members: list[Indices]

    def mean(self, squares: Reals) -> Reals:
        """Return the mean of the finite values in each window, with outliers clipped. An empty window gives 0."""
        means = np.zeros(len(self.members))
        for index, members in enumerate(self.members):
            window = np.sort(squares[members])
            if count := len(window := window[np.isfinite(window)]):
                # A smooth error may pass through zero for much of a window, so the median alone would clip it.
                means[index] = (
                    np.minimum(window, max(_OUTLIER * window[count // 2], window[int(0.95 * count)])).sum() / count
                )
        return means

    @property
    def counts(self) -> Reals:
        return np.array([len(members) for members in self.members], float)

    def at(self, frequency_hz: Reals, values: Reals) -> Reals:
        """Interpolate values from `(window, kind)` to `(frequency, kind)`."""
        return np.column_stack([np.interp(frequency_hz, self.centres_hz, column) for column in values.T])


def windows_of(frequency_hz: Reals) -> Windows:
    """Divide at least one frequency into windows."""
    order = np.argsort(frequency_hz)
    count = min(round(_WINDOWS_PER_OCTAVE * octaves(frequency_hz)), len(order) // _MIN_POINTS, _MAX_WINDOWS)
    members = np.array_split(order, max(count, 1))
    return Windows(np.array([frequency_hz[each].mean() for each in members]), members)


def octaves(frequency_hz: Reals) -> float:
    return math.log2(max(frequency_hz.max(), 1.0) / max(frequency_hz.min(), 1.0))
