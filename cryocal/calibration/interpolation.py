"""A calibration carried to other frequencies within its band.

Each error term has its delay taken out, and the polynomial of the lowest degree that describes it is fitted. Joining
neighbours instead would give a cluster of points the noise of one or two, which no averaging of theirs would lower.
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

_FEWEST_POINTS = 12
_HIGHEST_DEGREE = 24
_WORTH_A_DEGREE = 12.0  # in χ² of two degrees of freedom, which noise reaches once in 400 times
_MOST_TURN_RAD = np.pi / 2  # of the tracking, from one point to the next
_ROUGH, _NEGLIGIBLE = 2.0, 1e-3
_OUTLIER = 25.0  # times the median power of the residuals
_LEAST_RELIABLE = 0.8
_EDGE_HZ = 1.0  # the synthesiser's step


@dataclass(frozen=True)
class _Curve:
    turn_rad: float
    """Over half the band."""
    coefficients: Complexes
    inverse: Reals
    """Of the normal matrix."""
    misfit: float
    """The rms of what the polynomial leaves, if that is clearly more than the scatter between neighbours."""

    def at(self, x: Reals) -> Complexes:
        values: Complexes = (
            legvander(x, len(self.coefficients) - 1) @ self.coefficients * np.exp(1j * self.turn_rad * x)
        )
        return values

    def leverage(self, x: float) -> float:
        """Its variance there over that of one point."""
        basis = legvander(x, len(self.coefficients) - 1)[0]
        return float(basis @ self.inverse @ basis)


class Interpolated(Correction):
    """Corrects any points within the band of `measured`. Its own arrays stay those of the standards' grid."""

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
        return self.terms_at(frequency_hz).correct(s)

    def usable(self, frequency_hz: Reals, raw: Complexes, name: str) -> tuple[Reals, Complexes]:
        """The finite points outside unreliable bands, corrected. A lone bad point of a standard does no harm."""
        s = self.correct(frequency_hz, raw, name)
        nearby = np.convolve(np.pad(self.reliable, 2, mode="reflect"), np.ones(5) / 5, "valid")
        kept = (np.interp(frequency_hz, self.frequency_hz, nearby) > 0.5) & np.isfinite(s).all(axis=(1, 2))
        if kept.mean() < _LEAST_RELIABLE:
            raise InputError(f"The calibration is unreliable where {name} has its points.")
        return frequency_hz[kept], s[kept]

    def terms_at(self, frequency_hz: Reals) -> ErrorTerms:
        x = self._x(frequency_hz)
        return _terms(np.column_stack([curve.at(x) for curve in self._curves]))

    def noise(self, frequency_hz: float, s: Complexes) -> float:
        """What the standards' noise leaves in the corrected two-port `s` there, per quadrature of a mode.

        All the points of a sweep share it, so it does not show in their residuals.
        """
        scatter = self.terms.correct(_raw(self.terms_at(self.frequency_hz), s))[self._used] - s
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
        if len(x) < _FEWEST_POINTS:
            raise InputError(f"The calibration is reliable at {len(x)} points, which is too few to interpolate.")
        curves = [_fit(x, values) for values in columns.T]
        sizes = np.median(np.abs(columns), axis=0)
        scales = [sizes[4], sizes[7], 1.0, 1.0, *sizes[4:8], 1.0, 1.0]  # as each acts on a corrected sweep
        turns = max(abs(curve.turn_rad) for curve in curves[4:8]) * np.median(np.diff(x)) > _MOST_TURN_RAD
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


def _raw(terms: ErrorTerms, s: Complexes) -> Complexes:
    """What the analyser would read of one two-port at every frequency."""
    identity = np.eye(2)
    seen = s @ np.linalg.inv(identity - terms.source_match[:, :, None] * s)
    raw: Complexes = terms.directivity[:, :, None] * identity + terms.tracking * seen
    if terms.switch_terms is None:
        return raw
    forward, reverse = terms.switch_terms
    incident = np.ones_like(raw)
    incident[:, 1, 0] = forward * raw[:, 1, 0] / (1 - raw[:, 1, 1] * forward)
    incident[:, 0, 1] = reverse * raw[:, 0, 1] / (1 - raw[:, 0, 0] * reverse)
    return raw @ incident


def _fit(x: Reals, values: Complexes) -> _Curve:
    size = np.abs(values - np.median(values.real) - 1j * np.median(values.imag)) ** 2
    kept = size <= 4 * _OUTLIER * np.median(size)
    curve = _polynomial(x[kept], values[kept])
    left = np.abs(values - curve.at(x)) ** 2
    sound = left <= _OUTLIER * np.median(left)
    lone = ~sound & np.r_[True, sound[:-1]] & np.r_[sound[1:], True]  # a run of them is a feature, not a glitch
    return curve if (kept == ~lone).all() else _polynomial(x[~lone], values[~lone])


def _polynomial(x: Reals, values: Complexes) -> _Curve:
    turn_rad = _turn_rad(x, values)
    level = values * np.exp(-1j * turn_rad * x)
    q, r = np.linalg.qr(legvander(x, min(_HIGHEST_DEGREE, len(x) // 4)))
    amplitudes = q.T @ level
    left = np.sum(np.abs(level - q @ amplitudes) ** 2)
    variance = left / (len(x) - len(amplitudes)) / 2 + 1e-18 * np.mean(np.abs(level) ** 2) + 1e-300
    gains = np.cumsum(np.abs(amplitudes) ** 2 / variance - _WORTH_A_DEGREE)
    count = 2 + int(gains[1:].argmax())
    residual = level - q[:, :count] @ amplitudes[:count]
    power, white = np.mean(np.abs(residual) ** 2), np.mean(np.abs(np.diff(residual)) ** 2) / 2
    root = np.linalg.inv(r[:count, :count])
    return _Curve(turn_rad, root @ amplitudes[:count], root @ root.T, float(np.sqrt(power) * (power > _ROUGH * white)))


def _turn_rad(x: Reals, values: Complexes) -> float:
    """From ever more distant pairs, so that noise cannot slip a turn. Zero for a term that is lost in its noise."""
    turn_rad, lag = 0.0, 1
    while lag <= len(x) // 2:
        level = values * np.exp(-1j * turn_rad * x)
        pairs = level[lag:] * level[:-lag].conj()
        if abs(pairs.sum()) <= 0.5 * np.abs(pairs).sum():
            break
        turn_rad += float(np.angle(pairs.sum()) / np.median(x[lag:] - x[:-lag]))
        lag *= 2
    return turn_rad
