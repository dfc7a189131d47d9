"""Interpolate a calibration to other frequencies within its band.

The delay is removed from each error term, and the polynomial of lowest degree that describes the rest is fitted. Linear
interpolation would give a whole cluster of sweep points the noise of one or two calibration points, and averaging the
sweep would not reduce that noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.grids import describe_grid
from cryocal.calibration.result import Correction
from cryocal.errors import InputError

_NOTE = "The error terms were interpolated from the standards' grid, with their delays taken out."

_MIN_POINTS = 12
_HIGHEST_DEGREE = 24
_CHI2_PER_DEGREE = 12.0  # the fall in χ² that justifies one more degree; noise reaches it once in 400
_MAX_PHASE_STEP_RAD = np.pi / 2  # largest phase step of the tracking between neighbouring points
_ROUGH, _NEGLIGIBLE = 2.0, 1e-3
_OUTLIER = 25.0  # times the median power of the residuals
_MIN_RELIABLE_FRACTION = 0.8
_EDGE_HZ = 1.0  # the synthesiser's step


@dataclass(frozen=True)
class _Curve:
    """One error term as a delay times a polynomial in frequency."""

    turn_rad: float
    """The phase that the delay adds over half the band."""
    coefficients: Complexes
    inverse: Reals
    """The inverse of the normal matrix."""
    misfit: float
    """The rms residual, if it is clearly above the scatter between neighbouring points, and otherwise 0."""

    def at(self, x: Reals) -> Complexes:
        values: Complexes = (
            legvander(x, len(self.coefficients) - 1) @ self.coefficients * np.exp(1j * self.turn_rad * x)
        )
        return values

    def leverage(self, x: float) -> float:
        """Return the variance of the curve at `x` divided by the variance of one point."""
        basis = legvander(x, len(self.coefficients) - 1)[0]
        return float(basis @ self.inverse @ basis)


class InterpolatedCorrection(Correction):
    """A calibration that corrects any frequencies within the band of `measured`.

    Its array attributes remain on the grid of the standards.
    """

    def __init__(self, measured: Correction) -> None:
        vars(self).update(vars(measured))
        self.measured = measured
        self.method, self.reference = measured.method, f"{measured.reference} {_NOTE}"

    def summary(self) -> dict[str, Any]:
        return self.measured.summary() | {"interpolated": True}

    def correct(self, frequency_hz: Reals, s: Complexes, name: str = "the device") -> Complexes:
        low_hz, high_hz = self.frequency_hz[[0, -1]]
        if not (low_hz - _EDGE_HZ <= frequency_hz.min() and frequency_hz.max() <= high_hz + _EDGE_HZ):
            raise InputError(
                f"{name} has {describe_grid(frequency_hz)}, and its calibration {describe_grid(self.frequency_hz)}. "
                "A calibration is never extrapolated."
            )
        return self._corrected(self.terms_at(frequency_hz), s, name)

    def usable(self, frequency_hz: Reals, raw: Complexes, name: str) -> tuple[Reals, Complexes]:
        """Correct a sweep, and return its finite points that lie outside unreliable bands.

        An isolated bad point of a standard does not remove any points.
        """
        s = self.correct(frequency_hz, raw, name)
        nearby = np.convolve(np.pad(self.reliable, 2, mode="reflect"), np.ones(5) / 5, "valid")
        finite = (np.isfinite(s) | np.isnan(s).all(axis=0)).all(axis=(1, 2)) & np.isfinite(s).any(axis=(1, 2))
        kept = (np.interp(frequency_hz, self.frequency_hz, nearby) > 0.5) & finite
        if kept.mean() < _MIN_RELIABLE_FRACTION:
            raise InputError(f"The calibration is unreliable where {name} has its points.")
        return frequency_hz[kept], s[kept]

    def terms_at(self, frequency_hz: Reals) -> ErrorTerms:
        x = self._x(frequency_hz)
        return _terms(np.column_stack([curve.at(x) for curve in self._curves]))

    def noise(self, frequency_hz: float, s: Complexes) -> float:
        """Return the error that the standards' noise causes in the corrected two-port `s`, per quadrature of a mode.

        This error is common to all points of a sweep, so it does not appear in the residuals of a fit.
        """
        scatter = self.terms.correct(self.terms_at(self.frequency_hz).reading(s))[self._used] - s
        power = np.median(np.sum(np.abs(scatter) ** 2, axis=(1, 2))) / 3.67  # the median of four unit exponentials
        x = float(self._x(np.array([frequency_hz]))[0])
        return float(np.sqrt(power / 2 * np.mean([curve.leverage(x) for curve in self._curves])))

    def _x(self, frequency_hz: Reals) -> Reals:
        low_hz, high_hz = self.frequency_hz[[0, -1]]
        x: Reals = (2 * frequency_hz - low_hz - high_hz) / (high_hz - low_hz)
        return x

    @cached_property
    def _used(self) -> Mask:
        used: Mask = self.reliable & np.isfinite(_columns(self.terms)).all(axis=1)
        return used

    @cached_property
    def _curves(self) -> list[_Curve]:
        x, columns = self._x(self.frequency_hz)[self._used], _columns(self.terms)[self._used]
        if len(x) < _MIN_POINTS:
            raise InputError(f"The calibration is reliable at {len(x)} points, which is too few to interpolate.")
        curves = [_fit(x, values) for values in columns.T]
        sizes = np.median(np.abs(columns), axis=0)
        scales = [sizes[4], sizes[7], 1.0, 1.0, *sizes[4:8], 1.0, 1.0]  # each term's effect on corrected S
        turns = max(abs(curve.turn_rad) for curve in curves[4:8]) * np.median(np.diff(x)) > _MAX_PHASE_STEP_RAD
        if turns or any(curve.misfit > _NEGLIGIBLE * scale for curve, scale in zip(curves, scales, strict=False)):
            raise InputError(
                f"The calibration, of {describe_grid(self.frequency_hz)}, is too coarse or too rough to interpolate."
            )
        return curves


def _columns(terms: ErrorTerms) -> Complexes:
    return np.column_stack(
        [terms.directivity, terms.source_match, terms.tracking.reshape(-1, 4), *(terms.switch_terms or ())]
    )


def _terms(columns: Complexes) -> ErrorTerms:
    switch_terms = (columns[:, 8], columns[:, 9]) if columns.shape[1] > 8 else None
    return ErrorTerms(columns[:, :2], columns[:, 2:4], columns[:, 4:8].reshape(-1, 2, 2), switch_terms)


def _fit(x: Reals, values: Complexes) -> _Curve:
    size = np.abs(values - np.median(values.real) - 1j * np.median(values.imag)) ** 2
    kept = size <= 4 * _OUTLIER * np.median(size)
    curve = _polynomial(x[kept], values[kept])
    squared_residual = np.abs(values - curve.at(x)) ** 2
    inlier = squared_residual <= _OUTLIER * np.median(squared_residual)
    isolated = ~inlier & np.r_[True, inlier[:-1]] & np.r_[inlier[1:], True]  # consecutive outliers are a real feature
    return curve if (kept == ~isolated).all() else _polynomial(x[~isolated], values[~isolated])


def _polynomial(x: Reals, values: Complexes) -> _Curve:
    turn_rad = _turn_rad(x, values)
    without_delay = values * np.exp(-1j * turn_rad * x)
    q, r = np.linalg.qr(legvander(x, min(_HIGHEST_DEGREE, len(x) // 4)))
    amplitudes = q.T @ without_delay
    squared_residual = np.sum(np.abs(without_delay - q @ amplitudes) ** 2)
    variance = squared_residual / (len(x) - len(amplitudes)) / 2 + 1e-18 * np.mean(np.abs(without_delay) ** 2) + 1e-300
    gains = np.cumsum(np.abs(amplitudes) ** 2 / variance - _CHI2_PER_DEGREE)
    count = 2 + int(gains[1:].argmax())
    residual = without_delay - q[:, :count] @ amplitudes[:count]
    power, white = np.mean(np.abs(residual) ** 2), np.mean(np.abs(np.diff(residual)) ** 2) / 2
    root = np.linalg.inv(r[:count, :count])
    misfit = 0.0 if power <= _ROUGH * white else float(np.sqrt(power))
    return _Curve(turn_rad, root @ amplitudes[:count], root @ root.T, misfit)


def _turn_rad(x: Reals, values: Complexes) -> float:
    """Estimate the phase slope, or return zero for a term that is below its noise.

    Pairs of points at increasing distance are used, so that noise cannot cause an error of a whole turn.
    """
    turn_rad, lag = 0.0, 1
    while lag <= len(x) // 2:
        without_delay = values * np.exp(-1j * turn_rad * x)
        pairs = without_delay[lag:] * without_delay[:-lag].conj()
        if abs(pairs.sum()) <= 0.5 * np.abs(pairs).sum():
            break
        turn_rad += float(np.angle(pairs.sum()) / np.median(x[lag:] - x[:-lag]))
        lag *= 2
    return turn_rad
