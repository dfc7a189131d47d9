"""Estimate the loss parameter α from two statistics that need no radiation impedance and ignore lossless cables.

Each compares realizations at one frequency, and its mean rises with α alone.

- The cross-ratio det(Sa - Sb) det(Sc - Sd) / det(Sb - Sc) det(Sd - Sa) is real without loss, and is the same behind
  any error boxes. Its phase measures α whatever the calibration, until it becomes random near α = 0.5.
- The overlap det(1 - Sa†Sa) det(1 - Sb†Sb) / |det(1 - Sa†Sb)|² is 0 without loss and 1 without fluctuations. It works
  at any α, and relies on the calibration's magnitudes.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.chaos.independence import independent_realizations
from cryocal.chaos.matrices import IDENTITY, adjoint, column_norms, determinant, product
from cryocal.chaos.theory import BLOCK, PortModel, draw

_LOWEST_NODE, _HIGHEST_NODE = -17, 9  # theory is computed at α = 2^node
_THEORY_BLOCKS = 16
_LAGS = np.array([0, 1, 3, 7])


def _cross_ratio(a: Complexes, b: Complexes, c: Complexes, d: Complexes) -> Reals:
    ratio = determinant(a - b) * determinant(c - d) * (determinant(b - c) * determinant(d - a)).conj()
    return np.sqrt(np.abs(np.sin(np.angle(ratio))))


def _absorption(s: Complexes) -> Reals:
    """Return det(1 - S†S), or 0 if S has gain."""
    kept = (column_norms(s) ** 2).sum(axis=-1)
    return np.where(kept < 2, np.maximum(1 - kept + np.abs(determinant(s)) ** 2, 0), 0)


def _overlap(a: Complexes, b: Complexes) -> Reals:
    apart = np.abs(determinant(IDENTITY - product(adjoint(a), b)))
    overlap: Reals = np.fmin(np.sqrt(_absorption(a) * _absorption(b)) / apart, 1)
    return overlap


@dataclass(frozen=True)
class Method:
    name: str
    statistic: Callable[..., Reals]
    size: int
    """The number of realizations that the statistic compares."""
    highest_node: int
    linearise: Callable[[float], float]
    """A function that makes the mean of the statistic nearly linear in ln α."""

    def in_theory(self, s: Complexes) -> Reals:
        return in_theory(self.statistic, s, self.size)


CROSS_RATIO = Method("cross-ratio", _cross_ratio, 4, 0, lambda mean: math.log(mean**2 / max(0.6 - mean**2, 1e-6)))
OVERLAP = Method("overlap", _overlap, 2, _HIGHEST_NODE, lambda mean: math.log(mean / max(1 - mean, 1e-9)))


@dataclass(frozen=True)
class AlphaEstimate:
    """An estimate of α. Errors are standard deviations of ln α, and are infinite outside the method's range."""

    method: str
    alpha: float
    random: float
    systematic: float
    """The error that neighbouring windows share: sampling of the theory, noise correction and calibration."""
    upper_bound: float
    """The upper bound of α, at four standard deviations."""

    @property
    def error(self) -> float:
        return math.hypot(self.random, self.systematic)


def in_theory(statistic: Callable[..., Reals], s: Complexes, size: int) -> Reals:
    """Evaluate a statistic on groups taken from one block of independent random matrices."""
    return statistic(*(np.roll(s, lag, axis=0) for lag in _LAGS[:size]))


def in_groups(statistic: Callable[..., Reals], s: Complexes, groups: NDArray[np.intp], gain: float = 1.0) -> Reals:
    """Evaluate a statistic on groups of measured realizations, as `(group, frequency)`."""
    pieces = np.array_split(groups, -(-len(groups) * s.shape[1] // BLOCK))
    return np.concatenate([statistic(*(gain * s[members] for members in piece.T)) for piece in pieces])


def _mean_and_error(values: Reals) -> tuple[float, float]:
    sub_bands = values.reshape(-1, 64).mean(axis=1)  # neighbours share matrices
    return float(values.mean()), float(sub_bands.std()) / math.sqrt(len(sub_bands))


@functools.cache
def _noiseless(method: Method, node: int) -> tuple[float, float]:
    return _mean_and_error(np.concatenate([method.in_theory(draw(2.0**node, n)) for n in range(_THEORY_BLOCKS)]))


class TheoryCurve:
    """The expected statistic as a function of α for given ports, computed only where it is needed."""

    def __init__(self, method: Method, ports: PortModel) -> None:
        self._method, self._ports = method, ports
        self.noise_shift = functools.cache(self._noise_shift)
        self.node = min(-4, method.highest_node - 1)
        """The node below the last α found."""

    def _noise_shift(self, node: int) -> tuple[float, float]:
        """Return the change of the statistic caused by noise, and the sampling error of that change."""
        if self._ports.noise.max() < 1e-6:
            return 0.0, 0.0
        s = draw(2.0**node)
        return _mean_and_error(self._method.in_theory(self._ports.measure(s)) - self._method.in_theory(s))

    def _mean(self, node: int) -> float:
        return _noiseless(self._method, node)[0] + self.noise_shift(node)[0]

    def log_alpha(self, mean: float) -> float:
        """Return the ln α that gives this mean. It is infinite beyond either end of the method's range."""
        while mean < self._mean(self.node):
            if self.node == _LOWEST_NODE:
                return -math.inf
            self.node -= 1
        while mean > self._mean(self.node + 1):
            if self.node + 1 == self._method.highest_node:
                return math.inf
            self.node += 1
        low, here, high = map(self._method.linearise, (self._mean(self.node), mean, self._mean(self.node + 1)))
        return (self.node + (here - low) / max(high - low, 1e-12)) * math.log(2)

    def spread(self, mean: float, error: float) -> float:
        """Convert an error of the statistic to an error of ln α, over ±2 errors because the curve flattens."""
        width = self.log_alpha(mean + 2 * error) - self.log_alpha(mean - 2 * error)
        return width / 4 if math.isfinite(width) else math.inf


def _sampling_error(values: Reals, groups: NDArray[np.intp], correlation: Reals, sub_bands: int) -> float:
    """Return the larger of the errors from the scatter between realizations and between sub-bands.

    The first allows for correlated frequencies, and the second for anything that the realizations have in common.
    """
    count = len(correlation)
    deviations = values.mean(axis=1) - values.mean()
    shares = np.bincount(groups.ravel(), np.repeat(deviations, groups.shape[1]), count) / len(groups)
    own = float(deviations @ deviations) / len(groups) ** 2  # which the shares count once for each member
    # The difference is itself noisy, so a third of the surplus stays.
    variance = max(float(shares @ shares) - 2 / 3 * (groups.shape[1] - 1) * own, own)
    variance *= count / max(count - groups.shape[1], 1) * count / independent_realizations(correlation)
    if sub_bands > 2:
        means = [piece.mean() for piece in np.array_split(values, sub_bands, axis=1)]
        variance = max(variance, float(np.var(means, ddof=1)) / sub_bands)
    return math.sqrt(variance)


def estimate(
    method: Method,
    s: Complexes,
    groups: NDArray[np.intp],
    correlation: Reals,
    ports: PortModel,
    *,
    sub_bands: int,
    noise_error: float,
    gain_error: float = 0.0,
) -> AlphaEstimate:
    """Estimate α by one method.

    `noise_error` is the relative error of the noise correction, and `gain_error` is a constant relative error of |S|.
    """
    groups = groups.reshape(-1, method.size)[: len(groups)]
    values, curve = in_groups(method.statistic, s, groups), TheoryCurve(method, ports)
    mean, error = float(values.mean()), _sampling_error(values, groups, correlation, sub_bands)
    log_alpha = curve.log_alpha(mean)
    noise_shift, shift_error = np.mean([curve.noise_shift(curve.node + step) for step in (0, 1)], axis=0)
    shared = math.hypot(_noiseless(method, curve.node)[1], noise_error * noise_shift, shift_error)
    if gain_error:
        few = groups[: max(len(groups) // 4, 12)]
        lower, higher = (float(in_groups(method.statistic, s, few, 1 + sign * gain_error).mean()) for sign in (-1, 1))
        shared = math.hypot(shared, (lower - higher) / 2)
    total = math.hypot(error, shared)
    upper_bound = math.exp(curve.log_alpha(mean + 4 * total))
    spread = curve.spread(mean, total) if math.isfinite(upper_bound) else math.inf
    random, systematic = (spread * part / total if math.isfinite(spread) else spread for part in (error, shared))
    # Realizations correlated with their neighbours also have an undetectably small correlation with all others.
    systematic = math.hypot(systematic, 1.5 * (1 / independent_realizations(correlation) - 1 / len(correlation)))
    return AlphaEstimate(method.name, math.exp(log_alpha), random, systematic, upper_bound)
