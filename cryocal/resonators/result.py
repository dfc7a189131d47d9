"""The result of a resonator fit, as users see it."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.resonators.circle import circle_parameters
from cryocal.resonators.fano import best_isolation_db, fano_loss_range
from cryocal.resonators.geometry import GEOMETRIES
from cryocal.resonators.model import COUPLING, DELAY, INTERNAL, SKEW, response
from cryocal.resonators.single import Estimate
from cryocal.resonators.terms import Neighbour
from cryocal.resonators.verdict import (
    fault,
    fit_warnings,
    is_biased_by_kerr,
    is_bifurcated,
    kerr_shift_hz,
    negative_loss_warning,
)
from cryocal.units import Z_95

_LOWEST_LIKELY_HZ = 1e5
_CLEAR_SNR = 20.0
_NOTABLE_CIRCLE_DIFFERENCE = 0.1
_NO_THRU = "A peak gives Ql alone. For Qi and Qc, give the level of a thru in its place (--thru-level, `thru_db`)."
_NEAR_ZERO = "The loss cannot be told from zero. Only the lower bound on Qi holds"


def numbers_of(record: Any) -> dict[str, Any]:
    """Return the fields that a dataclass shows in its repr, ready for JSON. NaN and infinity become None."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        if isinstance(value, list):
            return [plain(each) for each in value]
        return numbers_of(value) if hasattr(value, "__dataclass_fields__") else value

    return {each.name: plain(getattr(record, each.name)) for each in fields(record) if each.repr}


@dataclass(frozen=True)
class Erm:
    """The additional results of an effective reflection mode (ERM) fit to a calibrated two-port."""

    hanger: "ResonatorFit"
    """The usual fit of S21, from the same data."""
    det: "ResonatorFit"
    """The fit of det S, which needs no alignment."""
    error_ratio: float
    """The hanger's statistical error of 1/Qi divided by the ERM's."""
    loss_offset: float
    """The ERM's 1/Qi minus the hanger's, in the clearest sweep. Calibration errors shift only the ERM's."""
    loss_offset_err: float
    """The statistical error of `loss_offset`."""
    mu_db: float
    """The median over the band of the junction's asymmetry, |S11 - S22| / 2."""
    port_2_phase_rad: float
    port_2_delay_s: float
    """The delay by which port 2's plane was shifted, in addition to `port_2_phase_rad`."""
    frequency_hz: Reals = field(repr=False)
    common_mode: Complexes = field(repr=False)
    differential_mode: Complexes = field(repr=False)
    mu: Complexes = field(repr=False)
    loss_err_standards: float = math.nan
    """The standard error of the ERM's 1/Qi predicted from the standards. It is known only for a run."""
    asymmetry: float = 0.0
    """Port 1's share of the coupling minus port 2's."""


@dataclass(frozen=True)
class Alternative:
    """Another reading of a trace, which the data do not rule out. It has the same fr and Ql."""

    mode: str
    qi: float
    qc: float


@dataclass(frozen=True)
class ResonatorFit:
    """The fit of one resonance. Each `_err` is one standard deviation, and unknown values are NaN."""

    ok: bool
    mode: str
    fr_hz: float = math.nan
    fr_err_hz: float = math.nan
    ql: float = math.nan
    ql_err: float = math.nan
    qc: float = math.nan
    """The real coupling Q, defined so that 1/ql = 1/qi + 1/qc."""
    qc_err: float = math.nan
    qi: float = math.nan
    qi_err: float = math.nan
    qi_err_statistical: float = math.nan
    qi_err_calibration: float = math.nan
    """The calibration's part of `qi_err`. It adds to `qi_err_statistical` in quadrature."""
    qi_low: float = math.nan
    qi_high: float = math.nan
    """The upper end of the 95% interval from `qi_low`. It is infinite if the loss is consistent with zero."""
    loss: float = math.nan
    """1/Qi, whose error is near-Gaussian. It is kept when negative, so that averages are unbiased."""
    loss_err: float = math.nan
    loss_err_statistical: float = math.nan
    loss_err_calibration: float = 0.0
    """The part of `loss_err` that does not come from noise."""
    phi_rad: float = math.nan
    delay_s: float = math.nan
    snr: float = math.nan
    """The circle's radius divided by the noise in one quadrature."""
    circle_qi: float = math.nan
    """Qi from the algebraic circle fit with the diameter correction. It is a cross-check at high SNR."""
    coupler_conductance: float = math.nan
    warnings: list[str] = field(default_factory=list)
    erm: Erm | None = None
    qi_err_noise: float = math.nan
    qi_err_misfit: float = math.nan
    """What residuals beyond white noise add. With `qi_err_noise` in quadrature, it makes `qi_err_statistical`."""
    qi_fano_low: float = math.nan
    qi_fano_high: float = math.nan
    """The upper end of the range that leakage allows at the stated isolation. It is infinite if it allows no loss."""
    kerr_shift_hz: float = math.nan
    """How far the resonance moves from `fr_hz` at the largest photon number of the sweep, if that was fitted."""
    kerr_shift_err_hz: float = math.nan
    bifurcated: bool = False
    kerr_biased: bool = False
    """Whether this is a linear fit to a trace whose Kerr nonlinearity biases it."""
    other_resonances_hz: list[float] = field(default_factory=list)
    mode_reason: str | None = None
    """Why `mode` was chosen, if it was not given."""
    alternative: Alternative | None = None
    estimate: Estimate | None = field(default=None, repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """Return the results as a dictionary ready for JSON."""
        return numbers_of(self)

    def curves(self) -> tuple[Reals, Complexes, Complexes]:
        """Return frequencies in Hz, the data and the fit, both divided by the environment. All are empty if no fit."""
        if (found := self.estimate) is None:
            return np.empty(0), np.empty(0, complex), np.empty(0, complex)
        trace = found.trace
        with np.errstate(all="ignore"):
            outer, fitted = (
                found.model.background(found.p, trace.offset_hz),
                response(found.p, trace.offset_hz, found.model)[0],
            )
            return trace.origin_hz + trace.offset_hz, trace.s / outer, fitted / outer

    def smooth_curve(self, points: int) -> tuple[Reals, Complexes]:
        """Return frequencies in Hz and the fit as in `curves`, evenly round each circle and evenly over the band."""
        if (found := self.estimate) is None:
            return np.empty(0), np.empty(0, complex)
        trace = found.trace
        with np.errstate(all="ignore"):
            low_hz, high_hz = trace.offset_hz.min(), trace.offset_hz.max()
            others = [found.p[found.model.place_of(term)] for term in found.model.terms if isinstance(term, Neighbour)]
            lines_hz = [(found.pole_hz.real, found.linewidth_hz), *((values[0], values[1]) for values in others)]
            angles = np.linspace(-np.pi / 2, np.pi / 2, points // (1 + len(lines_hz)) + 2)[1:-1]
            round_hz = np.concatenate([centre + width / 2 * np.tan(angles) for centre, width in lines_hz])
            inside = (low_hz < round_hz) & (round_hz < high_hz)
            offset_hz = np.union1d(np.linspace(low_hz, high_hz, points // 2), round_hz[inside])
            fitted = response(found.p, offset_hz, found.model)[0] / found.model.background(found.p, offset_hz)
        return trace.origin_hz + offset_hz, fitted

    def noting(self, *warnings: str) -> "ResonatorFit":
        """Return a copy with these warnings added."""
        return replace(self, warnings=[*self.warnings, *warnings]) if warnings else self


@dataclass(frozen=True)
class Corrections:
    """Information from outside the trace that changes the result."""

    conductance: float = math.nan
    """The normalised conductance of a lossy coupler."""
    loss_err: float = 0.0


def with_calibration_err(fit: ResonatorFit, err: float) -> ResonatorFit:
    """Return the fit with `err` as its `loss_err_calibration`, and the dependent errors updated."""
    noise_err = math.sqrt(max(fit.loss_err**2 - fit.loss_err_calibration**2, 0.0))
    loss, loss_err = fit.loss, math.hypot(noise_err, err)
    lowest, highest = loss - Z_95 * loss_err, loss + Z_95 * loss_err
    coupling_noise = max((fit.qc_err / fit.qc**2) ** 2 - fit.loss_err_calibration**2, 0.0)
    with_errors = partial(
        replace,
        fit,
        qc_err=math.sqrt(coupling_noise + err**2) * fit.qc**2,
        qi_low=1 / highest if highest > 0 else math.nan,
        loss_err=loss_err,
        loss_err_statistical=noise_err,
        loss_err_calibration=err,
        warnings=[warning for warning in fit.warnings if not warning.startswith(_NEAR_ZERO)],
    )
    if not fit.ok or math.isnan(loss):
        return with_errors()
    noise_share = 1.0 if fit.estimate is None else _noise_share(fit.estimate)
    fit = with_errors(
        qi=1 / loss,
        qi_err=loss_err / loss**2,
        qi_err_statistical=noise_err / loss**2,
        qi_err_noise=noise_err * math.sqrt(noise_share) / loss**2,
        qi_err_misfit=noise_err * math.sqrt(1 - noise_share) / loss**2,
        qi_err_calibration=err / loss**2,
        qi_high=1 / lowest if lowest > 0 else math.inf,
    )
    return fit if lowest > 0 else fit.noting(f"{_NEAR_ZERO}, {fit.qi_low:.3g}.")


def _noise_share(found: Estimate) -> float:
    """Return the share of the variance of κi that noise alone would give."""
    share, variance = found.noise.random / found.noise.effective, found.covariance[INTERNAL, INTERNAL]
    if found.shift is not None and variance > 0 and not found.model.geometry.is_peak:
        share *= 1 - found.shift[INTERNAL] ** 2 / variance
    return float(min(max(share, 0.0), 1.0))


def read_as(fit: ResonatorFit, mode: str) -> Alternative | None:
    """Return what a dip gives in another geometry, or None if that would not be a passive resonator."""
    if (found := fit.estimate) is None or math.isnan(fit.ql) or found.model.geometry.is_peak:
        return None
    coupled = found.diameter.real / GEOMETRIES[mode].depth  # negative for a peak, whose Qi needs a thru
    return Alternative(mode, fit.ql / (1 - coupled), fit.ql / coupled) if 0 < coupled < 1 else None


def _without_qi(fit: ResonatorFit, reason: str) -> ResonatorFit:
    return replace(fit, ok=True, qc=math.nan, qc_err=math.nan, loss=math.nan, loss_err=math.nan).noting(reason)


def _with_fano_range(fit: ResonatorFit, isolation_db: float) -> ResonatorFit:
    losses = fano_loss_range(1 / fit.qc, 1 / fit.ql, fit.phi_rad, isolation_db)
    if losses is None:
        return fit.noting(
            f"Leakage at {isolation_db:g} dB of isolation cannot explain φ, so there is no Fano range. "
            f"If leakage causes φ, the isolation is {best_isolation_db(fit.phi_rad):.1f} dB or less."
        )
    high, low = (1 / loss if loss > 0 else math.inf for loss in losses)
    return replace(fit, qi_fano_low=low, qi_fano_high=high)


def result_of(found: Estimate, corrections: Corrections = Corrections()) -> ResonatorFit:
    """Convert an estimate's rates to quality factors, with their errors and warnings."""
    mode, notes = found.model.mode, list(found.notes)
    if (reason := fault(found)) is not None:
        if found.detected and is_biased_by_kerr(found):
            notes.append("The resonance leans with power. Fit it with --kerr.")
        return ResonatorFit(
            False,
            mode,
            warnings=[reason, *notes],
            kerr_biased=found.detected and is_biased_by_kerr(found),
            other_resonances_hz=sorted(found.others_hz),
            estimate=found,
        )
    if found.flipped:
        notes.append("The phase has the other sign convention, exp(-jωt), so the data were conjugated.")
    if found.fr_hz < _LOWEST_LIKELY_HZ:
        notes.append("The frequencies do not look like hertz. The Q values hold in any unit; fr and the delay do not.")

    # With a shunt conductance g, the circle makes Qc look 1 - g times what it is.
    g, fr_hz = 0.0 if math.isnan(corrections.conductance) else corrections.conductance, found.fr_hz
    rates_hz, derivatives = found.model.rates(found.p)
    mixing = np.array([[1, g], [0, 1 - g], [1, 1]]) / fr_hz
    loss, coupling, total = (mixing @ rates_hz).tolist()
    covariance = mixing @ derivatives @ found.covariance @ derivatives.T @ mixing.T
    noise_err, coupling_err, total_err = np.sqrt(np.abs(covariance.diagonal())).tolist()
    model, circle_qi = found.model, math.nan
    if model.has_phase and not (model.terms or model.line_shape or model.limits or model.geometry.is_peak):
        circle_qi = float(1 / (mixing[0] @ circle_parameters(found.trace, found.p, model)[INTERNAL : COUPLING + 1]))
    errors = model.named(np.sqrt(np.abs(found.covariance.diagonal())))
    fit = ResonatorFit(
        ok=loss > 0,
        mode=mode,
        fr_hz=fr_hz,
        fr_err_hz=errors["centre_hz"],
        ql=1 / total,
        ql_err=total_err / total**2,
        qc=1 / coupling,
        qc_err=coupling_err / coupling**2,
        loss=loss,
        loss_err=noise_err,
        phi_rad=math.atan2(found.p[SKEW], found.p[COUPLING]),
        delay_s=float(found.p[DELAY]) if model.has_phase else math.nan,
        snr=found.radius / math.sqrt(found.noise.white),
        circle_qi=circle_qi,
        coupler_conductance=corrections.conductance,
        warnings=[*fit_warnings(found), *notes],
        kerr_shift_hz=kerr_shift_hz(found),
        kerr_shift_err_hz=errors.get("kerr_shift_hz", math.nan),
        bifurcated=is_bifurcated(found),
        kerr_biased=is_biased_by_kerr(found),
        other_resonances_hz=sorted(found.others_hz),
        estimate=found,
    )
    if model.geometry.is_peak:
        fit = replace(fit, phi_rad=math.nan)
        if model.thru_db is None:
            return _without_qi(fit, _NO_THRU)
    elif not model.has_phase and model.depth == 2:
        larger, smaller = max(fit.qc, 1 / loss), min(fit.qc, 1 / loss)
        return _without_qi(
            fit, f"Qi and Qc are {smaller:.4g} and {larger:.4g}, in an order that only the phase can tell."
        )
    elif model.isolation_db is not None:
        fit = _with_fano_range(fit, model.isolation_db)
    fit = with_calibration_err(fit, corrections.loss_err)
    if not fit.ok:
        return replace(fit, warnings=[negative_loss_warning(found, loss, fit.loss_err), *fit.warnings])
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
