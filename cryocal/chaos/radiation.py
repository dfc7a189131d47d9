"""The radiation impedance R + jX of the ports, and the normalisation that removes it."""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.chaos.matrices import IDENTITY, determinant, inverse, product


@dataclass(frozen=True)
class Radiation:
    """The radiation impedance, stored as the mean of S.

    S is bounded, whereas the mean of the impedance hardly converges at low loss.
    """

    frequency_hz: Reals
    smooth: Complexes
    """The mean of S with the delays taken out, so that it can be averaged and interpolated over frequency."""
    delay_s: Reals

    def mean_s(self, frequency_hz: Reals) -> Complexes:
        """Return the mean of S as `(frequency, 2, 2)`, with NaN outside the band."""
        columns = self.smooth.reshape(-1, 4).T
        found = [np.interp(frequency_hz, self.frequency_hz, each, left=np.nan, right=np.nan) for each in columns]
        return np.stack(found, axis=-1).reshape(-1, 2, 2) * _delay_factor(frequency_hz, self.delay_s)

    def impedance(self, frequency_hz: Reals) -> Complexes:
        """Return R + jX at the reference plane of the data, in units of the line's impedance."""
        with np.errstate(all="ignore"):
            return _impedance(self.mean_s(frequency_hz))

    def port_impedances(self, band_hz: tuple[float, float]) -> Complexes:
        """Return each port's impedance at the middle of a band, averaged over the band to remove ripple."""
        inside = (self.frequency_hz >= band_hz[0]) & (self.frequency_hz <= band_hz[1])
        reflection = self.smooth[inside].diagonal(axis1=1, axis2=2)
        phase = np.angle(reflection.sum(axis=0)) - np.pi * sum(band_hz) * self.delay_s
        mean = np.abs(reflection).mean(axis=0) * np.exp(1j * phase)
        impedances: Complexes = (1 + mean) / (1 - mean)
        return impedances

    def normalised_impedance(self, frequency_hz: Reals, s: Complexes) -> Complexes:
        """Return ξ = R^-½ (z - jX) R^-½. It is NaN where the mean of S shows gain."""
        radiation = self.impedance(frequency_hz)
        resistance = radiation.real + 0j
        with np.errstate(all="ignore"):
            root_det = np.sqrt(determinant(resistance).real)[:, None, None]
            trace = np.trace(radiation.real, axis1=1, axis2=2)[:, None, None]
            scale = inverse((resistance + root_det * IDENTITY) / np.sqrt(trace + 2 * root_det))
            return product(product(scale, _impedance(s) - 1j * radiation.imag), scale)

    def normalised_s(self, frequency_hz: Reals, s: Complexes) -> Complexes:
        """Return s = (ξ - 1)(ξ + 1)⁻¹."""
        xi = self.normalised_impedance(frequency_hz, s)
        with np.errstate(all="ignore"):
            return product(xi - IDENTITY, inverse(xi + IDENTITY))


def _impedance(s: Complexes) -> Complexes:
    return product(IDENTITY + s, inverse(IDENTITY - s))


def _delay_factor(frequency_hz: Reals, delay_s: Reals) -> Complexes:
    return phasor(-np.pi * frequency_hz[:, None, None] * (delay_s[:, None] + delay_s))


def fit_radiation(frequency_hz: Reals, s: Complexes, delay_s: Reals, gain: Reals | float = 1.0) -> Radiation:
    """Average S, with its columns divided by `gain`, over the realizations and a sliding frequency window.

    The window's width is the one with which each half of the realizations best predicts the other half. It spans many
    modes where possible, and fewer where ripple or residual delay changes the phase of the mean.
    """
    scale = 1 / (_delay_factor(frequency_hz, delay_s) * np.broadcast_to(gain, (len(frequency_hz), 2))[:, None, :])
    first, second = (half.mean(axis=0) * scale for half in np.array_split(s, 2))
    reaches = [0, *(2**power for power in range(len(frequency_hz).bit_length()))]
    smooth = np.empty_like(first)
    for i, j in ((0, 0), (1, 1), (1, 0)):
        a, b = ((half[:, i, j] + half[:, j, i]) / 2 for half in (first, second))
        fits = [(_smooth(a, reach), _smooth(b, reach)) for reach in reaches]
        best = min(fits, key=lambda fit: float(np.sum(np.abs(fit[0] - b) ** 2 + np.abs(fit[1] - a) ** 2)))
        smooth[:, i, j] = smooth[:, j, i] = (best[0] + best[1]) / 2
    return Radiation(frequency_hz, smooth, delay_s)


def _smooth(values: Complexes, reach: int) -> Complexes:
    """Smooth by fitting a line to the points within `reach` of each. A moving mean would be biased at the ends."""
    if not reach:
        return values
    x = np.arange(len(values))
    low, high = np.maximum(x - reach, 0), np.minimum(x + reach + 1, len(values))
    count, centre = high - low, (low + high - 1) / 2
    sums = np.cumsum(np.pad([values, values * x], ((0, 0), (1, 0))), axis=1)
    mean, moment = (sums[:, high] - sums[:, low]) / count
    line: Complexes = mean + (moment - mean * centre) * 12 / (count**2 - 1) * (x - centre)
    return line
