"""Fit the sweeps of one resonator, in any mode."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.errors import InputError
from cryocal.resonators import junction as junctions
from cryocal.resonators.geometry import GEOMETRIES
from cryocal.resonators.model import DELAY, LOG_GAIN, Model
from cryocal.resonators.resonances import resonances
from cryocal.resonators.result import Corrections, Erm, ResonatorFit, result_of
from cryocal.resonators.shared import JointFit, clearest_sweep, fit_jointly
from cryocal.resonators.single import Estimate
from cryocal.resonators.trace import FEWEST_POINTS, trace_of
from cryocal.resonators.verdict import background_warning

_SIGNIFICANT = 3.0
_NOTABLE_DIFFERENCE = 0.1
_MAX_CONDUCTANCE = 0.3


@dataclass(frozen=True)
class SweepData:
    """A sweep with ascending frequencies and finite values. `s` is one trace, or the whole two-port for ERM."""

    frequency_hz: Reals
    s: Complexes
    notes: list[str]

    @property
    def fault(self) -> str | None:
        """The reason why this sweep cannot be fitted, or None."""
        if len(self.frequency_hz) < FEWEST_POINTS:
            return f"A fit needs at least {FEWEST_POINTS} points, and there are {len(self.frequency_hz)}."
        return None if (self.s != self.s[0]).any() else "No resonance: the data are the same at every frequency."

    def within(self, window_hz: tuple[float, float] | None) -> "SweepData":
        if window_hz is None:
            return self
        kept = (window_hz[0] <= self.frequency_hz) & (self.frequency_hz <= window_hz[1])
        notes = [] if np.count_nonzero(kept) >= FEWEST_POINTS else ["Too little of the sweep lies within the window."]
        return SweepData(self.frequency_hz[kept], self.s[kept], [*self.notes, *notes])


@dataclass(frozen=True)
class Fits:
    """The fit of each sweep, and the covariance between their values of 1/Qi."""

    each: list[ResonatorFit]
    loss_covariance: Reals
    hanger_loss_covariance: Reals | None = None


def data_of(frequency_hz: Any, s: Any, mode: str, *, magnitude_only: bool = False) -> SweepData:
    """Check the user's arrays, drop points that are not finite, sort them and average repeated frequencies."""
    try:
        frequency_hz, values = np.asarray(frequency_hz, float), np.asarray(s, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"Give the frequencies and S as arrays of numbers ({error}).") from error
    if frequency_hz.ndim != 1 or values.shape[:1] != frequency_hz.shape or values.shape[1:] not in ((), (1, 1), (2, 2)):
        raise InputError(
            "Give n frequencies with n values of S, or with a two-port of the shape (n, 2, 2); "
            f"the shapes are {frequency_hz.shape} and {values.shape}."
        )
    if magnitude_only:
        if mode == "erm" or (not np.iscomplexobj(s) and (values.real < 0).any()):
            raise InputError("A magnitude must be linear, not in dB, and cannot be fitted in the mode erm.")
        values = np.abs(values) + 0j
    elif values.size and not np.iscomplexobj(s):
        raise InputError("S is real. Give complex values, or a linear magnitude with magnitude_only=True.")
    if values.shape[1:] == (1, 1) or (values.ndim == 3 and mode != "erm"):
        is_s21 = values.shape[1] == 2 and (mode not in GEOMETRIES or GEOMETRIES[mode].trace_name == "S21")
        values = values[:, 1, 0] if is_s21 else values[:, 0, 0]
    finite = np.isfinite(frequency_hz) & np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    if finite.all() and (frequency_hz[1:] > frequency_hz[:-1]).all():
        return SweepData(frequency_hz.copy(), values.copy(), [])
    notes = [] if finite.all() else [f"Left out {np.count_nonzero(~finite)} of the points as not finite."]
    unique_hz, where, counts = np.unique(frequency_hz[finite], return_inverse=True, return_counts=True)
    sums = np.zeros((len(unique_hz), *values.shape[1:]), complex)
    np.add.at(sums, where, values[finite])
    return SweepData(unique_hz, (sums.T / counts).T.astype(complex), notes)


@np.errstate(all="ignore")  # a fit that diverges ends in NaN, and is then refused with a reason
def fit_sweeps(sweeps: Sequence[SweepData], model: Model) -> Fits:
    """Fit sweeps of one resonator jointly. They must be in order of power, and none may have a `fault`."""
    if sweeps[0].s.ndim == 3:
        fits = _fit_two_ports(sweeps, model)
    else:
        joint = _fit_jointly(sweeps, model, lambda data: data.s)
        corrections = Corrections()
        if model.lossy_coupler:
            corrections = _coupler_corrections(joint.estimates[clearest_sweep(joint.estimates) or 0])
        fits = _fits(joint, corrections)
    return replace(fits, each=[_with_notes(fit, data, model) for fit, data in zip(fits.each, sweeps, strict=True)])


@np.errstate(all="ignore")
def fit_of(found: Estimate, data: SweepData, model: Model) -> ResonatorFit:
    """Return the result for one resonance of a single trace."""
    corrections = _coupler_corrections(found) if model.lossy_coupler else Corrections()
    return _with_notes(result_of(found, corrections), data, model)


def _with_notes(fit: ResonatorFit, data: SweepData, asked: Model) -> ResonatorFit:
    if fit.estimate is not None and fit.estimate.detected and (text := background_warning(fit.estimate.model, asked)):
        fit = fit.noting(text)
    return fit.noting(*data.notes)


def _fit_jointly(sweeps: Sequence[SweepData], model: Model, trace: Callable[[SweepData], Complexes]) -> JointFit:
    return fit_jointly([resonances(trace_of(data.frequency_hz, trace(data)), model)[0] for data in sweeps])


def _fits(joint: JointFit, corrections: Corrections) -> Fits:
    fr_hz = np.array([found.fr_hz for found in joint.estimates])
    covariance = joint.covariance_hz2 / (fr_hz[:, None] * fr_hz) + corrections.loss_err**2
    return Fits([result_of(found, corrections) for found in joint.estimates], covariance)


def _coupler_corrections(found: Estimate) -> Corrections:
    """Estimate the coupler's conductance g from a calibrated trace, whose background is (1 - g) / (1 + g)."""
    conductance = -math.tanh(found.p[LOG_GAIN] / 2)
    if found.detected and abs(conductance) > _MAX_CONDUCTANCE:
        raise InputError(
            f"Off resonance |S| is {math.exp(found.p[LOG_GAIN]):.3g}. A lossy coupler is read from that level, "
            "so the data must be calibrated at the coupler."
        )
    return _with_coupler(found, conductance, math.sqrt(found.covariance[LOG_GAIN, LOG_GAIN]) / 2)


def _with_coupler(found: Estimate, conductance: float, conductance_err: float) -> Corrections:
    return Corrections(conductance, float(np.nan_to_num(conductance_err / result_of(found).qc)))


def _fit_two_ports(sweeps: Sequence[SweepData], model: Model) -> Fits:
    plain = replace(model, mode="reflection", varying_phi=False, lossy_coupler=False, delay_s=None, limits=())
    det = _fit_jointly(sweeps, plain, lambda data: junctions.determinant(data.s))
    best = clearest_sweep(det.estimates) or 0
    junction = junctions.find_junction(sweeps[best].frequency_hz, sweeps[best].s)
    aligned = [replace(data, s=junction.aligned(data.frequency_hz, data.s)) for data in sweeps]
    common = _fit_jointly(aligned, model, lambda data: junction.resonant_mode(data.s))
    clearest = common.estimates[best]
    # S21 alone cannot tell a φ that varies from a delay, and the common mode has no φ.
    delay_s = float(clearest.p[DELAY]) if model.varying_phi and clearest.detected else model.delay_s
    hanger_model = replace(model, mode="hanger", lossy_coupler=False, delay_s=delay_s, limits=())
    hanger = _fits(_fit_jointly(aligned, hanger_model, lambda data: junctions.transmission(data.s)), Corrections())
    common = replace(
        common, estimates=[replace(found, flipped=found.flipped != junction.flipped) for found in common.estimates]
    )

    inspection = junctions.inspect(junction, aligned[best].frequency_hz, aligned[best].s, clearest)
    corrections = (
        _with_coupler(clearest, inspection.conductance, inspection.conductance_err)
        if model.lossy_coupler
        else Corrections()
    )
    # Error boxes cannot move the zero of S21, and do move the ERM. So their difference measures the calibration.
    offset = _loss_offset(result_of(clearest, corrections), hanger.each[best])
    fits = _fits(common, replace(corrections, loss_err=math.hypot(corrections.loss_err, beyond_noise(*offset))))

    each = []
    for index, (data, fit, hanger_fit) in enumerate(zip(aligned, fits.each, hanger.each, strict=True)):
        if clearest.detected and (reason := inspection.fault()) is not None:
            fit = ResonatorFit(False, model.mode, warnings=[reason], estimate=fit.estimate)
        det_fit = result_of(det.estimates[index], corrections)
        if fit.ok:
            fit = fit.noting(
                *inspection.doubts(lossy_coupler=model.lossy_coupler), *_disagreements(fit, hanger_fit, det_fit)
            )
        common_mode, differential_mode, mu = junctions.modes(data.s)
        erm = Erm(
            hanger=hanger_fit,
            det=det_fit,
            error_ratio=hanger_fit.loss_err / result_of(common.estimates[index]).loss_err,
            loss_offset=offset[0],
            loss_offset_err=offset[1],
            mu_db=inspection.mu_db if clearest.detected else math.nan,
            port_2_phase_rad=junction.phase_rad,
            port_2_delay_s=junction.delay_s,
            frequency_hz=data.frequency_hz,
            common_mode=common_mode,
            differential_mode=differential_mode,
            mu=mu,
            asymmetry=float(np.cos(2 * junction.tilt_rad)),
        )
        each.append(replace(fit, erm=erm))
    return Fits(each, fits.loss_covariance, hanger.loss_covariance)


def _loss_offset(fit: ResonatorFit, other: ResonatorFit) -> tuple[float, float]:
    """Return the difference in 1/Qi between two fits, and its statistical error."""
    return fit.loss - other.loss, max(fit.loss_err_statistical, other.loss_err)


def beyond_noise(offset: float, noise: float) -> float:
    """Return the size of an offset, or 0 if noise explains it."""
    return abs(offset) if abs(offset) > _SIGNIFICANT * noise else 0.0


def _disagreements(fit: ResonatorFit, hanger: ResonatorFit, det: ResonatorFit) -> list[str]:
    return [
        f"{name} gives Qi = {1 / other.loss:.3g}, and the ERM {fit.qi:.3g}. The calibration limits the ERM here."
        for name, other in (("The hanger fit", hanger), ("det S", det))
        if beyond_noise(*_loss_offset(fit, other)) > _NOTABLE_DIFFERENCE * fit.loss
    ]
