"""The photon number in a resonator, and the loss caused by two-level systems (TLS)."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # its parts load when first used: together they take a second and 60 MB, and a cavity needs none

from cryocal.arrays import Reals
from cryocal.resonators.one_photon import OnePhoton
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls_solver import (
    BETA,
    LOG_N_C,
    ONE_PHOTON,
    OTHER,
    SIZE,
    LossCurve,
    Solution,
    bounds_of,
    intervals,
    solve,
)
from cryocal.units import Z_95

FEWEST_POWERS = 5
NO_Q_OTHER = "The loss that is left at high power is not resolved, so there is no Q_other."
NOT_FALLING = "The loss does not fall with power, so the TLS model was not fitted."

_OUTLIER_SIGMAS, _OUTLIER_SHARE = 5.0, 0.15  # an outlier exceeds both
_NOTABLE_FLOOR = 0.05
_LEAST_LIKELY_N_C = 1e-3  # of the lowest photon number, or of one photon


def photon_number(fit: ResonatorFit, power_dbm: float) -> tuple[float, float]:
    """Return the mean photon number and its standard error.

    ⟨n⟩ = P Ql² / (π h fr² Qc) for power P at one port of a hanger, and twice that for a one-port.
    """
    ports = 1 if fit.mode == "reflection" else 2
    photons = 2 / ports * 10 ** (power_dbm / 10 - 3) * fit.ql**2 / (math.pi * scipy.constants.h * fit.fr_hz**2 * fit.qc)
    return photons, photons * math.hypot(2 * fit.ql_err / fit.ql, fit.qc_err / fit.qc)


def thermal_factor(fr_hz: float, temperature_k: float | None) -> float:
    return math.tanh(scipy.constants.h * fr_hz / (2 * scipy.constants.k * temperature_k)) if temperature_k else 1.0


@dataclass(frozen=True)
class TlsOptions:
    """The user's choices for a TLS fit. The powers are those at the source."""

    lowest_power_dbm: float = -math.inf
    highest_power_dbm: float = math.inf
    error_floor: float | None = None
    """A share of each loss, added to its error in quadrature. With None it is as large as the scatter requires."""
    keep_flagged: bool = False
    n_c: float | None = None
    beta: float | None = None
    loss_other: float | None = None

    def held(self) -> dict[int, float]:
        values = {LOG_N_C: self.n_c and math.log(self.n_c), BETA: self.beta, OTHER: self.loss_other}
        return {index: value for index, value in values.items() if value is not None}


@dataclass(frozen=True)
class Tls:
    """A fit of the TLS model. Each `_err` is one standard deviation, and `_low` to `_high` is a 95% interval.

    1/Qi = F δ0 tanh(h fr / 2kT) / (1 + n / nc)^β + 1/Q_other

    Where an interval is not symmetric, the `_err` is taken from its longer side.
    """

    ok: bool
    f_delta_0: float = math.nan
    f_delta_0_err: float = math.nan
    n_c: float = math.nan
    n_c_err: float = math.nan
    n_c_low: float = math.nan
    n_c_high: float = math.nan
    beta: float = math.nan
    beta_err: float = math.nan
    loss_other: float = math.nan
    loss_other_err: float = math.nan
    q_other: float = math.nan
    q_other_err: float = math.nan
    chi2_per_dof: float = math.nan
    """With the error floor."""
    warnings: list[str] = field(default_factory=list)
    f_delta_0_low: float = math.nan
    f_delta_0_high: float = math.nan
    error_floor: float = math.nan
    loss_offset: float = 0.0
    """How far the measured losses lie below the true ones, at least. It is 0 unless some are negative."""
    one_photon: OnePhoton = field(default=OnePhoton(), repr=False)

    @property
    def qi_one_photon(self) -> float:
        return self.one_photon.qi

    @property
    def qi_one_photon_err(self) -> float:
        return self.one_photon.qi_err

    def loss(self, photons: Reals, thermal: float = 1.0) -> Reals:
        """Return the curve through the measured losses."""
        tls: Reals = self.f_delta_0 * thermal / (1 + photons / self.n_c) ** self.beta
        return tls + self.loss_other - self.loss_offset

    def with_common_variance(self, variance: float) -> "Tls":
        """Add an error of the loss that is common to all powers. It affects only Q_other and Qi at one photon."""
        tls = replace(self, one_photon=self.one_photon.widened(variance))
        if not tls.ok:
            return tls
        err = math.sqrt(max(tls.loss_other_err**2 + variance, 0.0))
        if tls.loss_other > Z_95 * err:
            return replace(tls, loss_other_err=err, q_other=1 / tls.loss_other, q_other_err=err / tls.loss_other**2)
        warnings = list(dict.fromkeys([*tls.warnings, NO_Q_OTHER]))
        return replace(tls, loss_other_err=err, q_other=math.nan, q_other_err=math.nan, warnings=warnings)


@np.errstate(all="ignore")
def solve_curve(curve: LossCurve, options: TlsOptions) -> Solution:
    """Fit by generalised least squares, since the sweeps share the errors of Qc and the calibration."""
    is_negative = curve.loss < -3 * np.sqrt(np.diag(curve.covariance))
    bounds = bounds_of(curve, options.held(), has_offset=bool(is_negative.any()))
    return solve(curve, bounds, options.error_floor)


@np.errstate(all="ignore")
def without_outliers(found: Solution, options: TlsOptions) -> tuple[Solution, list[int]]:
    """Refit without the points that lie far from the curve through all others. Return their indices too."""
    whole, outliers = found.curve, list[int]()
    kept = list(range(len(whole.loss)))
    while found.scatters and len(kept) > FEWEST_POWERS and len(outliers) < len(whole.loss) // 5:
        curve = found.curve
        missed = np.abs(curve.loss - found.model(curve.photons, curve.thermal))
        errors = np.hypot(np.sqrt(np.diag(curve.covariance)), found.floor * curve.loss)
        # A point that is far too high has a large floor of its own, and one at the end pulls the curve with it.
        suspects = {kept[int(at)] for at in (np.argmax(missed / errors), np.argmax(missed), np.argmin(curve.photons))}
        trials = {at: solve_curve(whole.at([each for each in kept if each != at]), options) for at in sorted(suspects)}
        sigmas = {at: _distance(trial, whole, at) for at, trial in trials.items()}
        if sigmas[worst := max(sigmas, key=sigmas.__getitem__)] < _OUTLIER_SIGMAS:
            break
        found = trials[worst]
        kept.remove(worst)
        outliers.append(worst)
    return found, outliers


def _distance(found: Solution, curve: LossCurve, at: int) -> float:
    """Return how many standard deviations a point lies from a fit without it, or 0 if the difference is small."""
    expected = float(found.model(curve.photons[at], curve.thermal[at]))
    model_err = found.model_err(curve.photons[at], curve.thermal[at])
    err = math.hypot(math.sqrt(curve.covariance[at, at]), found.floor * expected, model_err)
    missed = abs(float(curve.loss[at]) - expected)
    return missed / err if missed > _OUTLIER_SHARE * abs(expected) else 0.0


def falls_with_power(curve: LossCurve) -> bool:
    """Compare the medians of the lowest and the highest powers, so that no single sweep decides."""
    ordered, count = curve.loss[np.argsort(curve.photons)], max(len(curve.loss) // 3, 3)
    return bool(np.median(ordered[:count]) > np.median(ordered[-count:]))


@np.errstate(all="ignore")
def tls_of(found: Solution, options: TlsOptions, attenuation_err_db: float) -> Tls:
    """Return the parameters of a solution with their intervals and warnings."""
    curve = found.curve
    thermal, lowest = float(np.median(curve.thermal)), float(curve.photons.min())
    values, ends = intervals(found, thermal, floor_is_fitted=options.error_floor is None)
    low, high = ends.tolist()
    errors = (np.abs(ends - values).max(axis=0) / Z_95).tolist()
    size, log_n_c, beta, other, loss = values.tolist()
    offset, log_photons_err = max(-other, 0.0), attenuation_err_db * math.log(10) / 10
    one_photon = OnePhoton(loss, low[ONE_PHOTON], high[ONE_PHOTON], lowest, float(curve.photons.max()))
    one_photon = one_photon.widened((found.slope(1.0, thermal) * log_photons_err) ** 2 + offset**2)
    if not size > 0:
        return Tls(False, warnings=[NOT_FALLING])
    is_unbounded = low[LOG_N_C] < math.log(_LEAST_LIKELY_N_C * min(lowest, 1)) and options.n_c is None
    if is_unbounded or not errors[SIZE] < 2 * size:
        warning = "The data do not fix the TLS model. Sweep down to where the loss levels off."
        return Tls(False, warnings=[warning], error_floor=found.floor, one_photon=one_photon)

    below, above = (math.hypot(end[LOG_N_C] - log_n_c, Z_95 * log_photons_err) for end in (low, high))
    warnings = []
    if log_n_c < math.log(lowest):
        warnings.append("The loss has not levelled off at the lowest power, so F δ0 and nc are extrapolated.")
    if found.scatters and options.error_floor is not None:
        warnings.append(
            f"The TLS model misses the points by {math.sqrt(found.chi2 / found.dof):.1f} times their error bars, "
            "so the errors of its parameters are widened by that factor."
        )
    elif found.scatters and found.floor > _NOTABLE_FLOOR:
        warnings.append(f"The TLS model misses the points by about {found.floor:.0%}, which its errors include.")
    return Tls(
        ok=True,
        f_delta_0=size,
        f_delta_0_err=errors[SIZE],
        f_delta_0_low=max(low[SIZE], 0.0),
        f_delta_0_high=high[SIZE],
        n_c=math.exp(log_n_c),
        n_c_err=math.exp(log_n_c) * max(below, above) / Z_95,
        n_c_low=math.exp(log_n_c - below),
        n_c_high=math.exp(log_n_c + above),
        beta=beta,
        beta_err=errors[BETA],
        loss_other=max(other, 0.0),
        loss_other_err=math.hypot(errors[OTHER], offset),
        loss_offset=offset,
        chi2_per_dof=found.chi2 / max(found.dof, 1),
        error_floor=found.floor,
        warnings=warnings,
        one_photon=one_photon,
    ).with_common_variance(0.0)
