"""Fit the adaptive sweeps of one resonator, to give one result for each power.

A stretch is a series of sweeps during which the environment and Qc stayed constant. Each stretch is fitted jointly.
Calibration errors shift the ERM's loss by the same amount at every power, but cannot shift the hanger's. The clearest
sweep measures that shift, and it is subtracted. Qc then comes from S21 at high power, and the change of loss with power
comes from the ERM.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from cryocal.arrays import Reals
from cryocal.resonators.fitting import Fits, beyond_noise, fit_sweeps
from cryocal.resonators.model import COUPLING, INTERNAL, Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower, power_sweep_of
from cryocal.resonators.result import Corrections, ResonatorFit, result_of

# Fractions of 1/Qc. A larger shift is not a small calibration error; a noisier one adds more error than it removes.
_LARGEST_SHIFT, _NOISIEST_SHIFT = 0.1, 0.003
_SHIFT_WARNING = "The calibration limits the ERM here."
_DISAGREEMENT_CHI2 = 16.0  # in χ², beyond its degrees of freedom


@dataclass(frozen=True)
class Piece:
    """The mean of the sweeps at one power that have the same frequencies."""

    measured: SweepAtPower
    is_result: bool
    """Whether it counts towards a result. If not, it only helps to determine the environment and Qc."""
    readings: int
    """Its weight: points times averages. Weights from the fits would favour pieces that noise made narrow."""
    calibration: str | None
    calibration_noise: float
    """The standards' noise in one quadrature of the ERM, which is common to all points."""
    range_db: float = 0.0
    """For raw data, the setting of the source attenuator. Pieces in one range are neighbours, as they share a gain."""


def fit_stretches(
    stretches: Sequence[Sequence[Piece]], model: Model, attenuation: Attenuation | None
) -> tuple[PowerSweep, set[str]]:
    """Return the power sweep, and the names of the points from which the calibration's shift was subtracted."""
    pieces, fits, covariances, hanger_covariances, anchored = [], [], [], [], set()
    for stretch in stretches:
        own = sorted(stretch, key=lambda piece: (piece.range_db, -piece.measured.power_dbm))
        is_raw = own[0].measured.data.s.ndim == 1
        found = fit_sweeps(
            [piece.measured.data for piece in own],
            replace(model, mode="hanger", lossy_coupler=False) if is_raw and model.mode == "erm" else model,
        )
        anchor = None if model.lossy_coupler else _anchor(found.each)
        found = found if is_raw else _with_calibration_effects(found, own, anchor)
        anchored |= {piece.measured.name for piece in own if anchor is not None}
        pieces += own
        fits += found.each
        covariances.append(found.loss_covariance)
        hanger_covariances.append(found.hanger_loss_covariance)

    powers_dbm = sorted({piece.measured.power_dbm for piece in pieces if piece.is_result}, reverse=True)
    members = [
        [index for index, piece in enumerate(pieces) if piece.is_result and piece.measured.power_dbm == power_dbm]
        for power_dbm in powers_dbm
    ]
    readings = np.array([piece.readings for piece in pieces], float)
    merged, covariance = _merged(fits, members, readings, scipy.linalg.block_diag(*covariances))
    hanger_covariance = None
    if all(each is not None for each in hanger_covariances):
        hangers = [fit.erm.hanger for fit in fits if fit.erm]
        hangers, hanger_covariance = _merged(hangers, members, readings, scipy.linalg.block_diag(*hanger_covariances))
        merged = [
            replace(fit, erm=fit.erm and replace(fit.erm, hanger=own)) for fit, own in zip(merged, hangers, strict=True)
        ]
    sweeps = [pieces[own[0]].measured for own in members]
    return power_sweep_of(sweeps, Fits(merged, covariance, hanger_covariance), attenuation), anchored


def _anchor(fits: list[ResonatorFit]) -> int | None:
    """Return the index of the sweep that measures the shift best, or None if none measures it well enough."""
    errors = {
        index: fit.erm.hanger.loss_err
        for index, fit in enumerate(fits)
        if fit.erm and math.isfinite(fit.loss) and math.isfinite(fit.erm.hanger.loss)
    }
    if not errors:
        return None
    best = min(errors, key=errors.__getitem__)
    fit = fits[best]
    assert fit.erm is not None
    shift = fit.loss - fit.erm.hanger.loss
    is_known = errors[best] * fit.qc < _NOISIEST_SHIFT or beyond_noise(shift, errors[best])
    return best if is_known and abs(shift) * fit.qc < _LARGEST_SHIFT else None


def _with_calibration_effects(found: Fits, pieces: list[Piece], anchor: int | None) -> Fits:
    """Subtract the shift, and add the standards' noise, which interpolation has removed from the residuals."""
    fits, shift = found.each, 0.0
    # d(1/Qi) = dS Qc / 2 Ql² on resonance.
    slopes = np.nan_to_num(
        [fit.qc / fit.ql**2 / 2 * piece.calibration_noise for fit, piece in zip(fits, pieces, strict=True)]
    )
    labels = [piece.calibration for piece in pieces]
    causes = np.array([slopes * [own == label for own in labels] for label in dict.fromkeys(labels)])
    common = np.zeros((len(fits), len(fits)))
    if anchor is not None:
        best = fits[anchor]
        assert best.erm is not None
        shift, counted = best.loss - best.erm.hanger.loss, best.loss_err_calibration
        causes -= causes[:, [anchor]]
        common += max(best.erm.hanger.loss_err**2 - best.loss_err_statistical**2, 0.0) - counted**2
    added = common + causes.T @ causes

    each = []
    for index, fit in enumerate(fits):
        if math.isfinite(fit.loss):
            err = math.sqrt(max(fit.loss_err_calibration**2 + added[index, index], 0.0))
            fit = _with_loss(fit, fit.loss - shift, fit.loss_err_statistical, err, keeps_ql=True)
        each.append(
            replace(fit, warnings=[text for text in fit.warnings if anchor is None or _SHIFT_WARNING not in text])
        )
    return replace(found, each=each, loss_covariance=found.loss_covariance + added)


def _merged(
    fits: list[ResonatorFit], members: list[list[int]], readings: Reals, covariance: Reals
) -> tuple[list[ResonatorFit], Reals]:
    """Combine the pieces at each power. There are several if the resonance or calibration changed meanwhile."""
    mixing, merged = np.zeros((len(members), len(fits))), []
    for row, indices in zip(mixing, members, strict=True):
        usable = [index for index in indices if math.isfinite(fits[index].loss)] or indices[-1:]
        best = fits[min(usable, key=lambda index: fits[index].loss_err)]
        if len(usable) == 1:
            row[usable] = 1.0
            merged.append(best)
            continue
        losses, errors, calibrations = np.array(
            [(fits[index].loss, fits[index].loss_err_statistical, fits[index].loss_err_calibration) for index in usable]
        ).T
        row[usable] = weights = readings[usable] / readings[usable].sum()
        loss, calibration_err = float(weights @ losses), float(weights @ calibrations)
        noise_err = math.sqrt(float(np.sum((weights * errors) ** 2)))
        total = float(weights @ covariance[np.ix_(usable, usable)] @ weights)
        noise_err = math.sqrt(max(total - calibration_err**2, noise_err**2))
        chi2, notes = float(np.sum((losses - loss) ** 2 / (errors**2 + calibrations**2))), []
        if chi2 > len(usable) - 1 + _DISAGREEMENT_CHI2:
            noise_err = math.hypot(noise_err, math.sqrt(weights @ (losses - loss) ** 2))
            notes.append("Qi changed while it was averaged. This is the mean, with the spread in its error bar.")
        merged.append(_with_loss(best, loss, noise_err, calibration_err, keeps_ql=False).noting(*notes))
    mixed: Reals = mixing @ np.nan_to_num(covariance) @ mixing.T
    np.fill_diagonal(mixed, np.fmax(np.diag(mixed), [fit.loss_err**2 for fit in merged]))
    return merged, mixed


def _with_loss(
    fit: ResonatorFit, loss: float, noise_err: float, calibration_err: float, *, keeps_ql: bool
) -> ResonatorFit:
    """Return the fit with another loss and errors. Its curves remain those that were fitted."""
    found = fit.estimate
    assert found is not None
    conductance = fit.coupler_conductance
    before = result_of(found, Corrections(conductance, fit.loss_err_calibration))
    p, scale = found.p.copy(), np.ones(len(found.p))
    p[INTERNAL] += (loss - before.loss) * found.fr_hz
    p[COUPLING] += (1 / fit.qc - (loss - fit.loss) * keeps_ql - 1 / before.qc) * found.fr_hz
    scale[INTERNAL] = noise_err / before.loss_err_statistical
    changed = replace(found, p=p, covariance=found.covariance * np.outer(scale, scale))
    after = result_of(changed, Corrections(conductance, calibration_err))
    notes = [text for text in fit.warnings if text not in before.warnings + after.warnings]
    return replace(after, estimate=found, erm=fit.erm, phi_rad=fit.phi_rad).noting(*notes)
