"""One complex trace, made ready for fitting."""

from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals

FEWEST_POINTS = 12

_PADDING = 8
_SPIKE_SIGMAS = 8.0


@dataclass(frozen=True)
class Trace:
    origin_hz: float
    offset_hz: Reals
    """Ascending, from the origin."""
    s: Complexes

    @property
    def span_hz(self) -> float:
        return float(self.offset_hz[-1] - self.offset_hz[0])

    def without_delay(self, delay_s: float) -> Complexes:
        s: Complexes = self.s * np.exp(2j * np.pi * delay_s * self.offset_hz)
        return s

    def conjugate(self) -> "Trace":
        return replace(self, s=self.s.conj())

    def about(self, origin_hz: float) -> "Trace":
        return Trace(origin_hz, self.offset_hz + (self.origin_hz - origin_hz), self.s)

    def at(self, kept: Mask) -> "Trace":
        return Trace(self.origin_hz, self.offset_hz[kept], self.s[kept])


def trace_of(frequency_hz: Reals, s: Complexes) -> Trace:
    """The frequencies must be ascending."""
    origin_hz = float(frequency_hz[0] + frequency_hz[-1]) / 2
    return Trace(origin_hz, frequency_hz - origin_hz, s)


def rough_delay_s(trace: Trace) -> float:
    """The strongest peak in the time domain. It needs no unwrapping, so noise does not derail it."""
    points = len(trace.s)
    even = np.interp(np.linspace(trace.offset_hz[0], trace.offset_hz[-1], points), trace.offset_hz, trace.s)
    size = 1 << (points * _PADDING - 1).bit_length()
    power = np.abs(np.fft.ifft(even, size))
    peak = int(power.argmax())
    before, top, after = power[peak - 1], power[peak], power[(peak + 1) % size]
    between = 0.5 * (before - after) / min(before - 2 * top + after, -1e-300)
    turns_per_step = ((peak + between) / size + 0.5) % 1 - 0.5
    return float(turns_per_step * (points - 1) / trace.span_hz)


def spikes(trace: Trace, delay_s: float) -> Mask:
    """Lone points far from two neighbours that agree. A resonance, however narrow, sets its neighbours apart."""
    s = trace.without_delay(delay_s)
    before, after = np.r_[s[2], s[:-1]], np.r_[s[1:], s[-3]]
    jump = np.abs(s - (before + after) / 2)
    found: Mask = (jump > _SPIKE_SIGMAS * np.median(jump)) & (jump > 5 * np.abs(after - before))
    found &= jump > 1e-3 * np.median(np.abs(s))  # data with no noise have a median of nothing
    return found
