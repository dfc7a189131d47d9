"""Fit a proposed model, and weigh it against another."""

import math

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.least_squares import Minimum, minimise, slots_of
from cryocal.resonators.locate import is_same
from cryocal.resonators.model import Model
from cryocal.resonators.proposals import Proposal
from cryocal.resonators.single import Estimate, estimate_from
from cryocal.resonators.structure import needed_chi2
from cryocal.resonators.terms import Neighbour, Ripple
from cryocal.resonators.trace import Trace

LARGE_MISFIT = 0.04
"""Of the circle's radius. Good resonators at high power reach 3%."""
TRIAL_STEPS = 15
_TRIAL_CHI2, _FINAL_CHI2 = 1.0, 0.1  # a fit ends when its steps gain less than this
_FEWEST_PERIODS = 0.6
_SEARCHED_CHI2 = 18.0  # a term whose position was searched for has had many chances
_LEAST_COINCIDENT_RADIUS = 0.1
_LEAST_BROAD_DIAMETER = 0.2


def fitted(found: Estimate, proposal: Proposal, steps: int = 100) -> Estimate | None:
    """Fit a proposal to the trace of `found`. Return None if it fails, or loses the resonance."""
    model, p = proposal
    minimum = _minimum(found.trace, model, p, steps)
    if not math.isfinite(minimum.cost + minimum.curvature.trace()):
        return None
    new = estimate_from(found.trace, model, minimum, found.significance, found.flipped, found.notes)
    stays = model.line_shape != found.model.line_shape or is_same(new.pole_hz, found.pole_hz)
    return new if new.linewidth_hz > 0 and stays and _has_plausible_terms(new) else None


def refitted(found: Estimate, model: Model, p: Reals, steps: int = 100) -> Estimate:
    """Fit a model to the trace of `found`, whatever comes of it."""
    minimum = _minimum(found.trace, model, p, steps)
    return estimate_from(found.trace, model, minimum, found.significance, found.flipped, found.notes)


def _minimum(trace: Trace, model: Model, p: Reals, steps: int) -> Minimum:
    least_gain = (_TRIAL_CHI2 if steps == TRIAL_STEPS else _FINAL_CHI2) / (2 * len(trace.s))
    return minimise([trace], p[None], slots_of(model.free, model), [1.0], model, steps=steps, least_gain=least_gain)


def cost_of(found: Estimate) -> float:
    return found.noise.residual * (len(found.trace.s) * (2 if found.model.has_phase else 1) - len(found.model.free))


def margin_of(simple: Estimate, rich: Estimate) -> float:
    """Return what the richer fit gains beyond its price. The simple one is better if this is negative."""
    return cost_of(simple) - cost_of(rich) - price_of(simple.model, rich.model) * rich.noise.effective


def price_of(simple: Model, rich: Model) -> float:
    """Return the fall in χ² that the richer model must give."""
    searched = len(_searched(rich)) > len(_searched(simple))
    return needed_chi2(len(rich.free) - len(simple.free)) + (_SEARCHED_CHI2 if searched else 0.0)


def _searched(model: Model) -> list[Neighbour | Ripple]:
    return [term for term in model.terms if isinstance(term, Neighbour | Ripple)]


def _has_plausible_terms(found: Estimate) -> bool:
    """Return False if a term only imitates a bend, a single point, or a flaw in the main line shape."""
    offset_hz, model = found.trace.offset_hz, found.model
    own = (found.pole_hz, abs(found.diameter))
    for term in model.terms:
        if isinstance(term, Ripple) and abs(found.p[model.place_of(term)][0]) * found.trace.span_hz < _FEWEST_PERIODS:
            return False
        if isinstance(term, Neighbour):
            centre_hz, width_hz, *strength_hz = found.p[model.place_of(term)][:4]
            step_hz = np.interp(centre_hz, offset_hz, np.gradient(offset_hz))
            widest_hz = max(found.trace.span_hz / 8, min(2.5 * found.linewidth_hz, found.trace.span_hz / 2))
            if not step_hz / 4 < width_hz < widest_hz:
                return False
            if not offset_hz[0] - 2 * width_hz < centre_hz < offset_hz[-1] + 2 * width_hz:
                return False
            diameter = abs(model.depth) * math.hypot(*strength_hz) / width_hz
            is_bump = term.role == "factor" and strength_hz[0] < abs(strength_hz[1]) / 3
            if width_hz > 2 * found.linewidth_hz and (is_bump or diameter < _LEAST_BROAD_DIAMETER * own[1]):
                return False
            small, large = sorted([own[1], diameter])
            coincides = abs(centre_hz - own[0].real) < max(width_hz, found.linewidth_hz) / 2
            if coincides and 1 / 5 < width_hz / found.linewidth_hz < 5 and small < _LEAST_COINCIDENT_RADIUS * large:
                return False
    return True
