"""Fit the resonance frequency against temperature: two-level systems raise it, and quasiparticles lower it.

(f0 / f)² = 1 + α (σ2(0) / σ2(T) - 1) - 2 F δ0 g(T), with g the digamma term. For small shifts this is
δf/f = α δσ2 / 2σ2 + F δ0 g(T). All but Tc enter linearly, so the intervals come from the profile of χ² along Tc.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from cryocal.arrays import Reals
from cryocal.resonators.error_floor import covariance_of, floor_for, is_improbable, student_factor
from cryocal.resonators.superconductor import quasiparticles, tls_shift
from cryocal.resonators.thermal_loss import ThermalLoss
from cryocal.units import Z_95, temperature_text

FEWEST_TEMPERATURES = 3
THERMOMETER_SHARE = 1e-3
"""The random error of a temperature that is assumed where the readings do not show it."""

_TC_RANGE = (1.05, 30.0)  # in units of the highest temperature
_RESOLVED_CHI2 = 14.0
_NOTABLE_FLOOR = 0.05


@dataclass(frozen=True)
class Thermal:
    """The results against temperature. Each `_err` is one standard deviation, and unknown values are NaN."""

    ok: bool
    f_delta_0: float = math.nan
    """From the frequency shift."""
    f_delta_0_err: float = math.nan
    f_delta_0_loss: float = math.nan
    """From the loss against power, for comparison."""
    f_delta_0_loss_err: float = math.nan
    tc_k: float = math.nan
    tc_k_err: float = math.nan
    kinetic_fraction: float = math.nan
    """α of a thin film."""
    kinetic_fraction_err: float = math.nan
    fr_0_hz: float = math.nan
    """The resonance frequency at zero temperature."""
    chi2_per_dof: float = math.nan
    error_floor: float = math.nan
    """The scatter that was added, as a share of each temperature and of the TLS shift."""
    joint: ThermalLoss | None = None
    """The joint fit of the loss over power and temperature."""
    warnings: list[str] = field(default_factory=list)

    def fr_hz(self, temperature_k: Reals) -> Reals:
        """Return the fitted resonance frequency."""
        temperature_k = np.atleast_1d(np.asarray(temperature_k, float))
        change = -2 * self.f_delta_0 * tls_shift(self.fr_0_hz, temperature_k)
        if math.isfinite(self.tc_k):
            change += self.kinetic_fraction * quasiparticles(self.fr_0_hz, temperature_k, self.tc_k)[1]
        fr_hz: Reals = self.fr_0_hz / np.sqrt(1 + change)
        return fr_hz


@dataclass(frozen=True)
class _Linear:
    """The best constant, F δ0 and α for one Tc. Without a Tc there is no α."""

    tc_k: float | None
    p: Reals
    errors: Reals
    missed: Reals
    chi2: float


class _Shifts:
    def __init__(self, temperature_k: Reals, fr_hz: Reals, fr_err_hz: Reals, thermometer: float) -> None:
        self._thermometer = thermometer
        self.temperature_k, self.origin_hz = temperature_k, float(fr_hz[np.argmin(temperature_k)])
        self.change = (self.origin_hz - fr_hz) * (self.origin_hz + fr_hz) / fr_hz**2
        self.own_errors = self.errors = np.maximum(2 * fr_err_hz / fr_hz, 1e-13)
        self.floor, self.scatters = 0.0, False

    def _basis(self, temperature_k: Reals, tc_k: float | None) -> Reals:
        columns = [np.ones_like(temperature_k), -2 * tls_shift(self.origin_hz, temperature_k)]
        if tc_k is not None:
            columns.append(quasiparticles(self.origin_hz, temperature_k, tc_k)[1])
        return np.column_stack(columns)

    def at(self, tc_k: float | None) -> _Linear:
        basis = self._basis(self.temperature_k, tc_k)
        weighted = basis / self.errors[:, None]
        scale = np.maximum(np.linalg.norm(weighted, axis=0), 1e-100)
        p = np.linalg.lstsq(weighted / scale, self.change / self.errors)[0] / scale
        if tc_k is not None and not 0 <= p[2] <= 1:  # α is a share of the inductance
            p[2] = np.clip(p[2], 0, 1)
            p[:2] = np.linalg.lstsq(weighted[:, :2], (self.change - p[2] * basis[:, 2]) / self.errors)[0]
        missed = self.change - basis @ p
        errors = np.sqrt(np.diag(covariance_of(weighted)))
        return _Linear(tc_k, p, errors, missed, float(np.sum((missed / self.errors) ** 2)))

    def _best_tc(self) -> _Linear:
        nodes = self.temperature_k.max() * np.geomspace(*_TC_RANGE, 40)
        at = int(np.argmin([self.at(tc_k).chi2 for tc_k in nodes]))
        around = nodes[max(at - 1, 0)], nodes[min(at + 1, len(nodes) - 1)]
        found = scipy.optimize.minimize_scalar(lambda tc_k: self.at(tc_k).chi2, bounds=around, options={"xatol": 1e-9})
        return self.at(float(found.x))

    def _slopes(self, found: _Linear) -> Reals:
        """Return the derivative of the model by ln T."""
        warmer = self._basis(1.001 * self.temperature_k, found.tc_k) @ found.p
        slopes: Reals = 1000 * (warmer - self.change + found.missed)
        return slopes

    def settle(self, tc_k: float | None, dof: int, *, fits_tc: bool = False) -> _Linear:
        """Fit, with an error floor for the thermometer and for a frequency that wanders."""
        self.errors, self.floor = self.own_errors, 0.0
        slopes = self._slopes(self._best_tc() if fits_tc else self.at(tc_k))
        self.errors = stated = np.hypot(self.own_errors, self._thermometer * slopes)
        for turn in range(5):
            found = self._best_tc() if fits_tc else self.at(tc_k)
            sizes = np.hypot(self._slopes(found), 2 * found.p[1] / math.pi)

            def chi2_with(floor: float, sizes: Reals = sizes, tc_k: float | None = found.tc_k) -> float:
                self.errors = np.hypot(stated, floor * sizes)
                return self.at(tc_k).chi2

            if turn == 0:
                self.scatters = is_improbable(found.chi2, dof)
            previous, self.floor = self.floor, floor_for(chi2_with, dof) if self.scatters else 0.0
            chi2_with(self.floor)
            if self.floor == 0 or (turn and abs(self.floor - previous) < 0.03 * self.floor):
                break
        return self._best_tc() if fits_tc else self.at(tc_k)

    def profile_errors(self, best: _Linear, widening: float) -> Reals:
        """Return the errors of the constant, F δ0, α and Tc, each from the longer side of its interval."""
        assert best.tc_k is not None
        limit = best.chi2 + (Z_95 * widening) ** 2
        ends = [
            scipy.optimize.brentq(lambda tc_k: self.at(tc_k).chi2 - limit, best.tc_k, edge, xtol=1e-10)
            if self.at(edge).chi2 > limit
            else edge
            for edge in self.temperature_k.max() * np.array(_TC_RANGE)
        ]
        fits = [self.at(tc_k) for tc_k in np.linspace(ends[0], ends[1], 21)]
        reach = [np.abs(fit.p - best.p) + fit.errors * math.sqrt(max(limit - fit.chi2, 0)) for fit in fits]
        errors: Reals = np.append(np.minimum(np.max(reach, axis=0), 1), max(abs(end - best.tc_k) for end in ends))
        return errors / Z_95


@np.errstate(all="ignore")
def fit_shift(
    temperature_k: Reals,
    fr_hz: Reals,
    fr_err_hz: Reals,
    held_tc_k: float | None = None,
    thermometer: float = THERMOMETER_SHARE,
) -> Thermal:
    """Fit one frequency for each temperature. Quasiparticles are included only if the data show them.

    `thermometer` is the random error of each temperature, as a share of it. The few warmest points decide Tc and are
    fitted almost exactly, so their scatter cannot reveal that error.
    """
    if (count := len(temperature_k)) < FEWEST_TEMPERATURES:
        needs = f"A fit against temperature needs {FEWEST_TEMPERATURES} temperatures, and there are {count}."
        return Thermal(False, warnings=[needs])
    hottest = temperature_text(float(temperature_k.max()))
    if held_tc_k is not None and held_tc_k <= temperature_k.max():
        return Thermal(False, warnings=[f"Tc is held at {held_tc_k:g} K, but the resonator was measured at {hottest}."])

    shifts, dof = _Shifts(temperature_k, fr_hz, fr_err_hz, thermometer), count - (4 if held_tc_k is None else 3)
    if dof >= 1:
        found = shifts.settle(held_tc_k, dof, fits_tc=held_tc_k is None)
        widening = student_factor(dof) if shifts.scatters else 1.0
        if found.p[2] > 0 and shifts.at(None).chi2 - found.chi2 > _RESOLVED_CHI2 * min(widening, 2) ** 2:
            errors = shifts.profile_errors(found, widening) if held_tc_k is None else widening * found.errors
            return _with_quasiparticles(_result(shifts, found, errors, dof), found, errors)

    found = shifts.settle(None, count - 2)
    order = np.argsort(temperature_k)
    falls = found.missed[order[-1]] > 0 and shifts.scatters and shifts.floor > _NOTABLE_FLOOR
    if dof < 1 and falls and count > FEWEST_TEMPERATURES:
        colder = fit_shift(temperature_k[order[:-1]], fr_hz[order[:-1]], fr_err_hz[order[:-1]], None, thermometer)
        return replace(
            colder, warnings=[f"The frequency at {hottest} lies too low for TLS, and is left out.", *colder.warnings]
        )
    widening = student_factor(count - 2) if shifts.scatters else 1.0
    result = _result(shifts, found, widening * found.errors, count - 2)
    why = "They need 5 temperatures." if dof < 1 else f"The frequency shows no quasiparticles up to {hottest}."
    return replace(result, warnings=[*result.warnings, f"There is no Tc and no kinetic fraction. {why}"])


def _result(shifts: _Shifts, found: _Linear, errors: Reals, dof: int) -> Thermal:
    size, size_err, warnings = float(found.p[1]), float(errors[1]), []
    if size < -3 * size_err:
        return Thermal(False, warnings=["The frequency does not follow the TLS model: F δ0 comes out negative."])
    if size < Z_95 * size_err:
        warnings.append("The TLS shift cannot be told from zero.")
    if shifts.scatters and shifts.floor > _NOTABLE_FLOOR:
        warnings.append(f"The model misses the frequency shifts by about {shifts.floor:.0%}, which its errors include.")
    return Thermal(
        ok=True,
        f_delta_0=max(size, 0.0),
        f_delta_0_err=size_err,
        fr_0_hz=shifts.origin_hz / math.sqrt(1 + found.p[0]),
        chi2_per_dof=found.chi2 / dof,
        error_floor=shifts.floor,
        warnings=warnings,
    )


def _with_quasiparticles(result: Thermal, found: _Linear, errors: Reals) -> Thermal:
    assert found.tc_k is not None
    if not result.ok:
        return result
    fraction, fraction_err, warnings = float(found.p[2]), float(errors[2]), result.warnings
    if fraction >= 1 or fraction_err > fraction / 2:
        warnings = [*warnings, "The data hardly tell Tc from the kinetic fraction. Measure warmer, or hold Tc."]
    return replace(
        result,
        tc_k=found.tc_k,
        tc_k_err=float(errors[3]) if len(errors) > 3 else 0.0,
        kinetic_fraction=fraction,
        kinetic_fraction_err=fraction_err,
        warnings=warnings,
    )
