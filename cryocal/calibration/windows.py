"""Variances that change slowly over a band, from a bounded sample of its points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals

Indices = NDArray[np.intp]

_RUNS, _RUN_POINTS = 256, 8
_MOST_WINDOWS, _FEWEST_POINTS = 8, 24
_WINDOWS_PER_OCTAVE = 3
_OUTLIER = 12.0  # times the median; complex Gaussian noise passes it once in 4,000 times


def in_runs(points: int) -> Indices:
    """Every point, or runs of neighbours spread over the grid: noise shows only between neighbours."""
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


def as_rough(variance: Reals) -> Reals:
    """The `roughness` to expect of noise whose variance differs from point to point."""
    expected = variance.copy()
    expected[1:-1] = (variance[:-2] + 4 * variance[1:-1] + variance[2:]) / 6
    return expected


@dataclass(frozen=True)
class Windows:
    """Stretches with equal numbers of points: one in a narrow band, and up to eight in a wide one."""

    centres_hz: Reals
    members: list[Indices]

    def mean(self, squares: Reals) -> Reals:
        """In each window, of what is finite. One wild point counts for little. With no points, 0."""
        means = np.zeros(len(self.members))
        for index, members in enumerate(self.members):
            own = np.sort(squares[members])
            if count := len(own := own[np.isfinite(own)]):
                # A smooth error may pass through zero for much of a window, so the median alone would clip it.
                means[index] = np.minimum(own, max(_OUTLIER * own[count // 2], own[int(0.95 * count)])).sum() / count
        return means

    @property
    def counts(self) -> Reals:
        return np.array([len(members) for members in self.members], float)

    def at(self, frequency_hz: Reals, values: Reals) -> Reals:
        """From `(window, kind)` to `(frequency, kind)`."""
        return np.column_stack([np.interp(frequency_hz, self.centres_hz, column) for column in values.T])


def windows_of(frequency_hz: Reals) -> Windows:
    """There must be a point."""
    order = np.argsort(frequency_hz)
    count = min(round(_WINDOWS_PER_OCTAVE * octaves(frequency_hz)), len(order) // _FEWEST_POINTS, _MOST_WINDOWS)
    members = np.array_split(order, max(count, 1))
    return Windows(np.array([frequency_hz[each].mean() for each in members]), members)


def octaves(frequency_hz: Reals) -> float:
    return math.log2(max(frequency_hz.max(), 1.0) / max(frequency_hz.min(), 1.0))
