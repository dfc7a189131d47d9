"""The pseudo-Open standard of Yeh and Anlage.

The method assumes that some realization is lossless at each frequency. Any difference between 1 and the largest column
norm of S is then a calibration error. It corrects magnitudes only. Where no realization is lossless, it removes real
loss.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals, blocks
from cryocal.calibration.grids import Band
from cryocal.errors import InputError
from cryocal.units import bands_text

FEWEST_REALIZATIONS = 2

_HARMLESS_BIAS = 0.002  # 0.02 dB, less than any calibration's error
_LARGEST_TRUSTED_BIAS = 0.01


@dataclass(frozen=True)
class Verdict:
    """Whether pseudo-Open can be trusted in one band, and its expected errors."""

    band_hz: Band
    expected_bias: float
    """The real loss that pseudo-Open removes, in |S|: 1 - E[max U] of the true cavity."""
    doubt: str | None
    """The reason why pseudo-Open is not trusted, or None if it is."""
    port_bias: Reals | None = None
    trl_error: float | None = None
    pseudo_open_error: float | None = None
    """The rms error in U after pseudo-Open. Like `trl_error` and `port_bias`, it needs a cavity model."""

    @classmethod
    def without_model(cls, band_hz: Band, standard: Reals, reason: str) -> "Verdict":
        """Return the verdict when there is no cavity model, so that the whole correction may be real loss."""
        erased = np.maximum(1 - standard[np.isfinite(standard)], 0)
        return cls(band_hz, float(erased.mean()) if erased.size else 1.0, f"with no α, its bias is unknown. {reason}")

    @property
    def better(self) -> str:
        """The name of the more accurate stage in this band."""
        helps = self.doubt is None and (self.pseudo_open_error or 0) < (self.trl_error or 0)
        return "pseudo-open" if helps else "calibrated"

    def summary(self) -> dict[str, Any]:
        return {
            "band_hz": list(self.band_hz),
            "trusted": self.doubt is None,
            "expected_bias": self.expected_bias,
            "better": self.better,
            "trl_error": self.trl_error,
            "pseudo_open_error": self.pseudo_open_error,
            "doubt": self.doubt,
        }


def judge(band_hz: Band, port_bias: Reals, trl_error: float, pseudo_open_error: float) -> Verdict:
    """Trust pseudo-Open if its bias is negligible, or is small and outweighed by the error that it corrects."""
    bias, doubt = float(port_bias.mean()), None
    if bias > _LARGEST_TRUSTED_BIAS:
        doubt = "the cavity is too lossy or too strongly coupled for it."
    elif bias > _HARMLESS_BIAS and pseudo_open_error >= trl_error:
        doubt = "it does more harm than the errors that it corrects."
    return Verdict(band_hz, bias, doubt, port_bias, trl_error, pseudo_open_error)


@dataclass(frozen=True)
class PseudoOpen:
    standard: Reals
    """Op11 and Op22 as `(frequency, port)`: the largest √(|S11|² + |S21|²) and √(|S12|² + |S22|²)."""
    expected_bias: float
    """The real loss that pseudo-Open removes, averaged over the bands."""
    warnings: list[str]
    bands: list[Verdict] = field(default_factory=list)
    expected_standard: Reals | None = None
    """What `standard` would be after a perfect calibration, if the cavity has a model."""

    @classmethod
    def judged(cls, frequency_hz: Reals, standard: Reals, bands: list[Verdict]) -> "PseudoOpen":
        expected = None
        if known := [(np.mean(band.band_hz), *band.port_bias) for band in bands if band.port_bias is not None]:
            centres_hz, *ports = np.array(known).T
            expected = 1 - np.column_stack([np.interp(frequency_hz, centres_hz, bias) for bias in ports])
        return cls(standard, float(np.mean([band.expected_bias for band in bands])), _warnings(bands), bands, expected)

    @property
    def better(self) -> str:
        """The name of the stage that is more accurate in most bands."""
        wins = sum(band.better == "pseudo-open" for band in self.bands)
        return "pseudo-open" if 2 * wins > len(self.bands) else "calibrated"

    def apply(self, s: Complexes, at: slice = slice(None)) -> Complexes:
        """Return S Op⁻¹. `at` selects the frequencies that `s` holds."""
        return divided_by(self.standard[at], s)

    def debiasing(self) -> Reals:
        """Return the factors that restore the removed real loss to the result of `apply`."""
        if self.expected_standard is None:
            raise InputError(f"There is no debiased pseudo-Open, because {self.bands[0].doubt}")
        return self.expected_standard[:, None, :]

    def summary(self) -> dict[str, Any]:
        return {
            "trusted": not self.warnings,
            "expected_bias": self.expected_bias,
            "better": self.better,
            "bands": [band.summary() for band in self.bands],
        }


def _warnings(bands: list[Verdict]) -> list[str]:
    warnings = []
    for doubt in dict.fromkeys(band.doubt for band in bands if band.doubt):
        doubted = [band for band in bands if band.doubt == doubt]
        where = f" for {bands_text([band.band_hz for band in doubted])}" if len(doubted) < len(bands) else ""
        bias = max(band.expected_bias for band in doubted)
        size = f" It erases real loss of up to {bias:.2g} in |S|." if doubted[0].port_bias is not None else ""
        warnings.append(f"Prefer the TRL result to pseudo-Open{where}: {doubt}{size}")
    return warnings


@np.errstate(all="ignore")
def divided_by(standard: Reals, s: Complexes) -> Complexes:
    """Divide each column of S by its standard."""
    corrected = np.empty(s.shape, np.result_type(s, standard))
    for column, inverse in enumerate(1 / standard.T):
        for row in (0, 1):  # one by one, since NumPy is slow along an axis of two
            np.multiply(s[..., row, column], inverse, out=corrected[..., row, column])
    return corrected


def raise_standard(standard: Reals, s: Complexes) -> None:
    """Update the running maximum `standard`, which starts as NaN, with one more realization."""
    with np.errstate(over="ignore"):
        for at in blocks(len(s)):
            power = s[at].real ** 2 + s[at].imag ** 2
            for port, largest in enumerate(standard[at].T):
                np.fmax(largest, np.sqrt(power[:, 0, port] + power[:, 1, port]), out=largest)
