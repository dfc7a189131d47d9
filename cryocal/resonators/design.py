"""Choose the points of a sweep that best determine the internal loss, and predict the averaging needed.

With the environment and Qc known, a point at u = 2 (f - fr) / κ carries information about the loss in proportion to 1 /
(1 + u²)². Most points therefore lie in a narrow core. The wings detect changes of the environment or Qc.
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
"""How far the wings extend on each side of the resonance."""

_CORE_LINEWIDTHS = 0.175
_WING_BEGINS_LINEWIDTHS = 0.4
_SHARE_OF_A_WING = 0.05


def most_points(linewidth_hz: float) -> int:
    """Return the largest number of points that fit into the core at a spacing of 1 Hz."""
    return max(round(2 * _CORE_LINEWIDTHS * linewidth_hz), FEWEST_POINTS)


def focused(fr_hz: float, linewidth_hz: float, points: int) -> Segments:
    """Return the lower wing, the core and the upper wing, on whole hertz so that any analyser can set them."""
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
    """Return the Cramér-Rao bound on the relative error of the loss, as a function of a sweep's weight.

    The weight is the number of points divided by their variance. If `pinned`, the environment and Qc are known in
    advance, with the uncertainty that they have in the reference fit.
    """
    found, free = reference.found, reference.found.model.free
    jacobian = response(reference.at(fr_hz, internal_hz), frequency_hz - found.trace.origin_hz, found.model)[1][
        free
    ].view(float)
    information = jacobian @ jacobian.T / len(frequency_hz) / reference.level**2
    scale = np.sqrt(np.diag(information))
    information /= np.outer(scale, scale)
    prior, at = np.zeros_like(information), free.index(INTERNAL)
    if pinned:
        shared = [index for index, each in enumerate(free) if each not in (CENTRE, INTERNAL)]
        covariance = found.covariance[np.ix_(free, free)] * np.outer(scale, scale)
        prior[np.ix_(shared, shared)] = np.linalg.pinv(covariance[np.ix_(shared, shared)], hermitian=True)

    def error(weight: float) -> float:
        variance = np.linalg.pinv(weight * information + prior, 1e-15, hermitian=True)[at, at]
        return float(np.sqrt(abs(variance)) / scale[at] / internal_hz)

    return error


def weight_for(error: Callable[[float], float], goal: float) -> float:
    """Return the weight at which the error reaches `goal`.

    The error falls as the square root of the weight, or more slowly where the reference's own error matters.
    """
    weight = 1 / goal**2
    for _ in range(30):
        weight *= (excess := (error(weight) / goal) ** 2)
        if math.isclose(excess, 1, rel_tol=2e-3):
            break
    return weight
