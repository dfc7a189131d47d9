"""One complex trace, prepared for fitting."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, phasor

FEWEST_POINTS = 12

_PADDING, _COARSE_PADDING = 8, 2
_SHORT_POINTS = 4096
_NEAR = np.arange(-5, 6)
_SPIKE_SIGMAS = 8.0


@dataclass(frozen=True)
class Trace:
    origin_hz: float
    offset_hz: Reals
    """The frequencies relative to the origin, in ascending order."""
    s: Complexes

    @cached_property
    def span_hz(self) -> float:
        return float(self.offset_hz[-1] - self.offset_hz[0])

    @cached_property
    def is_even(self) -> bool:
        """Whether every point lies within a thousandth of a step of an even grid."""
        steps = len(self.s) - 1
        places = (self.offset_hz - self.offset_hz[0]) * (steps / (self.span_hz or 1.0))
        return bool(np.abs(places - np.arange(steps + 1)).max() < 1e-3)

    @cached_property
    def has_phase(self) -> bool:
        return bool(self.s[0].imag or self.s.imag.any())

    def holds(self, offset_hz: float) -> bool:
        return bool(self.offset_hz[0] <= offset_hz <= self.offset_hz[-1])

    def around(self, offset_hz: float, reach_hz: float, least_points: int) -> "Trace":
        """Return the part within `reach_hz` of a place, with at least `least_points` on each side if there are any."""
        low, middle, high = self.offset_hz.searchsorted([offset_hz - reach_hz, offset_hz, offset_hz + reach_hz])
        kept = slice(max(min(low, middle - least_points), 0), max(high, middle + least_points))
        return Trace(self.origin_hz, self.offset_hz[kept], self.s[kept])

    def without_delay(self, delay_s: float) -> Complexes:
        return self.s * phasor(2 * np.pi * delay_s * self.offset_hz) if delay_s else self.s

    def conjugate(self) -> "Trace":
        return Trace(self.origin_hz, self.offset_hz, self.s.conj())

    def about(self, origin_hz: float) -> "Trace":
        return Trace(origin_hz, self.offset_hz + (self.origin_hz - origin_hz), self.s)

    def at(self, kept: Mask) -> "Trace":
        return Trace(self.origin_hz, self.offset_hz[kept], self.s[kept])


def trace_of(frequency_hz: Reals, s: Complexes) -> Trace:
    """Return a trace with its origin at the middle of the span. The frequencies must be ascending."""
    origin_hz = float(frequency_hz[0] + frequency_hz[-1]) / 2
    return Trace(origin_hz, frequency_hz - origin_hz, s)


def rough_delay_s(trace: Trace) -> float:
    """Estimate the delay from the strongest time-domain peak, which unlike unwrapping tolerates noise."""
    points = len(trace.s)
    even = trace.s
    if not trace.is_even:
        even = np.interp(np.linspace(trace.offset_hz[0], trace.offset_hz[-1], points), trace.offset_hz, trace.s)
    size = 1 << (points * _PADDING - 1).bit_length()
    if points <= _SHORT_POINTS:  # a coarse transform, and the fine one only around its peak
        ratio, (turns, near) = _PADDING // _COARSE_PADDING, _transform_tables(points, size)
        coarse = ratio * int(np.abs(np.fft.ifft(even, size // ratio)).argmax())
        power = np.abs(near @ (even * turns[coarse * np.arange(points) & (size - 1)]))
        index = 1 + int(power[1:-1].argmax())
        peak = coarse + int(_NEAR[index])
    else:
        power = np.abs(np.fft.ifft(even, size))
        peak = index = int(power.argmax())
    before, top, after = power.take([index - 1, index, index + 1], mode="wrap").tolist()
    between = 0.5 * (before - after) / min(before - 2 * top + after, -1e-300)
    turns_per_step = ((peak + between) / size + 0.5) % 1 - 0.5
    return float(turns_per_step * (points - 1) / trace.span_hz)


@lru_cache(maxsize=8)
def _transform_tables(points: int, size: int) -> tuple[Complexes, Complexes]:
    turns = phasor(2 * np.pi / size * np.arange(size))
    return turns, turns[np.outer(_NEAR, np.arange(points)) % size]


def spikes(trace: Trace, delay_s: float) -> Mask:
    """Mark single points that lie far from two neighbours that agree with each other.

    A resonance is not marked, however narrow it is, because the points on its two sides differ.
    """
    s = trace.without_delay(delay_s)
    padded = np.concatenate([s[2:3], s, s[-3:-2]])
    before, after = padded[:-2], padded[2:]
    jump = np.abs(s - 0.5 * (before + after))
    # Counting shows that most traces have no spike, and is quicker than a median.
    if 2 * np.count_nonzero(jump >= jump.max() / _SPIKE_SIGMAS) > len(s):
        return np.zeros(len(s), bool)
    found: Mask = (jump > _SPIKE_SIGMAS * np.median(jump)) & (jump > 5 * np.abs(after - before))
    found &= jump > 1e-3 * np.median(np.abs(s))  # in noiseless data the median jump is zero
    if not trace.has_phase:  # the two sides of a narrow dip have the same magnitude, but they slope towards it
        found &= jump > 5 * np.abs(np.roll(before, 1) - before)
    return found
