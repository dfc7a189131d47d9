"""Fewer points for a plot, with every narrow resonance kept."""

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Reals

_EVEN_SHARE = 0.4
_FOCUS_SHARE = 0.25
_MOST_GAPS = 200


def thin(values: Reals, most: int, focus: slice | None = None) -> NDArray[np.intp]:
    """At most `most` indices: the lowest and highest value of each stretch.

    Stretches are short where the trace moves, so close resonances stay apart, and in `focus`. Gaps stay gaps.
    """
    if (count := len(values)) <= most:
        return np.arange(count)
    ends, finite = [np.array([0, count - 1])], np.isfinite(values)
    if not finite.all():
        if not finite.any():
            return ends[0]
        gaps = np.flatnonzero(finite[:-1] & ~finite[1:]) + 1
        ends.append(gaps[:: -(-len(gaps) // min(_MOST_GAPS, most // 8)) or 1])
        values = values[np.maximum.accumulate(np.where(finite, np.arange(count), finite.argmax()))]
    weights = np.abs(np.diff(values, prepend=values[0]))
    weights = np.minimum(weights, 50 * weights.mean())  # one wild point must not take the rest's share
    weights += _EVEN_SHARE / (1 - _EVEN_SHARE) * weights.mean() or 1.0
    if focus is not None and (inside := weights[focus].sum()) > 0:
        weights[focus] *= max(_FOCUS_SHARE / (1 - _FOCUS_SHARE) * (weights.sum() / inside - 1), 1)
    reach = np.cumsum(weights)
    stretches = (most - sum(map(len, ends))) // 2
    starts = np.unique(np.searchsorted(reach, np.linspace(0, reach[-1], stretches, endpoint=False)))
    widths = np.diff(starts, append=count)
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), widths))
        ends.append(hits[np.searchsorted(hits, starts)])
    return np.unique(np.concatenate(ends))
