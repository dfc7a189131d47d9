"""The error bars that a calibration puts on Qi and Qc.

Small flaws a and b at the ports turn the ERM's Γ into Γ + a + b Γ², which moves its zero and its pole. That shifts
1/Qi by Re(a / Γ∞ + b Γ∞) / Qc at every power, Γ∞ being the value off resonance. Flaws with no loss drop out of this.
No flaw can move the zero of S21, so a hanger's Qi is free of them, whether it is raw, normalised or corrected.
 The standards' noise is left to the fit.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from cryocal.calibration.result import Correction
from cryocal.resonators.fitting import beyond_noise
from cryocal.resonators.model import environment
from cryocal.resonators.power_sweep import PowerPoint, PowerSweep
from cryocal.resonators.result import Erm, ResonatorFit, with_calibration_err
from cryocal.resonators.tls import photon_number
from cryocal.units import Z_95

_WAYS_UNKNOWN = (
    "The error bar of Qi leaves out the differences between ways, which can be its largest part. "
    "Add a verification standard, or give bench.standards.way_scatter."
)


def with_calibration_errors(sweep: PowerSweep, calibration_of: Callable[[str], Correction]) -> PowerSweep:
    """Add the calibration's error to the error bars of Qi.

    `calibration_of` takes a point's name, and its grid need only span the resonance. All ranges of the attenuator use
    the same switch ways, so the clearest sweep and its standards give the error for all of them.
    """
    fitted = [point for point in sweep.points if point.fit.erm is not None and math.isfinite(point.fit.loss)]
    if not fitted:
        return sweep
    best = min(fitted, key=lambda point: point.fit.loss_err_statistical)
    assert best.fit.erm is not None
    expected = _from_standards(best.fit, best.fit.erm, calibration_of(best.name))
    if not math.isfinite(expected):
        return sweep
    counted = beyond_noise(best.fit.erm.loss_offset, best.fit.erm.loss_offset_err)
    err = max(_knowing_offset(expected, best.fit.erm), counted)
    points = [_updated(point, expected, err, counted) for point in sweep.points]
    return replace(sweep, points=points, tls=sweep.tls and sweep.tls.with_common_variance(err**2 - counted**2))


def with_reflection_errors(
    sweep: PowerSweep, calibration_of: Callable[[str], Correction], parameter: str
) -> PowerSweep:
    """Add the calibration's error to Qi, Qc and Ql of a resonator that is fitted in the reflection `parameter`.

    The flaws move the zero of Γ by Re(a / Γ∞) and its pole by Re(b Γ∞). The sum changes 1/Qi, and the difference,
    which scatters as much, changes 1/Qc.
    """
    fitted = [point for point in sweep.points if point.fit.estimate is not None and math.isfinite(point.fit.loss)]
    if not fitted:
        return sweep
    best = min(fitted, key=lambda point: point.fit.loss_err_statistical)
    residues = _off_resonance(best.fit) * np.eye(2)[int(parameter[-1]) - 1]
    assert best.fit.estimate is not None
    residues = residues.conj() if best.fit.estimate.flipped else residues
    calibration = calibration_of(best.name)
    err = calibration.absorption(best.fit.fr_hz, residues) / best.fit.qc
    if calibration.assessment.quality.scatter_from is None:
        sweep = replace(sweep, warnings=[*sweep.warnings, _WAYS_UNKNOWN])
    if not err > 0:
        return sweep

    def widened(point: PowerPoint) -> PowerPoint:
        if not math.isfinite((fit := point.fit).loss):
            return point
        fit = with_calibration_err(fit, math.hypot(fit.loss_err_calibration, err))
        qc_err, ql_err = math.hypot(fit.qc_err, err * fit.qc**2), math.hypot(fit.ql_err, math.sqrt(2) * err * fit.ql**2)
        return _with_fit(point, replace(fit, qc_err=qc_err, ql_err=ql_err))

    points = [widened(point) for point in sweep.points]
    return replace(sweep, points=points, tls=sweep.tls and sweep.tls.with_common_variance(err**2))


def with_coupling_errors(sweep: PowerSweep, calibration_of: Callable[[str], Correction]) -> PowerSweep:
    """Add the calibration's error to the error bars of Qc.

    A mismatch Γ that is left at a port, lossless or not, changes 1/Qc by Re(Γ e^jθ) / Qc, and leaves Qi alone.
    That is how far it moves the pole, since the resonance in each port's reflection has the size Ql/Qc.
    """
    fitted = [point for point in sweep.points if point.fit.erm is not None and math.isfinite(point.fit.loss)]
    if not fitted:
        return sweep
    best = min(fitted, key=lambda point: point.fit.loss_err_statistical)
    of_match = calibration_of(best.name).uncertainty_of(np.array([best.fit.fr_hz]), np.zeros((1, 2, 2), complex))
    # Half of each port's complex variance is in the real part.
    err = math.sqrt(np.nansum(of_match.err_ways[0].diagonal() ** 2) / 2) / best.fit.qc
    # A few standards tell their own scatter only roughly. Student's t widens the bar so that 95% intervals hold.
    freedom = float(np.nan_to_num(of_match.degrees_of_freedom[0].diagonal(), nan=np.inf).min())
    err *= float(stdtrit(min(freedom, 1e9), 0.975)) / Z_95

    def widened(fit: ResonatorFit) -> ResonatorFit:
        erm = fit.erm and replace(fit.erm, hanger=widened(fit.erm.hanger), det=widened(fit.erm.det))
        qc_err, ql_err = math.hypot(fit.qc_err, err * fit.qc**2), math.hypot(fit.ql_err, err * fit.ql**2)
        return replace(fit, qc_err=qc_err, ql_err=ql_err, erm=erm)

    return replace(
        sweep, points=[replace(each, fit=widened(each.fit)) if each.fit.erm else each for each in sweep.points]
    )


def _from_standards(fit: ResonatorFit, erm: Erm, calibration: Correction) -> float:
    """Return the standard deviation of 1/Qi that the standards predict."""
    assert fit.estimate is not None
    turn = _off_resonance(fit)
    if math.isfinite(fit.coupler_conductance):  # read from the two modes' levels, it takes half from each
        idle = erm.differential_mode.mean()
        turn = (turn + idle / abs(idle)) / 2
    residues = turn / 2 * np.exp([0, -2j * erm.port_2_phase_rad])
    residues = residues.conj() if fit.estimate.flipped else residues
    return calibration.absorption(fit.fr_hz, residues) / fit.qc


def _off_resonance(fit: ResonatorFit) -> complex:
    """Return the direction of Γ∞ in the complex plane."""
    assert fit.estimate is not None
    value = complex(environment(fit.estimate.p, np.array([fit.fr_hz - fit.estimate.trace.origin_hz]))[0])
    return value / abs(value)


def _knowing_offset(expected: float, erm: Erm) -> float:
    """Combine the error that the standards predict with the measured offset from the hanger fit.

    Both describe the same error, so they are not added.
    By Bayes' rule, this is the rms of that error given both: the offset where it is clear, and the standards' figure
    where noise hides it.
    """
    if not (expected and math.isfinite(erm.loss_offset + erm.loss_offset_err)):
        return expected
    weight = expected**2 / (expected**2 + erm.loss_offset_err**2)
    return math.sqrt((weight * erm.loss_offset) ** 2 + weight * erm.loss_offset_err**2)


def _updated(point: PowerPoint, expected: float, err: float, counted: float) -> PowerPoint:
    """Replace the error `counted`, which came from the offset alone, by `err`. A lossy coupler's error stays."""

    def widened(fit: ResonatorFit, less: float) -> ResonatorFit:
        if not math.isfinite(fit.loss):
            return fit
        return with_calibration_err(fit, math.sqrt(max(fit.loss_err_calibration**2 - less**2, 0.0) + err**2))

    if (erm := point.fit.erm) is None:
        return point
    fit = replace(widened(point.fit, counted), erm=replace(erm, det=widened(erm.det, 0.0), loss_err_standards=expected))
    return _with_fit(point, fit)


def _with_fit(point: PowerPoint, fit: ResonatorFit) -> PowerPoint:
    """Replace a point's fit by one with wider error bars, which the photon number inherits."""
    before, after = (photon_number(each, point.chip_power_dbm)[1] for each in (point.fit, fit))
    return replace(point, fit=fit, photons_err=math.sqrt(point.photons_err**2 + (after**2 - before**2)))
