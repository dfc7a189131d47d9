"""Measure how far a corrected standard has drifted since its calibration, excluding noise.

The band is divided into sub-bands. In each, a Fourier transform separates the change into delays. The drift is the rms
of the mean change and of the delays that exceed the noise. With little noise, this is the rms of the change.
"""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import Band

_MAX_SUB_BANDS = 32
_MIN_POINTS = 16  # per sub-band, unless that would make it too wide
_WIDEST_SHARE = 0.08  # of the highest frequency: drift grows with frequency, and a mean would hide its peak
_NOISE_POINTS = 32
_FALSE_ALARM = 1e-4  # the chance that noise is taken for a delay, per sub-band and S-parameter
_SIGMAS = 2.0

# Limits for recognising another path. Drift of cables or gain never changes a standard this much.
_MAX_MINOR_CHANGE, _MAX_LEVEL_CHANGE_DB, _MAX_PORT_DIFFERENCE, _MAX_RIPPLE = 0.25, 3.0, 0.3, 0.4


@dataclass(frozen=True)
class Drift:
    """The drift of one standard. `size`, `noise` and `floor` are `(sub-band, 2, 2)`, in units of corrected S."""

    limit: float
    frequency_hz: Reals
    then: Complexes
    """The corrected standard at the time of the calibration."""
    now: Complexes
    main: Mask
    """A `(2, 2)` mask of the two S-parameters that are large for this standard."""
    stretches_hz: list[Band]
    size: Reals
    noise: Reals
    """One standard deviation of `size`."""
    floor: Reals
    """The smallest drift that could be detected above the noise."""
    magnitude_db: Reals
    """The change in magnitude of the two main S-parameters, as `(sub-band, 2)`. `phase_deg` has the same shape."""
    phase_deg: Reals
    parameters: tuple[str, ...] = ("S11", "S21", "S12", "S22")
    """Those that were measured. A single one is copied to its mirror image, and the other two are 0."""

    @property
    def beyond(self) -> Mask:
        """Where the drift is significantly above the limit."""
        return (self.size - _SIGMAS * self.noise > self.limit) & (self.size > self.floor)

    @property
    def within(self) -> Mask:
        """Where the drift is significantly below the limit."""
        return (self.size + _SIGMAS * self.noise <= self.limit) & (self.floor <= self.limit)

    @property
    def too_noisy(self) -> Mask:
        """Where noise prevents a decision between `beyond` and `within`."""
        return (self.floor > self.limit) | (~self.within & (self.size <= self.floor))

    @property
    def largest(self) -> tuple[float, float]:
        """The largest drift and its noise. A significant drift is preferred to a larger one that may be noise."""
        at = (self.size * (self.beyond | ~self.beyond.any())).argmax()
        return float(self.size.flat[at]), float(self.noise.flat[at])

    def bands_hz(self, where: Mask) -> list[Band]:
        """Return the sub-bands in which `where` is true for any S-parameter, with neighbours joined."""
        edges = np.flatnonzero(np.diff(where.any(axis=(1, 2)), prepend=False, append=False))
        return [(self.stretches_hz[first][0], self.stretches_hz[last - 1][1]) for first, last in edges.reshape(-1, 2)]

    def is_another_path(self, slack: float = 1.0) -> bool:
        """Whether something other than the standard seems to be connected, on either port or both.

        `slack` widens the bounds, for when a large change is expected.
        """
        clear = self.beyond
        if not clear.any():
            return False
        if _rms((self.size * clear)[:, ~self.main]).max() > slack * _MAX_MINOR_CHANGE:
            return True
        if (self.floor > _MAX_PORT_DIFFERENCE / 10).any():  # single points are too noisy for the tests below
            return False
        ratio = self.now[:, self.main] / self.then[:, self.main]
        if np.abs(np.median(self.magnitude_db, axis=0)).max() > slack * _MAX_LEVEL_CHANGE_DB:
            return True
        return bool(
            _rms(ratio[:, 0] - ratio[:, 1]) > slack * _MAX_PORT_DIFFERENCE or self._ripple(ratio) > slack * _MAX_RIPPLE
        )

    def _ripple(self, ratio: Complexes) -> float:
        """Return the rms change that remains after a gain and a delay are removed."""
        if len(ratio) < _MIN_POINTS:
            return 0.0
        place = (self.frequency_hz - self.frequency_hz[0]) / np.ptp(self.frequency_hz)
        slopes = np.polyfit(place, np.unwrap(np.angle(ratio), axis=0), 1)[0]
        level = ratio * np.exp(-1j * np.outer(place, slopes))
        return float(_rms(level - level.mean(axis=0)).max())


def drift_of(
    frequency_hz: Reals,
    then: Complexes,
    now: tuple[Complexes, Complexes],
    *,
    noise_ratio: float,
    reflects: bool,
    limit: float,
) -> Drift:
    """Compare a standard as calibrated (`then`) with two new sweeps (`now`) that differ only by noise.

    All sweeps must be corrected and finite. `noise_ratio` is the noise power of `then` divided by that of one new
    sweep.
    """
    mean, main = (now[0] + now[1]) / 2, np.eye(2, dtype=bool) == reflects
    # The standard's own phase is removed, so that a change of gain or phase adds coherently over a sub-band.
    change = (mean - then) * np.where(main, np.exp(-1j * np.angle(then)), 1)
    variance = np.abs(now[0] - now[1]) ** 2 / 2 * (0.5 + noise_ratio)

    points = len(frequency_hz)
    fewest = min(max(math.ceil(np.ptp(frequency_hz) / (_WIDEST_SHARE * frequency_hz[-1])), 1), points)
    count = max(min(_MAX_SUB_BANDS, points // _MIN_POINTS), fewest)
    while True:  # use the narrowest sub-bands that the noise allows
        parts = [slice(each[0], each[-1] + 1) for each in np.array_split(np.arange(points), count)]
        size, noise, floor = np.array([_sub_band_drift(change, variance, part) for part in parts]).transpose(1, 0, 2, 3)
        # Noise in `then` also biases the change, by about its power.
        floor += np.array([variance[part].mean(axis=0) for part in parts]) * noise_ratio / (0.5 + noise_ratio)
        if count == fewest or floor.max() <= limit / 2:
            break
        count = max(count // 2, fewest)

    power_now, power_then = (np.abs(mean) ** 2 - variance)[:, main], np.abs(then[:, main]) ** 2
    turn = (mean * then.conj())[:, main]
    gain = np.array([power_now[part].mean(axis=0) / power_then[part].mean(axis=0) for part in parts])
    return Drift(
        limit,
        frequency_hz,
        then,
        mean,
        main,
        [(float(frequency_hz[part][0]), float(frequency_hz[part][-1])) for part in parts],
        size,
        noise,
        floor,
        magnitude_db=10 * np.log10(np.maximum(gain, 1e-10)),
        phase_deg=np.array([np.angle(turn[part].sum(axis=0), deg=True) for part in parts]),
    )


def _sub_band_drift(change: Complexes, variance: Reals, part: slice) -> tuple[Reals, Reals, Reals]:
    """Return the drift, its standard deviation and the detection floor in one sub-band."""
    points = part.stop - part.start
    reach = max(_NOISE_POINTS - points, 0)
    near = variance[max(part.start - reach // 2, 0) :][: points + reach]
    noise_power = near.mean(axis=0) / points
    # The tail of an F distribution, since the noise is itself estimated.
    threshold = noise_power * len(near) * math.expm1(math.log(points / _FALSE_ALARM) / len(near))
    power = np.abs(np.fft.fft(change[part], axis=0) / points) ** 2
    kept = power > threshold
    kept[0] = True
    size = np.sqrt(np.maximum(((power - noise_power) * kept).sum(axis=0), 0))
    return size, np.sqrt(noise_power / 2), np.sqrt(threshold)


def _rms(values: Complexes | Reals) -> Reals:
    rms: Reals = np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
    return rms
