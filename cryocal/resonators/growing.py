"""Add terms to a model for as long as the data demand them, then take out those that have become needless."""

import math
from dataclasses import replace

import numpy as np

from cryocal.resonators.locate import is_same
from cryocal.resonators.model import Model
from cryocal.resonators.proposals import (
    bent_further,
    changed,
    higher_degrees,
    kerr_proposals,
    linear_backgrounds,
    proposals,
    simplifications,
    with_branch_end_at_jump,
    with_own_zeros,
)
from cryocal.resonators.restarts import fresh_starts
from cryocal.resonators.single import Estimate, smaller_circle, with_shift
from cryocal.resonators.terms import Neighbour, Ripple
from cryocal.resonators.trials import LARGE_MISFIT, TRIAL_STEPS, cost_of, fitted, margin_of, price_of

_MOST_ROUNDS = 14
_POINTS_FOR_SPARE_DEGREE = 60
_LIKELY_CHI2 = 3.5  # for each parameter
_LEAST_SHARE = 0.1  # of the residual beyond noise
_VANISHED = 0.2
_MUCH_WORSE = 1.5
_NEGLIGIBLE = 2e-4  # of the circle's radius


def grown(start: Estimate, asked: Model, *, is_window: bool = False) -> Estimate:
    """Return the fit with the terms that the data justify. Those that were `asked` for stay."""
    found = start
    if asked.kerr and found.model.line_shape is None:
        found = min(filter(None, (fitted(start, each) for each in kerr_proposals(start))), key=cost_of, default=start)
    found = _extended(found, asked)
    if _has_vanished(found, start):
        return found
    rich, found = found, _pruned(found, asked)
    if found.noise.residual > _MUCH_WORSE * rich.noise.residual:  # a false neighbour had stood in for the background
        found = _pruned(_extended(found, asked), asked)
    for fresh in list(fresh_starts(found, start, asked)):
        again = _pruned(_extended(fresh, asked), asked)
        stays = again.model.line_shape is not None or is_same(again.pole_hz, fresh.pole_hz)  # Kerr moves the dip off fr
        if stays and margin_of(again, found) < 0:
            found = again
    for _ in found.model.terms:
        if (paired := with_own_zeros(found)) is not None:
            found = fitted(found, paired) or found
    if not asked.has_phase and found.model != asked:
        found = fitted(found, (found.model, smaller_circle(found.p, found.model))) or found
    found = min([found, *filter(None, (fitted(found, each) for each in with_branch_end_at_jump(found)))], key=cost_of)
    if found.model.sloping_background and found.model != asked:
        found = _with_likeliest_background(found)
    if is_window and found.model.sloping_background and len(found.trace.s) > _POINTS_FOR_SPARE_DEGREE:
        # A wide background is no polynomial. The first term that is too small to detect still moves Qi.
        found = fitted(found, bent_further(found, 1)) or found
    return found if found.model == asked else with_shift(found, found.structure.saturation_shift)


def _extended(start: Estimate, asked: Model) -> Estimate:
    found = start
    for _ in range(_MOST_ROUNDS):
        noise = found.noise
        if not (found.structure.is_explicable or noise.excess) or noise.residual < (_NEGLIGIBLE * found.radius) ** 2:
            break
        if asked.kerr is False and found.structure.kerr_shift_hz:  # other terms would only imitate it
            break
        if _has_vanished(found, start):
            break
        least_fall = _LEAST_SHARE * cost_of(found) * (1 - noise.white / noise.residual)
        tried = [
            each
            for each in filter(None, (fitted(found, proposal, TRIAL_STEPS) for proposal in proposals(found)))
            if cost_of(found) - cost_of(each) > max(least_fall, price_of(found.model, each.model) * each.noise.random)
            and not _only_mends_line_shape(found, each)
        ]
        if not tried:
            break
        # The logarithm weighs each fall against what is left, so that a simple term wins where it does as well.
        values = 2 * len(found.trace.s)
        best = min(tried, key=lambda each: values * math.log(cost_of(each)) + price_of(found.model, each.model))
        found = fitted(best, (best.model, best.p)) or best
    return found


def _has_vanished(found: Estimate, start: Estimate) -> bool:
    """Return whether the resonance has turned out to be a feature of the background."""
    return found.radius < _VANISHED * start.radius and found.misfit > 1


def _with_likeliest_background(found: Estimate) -> Estimate:
    """Choose the scale and the degree of a background that is known not to be flat.

    It is then seldom an exact polynomial, so a further degree needs less evidence than the first did.
    """
    variance = found.noise.effective

    def score(each: Estimate) -> float:
        return cost_of(each) / variance + _LIKELY_CHI2 * len(each.model.free)

    level = np.abs(found.model.background(found.p, found.trace.offset_hz))
    # The next degree is about the square of the swing. Where the noise hides that, only chance would add it.
    may_show = (np.ptp(level) / 2) ** 2 / level.mean() > 2 * math.sqrt(variance / len(level))
    tried = [*linear_backgrounds(found), *(higher_degrees(found) if may_show else [])]
    while (best := min([found, *filter(None, (fitted(found, each) for each in tried))], key=score)) is not found:
        found, tried = best, list(higher_degrees(best)) if may_show else []
    return found


def _pruned(found: Estimate, asked: Model) -> Estimate:
    while True:
        simpler = list(simplifications(found))
        has_bend = any(term.role == "background" and not isinstance(term, Ripple) for term in found.model.terms)
        if found.model.sloping_background and not (asked.sloping_background or has_bend):
            simpler.append(changed(found, replace(found.model, sloping_background=False), {"slope": 0.0}))
        margins = [
            (-math.inf if _only_mends_line_shape(each, found) else margin_of(each, found), each)
            for each in filter(None, (fitted(found, proposal, TRIAL_STEPS) for proposal in simpler))
        ]
        better = (each for margin, each in sorted(margins, key=lambda pair: pair[0]) if margin < 0)
        if (best := next(filter(None, (fitted(each, (each.model, each.p)) for each in better)), None)) is None:
            return found
        found = best


def _only_mends_line_shape(simple: Estimate, rich: Estimate) -> bool:
    """Return whether a neighbour on top of a resonance was added for a flaw that real single resonators have."""
    if simple.misfit > LARGE_MISFIT or simple.structure.is_doublet or rich.linewidth_hz > rich.trace.span_hz:
        return False
    known = simple.model.parameters
    added = [term for term in rich.model.terms if isinstance(term, Neighbour) and term.parameters[0] not in known]
    places = (rich.p[rich.model.place_of(term)] for term in added)
    return any(abs(values[0] - rich.pole_hz.real) < max(values[1], rich.linewidth_hz) for values in places)
