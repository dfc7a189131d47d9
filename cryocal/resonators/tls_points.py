"""Choose the points of a power sweep that the TLS fit may use, and give the reason for each that it may not."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.one_photon import between_points
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import (
    FEWEST_POWERS,
    NOT_FALLING,
    Tls,
    TlsOptions,
    falls_with_power,
    solve_curve,
    thermal_factor,
    tls_of,
    without_outliers,
)
from cryocal.resonators.tls_solver import LossCurve
from cryocal.resonators.verdict import ALONE, CHANGED_BACKGROUND, KERR, RESIDUAL
from cryocal.units import temperature_text

OUTSIDE_RANGE = "outside the chosen powers"
_FAILED = "the fit failed"
_OTHER_TEMPERATURE = "another temperature"
_BACKGROUND = "changed background"
_RISING = "the loss rises with power"
_OUTLIER = "far from the other points"
# The words in a fit's warnings that flag it, and the reason that is given for each.
_FLAGS = {CHANGED_BACKGROUND: _BACKGROUND, RESIDUAL: "distorted line", ALONE: "another Qc or φ"}
_NOTABLE_RISE = 0.05


class Point(Protocol):
    @property
    def power_dbm(self) -> float: ...
    @property
    def temperature_k(self) -> float | None: ...
    @property
    def photons(self) -> float: ...
    @property
    def fit(self) -> ResonatorFit: ...


def temperature_groups(conditions: Sequence[tuple[float | None, float]]) -> list[list[int]]:
    """Group pairs of temperature and power by temperature, and return their indices, coldest first.

    A fridge drifts during a power sweep, so a somewhat warmer sweep still belongs to it if its power is a new one.
    """
    by_reading: dict[float, list[int]] = {}
    for index, (temperature_k, _) in enumerate(conditions):
        by_reading.setdefault(temperature_k or 0.0, []).append(index)
    groups: list[list[int]] = []
    first_k, powers_dbm = -math.inf, set[float]()
    for reading_k, indices in sorted(by_reading.items()):
        own_dbm = {conditions[index][1] for index in indices}
        is_drift = reading_k <= 1.1 * first_k + 0.015 and not own_dbm & powers_dbm
        if not (is_drift or reading_k <= 1.02 * first_k + 0.004):
            groups.append([])
            first_k, powers_dbm = reading_k, set()
        groups[-1] += indices
        powers_dbm |= own_dbm
    return [sorted(group) for group in groups]


def flag_of(fit: ResonatorFit) -> str | None:
    """Return why a fit should not be trusted as far as its error bar says, or None."""
    if not math.isfinite(fit.loss + fit.loss_err):
        return _FAILED
    if fit.kerr_biased or fit.bifurcated or any(KERR in text for text in fit.warnings):
        return "nonlinear"
    return flag_in(fit.warnings)


def flag_in(warnings: Sequence[str]) -> str | None:
    return next((flag for words, flag in _FLAGS.items() if any(words in text for text in warnings)), None)


def offset_warning(points: Sequence[Point]) -> str | None:
    """Return a warning if a loss is clearly negative, since its cause shifts the loss at every power alike."""
    negative = [point for point in points if point.fit.loss < -3 * point.fit.loss_err]
    if not negative:
        return None
    worst = min(negative, key=lambda point: point.fit.loss + 3 * point.fit.loss_err)
    return (
        f"The loss is negative at {len(negative)} of {len(points)} powers, down to {worst.fit.loss:.2g} at "
        f"{worst.power_dbm:g} dBm. Every Qi of this resonator has an offset of at least that size in 1/Qi, and is too "
        "high. Look for leakage past the resonator."
    )


def fit_points(
    points: Sequence[Point], covariance: Reals, attenuation_err_db: float, options: TlsOptions
) -> tuple[Tls, list[str | None]]:
    """Fit the TLS model. Return it, and for each point the reason why it was left out, or None."""
    reasons: dict[int, str] = {}
    # A loss that noise has made negative stays in: leaving it out would bias the rest.
    for index, point in enumerate(points):
        if not (math.isfinite(point.fit.loss + covariance[index, index]) and point.photons > 0):
            reasons[index] = _FAILED
        elif not options.lowest_power_dbm <= point.power_dbm <= options.highest_power_dbm:
            reasons[index] = OUTSIDE_RANGE
    choice = _Choice(points, covariance, reasons)
    warnings = choice.keep_one_temperature()
    if not options.keep_flagged:
        warnings += choice.leave_out_flagged(options)

    curve = choice.curve()
    if len(curve.loss) < FEWEST_POWERS:
        tls = Tls(
            False,
            warnings=[f"The TLS model needs good fits at {FEWEST_POWERS} powers, and there are {len(curve.loss)}."],
        )
    elif not falls_with_power(curve):
        tls = Tls(False, warnings=[NOT_FALLING])
    elif options.keep_flagged:
        tls = tls_of(solve_curve(curve, options), options, attenuation_err_db)
    else:
        choice.leave_out_rising()
        found, outliers = without_outliers(solve_curve(choice.curve(), options), options)
        by_power = choice.by_power()
        reasons |= {index: _OUTLIER for at in outliers for index in by_power[at]}
        tls = tls_of(found, options, attenuation_err_db)
    if math.isnan(tls.one_photon.loss):
        tls = replace(tls, one_photon=between_points(curve, attenuation_err_db))
    tls = replace(tls, warnings=[*tls.warnings, *warnings, *choice.listed()])
    return tls, [reasons.get(index) for index in range(len(points))]


class _Choice:
    """The points that are still in use. Each step adds to `reasons`."""

    def __init__(self, points: Sequence[Point], covariance: Reals, reasons: dict[int, str]) -> None:
        self._points, self._covariance, self._reasons = points, covariance, reasons

    def by_power(self, without: Sequence[int] = ()) -> list[list[int]]:
        """Return the indices in use at each power, from the highest power down."""
        groups: dict[float, list[int]] = {}
        for index, point in enumerate(self._points):
            if index not in self._reasons and index not in without:
                groups.setdefault(point.power_dbm, []).append(index)
        return [groups[power_dbm] for power_dbm in sorted(groups, reverse=True)]

    def curve(self, without: Sequence[int] = ()) -> LossCurve:
        """Return one point for each power. Repeated sweeps give their mean, with their scatter in its error."""
        groups, points = self.by_power(without), self._points
        variances = np.diag(self._covariance)
        mixing, scatter = np.zeros((len(groups), len(points))), np.zeros(len(groups))
        values = np.nan_to_num(
            [
                (each.photons, each.fit.loss, thermal_factor(each.fit.fr_hz, each.temperature_k), 1 / each.fit.ql)
                for each in points
            ]
        ).reshape(-1, 4)
        for row, group in enumerate(groups):
            # Errors below the median count alike, or the mean would favour sweeps that noise made narrow.
            weights = 1 / np.maximum(variances[group], np.median(variances[group]))
            mixing[row, group] = weights = weights / weights.sum()
            if len(group) > 1:
                scatter[row] = weights @ (values[group, 1] - weights @ values[group, 1]) ** 2 / (len(group) - 1)
        covariance = mixing @ np.nan_to_num(self._covariance, posinf=0.0) @ mixing.T
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), scatter))
        photons, loss, thermal, total_loss = (mixing @ values).T
        return LossCurve(photons, loss, covariance, thermal, total_loss)

    def keep_one_temperature(self) -> list[str]:
        points, used = self._points, [index for group in self.by_power() for index in group]
        groups = temperature_groups([(points[index].temperature_k, points[index].power_dbm) for index in used])
        if len(groups) < 2:
            return []
        groups = [[used[at] for at in group] for group in groups]
        kept = max(groups, key=lambda group: min(len({points[at].power_dbm for at in group}), FEWEST_POWERS))
        self._reasons |= dict.fromkeys(set(used) - set(kept), _OTHER_TEMPERATURE)
        coldest, warmest, chosen = (
            temperature_text(points[each[0]].temperature_k) for each in (groups[0], groups[-1], kept)
        )
        return [
            f"The sweeps are at {len(groups)} temperatures, from {coldest} to {warmest}. The TLS fit and Qi at one "
            f"photon use only those at {chosen}. `cryocal study` fits against temperature."
        ]

    def leave_out_flagged(self, options: TlsOptions) -> list[str]:
        flags = {at: flag for group in self.by_power() for at in group if (flag := flag_of(self._points[at].fit))}
        if not flags:
            return []
        if len(self.by_power(list(flags))) < min(FEWEST_POWERS, len(self.by_power())):
            return ["Too few sweeps are free of warnings, so the TLS fit and Qi at one photon use flagged ones too."]
        moved = [index for index, flag in flags.items() if flag == _BACKGROUND]
        self._reasons |= {index: flag for index, flag in flags.items() if flag != _BACKGROUND}
        if moved and not self._only_the_gain_changed(moved, options):
            self._reasons |= dict.fromkeys(moved, _BACKGROUND)
        return []

    def _only_the_gain_changed(self, moved: list[int], options: TlsOptions) -> bool:
        """Return whether these sweeps continue the curve of the others, as after a step of the source attenuator."""
        if len((rest := self.curve(moved)).loss) < FEWEST_POWERS:
            return False
        options = replace(options, error_floor=None)
        with_them = solve_curve(self.curve(), options)
        are_needed = rest.photons.min() > 1
        return not with_them.scatters or (
            are_needed and with_them.floor < 0.01 + 1.5 * solve_curve(rest, options).floor
        )

    def leave_out_rising(self) -> None:
        """Leave out the highest powers while their loss exceeds that of the next ones, which TLS cannot cause."""
        curve, groups = self.curve(), self.by_power()
        errors = np.sqrt(np.diag(curve.covariance))
        for at in range(len(groups) - FEWEST_POWERS):
            below = at + 1 + int(np.argsort(curve.loss[at + 1 : at + 4])[1])
            rise = curve.loss[at] - curve.loss[below]
            if rise < max(3 * math.hypot(errors[at], errors[below]), _NOTABLE_RISE * abs(curve.loss[below])):
                return
            self._reasons |= dict.fromkeys(groups[at], _RISING)

    def listed(self) -> list[str]:
        """Return one warning that lists the points left out for a flag of their own."""
        powers: dict[str, dict[str, None]] = {}
        for index, reason in sorted(self._reasons.items()):
            if reason not in (_FAILED, OUTSIDE_RANGE, _OTHER_TEMPERATURE):
                powers.setdefault(reason, {})[f"{self._points[index].power_dbm:g}"] = None
        parts = [f"{', '.join(own)} dBm ({reason})" for reason, own in powers.items()]
        return [f"Left out of the TLS fit: {'; '.join(parts)}."] if parts else []
