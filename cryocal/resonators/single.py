"""The least-squares estimate for one trace, with nothing known in advance."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.circle import circle_parameters
from cryocal.resonators.least_squares import Minimum, minimise, regress, slots_of, squares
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
from cryocal.resonators.start import starts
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

    @property
    def linewidth_hz(self) -> float:
        return linewidth_hz(self.p)

    @property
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


def estimate(trace: Trace, model: Model) -> Estimate:
    delay_s, notes = rough_delay_s(trace), []
    if (lone := spikes(trace, delay_s)).any() and lone.mean() <= 0.05:
        trace, notes = trace.at(~lone), [f"Left out {lone.sum()} of the points as lone spikes."]
        delay_s = rough_delay_s(trace)
    smooth_cost = _smooth_cost(trace, delay_s)

    best: tuple[Minimum, Trace, bool, Noise] | None = None
    for flip, start in itertools.islice(starts(trace, delay_s, model), _MOST_STARTS):
        own = trace.conjugate() if flip else trace
        tried = _descend(own, start, model)
        if best is None or _cost(tried) < _cost(best[0]):
            best = tried, own, flip, noise_of(own, tried.residuals[0], tried.parameters[0], len(model.free))
        minimum, own, flip, noise = best
        significance = (smooth_cost - minimum.cost) / noise.residual
        if significance > _BEYOND_DOUBT and noise.residual < 1.2 * noise.white and np.isfinite(_cost(minimum)):
            break
    slots = minimum.slots[0]
    covariance = minimum.covariance()[slots[:, None], slots] * noise.effective
    # Correlated noise makes shapes of its own, so it counts against a detection too.
    significance *= max(noise.residual / noise.effective, noise.white / noise.residual / 2)
    found = Estimate(own, model, minimum.parameters[0], covariance, noise, significance, minimum.converged, flip, notes)
    return allowing_for(found, _slope_shift(found, minimum.cost))


def allowing_for(found: Estimate, slope_shift: Reals | None) -> Estimate:
    if slope_shift is None:
        return found
    return replace(found, covariance=found.covariance + np.outer(slope_shift, slope_shift), slope_shift=slope_shift)


def _slope_shift(found: Estimate, cost: float) -> Reals | None:
    """A mild slope hides in the other parameters, and moves Qi long before it shows in the residuals."""
    model = found.model
    if model.sloping_background or PHI_SLOPE in model.free or not found.detected:
        return None
    sloping = minimise([found.trace], found.p[None], slots_of([*model.free, SLOPE]), [1.0], model)
    if not cost - sloping.cost > _SLOPE_SEEN * found.noise.effective:
        return None
    shift: Reals = np.where(np.isin(range(PARAMETERS), [INTERNAL, COUPLING]), sloping.parameters[0] - found.p, 0.0)
    return shift


def _descend(trace: Trace, start: Reals, model: Model) -> Minimum:
    def cost(p: Reals) -> float:
        return float(np.nan_to_num(squares(trace.s - response(p, trace.offset_hz, model)[0]), nan=np.inf))

    start = min(start, circle_parameters(trace, start, model), key=cost)
    return minimise([trace], start[None], slots_of(model.free), [1.0], model)


def _cost(minimum: Minimum) -> float:
    """A negative linewidth is the other convention's fit, and is left to that."""
    sound = np.isfinite(minimum.cost) and linewidth_hz(minimum.parameters[0]) > 0
    return minimum.cost if sound else np.inf


def _smooth_cost(trace: Trace, delay_s: float) -> float:
    x = trace.offset_hz / trace.span_hz + 0j
    return squares(regress(trace.without_delay(delay_s), np.ones_like(x), x, x * x)[1])
