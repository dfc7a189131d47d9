"""The joint fit of the loss over power and temperature, after Crowley et al., Phys. Rev. X 13, 041005.

    1/Qi = F δ0 t / sqrt(1 + t n^β2 / (D T^β1)) + α σ1/σ2 + 1/Q_other, with t = tanh(h fr / 2kT) and T in kelvin

They write the quasiparticle term in its limit for low temperatures. Here it is the full σ1/σ2.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from cryocal.arrays import Reals
from cryocal.resonators.error_floor import covariance_of, floor_for, is_improbable, student_factor
from cryocal.resonators.superconductor import quasiparticles

_SIZE, _LOG_D, _BETA_1, _BETA_2, _OTHER, _LOG_HOT, _TC = range(7)
_NOTABLE_FLOOR = 0.05
_RESOLVED_CHI2 = 14.0
_DECADES_FOR_TLS = 2


@dataclass(frozen=True)
class ThermalLoss:
    """Each `_err` is one standard deviation, to first order. Values that the data do not give are NaN."""

    ok: bool
    f_delta_0: float = math.nan
    f_delta_0_err: float = math.nan
    d: float = math.nan
    d_err: float = math.nan
    beta_1: float = math.nan
    beta_1_err: float = math.nan
    beta_2: float = math.nan
    beta_2_err: float = math.nan
    loss_other: float = math.nan
    loss_other_err: float = math.nan
    tc_k: float = math.nan
    tc_k_err: float = math.nan
    kinetic_fraction: float = math.nan
    kinetic_fraction_err: float = math.nan
    chi2_per_dof: float = math.nan
    error_floor: float = math.nan
    warnings: list[str] = field(default_factory=list)
    model: "_Model | None" = field(default=None, repr=False, compare=False)

    def loss(self, photons: Reals, temperature_k: Reals) -> Reals:
        """Return the fitted loss. It is NaN if there is no fit."""
        photons, temperature_k = np.broadcast_arrays(np.atleast_1d(photons), np.atleast_1d(temperature_k))
        return self.model.loss(photons, temperature_k) if self.model else np.full(photons.shape, math.nan)


@dataclass(frozen=True)
class _Model:
    """Losses are in units of `scale`. The quasiparticles' size is their loss at `hottest_k`, which is well fixed."""

    fr_hz: float
    scale: float
    hottest_k: float
    has_quasiparticles: bool
    p: Reals

    def at(self, p: Reals) -> "_Model":
        return _Model(self.fr_hz, self.scale, self.hottest_k, self.has_quasiparticles, p)

    def loss(self, photons: Reals, temperature_k: Reals) -> Reals:
        p = self.p
        thermal = np.tanh(scipy.constants.h * self.fr_hz / (2 * scipy.constants.k * temperature_k))
        drive = thermal * photons ** p[_BETA_2] / (np.exp(p[_LOG_D]) * temperature_k ** p[_BETA_1])
        loss: Reals = p[_SIZE] * thermal / np.sqrt(1 + drive) + p[_OTHER]
        if self.has_quasiparticles:
            shape = quasiparticles(self.fr_hz, np.append(temperature_k, self.hottest_k), p[_TC])[0]
            loss += np.exp(p[_LOG_HOT]) * shape[:-1] / shape[-1]
        return loss * self.scale

    def log_fraction(self, tc_k: float) -> float:
        shape = quasiparticles(self.fr_hz, np.array([self.hottest_k]), tc_k)[0][0]
        return float(self.p[_LOG_HOT] + np.log(self.scale / shape))


@dataclass(frozen=True)
class LossSurface:
    """The losses of one resonator at several temperatures."""

    fr_hz: float
    temperature_k: Reals
    photons: Reals
    loss: Reals
    loss_err: Reals


@np.errstate(all="ignore")
def fit_loss(data: LossSurface, tc_guess_k: float, held_tc_k: float | None = None) -> ThermalLoss:
    """Fit the loss. With too narrow a range of power, the TLS term is only a background for the quasiparticles."""
    hottest_k, coldest = float(data.temperature_k.max()), data.temperature_k <= 1.2 * data.temperature_k.min()
    has_powers = np.ptp(np.log10(data.photons)) > _DECADES_FOR_TLS
    free = [_SIZE, _LOG_D, _BETA_1, _BETA_2, _OTHER] if has_powers else [_SIZE, _LOG_D, _OTHER]
    more = [_LOG_HOT, _TC] if held_tc_k is None else [_LOG_HOT]
    if len(data.loss) < len(free) + 3:
        return ThermalLoss(False, warnings=[f"The fit of the loss against temperature needs {len(free) + 3} sweeps."])

    scale = float(np.abs(data.loss[coldest]).max())
    hot = max(float(data.loss[np.argmax(data.temperature_k)]) / scale, 0.01)
    tc_k = held_tc_k or (tc_guess_k if tc_guess_k > 1.1 * hottest_k else 5 * hottest_k)
    start = _Model(data.fr_hz, scale, hottest_k, False, np.array([1, 4, 1, 0.7, 0.1, math.log(hot), tc_k], float))
    model, errors, floor = _settle(data, start, free)
    if len(data.loss) >= len(free) + len(more) + 2:
        fuller = _settle(data, _Model(data.fr_hz, scale, hottest_k, True, start.p), free + more)
        without = _descend(data, model, free, fuller[1])
        if _chi2(data, without, fuller[1]) - _chi2(data, fuller[0], fuller[1]) > _RESOLVED_CHI2:
            (model, errors, floor), free = fuller, free + more
    if not (has_powers or model.has_quasiparticles):
        return ThermalLoss(False, warnings=["The loss was not fitted against temperature: it needs several powers."])
    return _result(data, model, free, errors, floor)


def _chi2(data: LossSurface, model: _Model, errors: Reals) -> float:
    return float(np.sum(((model.loss(data.photons, data.temperature_k) - data.loss) / errors) ** 2))


def _varied(model: _Model, free: list[int], values: Reals) -> _Model:
    p = model.p.copy()
    p[free] = values
    return model.at(p)


def _descend(data: LossSurface, model: _Model, free: list[int], errors: Reals) -> _Model:
    def residual(values: Reals) -> Reals:
        return (_varied(model, free, values).loss(data.photons, data.temperature_k) - data.loss) / errors

    low = np.array([0, -20, -2, 0.02, 0, -20, 1.05 * model.hottest_k])[free]
    high = np.array([1e3, 40, 6, 3, np.inf, 20, 30 * model.hottest_k])[free]
    start = np.clip(model.p[free], low, high)
    return _varied(model, free, scipy.optimize.least_squares(residual, start, bounds=(low, high), max_nfev=60).x)


def _settle(data: LossSurface, model: _Model, free: list[int]) -> tuple[_Model, Reals, float]:
    """Return the fit, the errors with their floor, and that floor."""
    floor = 0.05
    for _ in range(4):
        model = _descend(data, model, free, np.hypot(data.loss_err, floor * data.loss))
        missed = model.loss(data.photons, data.temperature_k) - data.loss

        def chi2_with(share: float, missed: Reals = missed) -> float:
            return float(np.sum((missed / np.hypot(data.loss_err, share * data.loss)) ** 2))

        previous, floor = floor, floor_for(chi2_with, len(data.loss) - len(free))
        if abs(floor - previous) <= 0.05 * floor:
            break
    return model, np.hypot(data.loss_err, floor * data.loss), floor


def _result(data: LossSurface, model: _Model, free: list[int], errors: Reals, floor: float) -> ThermalLoss:
    def whitened(values: Reals) -> Reals:
        return _varied(model, free, values).loss(data.photons, data.temperature_k) / errors

    dof, p, covariance = len(data.loss) - len(free), model.p, np.zeros((7, 7))
    scatters = is_improbable(_chi2(data, model, data.loss_err), dof)
    covariance[np.ix_(free, free)] = covariance_of(scipy.optimize.approx_fprime(p[free], whitened, 1e-6))
    covariance *= student_factor(dof) ** 2 if scatters else 1.0
    err, values, warnings = np.sqrt(np.diag(covariance)), dict[str, tuple[float, float]](), []
    if _BETA_2 in free and err[_SIZE] < p[_SIZE]:
        values = {
            "f_delta_0": (p[_SIZE] * model.scale, err[_SIZE] * model.scale),
            "d": (np.exp(p[_LOG_D]), np.exp(p[_LOG_D]) * err[_LOG_D]),
            "beta_1": (p[_BETA_1], err[_BETA_1]),
            "beta_2": (p[_BETA_2], err[_BETA_2]),
            "loss_other": (p[_OTHER] * model.scale, err[_OTHER] * model.scale),
        }
    else:
        warnings.append("The loss against temperature does not fix its TLS parameters. Sweep over more powers.")
    if model.has_quasiparticles and err[_TC] < 0.3 * p[_TC] and (log_fraction := model.log_fraction(p[_TC])) <= 0:
        gradient = np.array([1, (model.log_fraction(p[_TC] + 1e-5) - log_fraction) / 1e-5])
        share = math.sqrt(abs(gradient @ covariance[_LOG_HOT:, _LOG_HOT:] @ gradient))
        values |= {
            "tc_k": (p[_TC], err[_TC]),
            "kinetic_fraction": (math.exp(log_fraction), math.exp(log_fraction) * share),
        }
    if scatters and floor > _NOTABLE_FLOOR:
        warnings.append(f"The model of the loss against temperature misses the points by about {floor:.0%}.")
    numbers = {
        name + end: float(value) for name, pair in values.items() for end, value in zip(("", "_err"), pair, strict=True)
    }
    chi2_per_dof = _chi2(data, model, errors) / dof
    return ThermalLoss(
        bool(values), **numbers, chi2_per_dof=chi2_per_dof, error_floor=floor, warnings=warnings, model=model
    )
