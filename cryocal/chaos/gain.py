"""Estimate errors in the magnitude of S, which in a lossy cavity would be mistaken for a change of loss.

The phase of the normalised matrix is uniform. Normalising with a wrong gain skews it along the mean reflection, so the
true gain is the one that removes the skew. A matched port gives no information.
"""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.chaos.matrices import IDENTITY, adjoint, column_norms, inverse, product
from cryocal.chaos.screening import LARGEST_TRL_ERROR, UncalibratedData

_TRIAL_GAINS = 1 + LARGEST_TRL_ERROR * np.array([-1, -0.8, -0.6, -0.4, -0.2, -0.1, 0, 0.1, 0.2, 0.4, 0.7, 1])
_HALF_POWER = math.sqrt(0.5)
_MAX_SAMPLES = 10_000
_SIGNIFICANT = 16  # χ² of the two ports; it is high because a false alarm costs much precision


@dataclass(frozen=True)
class Gain:
    columns: Reals
    """The gain of each column of S. It is 1 unless the data show a significant error."""
    error: float
    excludes_attenuation: bool
    """Whether the data rule out an attenuation of 3 dB."""


def ripple(norms: Reals, independent: float) -> Reals:
    """Return the ripple of U over frequency that all realizations share, as a `(frequency, port)` gain.

    A linear trend is not counted as ripple.
    """
    x = np.linspace(-1, 1, norms.shape[1])
    below, level, above = np.quantile(norms, [0.7, 0.8, 0.9], axis=0)  # high, where the realizations crowd together
    excess = level / (np.vander(x, 2) @ np.polyfit(x, level, 1)) - 1
    chance = np.mean(((above - below) / level) ** 2, axis=0) * 4 / independent  # the variance of that quantile
    gain: Reals = 1 + np.nan_to_num(np.maximum(1 - chance / excess.var(axis=0), 0)) * excess
    return gain


def is_miscalibration(gain: Reals, s: Complexes, norms: Reals) -> bool:
    """Return whether a ripple in U is a calibration error.

    A real ripple in the coupling would change the fluctuations together with the loss.
    """
    spread = s.diagonal(axis1=2, axis2=3).std(axis=0)
    level = np.quantile(norms, 0.8, axis=0)
    before, after = (((1 - (level / each) ** 2) / spread).var(axis=0).sum() for each in (1, gain))
    return bool(after < 0.7 * before)


def _skew(s: Complexes, mean_s: Complexes, independent: float) -> Reals:
    """Return the skew of each port, in standard deviations."""
    w = product(s - mean_s, inverse(IDENTITY - product(adjoint(mean_s), s))).diagonal(axis1=2, axis2=3)
    power = np.abs(w) ** 2
    along = (w * np.exp(-1j * np.angle(mean_s.diagonal(axis1=1, axis2=2)))).real
    # Subtract the part that an error in the mean would cause.
    skews = (power - 2 * power.mean(axis=(0, 1))) * along
    found: Reals = skews.mean(axis=(0, 1)) / skews.mean(axis=1).std(axis=0, ddof=1) * math.sqrt(independent)
    return found


def constant_gain(s: Complexes, mean_s: Complexes, independent: float, expected_error: float, noise: float) -> Gain:
    """Estimate a gain error that is constant over frequency, or raise `UncalibratedData`.

    `expected_error` is the error that the calibration is likely to have left.
    """
    step = -(-s.shape[0] * s.shape[1] // _MAX_SAMPLES)
    s, mean_s = s[:, ::step], mean_s[::step].astype(np.complex64)
    trials = [_HALF_POWER, *_TRIAL_GAINS.tolist()]
    skews = np.nan_to_num([_skew(s / gain, mean_s / gain, independent) for gain in trials])
    # The skew falls as the trial gain rises, but is meaningless for a trial at which the data show net gain.
    norms = column_norms(s)
    lower, upper, level = np.median(np.quantile(norms, [0.25, 0.75, 0.9], axis=0), axis=1)
    skews = np.where(np.array(trials)[:, None] < level, np.inf, skews)
    skews = np.maximum.accumulate(np.clip(skews, -20, 20)[::-1])[::-1]
    if (skews[1] < -3).any():
        raise UncalibratedData("its fluctuations are those of a cavity behind an attenuation of 1 dB or more")
    if noise > 0.5 * (upper - lower).min():  # noise has no skew, and would dilute it
        return Gain(np.ones(2), expected_error, excludes_attenuation=False)
    is_significant = np.sum(skews[trials.index(1)] ** 2) > _SIGNIFICANT
    gains = np.linspace(_TRIAL_GAINS[0], _TRIAL_GAINS[-1], 401)
    misfit = np.array([np.interp(gains, trials, port) ** 2 for port in skews.T])
    misfit += ((gains - 1) / (LARGEST_TRL_ERROR if is_significant else expected_error)) ** 2
    weights = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    columns = weights @ gains if is_significant else np.ones(2)
    error = math.sqrt(np.mean(np.sum(weights * (gains - columns[:, None]) ** 2, axis=1)))
    return Gain(columns, max(error, 0.7 * expected_error), bool((skews[0] > 2).all()))
