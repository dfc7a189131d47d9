"""Find places that look like a resonance, at every width and whatever the background does."""

import functools
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.least_squares import regress, squares
from cryocal.resonators.structure import strongest_ripple
from cryocal.resonators.trace import Trace, rough_delay_s

_REACH = 6  # bins on each side
_WIDTH_BINS = 2.0
_DETECTED_CHI2, _CONFIRMED_CHI2 = 36.0, 16.0
_LIKENESS = 0.5
_LEAST_BESIDE_RIPPLE = 0.02


@dataclass(frozen=True)
class Candidate:
    pole_hz: complex
    """The centre, plus j times half the linewidth."""
    energy: float
    """The sum of squares that a resonance here would explain."""


@functools.cache
def _kernels() -> tuple[Reals, Complexes]:
    """Return orthonormal parabolas, and line shapes of both sign conventions with the parabolas taken out."""
    x = np.arange(-_REACH, _REACH + 1.0)
    parabolas = np.linalg.qr(np.vander(x, 3))[0]
    shape = 1 / (_WIDTH_BINS + 2j * x)
    shape -= parabolas @ (parabolas.T @ shape)
    return parabolas, np.column_stack([shape.conj(), shape]) / np.linalg.norm(shape)


def candidates(offset_hz: Reals, s: Complexes, variance: float, *, is_residual: bool = False) -> list[Candidate]:
    """Return the places where a Lorentzian on a parabola fits better than the parabola alone, strongest first.

    s: a trace without its delay. A residual is zero beyond its ends, so it is searched right up to them.
    """
    parabolas, shapes = _kernels()
    found: list[Candidate] = []
    size = 1
    while (bins := len(s) // size) > (_REACH if is_residual else 2 * _REACH):
        binned, at_hz = (values[: bins * size].reshape(bins, size).mean(axis=1) for values in (s, offset_hz))
        widths_hz = _WIDTH_BINS * np.gradient(at_hz)
        if is_residual:
            binned = np.pad(binned, _REACH)
        else:
            at_hz, widths_hz = at_hz[_REACH:-_REACH], widths_hz[_REACH:-_REACH]
        windows = np.lib.stride_tricks.sliding_window_view(binned, 2 * _REACH + 1)
        rough = windows - windows @ parabolas @ parabolas.T
        energy = size * (np.abs(rough @ shapes) ** 2).max(axis=1)
        beyond_noise = size * (np.abs(rough) ** 2).sum(axis=1) - 4 * (_REACH - 1) * variance
        likeness = _LIKENESS if s.imag.any() and not is_residual else _LIKENESS / 2
        padded = np.pad(energy, 1)
        is_top = (energy >= padded[:-2]) & (energy > padded[2:])
        for index in np.flatnonzero(is_top & (energy > _DETECTED_CHI2 * variance) & (energy > likeness * beyond_noise)):
            found.append(Candidate(complex(at_hz[index], widths_hz[index] / 2), float(energy[index])))
        size *= 2
    kept: list[Candidate] = []
    for each in sorted(found, key=lambda candidate: -candidate.energy):
        if not any(is_same(each.pole_hz, other.pole_hz) for other in kept):
            kept.append(each)
    return kept


def is_same(pole_hz: complex, other_hz: complex) -> bool:
    """Return whether two rough poles are likely to be one resonance."""
    narrow, wide = sorted([pole_hz.imag, other_hz.imag])
    return abs(pole_hz.real - other_hz.real) < 2 * wide and wide < 6 * narrow


def share_of_resonance(trace: Trace, pole_hz: complex, variance: float) -> tuple[float, bool]:
    """Return how much of what a smooth background and a standing wave leave is explained by a resonance near here.

    A standing wave also draws circles, but without end. The second value says whether the trace must be conjugated.
    """
    flat, x = trace.without_delay(rough_delay_s(trace) if trace.has_phase else 0.0), trace.offset_hz - pole_hz.real
    powers = np.vander(x / trace.span_hz, 4).T
    rough = regress(flat, *powers[1:])[1]
    angle = 2 * np.pi * strongest_ripple(trace, rough, np.ones_like(rough))[0] * x
    background = [*powers, *(wave * power for wave in (np.cos(angle), np.sin(angle)) for power in powers[2:])]
    shapes = (pole_hz.imag / (pole_hz.imag + 1j * x)) ** np.arange(1, 4)[:, None]
    conventions = [shapes, shapes.conj()] if trace.has_phase else [np.concatenate([shapes, shapes.conj()])]
    without = squares(regress(flat, *background)[1])
    costs = [squares(regress(flat, *background, *each)[1]) for each in conventions]
    fall, noise = without - min(costs), variance * len(x) * (2 if trace.has_phase else 1)
    is_clear = fall > max(_CONFIRMED_CHI2 * variance, _LEAST_BESIDE_RIPPLE * (squares(rough) - noise))
    share = fall / max(without - noise, fall) if is_clear else 0.0
    return share, bool(np.argmin(costs))
