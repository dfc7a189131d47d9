"""Starting values with nothing known: a coarse search over delay, centre and width.

The background and the residue enter linearly, so each candidate costs one dot product on binned data.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import regress, squares
from cryocal.resonators.model import Model, parameters_of
from cryocal.resonators.trace import Trace

_BINS = 64
# Over the span. A reflection winds the phase by a whole turn, which the rough delay takes for cable.
_EXTRA_TURNS = np.arange(-6, 7) / 4
# A gap between the segments of a sweep hides whole turns.
_EXTRA_TURNS_WITH_GAPS = np.arange(-128, 129) / 8


def starts(trace: Trace, rough_delay_s: float, model: Model) -> Iterator[tuple[bool, Reals]]:
    """Best first: whether the trace must be conjugated, and the parameters once it is."""
    edges = np.linspace(0, len(trace.s), min(_BINS, len(trace.s)) + 1).astype(int)
    gaps = 1 + np.flatnonzero(np.diff(trace.offset_hz) > trace.span_hz / 8)
    edges = np.union1d(edges, gaps)  # no bin lies across a gap
    turns = _EXTRA_TURNS_WITH_GAPS if len(gaps) else _EXTRA_TURNS

    def binned(values: Any) -> Any:
        return np.add.reduceat(values, edges[:-1]) / np.diff(edges)

    offset_hz, conventions = binned(trace.offset_hz), (trace, trace.conjugate())
    extras_s = turns / trace.span_hz if model.delay_s is None else np.zeros(1)
    delays_s = (rough_delay_s, -rough_delay_s) if model.delay_s is None else (model.delay_s, model.delay_s)
    turned = np.exp(2j * np.pi * np.outer(offset_hz, extras_s))
    data = np.hstack(
        [binned(own.without_delay(s))[:, None] * turned for own, s in zip(conventions, delays_s, strict=True)]
    )

    poles_hz = _poles_hz(offset_hz)
    line, _ = np.linalg.qr(np.column_stack([np.ones_like(offset_hz), offset_hz]))
    shapes = 1 / (offset_hz - poles_hz[:, None])
    shapes -= shapes @ line @ line.T
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    data -= line @ (line.T @ data)
    explained = np.nan_to_num(np.abs(shapes.conj() @ data) ** 2)
    left = np.sum(np.abs(data) ** 2, axis=0) - explained.max(axis=0)

    # The best of each sign convention come first, so that both are always tried.
    order = np.argsort(left).tolist()
    rival = next(column for column in order if column // len(extras_s) != order[0] // len(extras_s))
    for column in dict.fromkeys([order[0], rival, *order]):
        flip, index = divmod(column, len(extras_s))
        pole_hz = complex(poles_hz[explained[:, column].argmax()])
        yield bool(flip), _with_amplitudes(conventions[flip], pole_hz, float(delays_s[flip] + extras_s[index]), model)


def _poles_hz(offset_hz: Reals) -> Complexes:
    """Widths from one bin to twice the span, at centres half a width apart. They follow an uneven grid."""
    spacing_hz = np.gradient(offset_hz)
    poles_hz = [offset_hz + 0.25j * spacing_hz]
    for level in range(int(np.log2(len(offset_hz))) + 2):
        stride = max(2**level // 2, 1)
        at = np.linspace(0, len(offset_hz) - 1, max(len(offset_hz) // stride, 3)).round().astype(int)
        poles_hz.append(offset_hz[at] + 0.5j * spacing_hz[at] * 2**level)
    return np.concatenate(poles_hz)


def _with_amplitudes(trace: Trace, pole_hz: complex, delay_s: float, model: Model) -> Reals:
    shape = 1 / (2j * (trace.offset_hz.astype(complex) - pole_hz))
    (background, residue), left = regress(trace.without_delay(delay_s), np.ones_like(shape), shape)
    if model.delay_s is None:  # the search allowed a slope, most of which is delay
        (level, _, slope), _ = regress(trace.without_delay(delay_s), np.ones_like(shape), shape, trace.offset_hz + 0j)
        better_s = delay_s - float(np.nan_to_num((slope / level).imag)) / (2 * np.pi)
        amplitudes, better_left = regress(trace.without_delay(better_s), np.ones_like(shape), shape)
        if squares(better_left) < squares(left):
            (background, residue), delay_s = amplitudes, better_s
    return parameters_of(background, residue, pole_hz, delay_s, model)
