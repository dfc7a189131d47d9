"""The radiation impedance R + jX of the ports, and the normalisation that takes it out."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.chaos.matrices import IDENTITY, determinant, inverse, product


@dataclass(frozen=True)
class Radiation:
    """The mean of S, which is bounded and has the radiation impedance; the mean of z hardly converges at low loss."""

    frequency_hz: Reals
    smooth: Complexes
    """The mean of S with the delays taken out, so that it can be averaged and interpolated over frequency."""
    delay_s: Reals

    def mean_s(self, frequency_hz: Reals) -> Complexes:
        """`(frequency, 2, 2)`, and nan outside the band."""
        columns = self.smooth.reshape(-1, 4).T
        found = [np.interp(frequency_hz, self.frequency_hz, each, left=np.nan, right=np.nan) for each in columns]
        return np.stack(found, axis=-1).reshape(-1, 2, 2) * _turn(frequency_hz, self.delay_s)

    def impedance(self, frequency_hz: Reals) -> Complexes:
        """R + jX at the reference plane of the data, in units of the line's impedance."""
        with np.errstate(all="ignore"):
            return _impedance(self.mean_s(frequency_hz))

    def port_impedances(self, band_hz: tuple[float, float]) -> Complexes:
        """Of each port at the middle of a band, from an average over it that evens out any ripple."""
        inside = (self.frequency_hz >= band_hz[0]) & (self.frequency_hz <= band_hz[1])
        reflection = self.smooth[inside].diagonal(axis1=1, axis2=2)
        phase = np.angle(reflection.sum(axis=0)) - np.pi * sum(band_hz) * self.delay_s
        mean = np.abs(reflection).mean(axis=0) * np.exp(1j * phase)
        impedances: Complexes = (1 + mean) / (1 - mean)
        return impedances

    def normalised_impedance(self, frequency_hz: Reals, s: Complexes) -> Complexes:
        """ξ = R^-½ (z - jX) R^-½. It is nan where the mean of S shows gain."""
        radiation = self.impedance(frequency_hz)
        resistance = radiation.real + 0j
        with np.errstate(all="ignore"):
            root_det = np.sqrt(determinant(resistance).real)[:, None, None]
            trace = np.trace(radiation.real, axis1=1, axis2=2)[:, None, None]
            scale = inverse((resistance + root_det * IDENTITY) / np.sqrt(trace + 2 * root_det))
            return product(product(scale, _impedance(s) - 1j * radiation.imag), scale)

    def normalised_s(self, frequency_hz: Reals, s: Complexes) -> Complexes:
        """s = (ξ - 1)(ξ + 1)⁻¹."""
        xi = self.normalised_impedance(frequency_hz, s)
        with np.errstate(all="ignore"):
            return product(xi - IDENTITY, inverse(xi + IDENTITY))


def _impedance(s: Complexes) -> Complexes:
    return product(IDENTITY + s, inverse(IDENTITY - s))


def _turn(frequency_hz: Reals, delay_s: Reals) -> Complexes:
    return phasor(-np.pi * frequency_hz[:, None, None] * (delay_s[:, None] + delay_s))


def fit_radiation(frequency_hz: Reals, s: Complexes, delay_s: Reals, gain: Reals | float = 1.0) -> Radiation:
    """Average S, its columns divided by `gain`, over the realizations and a sliding stretch of frequency.

    The stretch is the one with which each half of the realizations best predicts the other. So it spans many modes
    where it can, and fewer where a ripple or a leftover delay turns the mean.
    """
    scale = 1 / (_turn(frequency_hz, delay_s) * np.broadcast_to(gain, (len(frequency_hz), 2))[:, None, :])
    first, second = (half.mean(axis=0) * scale for half in np.array_split(s, 2))
    reaches = [0, *(2**power for power in range(len(frequency_hz).bit_length()))]
    smooth = np.empty_like(first)
    for i, j in ((0, 0), (1, 1), (1, 0)):
        a, b = ((half[:, i, j] + half[:, j, i]) / 2 for half in (first, second))
        fits = [(_slide(a, reach), _slide(b, reach)) for reach in reaches]
        best = min(fits, key=lambda fit: float(np.sum(np.abs(fit[0] - b) ** 2 + np.abs(fit[1] - a) ** 2)))
        smooth[:, i, j] = smooth[:, j, i] = (best[0] + best[1]) / 2
    return Radiation(frequency_hz, smooth, delay_s)


def _slide(values: Complexes, reach: int) -> Complexes:
    """A straight line through the points within `reach` of each; a plain mean would lag at the ends."""
    if not reach:
        return values
    x = np.arange(len(values))
    low, high = np.maximum(x - reach, 0), np.minimum(x + reach + 1, len(values))
    count, centre = high - low, (low + high - 1) / 2
    sums = np.cumsum(np.pad([values, values * x], ((0, 0), (1, 0))), axis=1)
    mean, moment = (sums[:, high] - sums[:, low]) / count
    line: Complexes = mean + (moment - mean * centre) * 12 / (count**2 - 1) * (x - centre)
    return line
