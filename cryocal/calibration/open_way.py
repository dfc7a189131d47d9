"""Recognise a way of the switch that did not close."""

import numpy as np

from cryocal.arrays import Complexes, Reals

_FEWEST_POINTS = 16
_LEAST_REFLECTION = 0.7
_LEAST_ADVANCE_S, _MOST_ADVANCE_S = 50e-12, 20e-9
_SIGMAS = 5.0


def advance_of_open_way_s(frequency_hz: Reals, reflection: Complexes) -> float | None:
    """Return how long before the reference plane a corrected reflection returns, or None if it does not.

    An open contact reflects everything, from the switch. No passive device behind the plane can answer that early.
    """
    known = np.isfinite(reflection)
    frequency_hz, reflection = frequency_hz[known], reflection[known]
    if len(reflection) < _FEWEST_POINTS or np.median(np.abs(reflection)) < _LEAST_REFLECTION:
        return None
    advances_s = np.angle(reflection[1:] / reflection[:-1]) / (2 * np.pi * np.diff(frequency_hz))
    low_s, advance_s, high_s = np.quantile(advances_s, [0.25, 0.5, 0.75])
    # A long delay on a coarse grid, or a resonance, also turns the phase forwards, but not with a steady level.
    is_steady = np.quantile(np.abs(reflection), 0.02) > _LEAST_REFLECTION / 2
    is_clear = advance_s - _SIGMAS * (high_s - low_s) / np.sqrt(len(advances_s)) > _LEAST_ADVANCE_S
    is_resolved = 2 * np.pi * advance_s * np.median(np.diff(frequency_hz)) < np.pi / 2
    return float(advance_s) if is_steady and is_clear and is_resolved and advance_s < _MOST_ADVANCE_S else None
