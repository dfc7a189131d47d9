"""Add terms to a model for as long as the data demand them, then take out those that have become needless."""

import math
from dataclasses import replace

import numpy as np

from cryocal.resonators.least_squares import minimise, slots_of
from cryocal.resonators.locate import is_same
from cryocal.resonators.model import Model
from cryocal.resonators.proposals import Proposal, bent_further, changed, kerr_proposals, proposals, simplifications
from cryocal.resonators.single import Estimate, estimate_from, with_shift
from cryocal.resonators.structure import needed_chi2
from cryocal.resonators.terms import Neighbour, Ripple

LARGE_MISFIT = 0.04
"""Of the circle's radius. Good resonators at high power reach 3%."""
_MOST_ROUNDS, _TRIAL_STEPS = 14, 15
_TRIAL_CHI2, _FINAL_CHI2 = 1.0, 0.1  # a fit ends when its steps gain less than this
_FEWEST_PERIODS = 0.6
_POINTS_FOR_SPARE_DEGREE = 60
_SEARCHED_CHI2 = 18.0  # a term whose position was searched for has had many chances
_LEAST_SHARE = 0.1  # of the residual beyond noise
_LEAST_COINCIDENT_RADIUS = 0.1
_LEAST_BROAD_DIAMETER = 0.2
_VANISHED = 0.2
_NEGLIGIBLE = 2e-4  # of the circle's radius


def grown(start: Estimate, asked: Model, *, is_window: bool = False) -> Estimate:
    """Return the fit with the terms that the data justify. Those that were `asked` for stay."""
    found = start
    if asked.kerr and found.model.line_shape is None:
        found = min(filter(None, (_fitted(start, each) for each in kerr_proposals(start))), key=_cost, default=start)
    for _ in range(_MOST_ROUNDS):
        noise = found.noise
        if not (found.structure.is_explicable or noise.excess) or noise.residual < (_NEGLIGIBLE * found.radius) ** 2:
            break
        if asked.kerr is False and found.structure.kerr_shift_hz:  # other terms would only imitate it
            break
        if found.radius < _VANISHED * start.radius and found.misfit > 1:  # it was a feature of the background
            return found
        least_fall = _LEAST_SHARE * _cost(found) * (1 - noise.white / noise.residual)
        tried = [
            each
            for each in filter(None, (_fitted(found, proposal, _TRIAL_STEPS) for proposal in proposals(found)))
            if _cost(found) - _cost(each) > max(least_fall, _price(found.model, each.model) * each.noise.random)
            and not _only_mends_line_shape(found, each)
        ]
        if not tried:
            break
        # The logarithm weighs each fall against what is left, so that a simple term wins where it does as well.
        values = 2 * len(found.trace.s)
        best = min(tried, key=lambda each: values * math.log(_cost(each)) + _price(found.model, each.model))
        found = _fitted(best, (best.model, best.p)) or best
    found = _pruned(found, asked)
    if is_window and found.model.sloping_background and len(found.trace.s) > _POINTS_FOR_SPARE_DEGREE:
        # A wide background is no polynomial. The first term that is too small to detect still moves Qi.
        found = _fitted(found, bent_further(found, 1)) or found
    return found if found.model == asked else with_shift(found, found.structure.saturation_shift)


def _pruned(found: Estimate, asked: Model) -> Estimate:
    while True:
        simpler = list(simplifications(found))
        has_bend = any(term.role == "background" and not isinstance(term, Ripple) for term in found.model.terms)
        if found.model.sloping_background and not (asked.sloping_background or has_bend):
            simpler.append(changed(found, replace(found.model, sloping_background=False), {"slope": 0.0}))
        margins = [
            (-math.inf if _only_mends_line_shape(each, found) else _margin(each, found), each)
            for each in filter(None, (_fitted(found, proposal, _TRIAL_STEPS) for proposal in simpler))
        ]
        margin, best = min(margins, key=lambda pair: pair[0], default=(0.0, found))
        if margin >= 0:
            return found
        found = _fitted(best, (best.model, best.p)) or best


def _margin(simple: Estimate, rich: Estimate) -> float:
    return _cost(simple) - _cost(rich) - _price(simple.model, rich.model) * rich.noise.effective


def _only_mends_line_shape(simple: Estimate, rich: Estimate) -> bool:
    """Return whether a neighbour on top of a resonance was added for a flaw that real single resonators have."""
    if simple.misfit > LARGE_MISFIT or simple.structure.is_doublet:
        return False
    added = [term for term in rich.model.terms if isinstance(term, Neighbour) and term not in simple.model.terms]
    places = (rich.p[rich.model.place_of(term)] for term in added)
    return any(abs(values[0] - rich.pole_hz.real) < max(values[1], rich.linewidth_hz) for values in places)


def _price(simple: Model, rich: Model) -> float:
    """Return the fall in χ² that the richer model must give."""
    searched = len(_searched(rich)) > len(_searched(simple))
    return needed_chi2(len(rich.free) - len(simple.free)) + (_SEARCHED_CHI2 if searched else 0.0)


def _searched(model: Model) -> list[Neighbour | Ripple]:
    return [term for term in model.terms if isinstance(term, Neighbour | Ripple)]


def _cost(found: Estimate) -> float:
    return found.noise.residual * (len(found.trace.s) * (2 if found.model.has_phase else 1) - len(found.model.free))


def _fitted(found: Estimate, proposal: Proposal, steps: int = 100) -> Estimate | None:
    model, p = proposal
    least_gain = (_TRIAL_CHI2 if steps == _TRIAL_STEPS else _FINAL_CHI2) / (2 * len(found.trace.s))
    slots = slots_of(model.free, model)
    minimum = minimise([found.trace], p[None], slots, [1.0], model, steps=steps, least_gain=least_gain)
    if not math.isfinite(minimum.cost + minimum.curvature.trace()):
        return None
    new = estimate_from(found.trace, model, minimum, found.significance, found.flipped, found.notes)
    stays = model.line_shape != found.model.line_shape or is_same(new.pole_hz, found.pole_hz)
    return new if new.linewidth_hz > 0 and stays and _has_plausible_terms(new) else None


def _has_plausible_terms(found: Estimate) -> bool:
    """Return False if a term only imitates a bend, a single point, or a flaw in the main line shape."""
    offset_hz, model = found.trace.offset_hz, found.model
    own = (found.pole_hz, abs(found.diameter))
    for term in model.terms:
        if isinstance(term, Ripple) and abs(found.p[model.place_of(term)][0]) * found.trace.span_hz < _FEWEST_PERIODS:
            return False
        if isinstance(term, Neighbour):
            centre_hz, width_hz, *strength_hz = found.p[model.place_of(term)]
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
