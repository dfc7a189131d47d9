"""Estimate the noise and the model's misfit from the residuals of a fit."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import lorentzian
from cryocal.resonators.trace import Trace

_SIGNIFICANT = 3.5
_FEWEST_INDEPENDENT_POINTS = 8
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Noise:
    """Variances of a fit's residuals, per quadrature."""

    residual: float
    white: float
    """The variance from differences between neighbouring points, which a wrong model does not affect."""
    misfit: float
    """The variance beyond white noise near the resonance, or 0 if it is not significant."""
    excess: float
    """The larger of `misfit` and the variance beyond white noise over the whole span."""
    effective: float
    """The variance used for error bars. It is raised if residuals are correlated or larger on resonance."""


def noise_of(trace: Trace, residual: Complexes, p: Reals, unknowns: int) -> Noise:
    points, squares = len(residual), np.abs(residual) ** 2 / 2
    floor = _ROUNDING**2 * float(np.vdot(trace.s, trace.s).real) / points + 1e-300
    variance = max(float(squares.sum()) / (points - unknowns / 2), floor)
    steps = np.abs(residual[1:] - residual[:-1]) ** 2 / 4
    white = max(float(steps.sum()) / len(steps), floor)

    weights = np.abs(lorentzian(p, trace.offset_hz)) ** 2
    weights /= weights.sum()
    scatter = _SIGNIFICANT * float(np.sqrt(weights @ weights))
    on_resonance = float(weights @ squares)
    white_there = max(float(weights[1:] @ steps), white)
    misfit = on_resonance - white_there if on_resonance > white_there * (1 + scatter) else 0.0

    effective = on_resonance if on_resonance > variance * (1 + scatter) else variance
    correlation, excess = 1 - white / variance, misfit
    if correlation > _SIGNIFICANT / np.sqrt(2 * points):
        effective *= max(min((1 + correlation) / (1 - correlation), points / _FEWEST_INDEPENDENT_POINTS), 1.0)
        excess = max(misfit, variance - white)
    return Noise(variance, white, misfit, excess, effective)
