"""Analyse a power sweep: group by resonance, fit jointly, then derive photon numbers and TLS loss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators import junction
from cryocal.resonators.drive import DB_PER_SHARE, unknown_asymmetry
from cryocal.resonators.drive import Attenuation as Attenuation
from cryocal.resonators.fitting import Fits, SweepData, fit_sweeps
from cryocal.resonators.model import COUPLING, Model
from cryocal.resonators.one_photon import OnePhoton
from cryocal.resonators.resonances import resonances
from cryocal.resonators.result import ResonatorFit, numbers_of
from cryocal.resonators.single import Estimate
from cryocal.resonators.tls import Tls, TlsOptions, photon_number, thermal_factor
from cryocal.resonators.tls_points import fit_points, offset_warning
from cryocal.resonators.trace import trace_of
from cryocal.resonators.verdict import fault

NO_ATTENUATION = "No attenuation between source and chip was stated, so there is no photon number and no TLS fit."

_SAME_RESONANCE_LINEWIDTHS = 3.0
_MAX_COUPLING_RATIO = 3.0
_CLEAR_CHI2 = 500.0  # in χ²: the frequency of a weaker fit may be too inaccurate to define a group
_SATURATED_K = 0.05


@dataclass(frozen=True)
class SweepAtPower:
    """One named sweep, with the power and temperature at which it was measured."""

    name: str
    data: SweepData
    power_dbm: float
    """The power at the source."""
    temperature_k: float | None = None


@dataclass(frozen=True)
class PowerPoint:
    """The result at one power."""

    name: str
    power_dbm: float
    chip_power_dbm: float
    temperature_k: float | None
    photons: float
    photons_err: float
    """The standard error from the fit, the attenuation and the junction's asymmetry."""
    fit: ResonatorFit
    left_out: str | None = None
    """Why the TLS fit does not use this point."""
    photons_port_1: float = math.nan
    photons_port_2: float = math.nan
    """For the ERM, the photon number with the source at each port. `photons` is their mean."""


@dataclass(frozen=True)
class PowerSweep:
    """The results for one resonator, from its highest power to its lowest."""

    fr_hz: float
    points: list[PowerPoint]
    tls: Tls | None = None
    hanger_tls: Tls | None = None
    """In ERM mode, the TLS fit to the hanger results, for comparison."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Remarks on how the results were obtained. Unlike warnings, they indicate no problem."""
    loss_covariance: Reals | None = field(default=None, repr=False, compare=False)
    attenuation_err_db: float = field(default=0.0, repr=False)

    @property
    def one_photon(self) -> OnePhoton:
        return self.tls.one_photon if self.tls else OnePhoton()

    @property
    def qi_one_photon(self) -> float:
        """Qi at a mean photon number of 1. It is NaN if the sweeps do not give it."""
        return self.one_photon.qi

    @property
    def qi_one_photon_err(self) -> float:
        return self.one_photon.qi_err

    def only(self, kept: list[int]) -> "PowerSweep":
        """Return a copy with only these points."""
        covariance = None if self.loss_covariance is None else self.loss_covariance[np.ix_(kept, kept)]
        return replace(self, points=[self.points[index] for index in kept], loss_covariance=covariance)

    def summary(self) -> dict[str, Any]:
        """Return a dictionary ready for JSON, in which each point includes the fields of its fit."""
        summary: dict[str, Any] = self.one_photon.summary() | numbers_of(self)
        summary["warnings"] += self.one_photon.warnings()
        for point in summary["points"]:
            point |= point.pop("fit")
        return summary


def group_by_resonance(sweeps: Sequence[SweepAtPower], model: Model) -> tuple[list[list[SweepAtPower]], dict[str, str]]:
    """Return the groups in order of frequency, and the reason for each sweep that is in no group."""
    ungrouped = {sweep.name: reason for sweep in sweeps if (reason := sweep.data.fault)}
    found = [(sweep, _locate(sweep.data, model)) for sweep in sweeps if sweep.name not in ungrouped]
    groups: list[tuple[list[tuple[SweepAtPower, Estimate]], list[SweepAtPower]]] = []
    for sweep, own in sorted(found, key=lambda pair: -np.nan_to_num(pair[1].significance)):
        with np.errstate(all="ignore"):
            reason = fault(own)
        clear, frequency_hz = reason is None and own.significance > _CLEAR_CHI2, sweep.data.frequency_hz
        # A sweep may match any member of a group, because a resonance can shift with power.
        near = [
            (abs(other.fr_hz - (own.fr_hz if own.detected else own.trace.origin_hz)), index)
            for index, (members, _) in enumerate(groups)
            if not (clear and any(_are_different_resonators((sweep, own), member) for member in members))
            for _, other in members
            if (_overlap(own, other) if clear else frequency_hz[0] <= other.fr_hz <= frequency_hz[-1])
        ]
        if near:
            members, group = groups[min(near)[1]]
            if clear:
                members.append((sweep, own))
            group.append(sweep)
        elif reason is None:
            groups.append(([(sweep, own)], [sweep]))
        else:
            ungrouped[sweep.name] = reason
    return [group for _, group in sorted(groups, key=lambda pair: pair[0][0][1].fr_hz)], ungrouped


def _are_different_resonators(first: tuple[SweepAtPower, Estimate], second: tuple[SweepAtPower, Estimate]) -> bool:
    """Return whether two sweeps must be of different resonators.

    One resonator has one frequency under equal conditions, and a similar coupling under all conditions.
    """
    (one, own), (another, other) = first, second
    same_conditions = (one.power_dbm, one.temperature_k) == (another.power_dbm, another.temperature_k)
    apart = abs(own.fr_hz - other.fr_hz) > min(own.linewidth_hz, other.linewidth_hz)
    return (same_conditions and apart) or not 1 / _MAX_COUPLING_RATIO < own.p[COUPLING] / other.p[
        COUPLING
    ] < _MAX_COUPLING_RATIO


def _locate(data: SweepData, model: Model) -> Estimate:
    if data.s.ndim == 3:
        data, model = replace(data, s=junction.determinant(data.s)), Model("reflection")
    with np.errstate(all="ignore"):
        return resonances(trace_of(data.frequency_hz, data.s), model)[0]


def _overlap(first: Estimate, second: Estimate) -> bool:
    reach_hz = _SAME_RESONANCE_LINEWIDTHS * max(first.linewidth_hz, second.linewidth_hz)
    return abs(first.fr_hz - second.fr_hz) < reach_hz


def fit_one_resonator(sweeps: Sequence[SweepAtPower], model: Model, attenuation: Attenuation | None) -> PowerSweep:
    """Fit one resonator's sweeps, none of which may have a `fault`."""
    sweeps = sorted(sweeps, key=lambda sweep: -sweep.power_dbm)
    return power_sweep_of(sweeps, fit_sweeps([sweep.data for sweep in sweeps], model), attenuation)


def power_sweep_of(sweeps: Sequence[SweepAtPower], fits: Fits, attenuation: Attenuation | None) -> PowerSweep:
    fr_hz = next((fit.fr_hz for fit in fits.each if math.isfinite(fit.fr_hz)), math.nan)
    stated, attenuation = attenuation, attenuation and attenuation.at(fr_hz)
    if attenuation is not None:  # like an error of the attenuation, the asymmetry scales all photon numbers alike
        err_db = math.hypot(attenuation.err_db, DB_PER_SHARE * unknown_asymmetry(fits.each))
        attenuation = replace(attenuation, err_db=err_db)
    points = [_point(sweep, fit, attenuation) for sweep, fit in zip(sweeps, fits.each, strict=True)]
    warnings, hanger_tls = [], None
    if offset := offset_warning(points):
        warnings.append(offset)
        points = [replace(point, fit=point.fit.noting(offset)) if point.fit.ok else point for point in points]
    if attenuation is None:
        reason = stated.why_unknown_at(fr_hz) if stated else NO_ATTENUATION
        return PowerSweep(fr_hz, points, warnings=[reason, *warnings], loss_covariance=fits.loss_covariance)

    tls, reasons = fit_points(points, fits.loss_covariance, attenuation.err_db, TlsOptions())
    points = [replace(point, left_out=reason) for point, reason in zip(points, reasons, strict=True)]
    if fits.hanger_loss_covariance is not None:
        hangers = [
            _point(sweep, fit.erm.hanger, attenuation) for sweep, fit in zip(sweeps, fits.each, strict=True) if fit.erm
        ]
        hanger_tls = fit_points(hangers, fits.hanger_loss_covariance, attenuation.err_db, TlsOptions())[0]
    if tls.ok and any(sweep.temperature_k is None for sweep in sweeps):
        warnings.append(
            f"No temperature was stated, so tanh(h fr / 2kT) is taken as 1; "
            f"at {_SATURATED_K * 1e3:g} mK it is {thermal_factor(fr_hz, _SATURATED_K):.3f}."
        )
    return PowerSweep(fr_hz, points, tls, hanger_tls, warnings, [], fits.loss_covariance, attenuation.err_db)


def with_tls_options(sweep: PowerSweep, options: TlsOptions) -> PowerSweep:
    """Repeat the TLS fit with the user's choices. The fits of the sweeps stay as they are."""
    return sweep if options == TlsOptions() else with_new_tls(sweep, options)


def with_new_tls(sweep: PowerSweep, options: TlsOptions) -> PowerSweep:
    if sweep.tls is None or sweep.loss_covariance is None:
        return sweep
    tls, reasons = fit_points(sweep.points, sweep.loss_covariance, sweep.attenuation_err_db, options)
    # A calibration's error is added to the points after the covariance is made, and is common to all of them.
    added = np.array([point.fit.loss_err**2 for point in sweep.points]) - np.diag(sweep.loss_covariance)
    tls = tls.with_common_variance(max(float(np.median(np.nan_to_num(added))), 0.0))
    points = [replace(point, left_out=reason) for point, reason in zip(sweep.points, reasons, strict=True)]
    hanger_tls = None
    if sweep.hanger_tls is not None:
        hangers = [replace(point, fit=point.fit.erm.hanger) for point in points if point.fit.erm]
        covariance = np.diag([point.fit.loss_err**2 for point in hangers])
        hanger_tls = fit_points(hangers, covariance, sweep.attenuation_err_db, options)[0]
    return replace(sweep, points=points, tls=tls, hanger_tls=hanger_tls)


def _point(sweep: SweepAtPower, fit: ResonatorFit, attenuation: Attenuation | None) -> PowerPoint:
    chip_power_dbm = photons = photons_err = math.nan
    if attenuation is not None:
        chip_power_dbm = sweep.power_dbm - attenuation.value_db
        photons, photons_err = photon_number(fit, chip_power_dbm)
        photons_err = math.hypot(photons_err, photons * attenuation.err_db / DB_PER_SHARE)
    point = PowerPoint(sweep.name, sweep.power_dbm, chip_power_dbm, sweep.temperature_k, photons, photons_err, fit)
    if fit.erm is None:
        return point
    excess = photons * fit.erm.asymmetry  # the ERM joins the sweeps from both ports, which differ by twice this
    return replace(
        point,
        photons_err=math.hypot(photons_err, excess),
        photons_port_1=photons + excess,
        photons_port_2=photons - excess,
    )
