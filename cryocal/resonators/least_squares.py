"""Levenberg-Marquardt for traces that share some of their parameters.

Not SciPy's: a power sweep has hundreds of parameters of which each trace sees a few, and adding up the
normal equations trace by trace needs no Jacobian of that size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its parts load when they are first used, and a cavity needs none
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import CENTRE, PARAMETERS, PHI_SLOPE, Model, linewidth_hz, response
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.trace import Trace

Slots = NDArray[np.intp]
"""`(trace, parameter)`: which unknown each parameter is, or -1 if it is held."""

_MOST_STEPS, _MOST_HASTY_STEPS = 100, 6
_LEAST_DAMPING = 1e-12
_WELL_DETERMINED = 1e9  # the sum of the factors by which correlations raise the variances
_CLOSE_ENOUGH = 1e-4  # of a variance: a hundredth of an error bar
_SMALL_STEP = 1e-2  # likewise, a tenth


@dataclass(frozen=True)
class Minimum:
    parameters: Reals
    """`(trace, parameter)`."""
    slots: Slots
    residuals: list[Complexes]
    cost: float
    curvature: Reals
    converged: bool
    normal_equations: list[Reals]
    """Of each trace, unweighted: the curvature in every parameter, held or not, over a last row of the gradient."""

    def covariance(self) -> Reals:
        """Of the unknowns, if the weights were 1 / variance. A last row and column of zeros serve the slot -1."""
        unknowns = len(self.curvature)
        padded = np.zeros((unknowns + 1, unknowns + 1))
        _, inverse, failed = scipy.linalg.lapack.dposv(self.curvature, np.eye(unknowns))
        if failed or not inverse.diagonal() @ self.curvature.diagonal() < _WELL_DETERMINED:
            scale = np.sqrt(self.curvature.diagonal()) + 1e-300
            values, vectors = np.linalg.eigh(finite(self.curvature / scale / scale[:, None]))
            inverse = (vectors / np.maximum(values, 1e-15)) @ vectors.T / scale / scale[:, None]
        padded[:-1, :-1] = inverse
        return padded

    def promise(self, parameter: int) -> float:
        """How far the cost of a single trace would fall, to first order, if this parameter were set free."""
        free = self.slots[0] >= 0
        free[parameter] = True
        equations = self.normal_equations[0].compress(free, axis=1)
        return float(_step(equations.compress(free, axis=0), equations[-1], _LEAST_DAMPING) @ equations[-1])


def finite(values: Reals) -> Reals:
    """`numpy.nan_to_num`, which is slow even where it has nothing to do."""
    return values if math.isfinite(values.sum()) else np.nan_to_num(values)


def slots_of(free: Sequence[int]) -> Slots:
    """For one trace."""
    return np.array([[free.index(parameter) if parameter in free else -1 for parameter in range(PARAMETERS)]])


@one_thread()
def minimise(
    traces: Sequence[Trace],
    start: Reals,
    slots: Slots,
    weights: Sequence[float],
    model: Model,
    *,
    hasty: bool = False,
) -> Minimum:
    """Parameters that share a slot must start equal.

    `hasty` is for a good start on clear data: it gives up soon, and takes a last small step on trust.
    """
    unknowns, values = int(slots.max()) + 1, 2 * sum(len(trace.s) for trace in traces)
    frees = [(own >= 0).nonzero()[0] for own in slots]
    wheres = [own[free] for own, free in zip(slots, frees, strict=True)]
    is_plain = len(traces) == 1 and weights[0] == 1 and wheres[0].tolist() == list(range(unknowns))

    def at(parameters: Reals) -> tuple[float, Reals, Reals, list[Complexes], list[Reals]]:
        cost, gradient, curvature = 0.0, np.zeros(unknowns), np.zeros((unknowns, unknowns))
        residuals, equations = list[Complexes](), list[Reals]()
        for trace, p, free, where, weight in zip(traces, parameters, frees, wheres, weights, strict=True):
            s, by = response(p, trace.offset_hz, model)
            residuals.append(residual := trace.s - s)
            equations.append(np.concatenate([by, residual[None]]).view(float) @ by.view(float).T)
            own = equations[-1].take(free, axis=1)
            cost += weight * squares(residual)
            if is_plain:
                return cost, own[-1], own.take(free, axis=0), residuals, equations
            gradient[where] += weight * own[-1]
            curvature[where[:, None], where] += weight * own[free]
        return cost, gradient, curvature, residuals, equations

    parameters, damping, converged, moves = start, 1e-6, False, np.zeros(unknowns + 1)
    cost, gradient, curvature, residuals, equations = at(parameters)
    for _ in range(_MOST_HASTY_STEPS if hasty else _MOST_STEPS):
        if not math.isfinite(cost + curvature.trace()):
            break
        moves[:-1] = step = _step(curvature, gradient, damping)
        fall, trial = float(step @ gradient), parameters + moves[slots]
        if converged := fall <= _CLOSE_ENOUGH * cost / values or damping > 1e6:
            break
        if converged := hasty and fall <= _SMALL_STEP * cost / values and _keeps_its_shape(parameters, trial):
            parameters, cost = trial, cost - fall
            break
        if (found := at(trial))[0] < cost:
            parameters, (cost, gradient, curvature, residuals, equations) = trial, found
            damping = max(damping / 10, _LEAST_DAMPING)
        else:
            damping = max(damping * 10, 1e-5)
    return Minimum(parameters, slots, residuals, cost, curvature, converged, equations)


def _keeps_its_shape(before: Reals, after: Reals) -> bool:
    """So nearly that the error bars would not change."""
    return bool(np.abs(after - before)[:, CENTRE:PHI_SLOPE].max() < 3e-4 * linewidth_hz(before[0]))


def _step(curvature: NDArray[Any], gradient: NDArray[Any], damping: float) -> NDArray[Any]:
    damped = curvature.copy()
    damped.ravel()[:: len(gradient) + 1] *= 1 + damping
    step: NDArray[Any]
    _, step, failed = (scipy.linalg.lapack.zposv if curvature.dtype == complex else scipy.linalg.lapack.dposv)(
        damped, gradient
    )
    if failed:  # Cholesky's method needs no scaling, but gives up on a matrix that is singular to rounding
        scale = np.sqrt(curvature.diagonal().real) + 1e-300
        step = (
            np.linalg.solve(curvature / scale / scale[:, None] + damping * np.eye(len(scale)), gradient / scale) / scale
        )
    return step


def regress(values: Complexes, *columns: Complexes | Reals) -> tuple[Complexes, Complexes]:
    """The linear least-squares amplitude of each column, and what is left."""
    basis = np.array(columns, complex)
    adjoint = basis.conj()
    amplitudes = _step(adjoint @ basis.T, adjoint @ values, 1e-14)
    return amplitudes, values - amplitudes @ basis


def squares(residual: Complexes) -> float:
    return float(np.vdot(residual, residual).real)
