"""Match the resonances that were found to a list of the frequencies at which they were expected."""

import functools

import numpy as np

_MOST_SHIFTS = 101
_SHIFT_WEIGHT = 0.02  # of a common shift against the scatter about it


@functools.lru_cache(maxsize=64)
def matched(listed_hz: tuple[float, ...], found_hz: tuple[float, ...], reach_hz: float) -> tuple[int | None, ...]:
    """Return for each listed frequency the index of its resonance, or None. No pair is more than `reach_hz` apart.

    Fabrication and temperature move a chip's resonances together. So, of the matches with the most pairs, this takes
    the one that scatters least about a common shift, and prefers a small shift. Such a match keeps their order.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    offsets = (np.array(found_hz)[None, :] - np.array(listed_hz)[:, None]) / reach_hz
    if not (is_near := np.abs(offsets) <= 1).any():
        return (None,) * len(listed_hz)
    shifts = np.unique(offsets[is_near])
    if len(shifts) > _MOST_SHIFTS:
        shifts = np.linspace(shifts[0], shifts[-1], _MOST_SHIFTS)
    best, pairs = np.inf, dict[int, int]()
    for shift in shifts:
        costs = np.where(is_near, (offsets - shift) ** 2 + _SHIFT_WEIGHT * offsets**2, 5.0 * len(listed_hz))
        rows, columns = linear_sum_assignment(costs)
        if (cost := costs[rows, columns].sum()) < best:
            best, pairs = cost, dict(zip(rows.tolist(), columns.tolist(), strict=True))
    return tuple(pairs[row] if row in pairs and is_near[row, pairs[row]] else None for row in range(len(listed_hz)))
