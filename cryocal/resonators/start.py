"""Find starting values by a coarse search over delay, centre and width.

The background and the residue enter linearly, so each candidate costs one dot product on binned data.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import finite, regress, squares
from cryocal.resonators.model import Model, parameters_of
from cryocal.resonators.trace import Trace

_BINS = 64
# Extra phase turns over the span. A reflection adds a whole turn, which the rough delay mistakes for cable.
_EXTRA_TURNS = np.arange(-6, 7) / 4
# A gap between the segments of a sweep hides whole turns.
_EXTRA_TURNS_WITH_GAPS = np.arange(-128, 129) / 8


@dataclass(frozen=True)
class Start:
    trace: Trace
    flipped: bool
    """Whether the trace had to be conjugated."""
    pole_hz: complex
    delay_s: float


@dataclass(frozen=True)
class _Candidates:
    """The tables of the search that depend only on the grid. Positions are in spans from the first point."""

    edges: NDArray[np.intp]
    turns: Reals
    turned: Complexes
    """The phase factor of each `(bin, turn)`, divided by the number of points in the bin."""
    without_line: Reals
    poles: Complexes
    shapes: Complexes
    """The line shape of each `(bin, pole)`: conjugated, with its linear trend removed, and normalised."""


def _candidates(positions: Reals, *, search_delay: bool) -> _Candidates:
    edges = np.linspace(0, len(positions), min(_BINS, len(positions)) + 1).astype(int)
    gaps = 1 + np.flatnonzero(np.diff(positions) > 1 / 8)
    edges = np.union1d(edges, gaps)  # no bin lies across a gap
    turns = (_EXTRA_TURNS_WITH_GAPS if len(gaps) else _EXTRA_TURNS) if search_delay else np.zeros(1)
    counts = np.diff(edges)
    positions = np.add.reduceat(positions, edges[:-1]) / counts
    line, _ = np.linalg.qr(np.column_stack([np.ones_like(positions), positions]))
    poles = _poles(positions)
    shapes = 1 / (positions - poles[:, None])
    shapes -= shapes @ line @ line.T
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    turned = np.exp(2j * np.pi * np.outer(positions, turns)) / counts[:, None]
    return _Candidates(
        edges[:-1],
        turns,
        turned,
        np.eye(len(positions)) - line @ line.T,
        poles,
        np.nan_to_num(shapes).conj().T.astype(np.complex64, "C"),
    )


@functools.lru_cache(maxsize=8)
def _even_candidates(points: int, *, search_delay: bool) -> _Candidates:
    return _candidates(np.linspace(0, 1, points), search_delay=search_delay)


def starts(trace: Trace, rough_delay_s: float, undelayed: Complexes, model: Model) -> Iterator[Start]:
    """Yield starting values, best first. `undelayed` is the trace with its rough delay removed."""
    if trace.is_even:
        grid = _even_candidates(len(trace.s), search_delay=model.delay_s is None)
    else:
        grid = _candidates((trace.offset_hz - trace.offset_hz[0]) / trace.span_hz, search_delay=model.delay_s is None)
    conventions, delays_s, both = (
        (trace, trace.conjugate()),
        (rough_delay_s, -rough_delay_s),
        [undelayed, undelayed.conj()],
    )
    if model.delay_s is not None:
        delays_s, both = (model.delay_s, model.delay_s), [own.without_delay(model.delay_s) for own in conventions]
    data = np.concatenate([np.add.reduceat(s, grid.edges)[:, None] * grid.turned for s in both], axis=1)
    data = (grid.without_line @ data.view(float)).view(complex)
    power = np.vecdot(data.T, data.T).real
    size = np.sqrt(power[0]) + 1e-300  # scaled so that single precision cannot overflow
    explained = np.abs((data.T * (1 / size)).astype(np.complex64) @ grid.shapes)
    residual = power - (size * finite(explained.max(axis=1))) ** 2

    # The best of each sign convention come first, so that both are always tried.
    order, count = residual.argsort().tolist(), len(grid.turns)
    other_convention = next(column for column in order if column // count != order[0] // count)
    for column in dict.fromkeys([order[0], other_convention, *order]):
        flip, index = divmod(column, count)
        pole_hz = trace.offset_hz[0] + trace.span_hz * grid.poles[explained[column].argmax()]
        delay_s = delays_s[flip] + grid.turns[index] / trace.span_hz
        yield Start(conventions[flip], bool(flip), complex(pole_hz), float(delay_s))


def _poles(positions: Reals) -> Complexes:
    """Return trial poles with widths from one bin to twice the span, half a width apart, following the grid."""
    spacing = np.gradient(positions)
    poles = [positions + 0.25j * spacing]
    for level in range(int(np.log2(len(positions))) + 2):
        stride = max(2**level // 2, 1)
        at = np.linspace(0, len(positions) - 1, max(len(positions) // stride, 3)).round().astype(int)
        poles.append(positions[at] + 0.5j * spacing[at] * 2**level)
    return np.concatenate(poles)


def with_amplitudes(start: Start, model: Model) -> Reals:
    if not model.has_phase:
        return _from_magnitude(start, model)
    trace, delay_s = start.trace, start.delay_s
    s, shape = trace.without_delay(delay_s), np.reciprocal(2j * (trace.offset_hz - start.pole_hz))
    (background, residue), residual = regress(s, ones := np.ones_like(shape), shape)
    if model.delay_s is None:  # the search allowed a slope, most of which is delay
        (level, _, slope), _ = regress(s, ones, shape, trace.offset_hz)
        better_s = delay_s - float(finite((slope / level).imag)) / (2 * np.pi)
        amplitudes, better_residual = regress(trace.without_delay(better_s), ones, shape)
        if squares(better_residual) < squares(residual):
            (background, residue), delay_s = amplitudes, better_s
    return parameters_of(background, residue, start.pole_hz, delay_s, model)


def _from_magnitude(start: Start, model: Model) -> Reals:
    """|S|² is linear in the two parts of the line shape. Of the two circles that give it, take the smaller."""
    power, width_hz = start.trace.s.real**2, 2 * start.pole_hz.imag
    shape = width_hz / (2j * (start.trace.offset_hz - start.pole_hz))
    level, even, odd = regress(power + 0j, np.ones(len(power)), shape.real, shape.imag)[0].real
    level = max(level, 1e-3 * power.max())
    skew = odd / (2 * level)
    diameter = complex(1 - np.sqrt(max(1 - skew**2 + even / level, 1e-3)), skew)
    return parameters_of(np.sqrt(level), -np.sqrt(level) * diameter * width_hz, start.pole_hz, 0.0, model)


def refined(start: Start, model: Model) -> Reals:
    """Improve a start by one linear step, which nearly reaches the minimum but is unreliable in noisy data.

    (x - pole) S is nearly a polynomial, whose higher terms come from what is left of the delay.
    """
    trace, rows = start.trace, 3 if model.delay_s is not None else 5
    x, s = trace.offset_hz * (1 / trace.span_hz), trace.without_delay(start.delay_s)
    rough = start.pole_hz / trace.span_hz
    shape = np.reciprocal(x - rough)
    # The equations are weighted by terms that are free of noise, or it would bias the pole.
    terms = np.array([s, s * shape, shape, np.ones(len(x)), x, x * x][: rows + 1], complex)
    weights = terms[1:].conj()
    np.multiply(weights[1], weights[1], out=weights[0])
    sums = weights @ terms.T
    shift, remainder, c0, c1, c2 = [*scipy.linalg.lapack.zgesv(sums[:, 1:], sums[:, 0])[2], 0, 0][:5]
    pole = rough + shift
    at_pole = remainder + shift * (c0 + c1 * pole + c2 * pole**2)
    level, slope = c0 + shift * (c1 + c2 * pole), c1 + shift * c2
    background, residue, turn = level, at_pole, 0j
    for _ in range(3):  # S is exp(turn x) [background + residue / (x - pole)]
        turn = 1j * ((slope - residue * turn**2 / 2) / background).imag
        residue = at_pole * np.exp(-turn * pole)
        background = level - residue * turn * (1 + turn * pole / 2)
    delay_s = start.delay_s - turn.imag / (2 * np.pi * trace.span_hz)
    return parameters_of(background, 2j * residue * trace.span_hz, pole * trace.span_hz, delay_s, model)
