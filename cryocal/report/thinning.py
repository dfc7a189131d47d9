"""Fewer points for a plot, with its narrow resonances kept."""

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Reals

Indices = NDArray[np.intp]

_EVEN_SHARE = 0.4
_CANDIDATES_FOR_A_POINT = 8
_GROWTH = 0.3
_TIP_WEIGHT = 4.0
_FOCUS_WEIGHT = 12.0
_MOST_GAPS = 200


def thin(values: Reals, most: int, focus: slice | None = None) -> Indices:
    """Choose at most `most` indices that keep the shape of a trace.

    It starts from an outline, and repeatedly adds the points that lie furthest from it. The tips of peaks and dips
    have priority, and so do the points in `focus`. Gaps in the data are kept.
    """
    if (count := len(values)) <= most:
        return np.arange(count)
    gaps, finite = np.empty(0, np.intp), np.isfinite(values)
    if not finite.all():
        gaps = np.flatnonzero(finite[:-1] & ~finite[1:]) + 1
        gaps = gaps[:: -(-len(gaps) // min(_MOST_GAPS, most // 8)) or 1]
        values = np.nan_to_num(values[np.maximum.accumulate(np.where(finite, np.arange(count), finite.argmax()))])
    candidates = np.arange(count)
    if count > _CANDIDATES_FOR_A_POINT * most:  # only for speed
        candidates = _extremes(values, _CANDIDATES_FOR_A_POINT * most // 2)
    values = values[candidates]
    weights, slopes = np.ones(len(values)), np.sign(np.diff(values))
    weights[1:-1][slopes[:-1] != slopes[1:]] = _TIP_WEIGHT
    if focus is not None:
        weights[slice(*np.searchsorted(candidates, (focus.start, focus.stop)))] *= _FOCUS_WEIGHT
    kept = _refined(candidates.astype(float), values, weights, _extremes(values, most // 8), most - len(gaps))
    return np.union1d(candidates[kept], gaps) if len(gaps) else candidates[kept]


def _extremes(values: Reals, stretches: int) -> Indices:
    """Return the ends and each stretch's minimum and maximum. Stretches are short where the trace varies fast."""
    moves = np.zeros(len(values))
    np.abs(np.subtract(values[1:], values[:-1], out=moves[1:]), out=moves[1:])
    for _ in range(3):  # repeated, because an outlier also inflates the mean that limits its share
        np.minimum(moves, 50 * moves.mean(), out=moves)
    moves += _EVEN_SHARE / (1 - _EVEN_SHARE) * moves.mean() or 1.0
    reach = np.cumsum(moves, out=moves)
    starts = np.searchsorted(reach, np.linspace(0, reach[-1], stretches, endpoint=False))
    starts = starts[np.diff(starts, prepend=-1) > 0]
    kept = np.zeros(len(values), bool)
    kept[0] = kept[-1] = kept[_highest(values, starts)] = kept[_highest(values, starts, np.minimum)] = True
    return np.flatnonzero(kept)


def _refined(x: Reals, y: Reals, weights: Reals, kept: Indices, most: int) -> Indices:
    """Add points by the Douglas-Peucker method, on many segments at a time."""
    while (room := min(most - len(kept), int(_GROWTH * len(kept)) + 1)) > 0:
        errors = np.interp(x, x[kept], y[kept])
        errors -= y
        np.abs(errors, out=errors)
        errors *= weights
        errors[kept] = 0
        worst = _highest(errors, kept[:-1])
        if not len(worst := worst[errors[worst] > errors.max() / 10]):  # resonances get points before noise does
            break
        kept = np.sort(np.concatenate([kept, worst[np.argsort(errors[worst])[-room:]]]))
    return kept


def _highest(values: Reals, starts: Indices, higher: np.ufunc = np.maximum) -> Indices:
    """Return the index of the maximum of each stretch."""
    tops = np.repeat(higher.reduceat(values, starts), np.append(starts[1:], len(values)) - starts)
    hits = np.flatnonzero(values == tops)
    return hits if len(hits) == len(starts) else hits[np.searchsorted(hits, starts)]
