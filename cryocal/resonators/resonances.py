"""Fit every resonance of a trace, each with the model that its data demand.

A plain fit comes first, and is the answer unless its residual says otherwise. If it does, each place that looks like
a resonance is fitted in a window of its own, where the background is simple, with a model that grows as needed.
"""

import math
from dataclasses import replace

import numpy as np

from cryocal.resonators.growing import grown
from cryocal.resonators.least_squares import finite, minimise, slots_of, squares
from cryocal.resonators.limits import within_limits
from cryocal.resonators.locate import candidates, is_same, share_of_resonance
from cryocal.resonators.model import CENTRE, DELAY, SKEW, Model, parameters_of
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.proposals import bent_further
from cryocal.resonators.single import Estimate, estimate, smaller_circle
from cryocal.resonators.start import Start, with_amplitudes
from cryocal.resonators.survey import Part, parts_of
from cryocal.resonators.terms import RESONANCE, Neighbour
from cryocal.resonators.trace import Trace, rough_delay_s
from cryocal.resonators.trials import LARGE_MISFIT, refitted
from cryocal.resonators.verdict import fault

_WINDOW_LINEWIDTHS, _SEED_LINEWIDTHS = 30, 5  # on each side
_WINDOW_POINTS, _SEED_POINTS = 40, 15
_MOST_FAILURES = 4
_WIDE_SPAN = 4  # times the part around a place
_LEAST_SHARE, _CLEAR_SHARE = 0.5, 0.9
_MUCH_WIDER, _DRIFTED = 8, 3
_FLEXIBLE_DEGREES, _BACKGROUND_STEPS, _MANY_PARAMETERS = 5, 5, 15
_BROAD = 0.25  # of the span: a wider resonance may be a bend in the background
_LEAST_OTHER_DIAMETER = 0.003
_LONG_POINTS = 5000  # a plain fit of more takes longer than to count the resonances
_STRONGEST_PARTS = 3


def resonances(trace: Trace, model: Model, *, every: bool = False) -> list[Estimate]:
    """Return the fits, strongest first. Where nothing is found, the one fit has a `fault` that says why.

    Without `every`, only the first is sure to be there. The others of a survey are then named, and not fitted.
    """
    plain = estimate(trace, model) if len(trace.s) <= _LONG_POINTS else None
    found, unfitted_hz = ([plain], []) if plain and _is_enough(plain) else _of_survey(trace, model, every=every)
    found = found or _from_plain(plain or estimate(trace, model))
    if len(found) > 1 or unfitted_hz:
        all_hz = [each.fr_hz for each in found] + unfitted_hz
        found = [replace(each, others_hz=all_hz[:index] + all_hz[index + 1 :]) for index, each in enumerate(found)]
    return [within_limits(each) for each in found] if model.limits else found


def _of_survey(trace: Trace, model: Model, *, every: bool) -> tuple[list[Estimate], list[float]]:
    """Return the fits and the frequencies of the resonances that were not fitted. Both are empty if it is no survey."""
    parts = parts_of(trace, model.mode)
    parts.sort(key=lambda part: (not part.places_hz, -part.strength(is_peak=model.geometry.is_peak)))
    count = len(parts) if every else _STRONGEST_PARTS
    found = _by_strength([each for part in parts[:count] for each in _of_part(part, model)])
    found.sort(key=lambda each: fault(each) is not None)  # a failed fit of a crowded part has no true strength
    return found, [at_hz for part in parts[count:] for at_hz in part.places_hz] if found else []


def _from_plain(plain: Estimate) -> list[Estimate]:
    return [plain] if _is_enough(plain) else _search(plain) or [plain]


def _of_part(part: Part, model: Model) -> list[Estimate]:
    """A part that is only a glitch or a bend of the background gives nothing."""
    found = _from_plain(replace(estimate(part.trace, model), is_window=True))
    kept = [each for each in found if each.detected and (part.places_hz or not fault(each))]
    return [replace(each, is_window=True) for each in kept if each.trace.holds(each.pole_hz.real)]


def _is_enough(plain: Estimate) -> bool:
    return not plain.model.kerr and plain.detected and _is_complete(plain)


def _is_complete(found: Estimate) -> bool:
    return found.misfit < LARGE_MISFIT and not found.structure.is_explicable


@one_thread()
def _search(plain: Estimate) -> list[Estimate]:
    whole, asked = plain.trace, plain.model
    flat = whole.without_delay(rough_delay_s(whole)) if asked.has_phase else whole.s
    variance = float(np.median(np.abs(np.diff(flat)) ** 2)) / (4 * math.log(2) if asked.has_phase else 0.91)
    variance = max(variance, (1e-6 * float(np.abs(flat).max())) ** 2)
    places = candidates(whole.offset_hz, flat, variance)
    poles_hz = [each.pole_hz for each in sorted(places, key=lambda each: -each.energy / each.pole_hz.imag**3)]
    is_plausible = 0 < plain.linewidth_hz < whole.span_hz and whole.holds(plain.pole_hz.real)
    if is_plausible := is_plausible and (plain.detected or plain.noise.excess > 0):
        # A fit that fills the span may have taken the background for a resonance, and missed a sharp one.
        has_sharper = bool(poles_hz) and _MUCH_WIDER * poles_hz[0].imag < plain.pole_hz.imag
        is_doubtful = fault(plain) is not None or (has_sharper and plain.linewidth_hz > whole.span_hz / 3)
        poles_hz.insert(len(poles_hz) if is_doubtful else 0, plain.pole_hz)
    found: list[Estimate] = []
    failures, is_plain_used = 0, not is_plausible
    for pole_hz in poles_hz:  # the sharpest first
        if failures >= _MOST_FAILURES or _explains_all(found, whole):
            break
        is_plain = is_plausible and (is_same(plain.pole_hz, pole_hz) if plain.detected else pole_hz == plain.pole_hz)
        if (is_plain and is_plain_used) or any(_covers(each, whole, pole_hz) for each in found):
            continue
        part = whole.around(pole_hz.real, 2 * _SEED_LINEWIDTHS * pole_hz.imag, _SEED_POINTS)
        share, is_mirrored = share_of_resonance(part, pole_hz, variance)
        is_much_wider = any(_MUCH_WIDER * each.linewidth_hz < 2 * pole_hz.imag for each in found)
        is_only_lead = is_plain and plain.detected and not found
        if share < (_CLEAR_SHARE if is_much_wider else _LEAST_SHARE) and not is_only_lead:
            continue
        rough = plain
        # Over a wide span, the background distorts the plain fit even where that has found the place.
        if not is_plain or (plain.misfit > LARGE_MISFIT and _WIDE_SPAN * part.span_hz < whole.span_hz):
            rough = estimate(part, replace(asked, sloping_background=not (asked.varying_phi or asked.geometry.is_peak)))
            rough = replace(rough, flipped=rough.flipped != plain.flipped)
            if _has_fitted_background(rough, part, pole_hz, plain if is_plain else None):  # so only the place is kept
                rough = replace(
                    rough, p=parameters_of(1, 1e-9, pole_hz, 0.0, asked), flipped=is_mirrored != plain.flipped
                )
        is_plain_used |= is_plain
        new = _grown_from(rough, plain)
        found, failures = _merged(found, new), 0 if new else failures + 1
    if fault(plain) is None and not any(abs(each.fr_hz - plain.fr_hz) < 3 * plain.linewidth_hz for each in found):
        found.append(plain)  # so that a weak resonance is never reported in place of a strong one
    return _ranked(found)


def _has_fitted_background(rough: Estimate, part: Trace, pole_hz: complex, plain: Estimate | None) -> bool:
    """Return whether a rough fit has missed the resonance at a place. `plain` is given if it lies there too."""
    is_narrow = rough.linewidth_hz < _BROAD * part.span_hz
    if fault(rough) is None and (is_narrow or (plain and is_same(rough.pole_hz, plain.pole_hz))):
        return False
    is_near = rough.detected or abs(rough.pole_hz.real - pole_hz.real) < 4 * pole_hz.imag
    return not (rough.linewidth_hz > 0 and is_same(rough.pole_hz, pole_hz) and is_near)


def _ranked(found: list[Estimate]) -> list[Estimate]:
    """Sort by strength, and drop what is more likely to be a feature of the background."""
    if len(found) < 2:
        return found
    sharpest_hz = min((each.linewidth_hz for each in found if not fault(each)), default=math.inf)
    found = [
        each
        for each in found
        if each.linewidth_hz < min(_BROAD * each.trace.span_hz, _MUCH_WIDER * sharpest_hz)
        or (not fault(each) and (each.misfit < LARGE_MISFIT or each.linewidth_hz < _MUCH_WIDER * sharpest_hz))
    ] or found
    return _by_strength(found)


def _by_strength(found: list[Estimate]) -> list[Estimate]:
    if not found:
        return []
    is_peak = found[0].model.geometry.is_peak
    strongest, *others = sorted(found, key=lambda each: -(each.radius if is_peak else abs(each.diameter)))
    return [strongest, *(each for each in others if is_peak or abs(each.diameter) > _LEAST_OTHER_DIAMETER)]


def _explains_all(found: list[Estimate], whole: Trace) -> bool:
    return any(len(each.trace.s) == len(whole.s) and _is_complete(each) for each in found)


def _covers(found: Estimate, whole: Trace, pole_hz: complex) -> bool:
    """Return whether a good fit has already dealt with this place."""
    apart_hz = abs(whole.origin_hz + pole_hz.real - found.fr_hz)
    is_near = apart_hz < max(_WINDOW_LINEWIDTHS / 2 * found.linewidth_hz, 2 * pole_hz.imag)
    is_its_tail = 2 * pole_hz.imag < _MUCH_WIDER * found.linewidth_hz
    return is_near and is_its_tail and _is_complete(found)


def _merged(known: list[Estimate], new: list[Estimate]) -> list[Estimate]:
    """Join two lists. Of two fits to one resonance, the closer stays, or else the simpler."""

    def rivals(found: Estimate, others: list[Estimate]) -> list[Estimate]:
        return [
            other
            for other in others
            if abs(other.fr_hz - found.fr_hz) < (other.linewidth_hz + found.linewidth_hz) / 2
            and 1 / 6 < other.linewidth_hz / found.linewidth_hz < 6
        ]

    def flaws(found: Estimate) -> tuple[float, int]:
        return max(found.misfit, LARGE_MISFIT / 2), len(found.model.free)

    new = [each for each in new if all(flaws(each) < flaws(other) for other in rivals(each, known))]
    return [*(each for each in known if not rivals(each, new)), *new]


def _grown_from(seed: Estimate, plain: Estimate) -> list[Estimate]:
    """Fit the window around a rough fit, and return the resonances in it that stand out from the background."""
    asked, whole = plain.model, plain.trace if seed.flipped == plain.flipped else plain.trace.conjugate()
    trace = whole.about(seed.fr_hz)
    if trace.span_hz > 3 * _WINDOW_LINEWIDTHS * seed.linewidth_hz:
        trace = trace.around(0.0, _WINDOW_LINEWIDTHS * seed.linewidth_hz, _WINDOW_POINTS)
    delays_s = [float(seed.p[DELAY])] + ([rough_delay_s(trace)] if asked.delay_s is None else [])
    starts = [with_amplitudes(Start(trace, seed.flipped, 0.5j * seed.linewidth_hz, each), asked) for each in delays_s]
    p = min(starts, key=lambda p: np.nan_to_num(squares(trace.s - asked.response(p, trace.offset_hz)[0]), nan=np.inf))
    start = refitted(replace(seed, trace=trace, notes=plain.notes), asked, p)
    if not (0 < start.linewidth_hz < _DRIFTED * seed.linewidth_hz and is_same(start.pole_hz, 0.5j * seed.linewidth_hz)):
        start = _on_bent_background(refitted(start, asked, p, steps=0))  # the plain model has fitted the background
    if not math.isfinite(start.noise.residual):
        return []
    is_cut = len(trace.s) < len(whole.s)
    found = grown(start, asked, is_window=is_cut or plain.is_window)
    if found.model == asked and seed is plain and not is_cut and plain.detected:
        return [plain]
    neighbours = [term for term in found.model.terms if isinstance(term, Neighbour)]
    if neighbours and found.linewidth_hz > min(_DRIFTED * seed.linewidth_hz, trace.span_hz):
        # The main resonance has faded into the background, and a neighbour has taken its place.
        nearest = min(neighbours, key=lambda term: abs(found.p[found.model.place_of(term)][0]))
        start = _promoted(found, nearest)
        if found.linewidth_hz > trace.span_hz:  # so wide a neighbour would only stand in for the background
            start = _on_bent_background(refitted(start, asked, asked.vector(start.model.named(start.p)), steps=0))
        found = grown(start, asked)
    each = [found, *(_promoted(found, term) for term in found.model.terms if isinstance(term, Neighbour))]
    each = [replace(one, significance=_significance(one), is_window=is_cut) for one in each]
    each = [one for one in each if not _is_ripple(one)]
    reach_hz = trace.span_hz / 3 if is_cut else math.inf  # the others get a window of their own
    return [one for one in each if one.detected and trace.holds(one.pole_hz.real) and abs(one.pole_hz.real) < reach_hz]


def _on_bent_background(start: Estimate) -> Estimate:
    """Fit a flexible background with the resonance held, and then both."""
    model, p = bent_further(start, _FLEXIBLE_DEGREES if len(start.trace.s) > _WINDOW_POINTS else 1)
    slots = slots_of([index for index in model.free if not CENTRE <= index <= SKEW], model)
    held = minimise([start.trace], p[None], slots, [1.0], model, steps=_BACKGROUND_STEPS).parameters[0]
    free = refitted(start, model, held, steps=4 * _BACKGROUND_STEPS)
    return free if free.linewidth_hz > 0 and is_same(free.pole_hz, start.pole_hz) else refitted(start, model, held, 0)


def _is_ripple(found: Estimate) -> bool:
    """Return whether a broad resonance is no larger than the swings of a background that needed many terms."""
    model, trace = found.model, found.trace
    terms = [term for term in model.terms if term.role == "background"]
    if sum(len(term.parameters) for term in terms) < _MANY_PARAMETERS or found.linewidth_hz < trace.span_hz / 50:
        return False
    level = np.abs(model.background(found.p, trace.offset_hz))
    is_small = 2 * found.radius < np.ptp(level)
    return bool(is_small and (found.misfit or len(terms) > 2))


def _promoted(found: Estimate, term: Neighbour) -> Estimate:
    """Return the same fit, with this neighbour as the main resonance."""
    named = found.model.named(found.p) | {"linewidth_hz": found.linewidth_hz}
    demoted = replace(term, line_shape=found.model.line_shape)
    terms = tuple(demoted if each == term else each for each in found.model.terms)
    model = replace(found.model, line_shape=term.line_shape, terms=terms)
    main = dict(zip(_names_as_main(term), (named[name] for name in term.parameters), strict=True))
    named |= dict(zip(demoted.parameters, (named[name] for name in _names_as_main(demoted)), strict=True))
    if model.geometry.is_peak:  # the main peak sets the phase, so everything that is added to it turns
        strength_hz = complex(main["coupling_hz"], main["skew_hz"])
        pairs = [each.parameters[2:4] for each in model.terms if isinstance(each, Neighbour)]
        for real, imaginary in [("leakage_re", "leakage_im"), *pairs]:
            value = complex(named[real], named[imaginary]) / np.sign(strength_hz)
            named[real], named[imaginary] = value.real, value.imag
        named["phase_rad"] += float(np.angle(strength_hz))
        main |= {"coupling_hz": abs(strength_hz), "skew_hz": 0.0}
    main["internal_hz"] = main["linewidth_hz"] - main["coupling_hz"]
    p = model.vector(named | main)
    promoted = refitted(found, model, p if model.has_phase else smaller_circle(p, model))
    # Only a main resonance is tried past bifurcation, and `kerr` asks for the nonlinearity of each.
    needs_more = (model.kerr and term.line_shape is None) or (demoted.line_shape and promoted.misfit > LARGE_MISFIT)
    return grown(promoted, model) if needs_more else promoted


def _names_as_main(term: Neighbour) -> tuple[str, ...]:
    return (*RESONANCE, *(term.line_shape.parameters if term.line_shape else ()))


def _significance(found: Estimate) -> float:
    """Return the χ² of the part of the resonance that no change of the background or of a neighbour can imitate."""
    model, offset_hz = found.model, found.trace.offset_hz
    fitted = model.response(found.p, offset_hz)[0]
    without = model.vector(model.named(found.p) | {"coupling_hz": 0.0, "skew_hz": 0.0, "internal_hz": 1.0})
    rest, changes = model.response(without, offset_hz)
    rows = [changes[model.place_of(term)] for term in model.terms]
    parabolas = np.vander(offset_hz / found.trace.span_hz, 3).T * model.background(found.p, offset_hz)
    basis = finite(np.ascontiguousarray(np.concatenate([parabolas, 1j * parabolas, *rows])).view(float))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300
    resonant = finite((fitted - rest).view(float))
    left = resonant - np.linalg.lstsq(basis.T, resonant)[0] @ basis
    noise = found.noise
    return float(left @ left) / min(noise.effective, 2 * noise.residual**2 / noise.white)
