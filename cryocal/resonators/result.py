"""A fit as users see it."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.circle import circle_parameters
from cryocal.resonators.model import CENTRE, COUPLING, DELAY, INTERNAL, SKEW, environment, response
from cryocal.resonators.single import Estimate
from cryocal.resonators.verdict import doubts, fault, negative_loss
from cryocal.units import Z_95

_LOWEST_LIKELY_HZ = 1e5
_CLEAR_SNR = 20.0
_NOTABLE_CIRCLE_DIFFERENCE = 0.1
_NEAR_ZERO = "The loss cannot be told from zero. Only the lower bound on Qi holds"


def numbers_of(record: Any) -> dict[str, Any]:
    """A dataclass's shown fields, ready for JSON, which has no NaN."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        if isinstance(value, list):
            return [plain(each) for each in value]
        return numbers_of(value) if hasattr(value, "__dataclass_fields__") else value

    return {each.name: plain(getattr(record, each.name)) for each in fields(record) if each.repr}


@dataclass(frozen=True)
class Erm:
    """What a calibrated two-port shows beyond its common mode."""

    hanger: "ResonatorFit"
    """The usual fit of S21, from the same data."""
    det: "ResonatorFit"
    """The fit of det S, which needs no alignment."""
    error_ratio: float
    """The hanger's error bar on 1/Qi over the ERM's, from noise alone."""
    loss_offset: float
    """The ERM's 1/Qi less the hanger's, in the clearest sweep. A calibration moves only the first."""
    loss_offset_err: float
    """From noise."""
    mu_db: float
    """The median over the band of the junction's asymmetry, |S11 - S22| / 2."""
    port_2_phase_rad: float
    port_2_delay_s: float
    """With the phase, the shift of port 2's plane that was applied."""
    frequency_hz: Reals = field(repr=False)
    common_mode: Complexes = field(repr=False)
    differential_mode: Complexes = field(repr=False)
    mu: Complexes = field(repr=False)
    loss_err_standards: float = math.nan
    """The standard deviation of the ERM's 1/Qi that the standards alone foretell. Only a run has them."""


@dataclass(frozen=True)
class ResonatorFit:
    """Each `_err` is one standard deviation. What could not be found is NaN."""

    ok: bool
    mode: str
    fr_hz: float = math.nan
    fr_err_hz: float = math.nan
    ql: float = math.nan
    ql_err: float = math.nan
    qc: float = math.nan
    """The real one: 1/ql = 1/qi + 1/qc."""
    qc_err: float = math.nan
    qi: float = math.nan
    qi_err: float = math.nan
    qi_err_statistical: float = math.nan
    qi_err_calibration: float = math.nan
    """With `qi_err_statistical`, the two parts of `qi_err`, which add in quadrature."""
    qi_low: float = math.nan
    qi_high: float = math.nan
    """With `qi_low`, the 95% interval. Infinite where the loss cannot be told from zero."""
    loss: float = math.nan
    """1/Qi, whose error is near-Gaussian. It is kept when negative, so that averages are unbiased."""
    loss_err: float = math.nan
    loss_err_statistical: float = math.nan
    loss_err_calibration: float = 0.0
    """The part of `loss_err` that does not come from noise."""
    phi_rad: float = math.nan
    delay_s: float = math.nan
    snr: float = math.nan
    """The circle's radius over the noise in one quadrature."""
    circle_qi: float = math.nan
    """From the algebraic circle and the diameter correction: a cross-check where the SNR is high."""
    coupler_conductance: float = math.nan
    warnings: list[str] = field(default_factory=list)
    erm: Erm | None = None
    estimate: Estimate | None = field(default=None, repr=False, compare=False)
    """Internal, and free to change."""

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""
        return numbers_of(self)

    def curves(self) -> tuple[Reals, Complexes, Complexes]:
        """Frequencies in Hz, the data and the fit, both divided by the environment. Empty if there was no fit."""
        if (found := self.estimate) is None:
            return np.empty(0), np.empty(0, complex), np.empty(0, complex)
        trace = found.trace
        with np.errstate(all="ignore"):
            outer, fitted = environment(found.p, trace.offset_hz), response(found.p, trace.offset_hz, found.model)[0]
            return trace.origin_hz + trace.offset_hz, trace.s / outer, fitted / outer

    def noting(self, *warnings: str) -> "ResonatorFit":
        """Internal, and free to change."""
        return replace(self, warnings=[*self.warnings, *warnings]) if warnings else self


@dataclass(frozen=True)
class Corrections:
    """What is known from outside the trace."""

    conductance: float = math.nan
    """Of a lossy coupler, normalised."""
    loss_err: float = 0.0


def with_calibration_err(fit: ResonatorFit, err: float) -> ResonatorFit:
    """With this standard deviation of 1/Qi in place of `loss_err_calibration`, and all that follows from it."""
    noise_err = math.sqrt(max(fit.loss_err**2 - fit.loss_err_calibration**2, 0.0))
    loss, loss_err = fit.loss, math.hypot(noise_err, err)
    least, most = loss - Z_95 * loss_err, loss + Z_95 * loss_err
    coupling_noise = max((fit.qc_err / fit.qc**2) ** 2 - fit.loss_err_calibration**2, 0.0)
    fit = replace(
        fit,
        qc_err=math.sqrt(coupling_noise + err**2) * fit.qc**2,
        qi_low=1 / most if most > 0 else math.nan,
        loss_err=loss_err,
        loss_err_statistical=noise_err,
        loss_err_calibration=err,
        warnings=[warning for warning in fit.warnings if not warning.startswith(_NEAR_ZERO)],
    )
    if not fit.ok:
        return fit
    fit = replace(
        fit,
        qi=1 / loss,
        qi_err=loss_err / loss**2,
        qi_err_statistical=noise_err / loss**2,
        qi_err_calibration=err / loss**2,
        qi_high=1 / least if least > 0 else math.inf,
    )
    return fit if least > 0 else fit.noting(f"{_NEAR_ZERO}, {fit.qi_low:.3g}.")


def result_of(found: Estimate, corrections: Corrections = Corrections()) -> ResonatorFit:
    mode, notes = found.model.mode, list(found.notes)
    if (reason := fault(found)) is not None:
        return ResonatorFit(False, mode, warnings=[reason, *notes], estimate=found)
    if found.flipped:
        notes.append("The phase has the other sign convention, exp(-jωt), so the data were conjugated.")
    if found.fr_hz < _LOWEST_LIKELY_HZ:
        notes.append("The frequencies do not look like hertz. The Q values hold in any unit; fr and the delay do not.")

    # With a shunt conductance g, the circle makes Qc look 1 - g times what it is.
    g, fr_hz = 0.0 if math.isnan(corrections.conductance) else corrections.conductance, found.fr_hz
    rates = slice(INTERNAL, COUPLING + 1)
    mixing = np.array([[1, g], [0, 1 - g], [1, 1]]) / fr_hz
    loss, coupling, total = (mixing @ found.p[rates]).tolist()
    covariance = mixing @ found.covariance[rates, rates] @ mixing.T
    noise_err, coupling_err, total_err = np.sqrt(np.abs(covariance.diagonal())).tolist()
    circle = circle_parameters(found.trace, found.p, found.model)
    fit = ResonatorFit(
        ok=loss > 0,
        mode=mode,
        fr_hz=fr_hz,
        fr_err_hz=math.sqrt(found.covariance[CENTRE, CENTRE]),
        ql=1 / total,
        ql_err=total_err / total**2,
        qc=1 / coupling,
        qc_err=coupling_err / coupling**2,
        loss=loss,
        loss_err=noise_err,
        phi_rad=math.atan2(found.p[SKEW], found.p[COUPLING]),
        delay_s=float(found.p[DELAY]),
        snr=found.radius / math.sqrt(found.noise.white),
        circle_qi=float(1 / (mixing[0] @ circle[rates])),
        coupler_conductance=corrections.conductance,
        warnings=[*doubts(found), *notes],
        estimate=found,
    )
    fit = with_calibration_err(fit, corrections.loss_err)
    if not fit.ok:
        return replace(fit, warnings=[negative_loss(found, loss, fit.loss_err), *fit.warnings])
    if math.isinf(fit.qi_high):
        return fit
    difference = abs(1 / fit.circle_qi - loss)
    if (
        fit.snr > _CLEAR_SNR
        and not found.shared
        and difference > max(_NOTABLE_CIRCLE_DIFFERENCE * loss, 10 * fit.loss_err)
    ):
        return fit.noting(f"The algebraic circle gives another Qi, {fit.circle_qi:.3g}. Look at the residuals.")
    return fit
