"""Estimate the noise of one trace from the trace alone."""

import numpy as np

from cryocal.arrays import Complexes, Reals

_BLOCK_POINTS, _FEWEST_POINTS, _MOST_BLOCKS = 64, 16, 128
_QUANTILE = 0.3
_NEIGHBOURS = 3


def noise_variance(values: Complexes) -> Reals:
    """Return the variance of the complex noise at each point. It is 0 for a trace too short to show it.

    Reflections gather at a few delays and noise spreads over all, so the noise is the floor of the Fourier transform.
    Differences between neighbours would mistake the ripple of long cables for noise.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < _FEWEST_POINTS:
        return np.zeros(len(values))
    size = min(_BLOCK_POINTS, len(known))
    starts = np.linspace(0, len(known) - size, min(2 * len(known) // size - 1, _MOST_BLOCKS), dtype=np.intp)
    window = np.kaiser(size, 12)
    power = np.abs(np.fft.fft(values[known[starts[:, None] + np.arange(size)]] * window)) ** 2 / (window @ window)
    floors = np.array(
        [
            np.quantile(power[max(block - _NEIGHBOURS, 0) : block + _NEIGHBOURS + 1], _QUANTILE)
            for block in range(len(starts))
        ]
    )
    variance: Reals = np.interp(np.arange(len(values)), known[starts + size // 2], floors / -np.log1p(-_QUANTILE))
    return variance
