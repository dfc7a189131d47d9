"""Cut a sweep over many resonances into parts that can be fitted one by one.

A fit of the whole would need every resonance and the background of the whole band in one model.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cryocal.resonators.search import Resonance, places_of
from cryocal.resonators.trace import FEWEST_POINTS, Trace, rough_delay_s, trace_of

_FEWEST_PARTS = 3
_NEAREST_LINEWIDTHS, _FURTHEST_LINEWIDTHS = 3, 15  # from a resonance to the end of its part
_LEAST_POINTS = 40  # on each side, if no other part needs them
_MOST_IN_A_PART = 4
_GAP_STEPS = 50


@dataclass(frozen=True)
class Part:
    trace: Trace
    places_hz: list[float]
    """Where a rough fit has found a resonance. A part with none has a sharp feature, or is a segment of the sweep."""

    def strength(self, *, is_peak: bool) -> float:
        """Return about the size of its largest circle: as it is for a peak, and over the background for a dip."""
        level = np.abs(self.trace.s)
        if is_peak:
            return float(np.ptp(level))
        flat = self.trace.without_delay(rough_delay_s(self.trace)) if self.trace.has_phase else self.trace.s
        return float(np.abs(flat - (flat[0] + flat[-1]) / 2).max() / np.median(level))


def parts_of(trace: Trace, mode: str) -> list[Part]:
    """Return the parts in order of frequency, or none if there are too few resonances to need them."""
    parts = [part for segment in _segments(trace) for part in _parts_of_segment(segment, mode)]
    return parts if sum(bool(part.places_hz) for part in parts) >= _FEWEST_PARTS else []


def _segments(trace: Trace) -> list[Trace]:
    """Split a segmented sweep where it leaps from one band to the next."""
    steps_hz = np.diff(trace.offset_hz)
    leaps = np.flatnonzero(steps_hz[1:-1] > _GAP_STEPS * np.maximum(steps_hz[:-2], steps_hz[2:])) + 2
    ends = itertools.pairwise([0, *leaps, len(trace.s)])
    return [_cut(trace, first, end) for first, end in ends if end - first >= FEWEST_POINTS]


def _cut(trace: Trace, first: int, end: int) -> Trace:
    return trace_of(trace.origin_hz + trace.offset_hz[first:end], trace.s[first:end])


def _parts_of_segment(segment: Trace, mode: str) -> Iterator[Part]:
    frequency_hz = segment.origin_hz + segment.offset_hz
    places = sorted(places_of(frequency_hz, segment.s, mode), key=lambda place: place.fr_hz)
    if not (fitted := [place.linewidth_hz for place in places if place.is_fitted]):
        yield Part(segment, [])
        return
    # Resonances that overlap defeat the rough fit, and their sharpest feature is much narrower than they are.
    usual_hz = float(np.median(fitted))
    groups = _groups([place if place.is_fitted else _at_least(place, usual_hz) for place in places])
    borders = frequency_hz.searchsorted(
        [_border_hz(below[-1], above[0]) for below, above in itertools.pairwise(groups)]
    )
    for group, (first, end) in zip(groups, itertools.pairwise([0, *borders, len(frequency_hz)]), strict=True):
        reach_hz = _FURTHEST_LINEWIDTHS * max(place.linewidth_hz for place in group)
        low_hz, high_hz = group[0].fr_hz, group[-1].fr_hz
        far_low, low, high, far_high = frequency_hz.searchsorted(
            [low_hz - reach_hz, low_hz, high_hz, high_hz + reach_hz]
        )
        first, end = max(first, min(far_low, low - _LEAST_POINTS)), min(end, max(far_high, high + _LEAST_POINTS))
        if end - first >= FEWEST_POINTS:
            yield Part(_cut(segment, first, end), [place.fr_hz for place in group if place.is_fitted])


def _at_least(place: Resonance, linewidth_hz: float) -> Resonance:
    return replace(place, linewidth_hz=max(place.linewidth_hz, linewidth_hz))


def _groups(places: list[Resonance]) -> list[list[Resonance]]:
    """Split at the widest gap, for as long as that is wide enough or there are too many for one fit."""
    groups, waiting = list[list[Resonance]](), [places]
    while waiting:
        group = waiting.pop()
        gaps = [(b.fr_hz - a.fr_hz) / (a.linewidth_hz + b.linewidth_hz) for a, b in itertools.pairwise(group)]
        if len(group) > _MOST_IN_A_PART or max(gaps, default=0) > _NEAREST_LINEWIDTHS:
            at = int(np.argmax(gaps)) + 1
            waiting += [group[at:], group[:at]]
        else:
            groups.append(group)
    return groups


def _border_hz(below: Resonance, above: Resonance) -> float:
    """Return the frequency that is equally many linewidths from each."""
    return below.fr_hz + (above.fr_hz - below.fr_hz) * below.linewidth_hz / (below.linewidth_hz + above.linewidth_hz)
