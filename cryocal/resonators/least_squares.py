"""Levenberg-Marquardt minimisation for traces that share some of their parameters.

SciPy's solver is not used. A power sweep has hundreds of parameters, of which each trace depends on a few. Summing the
normal equations trace by trace avoids a Jacobian of that size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its parts load when they are first used, and a cavity needs none
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import CENTRE, SKEW, ResonatorModel, linewidth_hz
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.trace import Trace

Slots = NDArray[np.intp]
"""The index of the unknown for each `(trace, parameter)`, or -1 for a parameter that is held fixed."""

_MAX_STEPS, _MAX_QUICK_STEPS = 100, 6
_MIN_DAMPING = 1e-12
_WELL_DETERMINED = 1e9  # the sum of the factors by which correlations raise the variances
_CONVERGED = 1e-4  # as a fraction of a variance: a step of 0.01 standard errors
_SMALL_STEP = 1e-2  # a step of 0.1 standard errors


@dataclass(frozen=True)
class Minimum:
    parameters: Reals
    """The fitted parameters, as `(trace, parameter)`."""
    slots: Slots
    residuals: list[Complexes]
    cost: float
    curvature: Reals
    converged: bool
    jacobians: list[Complexes]

    def covariance(self) -> Reals:
        """Return the covariance of the unknowns, assuming that the weights are 1 / variance.

        A last row and column of zeros are added, so that the slot -1 of a fixed parameter gives zero.
        """
        unknowns = len(self.curvature)
        padded = np.zeros((unknowns + 1, unknowns + 1))
        _, inverse, failed = scipy.linalg.lapack.dposv(self.curvature, np.eye(unknowns))
        if failed or not inverse.diagonal() @ self.curvature.diagonal() < _WELL_DETERMINED:
            scale = np.sqrt(self.curvature.diagonal()) + 1e-300
            values, vectors = np.linalg.eigh(finite(self.curvature / scale / scale[:, None]))
            inverse = (vectors / np.maximum(values, 1e-15)) @ vectors.T / scale / scale[:, None]
        padded[:-1, :-1] = inverse
        return padded


def finite(values: Reals) -> Reals:
    """Apply `numpy.nan_to_num` only where it is needed, because it is slow even on finite values."""
    return values if math.isfinite(values.sum()) else np.nan_to_num(values)


def slots_of(free: Sequence[int], model: ResonatorModel) -> Slots:
    """Return the slots for a single trace with these free parameters."""
    return np.array([[free.index(index) if index in free else -1 for index in range(len(model.parameters))]])


@one_thread()
def minimise(
    traces: Sequence[Trace],
    start: Reals,
    slots: Slots,
    weights: Sequence[float],
    model: ResonatorModel,
    *,
    quick: bool = False,
    steps: int = _MAX_STEPS,
    least_gain: float = 0.0,
) -> Minimum:
    """Minimise the weighted squared residuals. Parameters that share a slot must start equal.

    `quick` is for a good start on clear data: it allows few steps, and accepts a small last step without checking it.
    `least_gain` ends the crawl along a flat valley: three steps in a row that gain less than this share of the cost.
    """
    unknowns, values = int(slots.max()) + 1, 2 * sum(len(trace.s) for trace in traces)
    free_parameters = [(own >= 0).nonzero()[0] for own in slots]
    unknown_indices = [own[free] for own, free in zip(slots, free_parameters, strict=True)]
    is_single_trace = len(traces) == 1 and weights[0] == 1 and unknown_indices[0].tolist() == list(range(unknowns))

    def at(parameters: Reals) -> tuple[float, Reals, Reals, list[Complexes], list[Complexes]]:
        cost, gradient, curvature = 0.0, np.zeros(unknowns), np.zeros((unknowns, unknowns))
        residuals, jacobians = list[Complexes](), list[Complexes]()
        for trace, p, free, where, weight in zip(
            traces, parameters, free_parameters, unknown_indices, weights, strict=True
        ):
            s, jacobian = model.response(p, trace.offset_hz)
            residuals.append(residual := trace.s - s)
            jacobians.append(jacobian)
            own = (np.concatenate([jacobian, residual[None]]).view(float) @ jacobian.view(float).T).take(free, axis=1)
            cost += weight * squares(residual)
            if is_single_trace:
                return cost, own[-1], own.take(free, axis=0), residuals, jacobians
            gradient[where] += weight * own[-1]
            curvature[where[:, None], where] += weight * own[free]
        return cost, gradient, curvature, residuals, jacobians

    parameters, damping, converged, moves = start, 1e-6, False, np.zeros(unknowns + 1)
    cost, gradient, curvature, residuals, jacobians = at(parameters)
    idle_steps = 0
    for _ in range(_MAX_QUICK_STEPS if quick else steps):
        if not math.isfinite(cost + curvature.trace()):
            break
        moves[:-1] = step = _step(curvature, gradient, damping)
        fall, trial = float(step @ gradient), parameters + moves[slots]
        if converged := fall <= _CONVERGED * cost / values or damping > 1e6 or idle_steps == 3:
            break
        if converged := quick and fall <= _SMALL_STEP * cost / values and _shape_is_unchanged(parameters, trial):
            parameters, cost = trial, cost - fall
            break
        if (found := at(trial))[0] < cost:
            idle_steps = idle_steps + 1 if cost - found[0] < least_gain * cost else 0
            parameters, (cost, gradient, curvature, residuals, jacobians) = trial, found
            damping = max(damping / 10, _MIN_DAMPING)
        else:
            damping = max(damping * 10, 1e-5)
    return Minimum(parameters, slots, residuals, cost, curvature, converged, jacobians)


def _shape_is_unchanged(before: Reals, after: Reals) -> bool:
    """Return whether a step changes the line shape too little to change the error bars."""
    return bool(np.abs(after - before)[:, CENTRE : SKEW + 1].max() < 3e-4 * linewidth_hz(before[0]))


def _step(curvature: NDArray[Any], gradient: NDArray[Any], damping: float) -> NDArray[Any]:
    damped = curvature.copy()
    damped.ravel()[:: len(gradient) + 1] *= 1 + damping
    step: NDArray[Any]
    _, step, failed = (scipy.linalg.lapack.zposv if curvature.dtype == complex else scipy.linalg.lapack.dposv)(
        damped, gradient
    )
    if failed:  # Cholesky's method needs no scaling, but gives up on a matrix that is singular to rounding
        scale = np.sqrt(curvature.diagonal().real) + 1e-300
        scaled = curvature / scale / scale[:, None] + damping * np.eye(len(scale))
        try:
            step = np.linalg.solve(scaled, gradient / scale) / scale
        except np.linalg.LinAlgError:  # such a step is rejected, and the next has more damping
            step = np.full_like(gradient, np.nan)
    return step


def regress(values: Complexes, *columns: Complexes | Reals) -> tuple[Complexes, Complexes]:
    """Return the linear least-squares amplitude of each column, and the residual."""
    basis = np.array(columns, complex)
    adjoint = basis.conj()
    amplitudes = _step(adjoint @ basis.T, adjoint @ values, 1e-14)
    return amplitudes, values - amplitudes @ basis


def squares(residual: Complexes) -> float:
    return float(np.vdot(residual, residual).real)
