"""Simpler fits to grow again. Terms that were added while the resonance was still wrong can keep it wrong."""

from collections.abc import Iterator
from dataclasses import replace

from cryocal.resonators.least_squares import minimise, slots_of
from cryocal.resonators.line_shapes import Kerr
from cryocal.resonators.model import CENTRE, Model
from cryocal.resonators.proposals import bent_further, changed, kerr_proposals
from cryocal.resonators.single import Estimate
from cryocal.resonators.start import Start, with_amplitudes
from cryocal.resonators.terms import Neighbour
from cryocal.resonators.trace import rough_delay_s
from cryocal.resonators.trials import LARGE_MISFIT, TRIAL_STEPS, cost_of, fitted

_KERR_LEAVES = 0.75  # of the cost, at most, if it is worth growing from


def fresh_starts(found: Estimate, start: Estimate, asked: Model) -> Iterator[Estimate]:
    """Yield the fits that may lead to a better one than `found`, which has grown from `start`."""
    shape = found.model.line_shape
    if found.model.terms and isinstance(shape, Kerr) and shape.points_before_jump is not None:
        yield from _across_jump(found, asked, shape.points_before_jump)
    if shape is None and asked.kerr is None and (found.misfit > LARGE_MISFIT or len(found.model.terms) > 1):
        leaning = filter(None, (fitted(start, each, TRIAL_STEPS) for each in kerr_proposals(start)))
        yield from sorted((each for each in leaning if cost_of(each) < _KERR_LEAVES * cost_of(start)), key=cost_of)[:1]
    is_doubtful = len(found.model.terms) > 1 or not found.converged
    if is_doubtful and (bare := _without_background(found, asked)) is not None:
        yield bare
    if (len(found.model.terms) > 2 or found.misfit > LARGE_MISFIT) and not asked.varying_phi:
        yield from filter(None, [fitted(start, bent_further(start, 1), TRIAL_STEPS)])


def _across_jump(found: Estimate, asked: Model, index: int) -> list[Estimate]:
    """Return the best bifurcated fit on a plain background. A jump hides the sign convention, so both are tried."""
    conventions, tried = [found], list[Estimate]()
    if found.model.has_phase:
        conventions.append(replace(found, trace=found.trace.conjugate(), flipped=not found.flipped))
    for each in conventions:
        delay_s = rough_delay_s(each.trace) if asked.delay_s is None else asked.delay_s
        start = Start(each.trace, each.flipped, complex(each.trace.offset_hz[index], each.linewidth_hz / 2), delay_s)
        p = with_amplitudes(start, asked)
        linear = replace(each, model=asked, p=p)
        tried += filter(None, (fitted(linear, proposal) for proposal in kerr_proposals(linear)))
    return sorted(tried, key=cost_of)[:1]


def _without_background(found: Estimate, asked: Model) -> Estimate | None:
    """Return the resonances of a fit, held as they are, on the background that was asked for."""
    model, span_hz = found.model, found.trace.span_hz
    narrow = tuple(
        term for term in model.terms if isinstance(term, Neighbour) and found.p[model.place_of(term)][1] < span_hz / 4
    )
    if narrow == model.terms:
        return None
    bare, p = changed(found, replace(model, sloping_background=asked.sloping_background, terms=narrow), {"slope": 0.0})
    slots = slots_of([index for index in bare.free if index < CENTRE], bare)
    p = minimise([found.trace], p[None], slots, [1.0], bare, steps=TRIAL_STEPS).parameters[0]
    return fitted(found, (bare, p), steps=0)
