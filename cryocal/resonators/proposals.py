"""Starting values for a model with one more term than the present one."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import finite, regress
from cryocal.resonators.line_shapes import BIFURCATION, Kerr
from cryocal.resonators.locate import candidates
from cryocal.resonators.model import CENTRE, DELAY, SLOPE, Model, parameters_of
from cryocal.resonators.single import Estimate
from cryocal.resonators.structure import strongest_ripple
from cryocal.resonators.terms import LINEAR_SLOPE, RESONANCE, Bend, Neighbour, Ripple, Term

Proposal = tuple[Model, Reals]

_HIGHEST_DEGREE, _MOST_RIPPLES, _MOST_HARMONICS, _MOST_NEIGHBOURS = 8, 3, 3, 10
_HIGHEST_LINEAR_DEGREE = 3
_POINTS_PER_PARAMETER = 3
_NEARBY_PERIODS = np.array([-0.5, -0.25, 0.0, 0.25, 0.5])
_JUMP_SIGMAS, _JUMP_RADII = 6.0, 0.15
_KERR_SHIFTS = BIFURCATION * np.array([1.1, 1.4, 1.9, 2.6, 3.6, 5, 7, 10])
_KERR_WIDTHS = np.geomspace(0.2, 4, 8)
_KERR_POINTS = 100
_END_MARGIN = 0.02  # of a step: from further away, a fit leaps over the end of the branch again
_branch_ends = functools.cache(Kerr.branch_ends)  # only for the shifts above


def proposals(found: Estimate) -> Iterator[Proposal]:
    if not _has_room(found):
        return
    fitted = found.model.response(found.p, found.trace.offset_hz)[0]
    yield from _backgrounds(found, fitted)
    yield from _neighbours(found, fitted)
    if found.model.kerr is not False:
        yield from kerr_proposals(found)
        for term in found.model.terms:
            if isinstance(term, Neighbour) and term.line_shape is None:
                yield _replaced(found, term, replace(term, line_shape=Kerr()))


def simplifications(found: Estimate) -> Iterator[Proposal]:
    """Yield the models that have one term less."""
    model = found.model
    for term in model.terms:
        others = tuple(each for each in model.terms if each != term)
        if isinstance(term, Bend) and term.degree > (1 if term.is_linear else 2):
            yield _replaced(found, term, replace(term, degree=term.degree - 1))
        if isinstance(term, Ripple) and term.harmonics > 1:
            yield _replaced(found, term, replace(term, harmonics=term.harmonics - 1))
        if isinstance(term, Neighbour) and term.line_shape is not None:
            yield _replaced(found, term, replace(term, line_shape=None))
        yield changed(found, replace(model, terms=others))
    if model.line_shape is not None and not model.kerr:
        yield changed(found, replace(model, line_shape=None))


def changed(found: Estimate, model: Model, values: dict[str, float] | None = None) -> Proposal:
    return model, model.vector(found.model.named(found.p) | (values or {}))


def bent_further(found: Estimate, degrees: int) -> Proposal:
    bend = _bend_of(found)
    return _with_bend(found, replace(bend, degree=bend.degree + degrees))


def _bend_of(found: Estimate) -> Bend:
    straight = Bend(1, float(found.trace.offset_hz[0]), float(found.trace.offset_hz[-1]))
    return next((term for term in found.model.terms if isinstance(term, Bend)), straight)


def _with_bend(found: Estimate, bend: Bend, values: dict[str, float] | None = None) -> Proposal:
    others = (term for term in found.model.terms if not isinstance(term, Bend))
    return changed(found, replace(found.model, sloping_background=True, terms=(*others, bend)), values)


def linear_backgrounds(found: Estimate) -> Iterator[Proposal]:
    """Yield the background with its magnitude on a linear scale, where it may need fewer degrees than in dB."""
    bend = _bend_of(found)
    if not (bend.is_linear or found.model.geometry.is_peak):
        values = {"slope": 0.0, LINEAR_SLOPE: found.p[SLOPE] * found.trace.span_hz / 2}
        for degree in range(1, min(bend.degree, _HIGHEST_LINEAR_DEGREE) + 1):
            yield _with_bend(found, replace(bend, degree=degree, is_linear=True), values)


def higher_degrees(found: Estimate) -> Iterator[Proposal]:
    """Yield the next two degrees of the background, because a symmetric one has no odd terms."""
    degree = _bend_of(found).degree
    if _has_room(found):
        yield from (bent_further(found, more) for more in (1, 2) if degree + more <= _HIGHEST_DEGREE)


def _has_room(found: Estimate) -> bool:
    return _POINTS_PER_PARAMETER * (len(found.model.free) + 4) <= len(found.trace.s)


def _replaced(found: Estimate, old: Term, new: Term) -> Proposal:
    return changed(found, replace(found.model, terms=tuple(new if term == old else term for term in found.model.terms)))


def _with_term(found: Estimate, term: Term, values: list[float]) -> Proposal:
    model = replace(found.model, terms=(*found.model.terms, term))
    return changed(found, model, dict(zip(term.parameters, values, strict=True)))


def _next_number(model: Model, kind: type[Ripple | Neighbour]) -> int:
    return 1 + max((term.number for term in model.terms if isinstance(term, kind)), default=0)


def _backgrounds(found: Estimate, fitted: Complexes) -> Iterator[Proposal]:
    model, trace = found.model, found.trace
    if model.varying_phi:
        return
    if not model.sloping_background:
        yield changed(found, replace(model, sloping_background=True))
    yield from higher_degrees(found)
    for term in model.terms:
        if isinstance(term, Ripple) and term.harmonics < _MOST_HARMONICS:
            yield _replaced(found, term, replace(term, harmonics=term.harmonics + 1))
    if (number := _next_number(model, Ripple)) <= _MOST_RIPPLES:
        yield _with_ripple(found, Ripple(number), strongest_ripple(trace, trace.s - fitted, fitted)[0])


def _with_ripple(found: Estimate, ripple: Ripple, delay_s: float) -> Proposal:
    """The fit has absorbed part of a slow ripple, which shifts its period. So nearby periods are tried as well."""
    trace = found.trace
    fitted, jacobian = found.model.response(found.p, trace.offset_hz)
    rows = finite(jacobian[found.model.free].view(float))
    absorbed = np.linalg.qr(rows.T)[0]
    residual, tried = (trace.s - fitted).view(float), []
    for each_s in delay_s + _NEARBY_PERIODS / trace.span_hz:
        waves = fitted * ripple.evaluate(np.array([each_s, 0, 0, 0, 0]), trace.offset_hz)[1][1:]
        columns = waves.view(float).T - absorbed @ (absorbed.T @ waves.view(float).T)
        amplitudes = np.linalg.lstsq(columns, residual)[0]
        tried.append((float(residual @ columns @ amplitudes), [each_s, *amplitudes]))
    model, p = _with_term(found, ripple, max(tried)[1])
    if not model.has_phase:
        p[[index for index, name in enumerate(model.parameters) if name.endswith("_phase")]] = 0
    return model, p


def _neighbours(found: Estimate, fitted: Complexes) -> Iterator[Proposal]:
    model, trace = found.model, found.trace
    if (number := _next_number(model, Neighbour)) > _MOST_NEIGHBOURS:
        return
    residual, neighbour = trace.s - fitted, Neighbour(number, model.depth)
    background = model.background(found.p, trace.offset_hz) if model.has_phase else np.ones_like(fitted)
    flat = residual * np.sign(background).conj()
    poles_hz = [each.pole_hz for each in candidates(trace.offset_hz, flat, found.noise.white, is_residual=True)[:2]]
    for pole_hz in poles_hz:
        values = [pole_hz.real, 2 * pole_hz.imag, 0.0, 0.0]
        unit = neighbour.evaluate(np.array(values), trace.offset_hz)[1][2]
        unit = unit * (background if neighbour.role == "added" else fitted)
        (strength_hz, _), _ = regress(residual, unit, fitted)
        yield _with_term(found, neighbour, [*values[:2], strength_hz.real, strength_hz.imag])
    if number == 1 and poles_hz:  # one fit may lie across two resonances, so split it
        named = model.named(found.p)
        halves = {name: named[name] / 2 for name in ("internal_hz", "coupling_hz", "skew_hz")}
        apart_hz = found.linewidth_hz / 4
        values = [named["centre_hz"] + apart_hz, 2 * apart_hz, halves["coupling_hz"], halves["skew_hz"]]
        richer, p = _with_term(found, neighbour, values)
        yield richer, richer.vector(richer.named(p) | halves | {"centre_hz": named["centre_hz"] - apart_hz})


def kerr_proposals(found: Estimate) -> Iterator[Proposal]:
    """Yield a smooth Kerr line shape, and one that jumps if the trace has a step."""
    model, trace = found.model, found.trace
    if model.line_shape is None:
        yield changed(found, replace(model, line_shape=Kerr()))
    flat = trace.s / model.background(found.p, trace.offset_hz) if model.has_phase else trace.s
    steps = np.abs(np.diff(flat))
    index = int(steps.argmax())
    jumping = replace(model, line_shape=Kerr(index + 1))
    is_step = steps[index] > max(_JUMP_SIGMAS / 1.7 * np.median(steps), _JUMP_RADII * np.abs(flat - flat[0]).max() / 2)
    if not is_step:
        return
    # With the jump in place already, fresh starts still help: the end of a branch gives the cost false minima.
    if model.line_shape not in (None, jumping.line_shape):
        yield changed(found, jumping)
    for values in _bifurcated_starts(found, flat, index):
        yield changed(found, jumping, values)


def with_branch_end_at_jump(found: Estimate) -> Iterator[Proposal]:
    """Yield a bifurcated fit with its branch ending at the jump, if the branch now ends before its last point."""
    shape, shift = found.model.line_shape, found.model.named(found.p).get("kerr_shift_hz", 0.0) / found.linewidth_hz
    if isinstance(shape, Kerr) and shape.points_before_jump is not None and abs(shift) > BIFURCATION:
        before_hz, after_hz = found.trace.offset_hz[shape.points_before_jump - 1 :][:2]
        ends_hz = found.p[CENTRE] + found.linewidth_hz * np.array(Kerr.branch_ends(shift))
        end_hz, margin_hz = ends_hz[np.abs(ends_hz - before_hz).argmin()], _END_MARGIN * (after_hz - before_hz)
        if not before_hz < end_hz < after_hz:
            move_hz = np.clip(end_hz, before_hz + margin_hz, after_hz - margin_hz) - end_hz
            yield changed(found, found.model, {"centre_hz": found.p[CENTRE] + move_hz})


def with_own_zeros(found: Estimate) -> Proposal | None:
    """Return the fit with the zeros of two dips exchanged, if that makes them smaller and less asymmetric.

    Dips multiply, so the trace is the same whichever zero goes with whichever pole. But Qi comes from the zero.
    """
    model = found.model
    named = model.named(found.p) | {"linewidth_hz": found.linewidth_hz}
    linear = [term for term in model.terms if isinstance(term, Neighbour) and term.line_shape is None]
    dips = [term.parameters for term in linear if term.role == "factor"] + ([] if model.line_shape else [RESONANCE])
    for pair in itertools.combinations(dips, 2):
        poles = np.array([complex(named[width], -2 * named[centre]) for centre, width, _, _ in pair]) / model.depth
        strengths = np.array([complex(named[coupling], named[skew]) for _, _, coupling, skew in pair])
        exchanged = poles - (poles - strengths)[::-1]
        if all(np.sum(part(exchanged) ** 2) < np.sum(part(strengths) ** 2) for part in (np.angle, np.abs)):
            for (_, _, coupling, skew), value in zip(pair, exchanged, strict=True):
                named[coupling], named[skew] = value.real, value.imag
            named["internal_hz"] = named.pop("linewidth_hz") - named["coupling_hz"]
            return changed(found, model, named)
    return None


def _bifurcated_starts(found: Estimate, flat: Complexes, index: int) -> Iterator[dict[str, float]]:
    """Search the shift, the width and the direction for line shapes whose branch ends just after point `index`."""
    model, offset_hz = found.model, found.trace.offset_hz
    jump_hz = (offset_hz[index] + offset_hz[index + 1]) / 2
    near = np.flatnonzero(np.abs(offset_hz - jump_hz) < 12 * found.linewidth_hz)
    used = near[:: len(near) // _KERR_POINTS + 1]
    if len(used) < 8:
        return
    shift, side, width_hz = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(np.r_[_KERR_SHIFTS, -_KERR_SHIFTS], [0, 1], _KERR_WIDTHS * found.linewidth_hz)
    )
    ends = np.array([_branch_ends(each)[which] for each, which in zip(shift[:, 0], side[:, 0], strict=True)])
    centre_hz = jump_hz - ends[:, None] * width_hz
    y = Kerr(int(np.count_nonzero(used <= index))).root((offset_hz[used] - centre_hz) / width_hz, shift).real
    shapes = 1 / (1 + 2j * y) if model.has_phase else 1 / (1 + 4 * y**2) + 0j
    x = (offset_hz[used] - jump_hz) / found.linewidth_hz
    line = np.linalg.qr(np.vander(x, 2))[0]
    beyond_line = shapes - shapes @ line @ line.T
    explained = np.abs(beyond_line.conj() @ flat[used]) / np.linalg.norm(beyond_line, axis=1)
    for which in (0, 1):
        best = int(np.nan_to_num(np.where(side[:, 0] == which, explained, 0)).argmax())
        (level, height, slope), _ = regress(flat[used], np.ones(len(x)), shapes[best], x)
        width, pole_hz = float(width_hz[best, 0]), complex(centre_hz[best, 0], width_hz[best, 0] / 2)
        turn = 0.0 if model.geometry.is_peak or model.delay_s is not None else (slope / level).imag / found.linewidth_hz
        outer = np.exp(complex(*found.p[:2]) - 1j * turn * jump_hz) if model.has_phase else 1.0
        p = parameters_of(outer * level, outer * height * width, pole_hz, found.p[DELAY] - turn / (2 * np.pi), model)
        own = {name: value for name, value in model.named(p).items() if value}
        yield own | {"centre_hz": float(p[CENTRE]), "kerr_shift_hz": float(shift[best, 0]) * width}
