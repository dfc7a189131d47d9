"""What verification standards and repeated standards add to a calibration's uncertainty, for any method.

The part of a verification's error that the calibration does not already explain is taken as scatter between ways.
It reaches a device through the standards and through the device's own way. Drift reaches the device alone.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.noise_floor import noise_variance
from cryocal.calibration.quality import Quality
from cryocal.calibration.result import Assesses, Correction, Propagates
from cryocal.calibration.sensitivity import G1, way_error_response
from cryocal.calibration.sol_uncertainty import example_devices
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.calibration.verdict import Verification, checked_tolerance, verify
from cryocal.calibration.windows import octaves, windows_of
from cryocal.units import Z_95

_TRIAL_SCATTER = 0.3
_MOST_POINTS = 400
_NOISE_SHARE = 0.2  # of the tolerance, down to which a verification's noise is averaged
_WIDE_OCTAVES = 0.5


@dataclass(frozen=True)
class Deviation:
    """A corrected standard and what it should be, each `(frequency, 2, 2)` on the calibration's grid."""

    name: str
    corrected: Complexes
    expected: Complexes
    stated_error: Reals | float = 0.0
    """The rms error of `expected` that its definition states."""


@dataclass(frozen=True)
class _Averaged:
    """A deviation's reliable points, averaged in blocks against noise. Arrays are `(block, measured element)`."""

    frequency_hz: Reals
    expected: Complexes
    """`(block, 2, 2)`, with 0 for what was not measured."""
    measured: Mask
    """Which of the `(2, 2)` elements are compared."""
    errors: Complexes
    known_variance: Reals
    """The variance that noise and the definition explain."""
    is_noisy: bool
    """Whether the noise of the whole sweep together is still too large to judge it."""


@dataclass(frozen=True)
class _Curve:
    """A variance that changes slowly with frequency."""

    frequency_hz: Reals
    variance: Reals

    def at(self, frequency_hz: Reals) -> Reals:
        return np.interp(frequency_hz, self.frequency_hz, self.variance)


_NOTHING = _Curve(np.zeros(1), np.zeros(1))


@np.errstate(all="ignore")
def with_evidence(
    calibration: Correction, verified: Sequence[Deviation], drifted: Sequence[Deviation], tolerance: float | None
) -> Correction:
    """Return the calibration with its `verification`, and with an uncertainty that counts both kinds of evidence.

    `drifted` compares each standard after the devices with itself before them. A verification standard that is too
    noisy to be judged is left out.
    """
    if not (verified or drifted) or not calibration.reliable.any():
        return calibration
    limit, inner = checked_tolerance(tolerance), calibration.assessment
    verification: list[Verification] = []
    usable, drifts = [], []
    for deviation in verified:
        if (each := _averaged(calibration, deviation, limit)) is None:
            verification.append(verify(deviation.name, deviation.corrected, deviation.expected, calibration.reliable))
        elif not each.is_noisy:
            verification.append(verify(deviation.name, each.errors, np.zeros_like(each.errors), None, limit))
            usable.append(each)
    for deviation in drifted:
        if (each := _averaged(calibration, deviation, limit)) is not None and not each.is_noisy:
            drifts.append(each)
    scatter, freedom = _scatter(inner.propagation, usable)
    found = copy.copy(calibration)
    found.verification = verification
    propagation = _Propagation(inner.propagation, scatter, freedom, _drift(drifts))
    found.assessment = _Assessment(inner, propagation, calibration.parameters)
    return found


def _averaged(calibration: Correction, deviation: Deviation, limit: float) -> _Averaged | None:
    errors = deviation.corrected - deviation.expected
    measured = np.asarray(np.isfinite(errors).any(axis=0))
    errors = errors[:, measured]
    at = np.flatnonzero(calibration.reliable & np.isfinite(errors).all(axis=1))
    if not errors[at].size:
        return None
    noise = np.column_stack([noise_variance(column) for column in errors[at].T])
    needed = max(math.ceil(np.median(noise, axis=0).max() / (_NOISE_SHARE * limit) ** 2), 1)
    size = min(needed, len(at))
    blocks = np.arange(len(at) // size * size).reshape(-1, size)
    middles = at[blocks[:, size // 2]]
    stated = np.broadcast_to(deviation.stated_error, calibration.frequency_hz.shape)[middles, None]
    return _Averaged(
        calibration.frequency_hz[middles],
        np.nan_to_num(np.where(np.isfinite(deviation.corrected), deviation.expected, 0)[middles]),
        measured,
        errors[at[blocks]].mean(axis=1),
        noise[blocks].mean(axis=1) / size + stated**2,
        is_noisy=needed > len(at),
    )


def _scatter(inner: Propagates, verified: Sequence[_Averaged]) -> tuple[_Curve, float]:
    """Return the scatter between ways that would explain the rest of the errors, and its degrees of freedom."""
    if not verified:
        return _NOTHING, math.inf
    places_hz, ratios, freedom = [], [], 0.0
    for each in verified:
        kept = slice(None, None, -(-len(each.frequency_hz) // _MOST_POINTS))
        frequency_hz, s = each.frequency_hz[kept], each.expected[kept]
        counted = inner.of(frequency_hz, s, measured=False).err_ways[:, each.measured] ** 2 + each.known_variance[kept]
        unit = _per_unit(inner, frequency_hz, s)[:, each.measured]
        places_hz.append(frequency_hz)
        ratios.append((np.abs(each.errors[kept]) ** 2 - counted).sum(axis=1) / unit.sum(axis=1))
        # Each reflection gives one complex number. A transmission alone differs mostly in phase, and gives a real one.
        freedom += 2 * int(each.measured.trace()) or 1
    frequency_hz = np.concatenate(places_hz)
    return _smoothed(frequency_hz, np.concatenate(ratios)), freedom * (1 + (octaves(frequency_hz) >= _WIDE_OCTAVES) / 2)


def _drift(drifted: Sequence[_Averaged]) -> _Curve:
    """Return the change of a way that would explain the drift of the standard that drifted most."""
    if not drifted:
        return _NOTHING
    curves = []
    for each in drifted:
        excess = (np.abs(each.errors) ** 2 - each.known_variance).sum(axis=1)
        curves.append(_smoothed(each.frequency_hz, excess / _of_one_way(each.expected)[:, each.measured].sum(axis=1)))
    frequency_hz = np.unique(np.concatenate([curve.frequency_hz for curve in curves]))
    return _Curve(frequency_hz, np.max([curve.at(frequency_hz) for curve in curves], axis=0))


def _smoothed(frequency_hz: Reals, variance: Reals) -> _Curve:
    windows = windows_of(frequency_hz)
    means = [np.nan_to_num(variance[members], posinf=0, neginf=0).mean() for members in windows.members]
    return _Curve(windows.centres_hz, np.maximum(means, 0))


def _per_unit(inner: Propagates, frequency_hz: Reals, s: Complexes) -> Reals:
    """Return the variance of each element for a unit of variance between ways."""
    much, none = (inner.given(size).of(frequency_hz, s, measured=False).err_ways for size in (_TRIAL_SCATTER, 0.0))
    return np.maximum(much**2 - none**2, 0) / _TRIAL_SCATTER**2


def _of_one_way(s: Complexes) -> Reals:
    variance: Reals = (np.abs(way_error_response(s)[..., :G1]) ** 2).sum(axis=-1).reshape(-1, 2, 2)
    return variance


@dataclass(frozen=True)
class _Propagation:
    inner: Propagates
    scatter: _Curve
    freedom: float
    drift: _Curve

    def given(self, way_scatter: float | None) -> "_Propagation":
        """A scatter that the caller gives replaces the one that the verification shows."""
        if way_scatter is None:
            return self
        return replace(self, inner=self.inner.given(way_scatter), scatter=_NOTHING)

    @np.errstate(all="ignore")
    def of(self, frequency_hz: Reals, s: Complexes, *, measured: bool = True) -> Uncertainty:
        found, ways = self.inner.of(frequency_hz, s, measured=measured), np.zeros(s.shape)
        if self.scatter.variance.any():
            ways = _per_unit(self.inner, frequency_hz, s) * self.scatter.at(frequency_hz)[:, None, None]
        drift = _of_one_way(s) * self.drift.at(frequency_hz)[:, None, None]
        # Welch and Satterthwaite's formula.
        spread = found.err**4 / found.degrees_of_freedom + ways**2 / self.freedom
        freedom = np.where(spread == 0, np.inf, (found.err**2 + ways + drift) ** 2 / spread)
        err_ways = np.sqrt(found.err_ways**2 + ways)
        return replace(found, err_ways=err_ways, err_drift=found.err_drift + np.sqrt(drift), degrees_of_freedom=freedom)

    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        """The verification's part rests on few numbers, so it is widened until 1.96 of it holds 95%."""
        from scipy.special import stdtrit  # slow to import

        at_hz = np.array([frequency_hz])
        much, none = (self.inner.given(size).absorption(frequency_hz, residues) for size in (_TRIAL_SCATTER, 0.0))
        ways = max(much**2 - none**2, 0) / _TRIAL_SCATTER**2 * self.scatter.at(at_hz).item()
        widening = stdtrit(min(self.freedom, 1e9), 0.975) / Z_95
        drift = self.drift.at(at_hz).item() * (np.abs(residues) ** 2).sum()
        return math.sqrt(self.inner.absorption(frequency_hz, residues) ** 2 + widening**2 * ways + drift)


class _Assessment:
    def __init__(self, inner: Assesses, propagation: _Propagation, parameters: tuple[str, ...]) -> None:
        self.propagation, self.margins_deg = propagation, inner.margins_deg
        self._inner, self._parameters = inner, parameters

    @cached_property
    @np.errstate(all="ignore")
    def quality(self) -> Quality:
        quality, radii, added = self._inner.quality, {}, {}
        for name, (device, row, column) in example_devices(self._parameters).items() if quality.radii else ():
            s = np.tile(device + 0j, (len(quality.frequency_hz), 1, 1))
            before, after = (
                each.of(quality.frequency_hz, s, measured=False) for each in (self._inner.propagation, self.propagation)
            )
            radii[name] = after.radius()[:, row, column]
            parts = {"ways": np.maximum(after.err_ways**2 - before.err_ways**2, 0), "drift": after.err_drift**2}
            added[name] = {source: float(np.nanmedian(part[:, row, column])) for source, part in parts.items()}
        if not radii:
            return quality
        contributions = dict(quality.contributions)
        for source, variance in added[max(radii, key=lambda name: np.nanmedian(radii[name]))].items():
            contributions[source] = math.sqrt(contributions.get(source, 0.0) ** 2 + variance)
        origin = quality.scatter_from or ("verification" if math.isfinite(self.propagation.freedom) else None)
        return replace(quality, radii=radii, contributions=contributions, scatter_from=origin)
