"""Where a sweep's points tell most about the internal loss, and how long they take to tell it.

With the environment and Qc known, a point at u = 2 (f - fr) / κ tells about the loss as 1 / (1 + u²)². So most points
lie in a narrow core. The wings are there to show a change in what is taken as known.
"""

import math
from collections.abc import Callable

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.following import ReferenceFit
from cryocal.resonators.model import CENTRE, INTERNAL, response

Segments = tuple[tuple[float, float, int], ...]

FEWEST_POINTS = 41
REACH_LINEWIDTHS = 2.0
"""Of the wings, on each side."""

_CORE_LINEWIDTHS = 0.175
_WING_BEGINS_LINEWIDTHS = 0.4
_SHARE_OF_A_WING = 0.05


def most_points(linewidth_hz: float) -> int:
    """That fit into the core, 1 Hz apart."""
    return max(round(2 * _CORE_LINEWIDTHS * linewidth_hz), FEWEST_POINTS)


def focused(fr_hz: float, linewidth_hz: float, points: int) -> Segments:
    """A wing, the core and a wing. Every point is a whole number of hertz, which any analyser can set."""
    in_wing = max(round(_SHARE_OF_A_WING * points), 3)
    in_core = points - 2 * in_wing
    core_hz = max(round(2 * _CORE_LINEWIDTHS * linewidth_hz / (in_core - 1)), 1) * (in_core - 1)
    wing_hz = max(round((REACH_LINEWIDTHS - _WING_BEGINS_LINEWIDTHS) * linewidth_hz / (in_wing - 1)), 1) * (in_wing - 1)
    gap_hz = max(round(_WING_BEGINS_LINEWIDTHS * linewidth_hz - core_hz / 2), 1)
    low_hz = float(round(fr_hz - core_hz / 2))
    high_hz = low_hz + core_hz
    return (
        (low_hz - gap_hz - wing_hz, low_hz - gap_hz, in_wing),
        (low_hz, high_hz, in_core),
        (high_hz + gap_hz, high_hz + gap_hz + wing_hz, in_wing),
    )


def grid_hz(segments: Segments) -> Reals:
    return np.concatenate([np.linspace(*segment) for segment in segments])


def loss_error(
    reference: ReferenceFit, fr_hz: float, internal_hz: float, frequency_hz: Reals, *, pinned: bool = True
) -> Callable[[float], float]:
    """The Cramér-Rao bound on the relative error of the loss, by the weight of a sweep: its points over their variance.

    If `pinned`, it starts from what the reference knows of the environment and Qc, and no better than that.
    """
    found, free = reference.found, reference.found.model.free
    by = response(reference.at(fr_hz, internal_hz), frequency_hz - found.trace.origin_hz, found.model)[1][free].view(
        float
    )
    information = by @ by.T / len(frequency_hz)
    scale = np.sqrt(np.diag(information))
    information /= np.outer(scale, scale)
    known, at = np.zeros_like(information), free.index(INTERNAL)
    if pinned:
        shared = [index for index, each in enumerate(free) if each not in (CENTRE, INTERNAL)]
        covariance = found.covariance[np.ix_(free, free)] * np.outer(scale, scale)
        known[np.ix_(shared, shared)] = np.linalg.pinv(covariance[np.ix_(shared, shared)], hermitian=True)

    def error(weight: float) -> float:
        variance = np.linalg.pinv(weight * information + known, 1e-15, hermitian=True)[at, at]
        return float(np.sqrt(abs(variance)) / scale[at] / internal_hz)

    return error


def weight_for(error: Callable[[float], float], goal: float) -> float:
    """The error falls as the root of the weight, or more slowly where the reference's own error tells."""
    weight = 1 / goal**2
    for _ in range(30):
        weight *= (excess := (error(weight) / goal) ** 2)
        if math.isclose(excess, 1, rel_tol=2e-3):
            break
    return weight
