"""Track a resonance by fitting new sweeps with the environment and Qc of a clear reference sweep."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.junction import Junction, find_junction, transmission
from cryocal.resonators.least_squares import minimise, slots_of, squares
from cryocal.resonators.model import CENTRE, COUPLING, INTERNAL, LOG_GAIN, PHASE, SKEW, Model, response
from cryocal.resonators.shared import fit_jointly
from cryocal.resonators.single import Estimate, estimate
from cryocal.resonators.trace import Trace, spikes, trace_of
from cryocal.resonators.verdict import fault

_FROM_REFERENCE = [LOG_GAIN, PHASE, COUPLING, SKEW]
_FITTED = [CENTRE, INTERNAL]
_START_CENTRES = 33
_START_WIDTHS = (0.3, 1.0, 3.0)


@dataclass(frozen=True)
class ReferenceFit:
    """The fit of a clear sweep, which supplies the environment and Qc for later sweeps."""

    junction: Junction | None
    """None if a single trace is fitted."""
    found: Estimate
    """The estimate for that trace, or for the effective reflection mode (ERM)."""
    shift_hz: float
    """The ERM's internal loss rate minus that of S21, caused by calibration error. The properties exclude it."""

    @property
    def level(self) -> float:
        """The size of the background, by which noise and residuals are divided. It is 1 for calibrated data."""
        return 1.0 if self.junction else math.exp(self.found.p[LOG_GAIN])

    def at(self, fr_hz: float, internal_hz: float) -> Reals:
        p = self.found.p.copy()
        p[_FITTED] = fr_hz - self.found.trace.origin_hz, internal_hz + self.shift_hz
        return p

    @property
    def coupling_hz(self) -> float:
        return float(self.found.p[COUPLING]) + self.shift_hz

    @property
    def internal_hz(self) -> float:
        return float(self.found.p[INTERNAL]) - self.shift_hz

    @property
    def internal_err_hz(self) -> float:
        return math.sqrt(self.found.covariance[INTERNAL, INTERNAL])

    def on_resonance(self, internal_hz: float) -> Complexes:
        """Return the approximate two-port on resonance, which is enough to estimate the noise."""
        passed = internal_hz / (internal_hz + self.coupling_hz)
        return np.array([[passed - 1, passed], [passed, passed - 1]], complex)

    @property
    def coupling_error(self) -> float:
        """The relative standard error of the coupling rate."""
        return math.sqrt(self.found.covariance[COUPLING, COUPLING]) / self.coupling_hz


@np.errstate(all="ignore")
def reference_from(frequency_hz: Reals, s: Complexes, model: Model) -> ReferenceFit | None:
    """Fit a calibrated two-port without starting values. Return None if the fit is not usable."""
    junction = find_junction(frequency_hz, s)
    aligned = junction.aligned(frequency_hz, s)
    found = estimate(trace_of(frequency_hz, junction.resonant_mode(aligned)), model)
    if fault(found) is not None or found.flipped:
        return None
    hanger = estimate(trace_of(frequency_hz, transmission(aligned)), replace(model, mode="hanger"))
    shift_hz = float(found.p[INTERNAL] - hanger.p[INTERNAL])
    is_clear = fault(hanger) is None and shift_hz**2 > 9 * hanger.covariance[INTERNAL, INTERNAL]
    return ReferenceFit(junction, found, shift_hz if is_clear and abs(shift_hz) < found.p[COUPLING] / 2 else 0.0)


@np.errstate(all="ignore")
def reference_of_trace(
    frequency_hz: Reals, s: Complexes, model: Model, clearer: ReferenceFit | None
) -> ReferenceFit | None:
    """Fit a single raw trace, or return None. It shares Qc, φ and the delay with a `clearer` one if they agree."""
    found = estimate(trace_of(frequency_hz, s), model)
    if clearer is not None:
        found = fit_jointly([clearer.found, found]).estimates[1]
    return None if fault(found) is not None or found.flipped else ReferenceFit(None, found, 0.0)


@dataclass(frozen=True)
class TrackingFit:
    """The frequency and internal loss rate of a sweep, and tests of its agreement with the reference."""

    fr_hz: float
    internal_hz: float
    err_hz: float
    """The standard error of the internal loss rate. That of fr is half this."""
    variance: float
    """The noise variance of one quadrature of one point."""
    surprise: float
    """The fall in χ² from the expected frequency and loss to the fitted ones."""
    strain: float
    """The further fall in χ² when the environment and Qc are fitted too (four degrees of freedom)."""
    coupling_strain: float
    """The further fall in χ² when Qc alone is also fitted."""
    mismatch: float
    """The rms change of the fitted trace when the environment and Qc are fitted too."""
    misfit: float
    """The rms residual beyond noise that remains after that, or 0 if it is not significant."""


@np.errstate(all="ignore")
def follow(reference: ReferenceFit, frequency_hz: Reals, s: Complexes, fr_hz: float, internal_hz: float) -> TrackingFit:
    """Fit only the frequency and the internal loss rate, starting from the expected `fr_hz` and `internal_hz`."""
    junction, model, origin_hz = reference.junction, reference.found.model, reference.found.trace.origin_hz
    fitted = s if junction is None else junction.resonant_mode(junction.aligned(frequency_hz, s))
    trace, level = Trace(origin_hz, frequency_hz - origin_hz, fitted), reference.level
    if (is_spike := spikes(trace, 0.0)).mean() <= 0.05:
        trace = trace.at(~is_spike)

    def cost(p: Reals) -> float:
        return squares(trace.s - response(p, trace.offset_hz, model)[0])

    expected, points = reference.at(fr_hz, internal_hz), len(trace.s)
    pinned = minimise([trace], expected[None], slots_of(_FITTED, model), [1.0], model)
    if not pinned.cost < 3 * squares(np.diff(pinned.residuals[0])) / 4:  # the start may have been too far away
        centres_hz = np.linspace(frequency_hz[0], frequency_hz[-1], _START_CENTRES)
        start = min((reference.at(hz, internal_hz * times) for hz in centres_hz for times in _START_WIDTHS), key=cost)
        pinned = min(
            pinned, minimise([trace], start[None], slots_of(_FITTED, model), [1.0], model), key=lambda each: each.cost
        )
    freed, coupled = (
        minimise([trace], pinned.parameters, slots_of([*_FITTED, *more], model), [1.0], model)
        for more in (_FROM_REFERENCE, [COUPLING])
    )
    residual_variance = freed.cost / (2 * points - 6)
    white = float(np.mean(np.abs(np.diff(freed.residuals[0])) ** 2)) / 4
    is_rough = residual_variance > white * (1 + 4 / math.sqrt(2 * points))
    variance = max(white if is_rough else residual_variance, 1e-18 * level**2)
    p = pinned.parameters[0]
    return TrackingFit(
        fr_hz=origin_hz + float(p[CENTRE]),
        internal_hz=float(p[INTERNAL]) - reference.shift_hz,
        err_hz=math.sqrt(pinned.covariance()[1, 1] * variance),
        variance=variance / level**2,
        surprise=(cost(expected) - pinned.cost) / variance,
        strain=(pinned.cost - freed.cost) / variance,
        coupling_strain=(pinned.cost - coupled.cost) / variance,
        mismatch=math.sqrt(max(pinned.cost - freed.cost, 0.0) / points) / level,
        misfit=math.sqrt(2 * (residual_variance - white)) / level if is_rough else 0.0,
    )
