"""Estimate the noise and the model's misfit from the residuals of a fit."""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import lorentzian
from cryocal.resonators.trace import Trace

_SIGNIFICANT, _ANISOTROPIC = 3.5, 4.5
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
    radial: float = 1.0
    """The variance along the circle's radius over the mean of both quadratures, if it is significantly above 1."""

    @property
    def random(self) -> float:
        """The part of `effective` that is noise, not misfit."""
        return self.effective if self.effective == self.residual * self.radial else self.white * self.radial


def noise_of(trace: Trace, residual: Complexes, p: Reals, unknowns: int, tangent: Complexes | None = None) -> Noise:
    """`tangent` is the direction of the circle at each point. With it, noise along the radius is recognised."""
    quadratures = 2 if trace.has_phase else 1
    points, squares = len(residual), np.abs(residual) ** 2 / quadratures
    floor = _ROUNDING**2 * float(np.vdot(trace.s, trace.s).real) / points + 1e-300
    variance = max(float(squares.sum()) / (points - unknowns / quadratures), floor)
    steps = np.abs(residual[1:] - residual[:-1]) ** 2 / (2 * quadratures)
    white = max(float(steps.sum()) / len(steps), floor)

    weights = np.abs(lorentzian(p, trace.offset_hz)) ** 2
    weights /= weights.sum()
    radial = _radial_share(residual, tangent) if tangent is not None and trace.has_phase else 1.0
    significant = _SIGNIFICANT * math.sqrt(2 * radial / quadratures)
    scatter = significant * float(np.sqrt(weights @ weights))
    on_resonance = float(weights @ squares)
    white_there = max(float(weights[1:] @ steps), white)
    misfit = on_resonance - white_there if on_resonance > white_there * (1 + scatter) else 0.0

    effective = on_resonance if on_resonance > variance * (1 + scatter) else variance
    correlation, excess = 1 - white / variance, misfit
    if correlation > significant / np.sqrt(2 * points):
        effective *= max(min((1 + correlation) / (1 - correlation), points / _FEWEST_INDEPENDENT_POINTS), 1.0)
        excess = max(misfit, variance - white)
    return Noise(variance, white, misfit, excess, effective * radial, radial)


def _radial_share(residual: Complexes, tangent: Complexes) -> float:
    """Return `Noise.radial`. Qi depends on the radius, so this is the noise that matters for it."""
    along = residual * tangent.conj() / (np.abs(tangent) + 1e-300)
    steps = along[1:] - along[:-1]
    share = 2 * float(steps.imag @ steps.imag) / (float(np.vdot(steps, steps).real) + 1e-300)
    return share if share > 1 + _ANISOTROPIC / math.sqrt(len(steps)) else 1.0
