"""Fit one trace by least squares, without starting values."""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.circle import circle_parameters
from cryocal.resonators.least_squares import Minimum, minimise, slots_of, squares
from cryocal.resonators.model import (
    CENTRE,
    COUPLING,
    INTERNAL,
    LOG_GAIN,
    SKEW,
    SLOPE,
    Model,
    linewidth_hz,
    response,
)
from cryocal.resonators.noise import Noise, noise_of
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.peak import errors_along_valley, lowest_in_valley
from cryocal.resonators.start import Start, refined, starts, with_amplitudes
from cryocal.resonators.trace import Trace, rough_delay_s, spikes

# Thresholds in χ². In pure noise, the best candidate of the search reaches about 25.
_DETECTED = 45.0
_DETECTED_WHERE_EXPECTED = 20.0

_SLOPE_CHI2 = 9.0

_MAX_STARTS = 6
_CERTAIN_CHI2 = 500.0


@dataclass(frozen=True)
class Estimate:
    """The fitted parameters `p` of one trace, indexed as in `model`, with their covariance."""

    trace: Trace
    """The trace as it was fitted: without spikes, and conjugated if `flipped`."""
    model: Model
    p: Reals
    covariance: Reals
    noise: Noise
    significance: float
    """How much χ² falls from a smooth background to this fit."""
    converged: bool
    flipped: bool = False
    notes: list[str] = field(default_factory=list)
    shift: Reals | None = None
    """A possible shift of `p` that the covariance includes, and that all sweeps of the resonator have in common.

    For a dip it comes from a term that the data hint at and the model lacks. For a peak it comes from the delay.
    """
    shared: bool = False
    """Whether the environment and Qc were shared with other sweeps."""

    @property
    def fr_hz(self) -> float:
        return self.trace.origin_hz + float(self.p[CENTRE])

    @cached_property
    def linewidth_hz(self) -> float:
        return linewidth_hz(self.p)

    @cached_property
    def radius(self) -> float:
        """The radius of the resonance circle, in the units of the data."""
        strength_hz = np.hypot(self.p[COUPLING], self.p[SKEW])
        return float(np.exp(self.p[LOG_GAIN]) * abs(self.model.depth) * strength_hz / np.float64(2 * self.linewidth_hz))

    @property
    def internal_err_hz(self) -> float:
        derivatives = self.model.rates(self.p)[1][0]
        return math.sqrt(abs(derivatives @ self.covariance @ derivatives))

    @property
    def coupling_err_hz(self) -> float:
        """The standard error of κc, which for a peak is fitted through the gain."""
        derivatives = self.model.rates(self.p)[1][1]
        return math.sqrt(abs(derivatives @ self.covariance @ derivatives))

    @property
    def detected(self) -> bool:
        return (
            self.significance > (_DETECTED_WHERE_EXPECTED if self.shared else _DETECTED)
            and self.linewidth_hz > 0
            and self.fr_hz > 0
        )


@dataclass(frozen=True)
class _Attempt:
    start: Start
    minimum: Minimum
    noise: Noise
    significance: float

    @property
    def is_certain(self) -> bool:
        is_white = self.noise.residual < 1.2 * self.noise.white
        return self.significance > _CERTAIN_CHI2 and is_white and math.isfinite(_cost(self.minimum))


@one_thread()
def estimate(trace: Trace, model: Model) -> Estimate:
    delay_s, notes = rough_delay_s(trace), []
    undelayed = trace.without_delay(delay_s)
    if (is_spike := spikes(Trace(trace.origin_hz, trace.offset_hz, undelayed), 0.0)).any() and is_spike.mean() <= 0.05:
        trace, notes = trace.at(~is_spike), [f"Left out {is_spike.sum()} of the points as lone spikes."]
        undelayed = trace.without_delay(delay_s := rough_delay_s(trace))
    smooth_cost = _smooth_cost(trace, undelayed)

    def attempt(start: Start, minimum: Minimum) -> _Attempt:
        noise = noise_of(start.trace, minimum.residuals[0], minimum.parameters[0], len(model.free))
        return _Attempt(start, minimum, noise, (smooth_cost - minimum.cost) / noise.residual)

    candidates = itertools.islice(starts(trace, delay_s, undelayed, model), _MAX_STARTS)
    first = next(candidates)
    quick = minimise([first.trace], refined(first, model)[None], slots_of(model.free, model), [1.0], model, quick=True)
    best = attempt(first, quick)
    if model.geometry.is_peak or not (best.is_certain and _contains_resonance(first.trace, quick)):
        best = attempt(first, _descend(first, model))
        while not best.is_certain and (start := next(candidates, None)) is not None:
            if _cost(tried := _descend(start, model)) < _cost(best.minimum):
                best = attempt(start, tried)
    follows_valley = model.geometry.is_peak and model.delay_s is None and best.significance > _DETECTED
    if follows_valley:
        best = attempt(best.start, lowest_in_valley(best.start.trace, best.minimum, model))
    minimum, own, flip, noise, significance = (
        best.minimum,
        best.start.trace,
        best.start.flipped,
        best.noise,
        best.significance,
    )
    slots = minimum.slots[0]
    covariance = minimum.covariance()[slots[:, None], slots] * noise.effective
    # Correlated noise can imitate a resonance, so it also lowers the significance.
    significance *= max(noise.residual / noise.effective, noise.white / noise.residual / 2)
    found = Estimate(own, model, minimum.parameters[0], covariance, noise, significance, minimum.converged, flip, notes)
    if follows_valley:
        covariance, shift = errors_along_valley(own, minimum, model, noise.effective)
        return with_shift(replace(found, covariance=covariance), shift)
    return with_shift(found, _slope_shift(found, minimum))


def with_shift(found: Estimate, shift: Reals | None) -> Estimate:
    """Return the estimate with its covariance widened by a possible shift of its parameters."""
    if shift is None:
        return found
    return replace(found, covariance=found.covariance + np.outer(shift, shift), shift=shift)


def _slope_shift(found: Estimate, minimum: Minimum) -> Reals | None:
    """Return the shift of the rates when a background slope is also fitted, or None if it is not significant.

    The other parameters absorb a mild slope, which changes Qi long before it is visible in the residuals.
    """
    model = found.model
    if model.sloping_background or model.varying_phi or model.geometry.is_peak or not found.detected:
        return None
    min_fall = _SLOPE_CHI2 * found.noise.effective
    if minimum.predicted_fall(SLOPE) < min_fall / 2:
        return None
    sloping = minimise([found.trace], found.p[None], slots_of([*model.free, SLOPE], model), [1.0], model)
    if not minimum.cost - sloping.cost > min_fall:
        return None
    shift: Reals = np.where(np.isin(range(len(found.p)), [INTERNAL, COUPLING]), sloping.parameters[0] - found.p, 0.0)
    return shift


def _contains_resonance(trace: Trace, minimum: Minimum) -> bool:
    """Return whether the span contains the whole resonance, so that a quick fit cannot end in a second minimum."""
    centre_hz, width_hz = minimum.parameters[0, CENTRE], linewidth_hz(minimum.parameters[0])
    return bool(
        minimum.converged and trace.offset_hz[0] + width_hz / 2 < centre_hz < trace.offset_hz[-1] - width_hz / 2
    )


def _descend(start: Start, model: Model) -> Minimum:
    def cost(p: Reals) -> float:
        total = squares(start.trace.s - response(p, start.trace.offset_hz, model)[0])
        return math.inf if math.isnan(total) else total

    coarse = with_amplitudes(start, model)
    better = min(coarse, circle_parameters(start.trace, coarse, model), key=cost)
    return minimise([start.trace], better[None], slots_of(model.free, model), [1.0], model)


def _cost(minimum: Minimum) -> float:
    """Return the cost, or infinity for a negative linewidth, which belongs to the other sign convention."""
    valid = math.isfinite(minimum.cost) and linewidth_hz(minimum.parameters[0]) > 0
    return minimum.cost if valid else np.inf


def _smooth_cost(trace: Trace, undelayed: Complexes) -> float:
    """Return the sum of squared residuals after fitting a parabola."""
    basis = _even_parabolas(len(undelayed)) if trace.is_even else _parabolas(trace.offset_hz / trace.span_hz)
    parts = np.ascontiguousarray(undelayed).view(float).reshape(-1, 2)
    residuals = (parts - basis.T @ (basis @ parts)).ravel()
    return float(residuals @ residuals)


def _parabolas(x: Reals) -> Reals:
    """Return three orthonormal polynomials up to degree two, as rows."""
    return np.ascontiguousarray(np.linalg.qr(np.vander(x - x.mean(), 3))[0].T)


@lru_cache(maxsize=8)
def _even_parabolas(points: int) -> Reals:
    return _parabolas(np.linspace(0, 1, points))
