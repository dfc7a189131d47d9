"""Settle the delay of a transmission peak.

To first order, a delay changes a peak exactly as leakage does. The cost therefore has a flat valley along the delay,
often with two minima, and its curvature says little about the errors. So the valley is followed point by point.
"""

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.resonators.least_squares import Minimum, minimise, slots_of
from cryocal.resonators.model import (
    CENTRE,
    COUPLING,
    DELAY,
    INTERNAL,
    LOG_GAIN,
    Model,
    linewidth_hz,
    lorentzian,
    parameters_of,
)
from cryocal.resonators.trace import Trace

_TURNS = np.linspace(-0.75, 0.75, 61)
_STANDARD_ERRORS = np.linspace(-4, 4, 17)


def _valley(trace: Trace, p: Reals, delays_s: Reals) -> tuple[Reals, Complexes, Complexes, Complexes]:
    """Return the cost, the leakage, the residue and the pole at each delay. The pole moves to first order."""
    width_hz = linewidth_hz(p)
    shape = width_hz * lorentzian(p, trace.offset_hz)
    basis = np.array([np.ones_like(shape), shape, shape**2])
    data = trace.s * phasor(2 * np.pi * np.outer(delays_s, trace.offset_hz))
    amplitudes = data @ np.linalg.pinv(np.nan_to_num(basis))
    costs = (np.abs(data - amplitudes @ basis) ** 2).sum(axis=1)
    leakage, height, change = amplitudes.T
    return costs, leakage, height * width_hz, p[CENTRE] + 0.5j * width_hz * (1 - change / height)


def lowest_in_valley(trace: Trace, minimum: Minimum, model: Model) -> Minimum:
    """Descend again from the two lowest places along the delay, and return the best minimum."""
    delays_s = minimum.parameters[0, DELAY] + _TURNS / trace.span_hz
    costs, *parts = _valley(trace, minimum.parameters[0], delays_s)
    lows = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    for index in lows[costs[lows].argsort()][:2]:
        leakage, residue, pole_hz = (part[index] for part in parts)
        start = parameters_of(leakage, residue, pole_hz, delays_s[index], model)
        tried = minimise([trace], start[None], minimum.slots, [1.0], model)
        if tried.cost < minimum.cost:
            minimum = tried
    return minimum


def errors_along_valley(trace: Trace, minimum: Minimum, model: Model, variance: float) -> tuple[Reals, Reals]:
    """Return the covariance with the delay held, and the rms shift of the parameters that the delay allows."""
    p, slots = minimum.parameters[0], minimum.slots[0]
    delay_err_s = np.sqrt(minimum.covariance()[slots[DELAY], slots[DELAY]] * variance)
    near_s = _STANDARD_ERRORS * min(delay_err_s, 0.03 / trace.span_hz)
    steps_s = np.union1d(_TURNS[np.abs(_TURNS) > near_s[-1] * trace.span_hz] / trace.span_hz, near_s)
    costs, _, residue, pole_hz = _valley(trace, p, p[DELAY] + steps_s)
    weights = np.exp((costs.min() - costs) / (2 * variance)) * np.gradient(steps_s)
    moves = np.zeros((len(p), len(steps_s)))
    moves[LOG_GAIN] = np.log(np.abs(residue) / p[COUPLING]) - p[LOG_GAIN]
    moves[DELAY], moves[CENTRE], moves[INTERNAL] = steps_s, pole_hz.real - p[CENTRE], 2 * pole_hz.imag - linewidth_hz(p)
    spread = moves * (weights / weights.sum()) @ moves.T
    shift = np.copysign(np.sqrt(spread.diagonal()), spread[LOG_GAIN])

    slots = slots_of([index for index in model.free if index != DELAY], model)
    held = minimise([trace], p[None], slots, [1.0], model)
    return held.covariance()[slots[0][:, None], slots[0]] * variance, shift
