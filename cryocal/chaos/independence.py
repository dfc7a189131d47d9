"""Measure the correlation between realizations from |S21|, which cables and calibration errors hardly change."""

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Mask, Reals

_REPEAT_SIMILARITY = 0.95
_MAX_COMMON_CORRELATION = 0.2
_MIN_TREND_POINTS = 32


def _power(patterns: Reals) -> Reals:
    power: Reals = np.mean(patterns**2, axis=1)
    return power


def _patterns(s: Complexes) -> Reals:
    """Return each realization's √|S21| without the slow trend that all share. The root reduces the peaks."""
    level = np.sqrt(np.abs(s[..., 1, 0]))
    pieces = np.array_split(level, np.clip(level.shape[1] // _MIN_TREND_POINTS, 1, 8), axis=1)
    pieces = [piece - np.median(piece.mean(axis=1)) for piece in pieces]  # medians, which ignore a stray file
    return np.concatenate([np.nan_to_num(piece / np.sqrt(np.median(_power(piece)))) for piece in pieces], axis=1)


def _similarity(s: Complexes) -> Reals:
    patterns = _patterns(s)
    overlap = patterns @ patterns.T
    power = overlap.diagonal()
    similarity: Reals = np.nan_to_num(2 * overlap / (power[:, None] + power), nan=1.0)
    return similarity


def is_narrow(s: Complexes) -> bool:
    """Return whether the band has too few resonances to distinguish realizations."""
    return independent_frequencies(s) < 10


def repeats(s: Complexes) -> Mask:
    """Mark the realizations that are nearly identical to an earlier one that is kept."""
    if is_narrow(s):  # so few resonances would often match by chance
        flat = (s - s.mean(axis=0)).reshape(len(s), -1)
        overlap = (flat @ flat.conj().T).real
        power = (np.abs(s[..., 1, 0]) ** 2).sum(axis=1)
        same = overlap.diagonal()[:, None] + overlap.diagonal() - 2 * overlap <= 0.01 * np.minimum.outer(power, power)
    else:
        same = _similarity(s) > _REPEAT_SIMILARITY
    repeated = np.zeros(len(s), bool)
    for index in range(1, len(s)):
        repeated[index] = (same[index, :index] & ~repeated[:index]).any()
    return repeated


def correlations(s: Complexes) -> Reals:
    """Return the correlation of each pair of realizations, with 0 where chance explains it."""
    similarity = _similarity(s)
    pairs = similarity[np.triu_indices(len(s), 1)]
    low, median = np.quantile(pairs, [0.16, 0.5])
    chance = median - low  # from the low side, where no real correlation lies
    shared = median if median > max(0.05, chance) else 0.0
    significant = similarity > shared + 3 * chance
    found: Reals = np.where(significant, similarity, shared)
    # Consecutive realizations are often correlated, and their mean shows this when single pairs are too noisy.
    for lag in range(1, len(s) // 2):
        if similarity.diagonal(lag).mean() < shared + max(0.05, 3 * chance / np.sqrt(len(s) - lag)):
            break
        if (rows := np.flatnonzero(~significant.diagonal(lag))).size:
            found[rows, rows + lag] = found[rows + lag, rows] = max(similarity[rows, rows + lag].mean(), shared)
    np.fill_diagonal(found, 1)
    return found


def independent_realizations(correlation: Reals) -> float:
    """Return the effective number of realizations. Each counts as 1 / (sum of its correlations)."""
    return float((1 / correlation.sum(axis=1)).sum())


def unrelated_groups(correlation: Reals) -> NDArray[np.intp]:
    """Return groups of four mutually uncorrelated realizations, one group per row.

    Correlations too weak to see still bias α. So where enough groups remain, realizations that are near in order or
    share a neighbour are kept apart as well.
    """
    rng, count = np.random.default_rng(0), len(correlation)
    wanted = max(2 * count, 48)
    shuffles = [rng.permutation(count)[: count // 4 * 4] for _ in range(256)]
    groups = np.concatenate(shuffles).reshape(-1, 4)
    related = correlation > min(float(np.median(correlation)), _MAX_COMMON_CORRELATION)
    steps = related.astype(np.float32)
    indirect = steps @ steps @ steps > 0
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    near = np.minimum(apart, count - apart) <= count // 8
    for excluded in (indirect | near, related | near, indirect, related):
        found = groups[sum(excluded[groups[:, i], groups[:, j]] for i in range(4) for j in range(i)) == 0]
        if len(found) >= wanted:
            break
    chosen: NDArray[np.intp] = found[:wanted]
    return chosen


def independent_frequencies(s: Complexes) -> float:
    """Return the number of points divided by the correlation length in points."""
    patterns = _patterns(s[:: -(-len(s) // 24)])
    count, total = patterns.shape[1], 1.0
    patterns = np.nan_to_num(patterns / np.sqrt(_power(patterns))[:, None])
    for lag in range(1, count):
        if (correlation := float(np.median(np.mean(patterns[:, lag:] * patterns[:, :-lag], axis=1)))) < 0.05:
            break
        total += 2 * correlation * (1 - lag / count)
    return float(count / total)
