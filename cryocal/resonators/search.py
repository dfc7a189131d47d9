"""Find resonances in a wide scan of raw S21, and centre a span on each."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.model import Model
from cryocal.resonators.single import estimate
from cryocal.resonators.trace import FEWEST_POINTS, rough_delay_s, trace_of

_ABOVE_MEDIAN = 5.5  # noise passes this once in a billion points
_MIN_DEPTH = 0.003
_LOWEST_QL = 2000
_MAX_CANDIDATES = 1000


@dataclass(frozen=True)
class Resonance:
    fr_hz: float
    linewidth_hz: float
    is_fitted: bool = True
    """If not, these are only the place and the width of a sharp feature."""


def find_resonances(
    frequency_hz: Reals, s21: Complexes, lowest_q: float = 0.0, mode: str = "hanger"
) -> list[Resonance]:
    """Return the resonances, strongest first. Those below `lowest_q` are box modes, and are left out."""
    widest_hz = float(frequency_hz[-1]) / (lowest_q or _LOWEST_QL)
    return places_of(frequency_hz, s21, mode, widest_hz=widest_hz, lowest_q=lowest_q, most=_MAX_CANDIDATES)


@np.errstate(all="ignore")
def places_of(
    frequency_hz: Reals,
    s21: Complexes,
    mode: str,
    *,
    widest_hz: float = math.inf,
    lowest_q: float = 0.0,
    most: int | None = None,
) -> list[Resonance]:
    """Return the sharp features of a trace, strongest first, each with a rough fit if it has one.

    The tails of a resonance fall only as 1/detuning, so one narrower than a frequency step is still found.
    """
    trace = trace_of(frequency_hz, _fill_gaps(s21))
    steps_hz = np.gradient(frequency_hz)
    widest_lag = widest_hz / float(np.median(steps_hz))
    found: list[Resonance] = []
    for index, lag in _kinks(trace.without_delay(rough_delay_s(trace)), widest_lag)[:most]:
        at_hz, step_hz, reach = float(frequency_hz[index]), float(steps_hz[index]), 20 * lag + FEWEST_POINTS
        if any(abs(at_hz - other.fr_hz) < 3 * other.linewidth_hz + 2 * step_hz for other in found):
            continue
        near = slice(max(index - reach, 0), index + reach)
        local = strongest_resonance(frequency_hz[near], s21[near], mode)
        if local and local[0].linewidth_hz * lowest_q > at_hz:
            continue
        if local and abs(local[0].fr_hz - at_hz) < local[0].linewidth_hz + 2 * lag * step_hz:
            found.append(Resonance(local[0].fr_hz, max(local[0].linewidth_hz, step_hz / 2)))
        else:
            found.append(Resonance(at_hz, lag * step_hz, is_fitted=False))
    return found


def _kinks(s: Complexes, widest_lag: float) -> list[tuple[int, int]]:
    """Return the index and scale of each sharp bend in the trace, searching from fine scales to coarse."""
    kinks: list[tuple[float, int, int]] = []
    lag = 1
    while lag == 1 or lag <= min(widest_lag, len(s) / 32):
        smooth = scipy.ndimage.uniform_filter1d(s, lag, mode="nearest")
        bend = np.pad(np.abs(smooth[lag:-lag] - (smooth[: -2 * lag] + smooth[2 * lag :]) / 2), lag, mode="edge")
        # Noise and gain both vary over a wide band.
        blocks = np.array_split(np.column_stack([bend, np.abs(s)]), max(len(s) // (512 * lag), 1))
        usual, level = np.concatenate([np.broadcast_to(np.median(block, axis=0), block.shape) for block in blocks]).T
        sharp = (bend > _ABOVE_MEDIAN * usual) & (bend > _MIN_DEPTH * level)
        regions, _ = scipy.ndimage.label(scipy.ndimage.maximum_filter1d(sharp, 4 * lag + 1))
        taken = {regions[index] for _, index, _ in kinks}
        for number, (region,) in enumerate(scipy.ndimage.find_objects(regions), 1):
            if number not in taken:
                index = region.start + int(bend[region].argmax())
                kinks.append((float(bend[index] / level[index]), index, lag))
        lag *= 2
    return [(index, lag) for _, index, lag in sorted(kinks, reverse=True)]


@np.errstate(all="ignore")
def strongest_resonance(frequency_hz: Reals, s21: Complexes, mode: str = "hanger") -> list[Resonance]:
    """Return a list of at most one resonance. It is approximately right even if the span is poor."""
    trace = trace_of(frequency_hz, _fill_gaps(s21))
    found = estimate(trace, Model(mode) if mode == "transmission" else Model(sloping_background=True))
    near = abs(found.fr_hz - trace.origin_hz) < 2 * trace.span_hz
    return [Resonance(found.fr_hz, found.linewidth_hz)] if found.detected and near else []


def _fill_gaps(s21: Complexes) -> Complexes:
    """Interpolate across points that are not finite. Zeros there would look stronger than any resonance."""
    finite, index = np.isfinite(s21), np.arange(len(s21))
    return np.interp(index, index[finite], s21[finite]) if finite.any() else np.zeros_like(s21)
