"""The photon number in a resonator, and the loss caused by two-level systems (TLS)."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # its parts load when first used: together they take a second and 60 MB, and a cavity needs none

from cryocal.arrays import Reals
from cryocal.resonators.result import ResonatorFit
from cryocal.units import Z_95

FEWEST_POWERS = 5

_BETAS = (0.02, 1.5)
_DECADES_BEYOND = 4
_POOR_FIT = 1e-3  # a χ² less probable than this gives a warning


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
class Tls:
    """A fit of the TLS model. Each `_err` is one standard deviation.

    1/Qi = F δ0 tanh(h fr / 2kT) / (1 + n / nc)^β + 1/Q_other
    """

    ok: bool
    f_delta_0: float = math.nan
    f_delta_0_err: float = math.nan
    n_c: float = math.nan
    n_c_err: float = math.nan
    n_c_low: float = math.nan
    n_c_high: float = math.nan
    """The upper end of the 95% interval from `n_c_low`. The interval is symmetric in log nc."""
    beta: float = math.nan
    beta_err: float = math.nan
    loss_other: float = math.nan
    loss_other_err: float = math.nan
    q_other: float = math.nan
    q_other_err: float = math.nan
    chi2_per_dof: float = math.nan
    warnings: list[str] = field(default_factory=list)

    def loss(self, photons: Reals, thermal: float = 1.0) -> Reals:
        loss: Reals = self.f_delta_0 * thermal / (1 + photons / self.n_c) ** self.beta + self.loss_other
        return loss


@dataclass(frozen=True)
class LossCurve:
    photons: Reals
    loss: Reals
    covariance: Reals
    thermal: Reals
    total_loss: Reals
    """The total loss 1/Ql."""


@np.errstate(all="ignore")
def fit_tls(curve: LossCurve, attenuation_err_db: float) -> Tls:
    """Fit the TLS model by generalised least squares, since the sweeps share the errors of Qc and the calibration."""
    scale, log_photons = float(np.abs(curve.loss).max()), np.log(curve.photons)
    values, vectors = np.linalg.eigh(curve.covariance)
    whiten = vectors.T / np.sqrt(np.maximum(values, values.max() * 1e-14))[:, None]

    def saturation(log_n_c: float, beta: float) -> Reals:
        share: Reals = curve.thermal * np.exp(-beta * np.logaddexp(0, log_photons - log_n_c))
        return share

    def residual(p: Reals) -> Reals:
        tls = scale * p[0] * saturation(p[1], p[2])
        # Noise that raises the loss also lowers n, and so carries a point partly along the curve.
        along = 2 * p[2] * tls / curve.total_loss / (1 + np.exp(p[1] - log_photons))
        whitened: Reals = whiten @ ((curve.loss - tls - scale * p[3]) / np.maximum(1 - along, 0.2))
        return whitened

    def linear_start(log_n_c: float, beta: float) -> Reals:
        basis = whiten @ np.column_stack([saturation(log_n_c, beta), np.ones_like(log_photons)])
        size, other = np.linalg.lstsq(basis, whiten @ curve.loss / scale)[0]
        return np.array([size, log_n_c, beta, other])

    reach = _DECADES_BEYOND * math.log(10)
    low, high = (
        [-np.inf, log_photons.min() - reach, _BETAS[0], -np.inf],
        [np.inf, log_photons.max() + reach, _BETAS[1], np.inf],
    )
    grid = [
        linear_start(x, beta)
        for x in np.linspace(log_photons.min() - 2, log_photons.max(), 16)
        for beta in (0.1, 0.25, 0.5)
    ]
    start = min(grid, key=lambda p: float(np.sum(residual(p) ** 2)))
    found = scipy.optimize.least_squares(residual, start, bounds=(low, high), x_scale="jac", jac="3-point")

    dof = len(curve.loss) - len(start)
    chi2 = 2 * float(found.cost)
    _, singular, directions = np.linalg.svd(found.jac, full_matrices=False)
    variances = np.sum((directions / np.maximum(singular, singular[0] * 1e-14)[:, None]) ** 2, axis=0)
    size, log_n_c, beta, other = found.x.tolist()
    size_err, log_n_c_err, beta_err, other_err = np.sqrt(variances * max(chi2 / dof, 1.0)).tolist()
    if curve.loss[log_photons.argmin()] <= curve.loss[log_photons.argmax()] or size <= 0:
        return Tls(False, warnings=["The loss does not fall with power, so the TLS model was not fitted."])
    if found.active_mask.any() or not log_n_c_err < reach / Z_95:
        return Tls(False, warnings=["The data do not fix the TLS model. Sweep down to where the loss levels off."])

    log_n_c_err = math.hypot(log_n_c_err, attenuation_err_db * math.log(10) / 10)
    tls = Tls(
        ok=True,
        f_delta_0=size * scale,
        f_delta_0_err=size_err * scale,
        n_c=math.exp(log_n_c),
        n_c_err=math.exp(log_n_c) * log_n_c_err,
        n_c_low=math.exp(log_n_c - Z_95 * log_n_c_err),
        n_c_high=math.exp(log_n_c + Z_95 * log_n_c_err),
        beta=beta,
        beta_err=beta_err,
        loss_other=other * scale,
        loss_other_err=other_err * scale,
        chi2_per_dof=chi2 / dof,
    )
    if other > Z_95 * other_err:
        tls = replace(tls, q_other=1 / tls.loss_other, q_other_err=tls.loss_other_err / tls.loss_other**2)
    else:
        tls.warnings.append("The loss that is left at high power is not resolved, so there is no Q_other.")
    if log_n_c < log_photons.min():
        tls.warnings.append("The loss has not levelled off at the lowest power, so F δ0 and nc are extrapolated.")
    if scipy.special.chdtrc(dof, chi2) < _POOR_FIT:
        tls.warnings.append(
            f"The TLS model misses the points by {math.sqrt(chi2 / dof):.1f} times their error bars, "
            "so the errors of its parameters are widened by that factor."
        )
    return tls
