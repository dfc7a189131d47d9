"""The least-squares estimate for one trace, with nothing known in advance."""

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
    PARAMETERS,
    PHI_SLOPE,
    SKEW,
    SLOPE,
    Model,
    linewidth_hz,
    response,
)
from cryocal.resonators.noise import Noise, noise_of
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.start import Start, refined, starts, with_amplitudes
from cryocal.resonators.trace import Trace, rough_delay_s, spikes

# In χ². The best of the search over pure noise reaches about 25.
_DETECTED = 45.0
_DETECTED_WHERE_EXPECTED = 20.0

_SLOPE_SEEN = 9.0

_MOST_STARTS = 6
_BEYOND_DOUBT = 500.0


@dataclass(frozen=True)
class Estimate:
    trace: Trace
    """As fitted: without spikes, and conjugated if `flipped`."""
    model: Model
    p: Reals
    covariance: Reals
    noise: Noise
    significance: float
    """How much χ² falls from a smooth background to this fit."""
    converged: bool
    flipped: bool = False
    notes: list[str] = field(default_factory=list)
    slope_shift: Reals | None = None
    """How far a sloping background would move the rates, where the data clearly have one and the model has not."""
    shared: bool = False
    """Whether other sweeps lent it their environment and Qc."""

    @property
    def fr_hz(self) -> float:
        return self.trace.origin_hz + float(self.p[CENTRE])

    @cached_property
    def linewidth_hz(self) -> float:
        return linewidth_hz(self.p)

    @cached_property
    def radius(self) -> float:
        """Of the circle, in the units of the data."""
        strength_hz = np.hypot(self.p[COUPLING], self.p[SKEW])
        return float(np.exp(self.p[LOG_GAIN]) * self.model.depth * strength_hz / np.float64(2 * self.linewidth_hz))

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
    def is_beyond_doubt(self) -> bool:
        is_white = self.noise.residual < 1.2 * self.noise.white
        return self.significance > _BEYOND_DOUBT and is_white and math.isfinite(_cost(self.minimum))


@one_thread()
def estimate(trace: Trace, model: Model) -> Estimate:
    delay_s, notes = rough_delay_s(trace), []
    undelayed = trace.without_delay(delay_s)
    if (lone := spikes(Trace(trace.origin_hz, trace.offset_hz, undelayed), 0.0)).any() and lone.mean() <= 0.05:
        trace, notes = trace.at(~lone), [f"Left out {lone.sum()} of the points as lone spikes."]
        undelayed = trace.without_delay(delay_s := rough_delay_s(trace))
    smooth_cost = _smooth_cost(trace, undelayed)

    def judged(start: Start, minimum: Minimum) -> _Attempt:
        noise = noise_of(start.trace, minimum.residuals[0], minimum.parameters[0], len(model.free))
        return _Attempt(start, minimum, noise, (smooth_cost - minimum.cost) / noise.residual)

    candidates = itertools.islice(starts(trace, delay_s, undelayed, model), _MOST_STARTS)
    first = next(candidates)
    quick = minimise([first.trace], refined(first, model)[None], slots_of(model.free), [1.0], model, hasty=True)
    best = judged(first, quick)
    if not (best.is_beyond_doubt and _is_plain(first.trace, quick)):
        best = judged(first, _descend(first, model))
        while not best.is_beyond_doubt and (start := next(candidates, None)) is not None:
            if _cost(tried := _descend(start, model)) < _cost(best.minimum):
                best = judged(start, tried)
    minimum, own, flip, noise, significance = (
        best.minimum,
        best.start.trace,
        best.start.flipped,
        best.noise,
        best.significance,
    )
    slots = minimum.slots[0]
    covariance = minimum.covariance()[slots[:, None], slots] * noise.effective
    # Correlated noise makes shapes of its own, so it counts against a detection too.
    significance *= max(noise.residual / noise.effective, noise.white / noise.residual / 2)
    found = Estimate(own, model, minimum.parameters[0], covariance, noise, significance, minimum.converged, flip, notes)
    return allowing_for(found, _slope_shift(found, minimum))


def allowing_for(found: Estimate, slope_shift: Reals | None) -> Estimate:
    if slope_shift is None:
        return found
    return replace(found, covariance=found.covariance + np.outer(slope_shift, slope_shift), slope_shift=slope_shift)


def _slope_shift(found: Estimate, minimum: Minimum) -> Reals | None:
    """A mild slope hides in the other parameters, and moves Qi long before it shows in the residuals."""
    model = found.model
    if model.sloping_background or PHI_SLOPE in model.free or not found.detected:
        return None
    least_fall = _SLOPE_SEEN * found.noise.effective
    if minimum.promise(SLOPE) < least_fall / 2:
        return None
    sloping = minimise([found.trace], found.p[None], slots_of([*model.free, SLOPE]), [1.0], model)
    if not minimum.cost - sloping.cost > least_fall:
        return None
    shift: Reals = np.where(np.isin(range(PARAMETERS), [INTERNAL, COUPLING]), sloping.parameters[0] - found.p, 0.0)
    return shift


def _is_plain(trace: Trace, minimum: Minimum) -> bool:
    """Whether the span holds the whole resonance, which leaves no second minimum for a quick start to end in."""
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
    return minimise([start.trace], better[None], slots_of(model.free), [1.0], model)


def _cost(minimum: Minimum) -> float:
    """A negative linewidth is the other convention's fit, and is left to that."""
    sound = math.isfinite(minimum.cost) and linewidth_hz(minimum.parameters[0]) > 0
    return minimum.cost if sound else np.inf


def _smooth_cost(trace: Trace, undelayed: Complexes) -> float:
    """What a parabola leaves."""
    basis = _even_parabolas(len(undelayed)) if trace.is_even else _parabolas(trace.offset_hz / trace.span_hz)
    parts = np.ascontiguousarray(undelayed).view(float).reshape(-1, 2)
    left = (parts - basis.T @ (basis @ parts)).ravel()
    return float(left @ left)


def _parabolas(x: Reals) -> Reals:
    """Three that are orthonormal, as rows."""
    return np.ascontiguousarray(np.linalg.qr(np.vander(x - x.mean(), 3))[0].T)


@lru_cache(maxsize=8)
def _even_parabolas(points: int) -> Reals:
    return _parabolas(np.linspace(0, 1, points))
