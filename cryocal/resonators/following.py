"""A sweep seen against a clear one of the same resonator, whose environment and Qc it should share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.junction import Junction, find_junction, transmission
from cryocal.resonators.least_squares import minimise, slots_of, squares
from cryocal.resonators.model import CENTRE, COUPLING, INTERNAL, LOG_GAIN, PHASE, SKEW, Model, response
from cryocal.resonators.single import Estimate, estimate
from cryocal.resonators.trace import Trace, spikes, trace_of
from cryocal.resonators.verdict import fault

_PINNED = [LOG_GAIN, PHASE, COUPLING, SKEW]
_OWN = [CENTRE, INTERNAL]
_START_CENTRES = 33
_START_WIDTHS = (0.3, 1.0, 3.0)


@dataclass(frozen=True)
class ReferenceFit:
    junction: Junction
    found: Estimate
    """Of the effective reflection mode."""
    shift_hz: float
    """How much more internal loss the calibration makes it show than S21 does. The rates below are without it."""

    def at(self, fr_hz: float, internal_hz: float) -> Reals:
        p = self.found.p.copy()
        p[_OWN] = fr_hz - self.found.trace.origin_hz, internal_hz + self.shift_hz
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
        """Roughly the two-port there, which is all that an estimate of noise needs."""
        passed = internal_hz / (internal_hz + self.coupling_hz)
        return np.array([[passed - 1, passed], [passed, passed - 1]], complex)

    @property
    def coupling_error(self) -> float:
        """Relative."""
        return math.sqrt(self.found.covariance[COUPLING, COUPLING]) / self.coupling_hz


@np.errstate(all="ignore")
def reference_from(frequency_hz: Reals, s: Complexes, model: Model) -> ReferenceFit | None:
    """From a calibrated two-port with nothing known, if that gives a sound fit."""
    junction = find_junction(frequency_hz, s)
    aligned = junction.aligned(frequency_hz, s)
    found = estimate(trace_of(frequency_hz, junction.resonant_mode(aligned)), model)
    if fault(found) is not None or found.flipped:
        return None
    hanger = estimate(trace_of(frequency_hz, transmission(aligned)), replace(model, mode="hanger"))
    shift_hz = float(found.p[INTERNAL] - hanger.p[INTERNAL])
    is_clear = fault(hanger) is None and shift_hz**2 > 9 * hanger.covariance[INTERNAL, INTERNAL]
    return ReferenceFit(junction, found, shift_hz if is_clear and abs(shift_hz) < found.p[COUPLING] / 2 else 0.0)


@dataclass(frozen=True)
class TrackingFit:
    fr_hz: float
    internal_hz: float
    err_hz: float
    """Of the internal rate, and twice that of the frequency."""
    variance: float
    """Of one quadrature of one point."""
    surprise: float
    """How much better, in χ², this fits than the values that were expected."""
    strain: float
    """How much χ² falls if the environment and Qc are let go too. Four degrees of freedom."""
    coupling_strain: float
    """The same for Qc alone."""
    mismatch: float
    """The rms change of the trace that `strain` stands for."""
    misfit: float
    """The rms that even then is left beyond noise, if clearly so."""


@np.errstate(all="ignore")
def follow(reference: ReferenceFit, frequency_hz: Reals, s: Complexes, fr_hz: float, internal_hz: float) -> TrackingFit:
    """Only the frequency and the internal loss are fitted. The last two arguments are what is expected of them."""
    junction, model, origin_hz = reference.junction, reference.found.model, reference.found.trace.origin_hz
    trace = Trace(origin_hz, frequency_hz - origin_hz, junction.resonant_mode(junction.aligned(frequency_hz, s)))
    if (lone := spikes(trace, 0.0)).mean() <= 0.05:
        trace = trace.at(~lone)

    def cost(p: Reals) -> float:
        return squares(trace.s - response(p, trace.offset_hz, model)[0])

    expected, points = reference.at(fr_hz, internal_hz), len(trace.s)
    pinned = minimise([trace], expected[None], slots_of(_OWN), [1.0], model)
    if not pinned.cost < 3 * squares(np.diff(pinned.residuals[0])) / 4:  # it may have been looked for too far away
        centres_hz = np.linspace(frequency_hz[0], frequency_hz[-1], _START_CENTRES)
        start = min((reference.at(hz, internal_hz * times) for hz in centres_hz for times in _START_WIDTHS), key=cost)
        pinned = min(pinned, minimise([trace], start[None], slots_of(_OWN), [1.0], model), key=lambda each: each.cost)
    freed, coupled = (
        minimise([trace], pinned.parameters, slots_of([*_OWN, *more]), [1.0], model) for more in (_PINNED, [COUPLING])
    )
    left = freed.cost / (2 * points - 6)
    white = float(np.mean(np.abs(np.diff(freed.residuals[0])) ** 2)) / 4
    is_rough = left > white * (1 + 4 / math.sqrt(2 * points))
    variance = max(white if is_rough else left, 1e-18)
    p = pinned.parameters[0]
    return TrackingFit(
        fr_hz=origin_hz + float(p[CENTRE]),
        internal_hz=float(p[INTERNAL]) - reference.shift_hz,
        err_hz=math.sqrt(pinned.covariance()[1, 1] * variance),
        variance=variance,
        surprise=(cost(expected) - pinned.cost) / variance,
        strain=(pinned.cost - freed.cost) / variance,
        coupling_strain=(pinned.cost - coupled.cost) / variance,
        mismatch=math.sqrt(max(pinned.cost - freed.cost, 0.0) / points),
        misfit=math.sqrt(2 * (left - white)) if is_rough else 0.0,
    )
