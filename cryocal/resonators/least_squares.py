"""Levenberg-Marquardt for traces that share some of their parameters.

Not SciPy's: a power sweep has hundreds of parameters of which each trace sees a few, and adding up the
normal equations trace by trace needs no Jacobian of that size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import PARAMETERS, Model, response
from cryocal.resonators.trace import Trace

Slots = NDArray[np.intp]
"""`(trace, parameter)`: which unknown each parameter is, or -1 if it is held."""

_MOST_STEPS = 100
_CLOSE_ENOUGH = 1e-4  # of a variance: a hundredth of an error bar


@dataclass(frozen=True)
class Minimum:
    parameters: Reals
    """`(trace, parameter)`."""
    slots: Slots
    residuals: list[Complexes]
    cost: float
    curvature: Reals
    converged: bool

    def covariance(self) -> Reals:
        """Of the unknowns, if the weights were 1 / variance. A last row and column of zeros serve the slot -1."""
        scale = np.sqrt(np.diag(self.curvature)) + 1e-300
        values, vectors = np.linalg.eigh(np.nan_to_num(self.curvature / scale / scale[:, None]))
        inverse = (vectors / np.maximum(values, 1e-15)) @ vectors.T
        padded: Reals = np.pad(inverse / scale / scale[:, None], (0, 1))
        return padded


def slots_of(free: Sequence[int]) -> Slots:
    """For one trace."""
    slots = np.full((1, PARAMETERS), -1)
    slots[0, free] = range(len(free))
    return slots


def minimise(traces: Sequence[Trace], start: Reals, slots: Slots, weights: Sequence[float], model: Model) -> Minimum:
    """Parameters that share a slot must start equal."""
    unknowns, values = int(slots.max()) + 1, 2 * sum(len(trace.s) for trace in traces)

    def at(parameters: Reals) -> tuple[float, Reals, Reals, list[Complexes]]:
        cost, gradient, curvature = 0.0, np.zeros(unknowns), np.zeros((unknowns, unknowns))
        residuals: list[Complexes] = []
        for trace, p, own, weight in zip(traces, parameters, slots, weights, strict=True):
            s, by = response(p, trace.offset_hz, model)
            residuals.append(trace.s - s)
            residual, jacobian, where = residuals[-1].view(float), by[own >= 0].view(float), own[own >= 0]
            cost += weight * float(residual @ residual)
            gradient[where] += weight * (jacobian @ residual)
            curvature[where[:, None], where] += weight * (jacobian @ jacobian.T)
        return cost, gradient, curvature, residuals

    parameters, damping, converged = start, 1e-6, False
    cost, gradient, curvature, residuals = at(parameters)
    for _ in range(_MOST_STEPS):
        if not (np.isfinite(cost) and np.isfinite(curvature).all()):
            break
        scale = np.sqrt(np.diag(curvature)) + 1e-300
        scaled = curvature / scale / scale[:, None] + damping * np.eye(unknowns)
        step = np.linalg.solve(scaled, gradient / scale) / scale
        if converged := bool(step @ gradient <= _CLOSE_ENOUGH * cost / values or damping > 1e6):
            break
        trial = parameters + np.append(step, 0.0)[slots]
        if (found := at(trial))[0] < cost:
            parameters, (cost, gradient, curvature, residuals) = trial, found
            damping = max(damping / 10, 1e-12)
        else:
            damping = max(damping * 10, 1e-5)
    return Minimum(parameters, slots, residuals, cost, curvature, converged)


def regress(values: Complexes, *columns: Complexes) -> tuple[Complexes, Complexes]:
    """The linear least-squares amplitude of each column, and what is left."""
    basis = np.array(columns)
    scale = np.linalg.norm(basis, axis=1) + 1e-300
    basis = basis / scale[:, None]
    amplitudes = np.linalg.solve(basis.conj() @ basis.T + 1e-14 * np.eye(len(basis)), basis.conj() @ values)
    return amplitudes / scale, values - amplitudes @ basis


def squares(residual: Complexes) -> float:
    return float(np.vdot(residual, residual).real)
