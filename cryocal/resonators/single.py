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
    SKEW,
    Model,
    linewidth_hz,
    response,
)
from cryocal.resonators.noise import Noise, noise_of
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.peak import errors_along_valley, lowest_in_valley
from cryocal.resonators.start import Start, refined, starts, with_amplitudes
from cryocal.resonators.structure import Structure, structure_of
from cryocal.resonators.trace import Trace, rough_delay_s, spikes

# Thresholds in χ². In pure noise, the best candidate of the search reaches about 25.
_DETECTED = 45.0
_DETECTED_WHERE_EXPECTED = 20.0

_MAX_STARTS = 6
_CERTAIN_CHI2 = 150.0
_SMALL_MISFIT = 2e-3  # of the sum of squares that the resonance explains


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
    structure: Structure = field(default_factory=Structure)
    shift: Reals | None = None
    """A possible shift of `p` that the covariance includes, and that all sweeps of the resonator have in common.

    For a dip it comes from a term that the data hint at and the model lacks. For a peak it comes from the delay.
    """
    shared: bool = False
    """Whether the environment and Qc were shared with other sweeps."""
    is_window: bool = False
    """Whether `trace` is only the part of the sweep around the resonance."""
    others_hz: list[float] = field(default_factory=list)
    """The frequencies of the other resonances in the sweep."""

    @property
    def fr_hz(self) -> float:
        return self.trace.origin_hz + float(self.p[CENTRE])

    @cached_property
    def linewidth_hz(self) -> float:
        return linewidth_hz(self.p)

    @property
    def pole_hz(self) -> complex:
        return complex(self.p[CENTRE], self.linewidth_hz / 2)

    @property
    def diameter(self) -> complex:
        """The circle's diameter over the background, with φ as its angle."""
        return complex(self.model.depth * complex(self.p[COUPLING], self.p[SKEW]) / np.float64(self.linewidth_hz))

    @property
    def diameter_err(self) -> float:
        """The standard error of the real part of `diameter`."""
        rates = slice(INTERNAL, COUPLING + 1)
        slopes = np.array([-self.p[COUPLING], self.p[INTERNAL]]) / self.linewidth_hz**2
        return abs(self.model.depth) * math.sqrt(abs(slopes @ self.covariance[rates, rates] @ slopes))

    @cached_property
    def radius(self) -> float:
        return self.model.radius(self.p)

    @property
    def misfit(self) -> float:
        """The rms residual beyond noise, as a fraction of the radius."""
        return float(np.sqrt(self.noise.excess) / self.radius)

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
        misfit = 2 * len(self.start.trace.s) * (1 - 1.2 * self.noise.white / self.noise.residual)
        is_close = misfit < _SMALL_MISFIT * self.significance
        return self.significance > _CERTAIN_CHI2 and is_close and math.isfinite(_cost(self.minimum))


@one_thread()
def estimate(trace: Trace, model: Model) -> Estimate:
    if not trace.has_phase:
        model = replace(model, delay_s=0.0, magnitude_noise=0.0)
    delay_s, notes = rough_delay_s(trace) if model.has_phase else 0.0, []
    undelayed = trace.without_delay(delay_s)
    if (is_spike := spikes(Trace(trace.origin_hz, trace.offset_hz, undelayed), 0.0)).any() and is_spike.mean() <= 0.05:
        trace, notes = trace.at(~is_spike), [f"Left out {is_spike.sum()} of the points as lone spikes."]
        undelayed = trace.without_delay(delay_s := rough_delay_s(trace) if model.has_phase else 0.0)
    without_resonance = smooth_cost(trace, undelayed)

    def attempt(start: Start, minimum: Minimum) -> _Attempt:
        p, tangent = minimum.parameters[0], minimum.jacobians[0][CENTRE]
        noise = noise_of(start.trace, minimum.residuals[0], p, len(model.free), tangent)
        return _Attempt(start, minimum, noise, (without_resonance - minimum.cost) / noise.residual)

    candidates = itertools.islice(starts(trace, delay_s, undelayed, model), _MAX_STARTS)
    first = next(candidates)
    best = attempt(first, _quick(first, model)) if model.has_phase and not model.geometry.is_peak else None
    if best is None or not (best.is_certain and _contains_resonance(first.trace, best.minimum)):
        best = attempt(first, _descend(first, model))
        while not best.is_certain and (start := next(candidates, None)) is not None:
            if _cost(tried := _descend(start, model)) < _cost(best.minimum):
                best = attempt(start, tried)
    follows_valley = model.geometry.is_peak and model.delay_s is None and best.significance > _DETECTED
    if follows_valley:
        best = attempt(best.start, lowest_in_valley(best.start.trace, best.minimum, model))
    minimum, own, noise = best.minimum, best.start.trace, best.noise
    if not model.has_phase:
        model, minimum = _with_noise_floor(own, model, minimum, noise)
    # Correlated noise can imitate a resonance, so it also lowers the significance.
    significance = best.significance * max(noise.residual / noise.effective, noise.white / noise.residual / 2)
    found = estimate_from(own, model, minimum, significance, best.start.flipped and model.has_phase, notes, noise)
    if follows_valley:
        covariance, shift = errors_along_valley(own, minimum, model, noise.effective)
        return with_shift(replace(found, covariance=covariance), shift)
    return found


def estimate_from(
    trace: Trace,
    model: Model,
    minimum: Minimum,
    significance: float,
    flipped: bool,
    notes: list[str],
    noise: Noise | None = None,
) -> Estimate:
    """Return the estimate at a minimum, with its errors and with what its residual shows."""
    p, slots, jacobian = minimum.parameters[0], minimum.slots[0], minimum.jacobians[0]
    noise = noise or noise_of(trace, minimum.residuals[0], p, len(model.free), jacobian[CENTRE])
    covariance = minimum.covariance()[slots[:, None], slots]
    if noise.radial > 1:  # `effective` is the variance along the radius, and that along the circle is smaller
        along = covariance @ (jacobian * np.sign(jacobian[CENTRE]).conj()).real
        covariance = covariance - (2 - 2 / noise.radial) * along @ along.T
    structure = structure_of(trace, minimum, model, noise)
    found = Estimate(
        trace, model, p, covariance * noise.effective, noise, significance, minimum.converged, flipped, notes, structure
    )
    return with_shift(found, structure.tilt_shift)


def _with_noise_floor(trace: Trace, model: Model, minimum: Minimum, noise: Noise) -> tuple[Model, Minimum]:
    """Refit a magnitude with its noise, on the smaller circle."""
    model = replace(model, magnitude_noise=math.sqrt(noise.white))
    return model, minimise([trace], smaller_circle(minimum.parameters[0], model)[None], minimum.slots, [1.0], model)


def smaller_circle(p: Reals, model: Model) -> Reals:
    """Return the parameters of the smaller of the two circles that give the same magnitude."""
    p = p.copy()
    if (beyond_hz := p[COUPLING] - linewidth_hz(p) / model.depth) > 0 and not model.geometry.is_peak:
        p[[INTERNAL, COUPLING]] += 2 * beyond_hz, -2 * beyond_hz
    return p


def with_shift(found: Estimate, shift: Reals | None) -> Estimate:
    """Return the estimate with its covariance widened by a possible shift of its parameters."""
    if shift is None:
        return found
    return replace(found, covariance=found.covariance + np.outer(shift, shift), shift=shift)


def _contains_resonance(trace: Trace, minimum: Minimum) -> bool:
    """Return whether the span contains the whole resonance, so that a quick fit cannot end in a second minimum."""
    centre_hz, width_hz = minimum.parameters[0, CENTRE], linewidth_hz(minimum.parameters[0])
    return bool(
        minimum.converged and trace.offset_hz[0] + width_hz / 2 < centre_hz < trace.offset_hz[-1] - width_hz / 2
    )


def _quick(start: Start, model: Model) -> Minimum:
    return minimise([start.trace], refined(start, model)[None], slots_of(model.free, model), [1.0], model, quick=True)


def _descend(start: Start, model: Model) -> Minimum:
    def cost(p: Reals) -> float:
        total = squares(start.trace.s - response(p, start.trace.offset_hz, model)[0])
        return math.inf if math.isnan(total) else total

    coarse = with_amplitudes(start, model)
    better = min(coarse, circle_parameters(start.trace, coarse, model), key=cost) if model.has_phase else coarse
    return minimise([start.trace], better[None], slots_of(model.free, model), [1.0], model)


def _cost(minimum: Minimum) -> float:
    """Return the cost, or infinity for a negative linewidth, which belongs to the other sign convention."""
    valid = math.isfinite(minimum.cost) and linewidth_hz(minimum.parameters[0]) > 0
    return minimum.cost if valid else np.inf


def smooth_cost(trace: Trace, undelayed: Complexes) -> float:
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
