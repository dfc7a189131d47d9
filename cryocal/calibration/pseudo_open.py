"""The pseudo-Open standard of Yeh and Anlage.

It assumes that at each frequency some realization is lossless, so that whatever keeps the largest
column norm of S from 1 is calibration error. It mends magnitudes only. Where no realization is
lossless, it erases real loss.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import Band, sample
from cryocal.errors import InputError
from cryocal.units import bands_text

FEWEST_REALIZATIONS = 2

_HARMLESS_BIAS = 0.002  # 0.02 dB, less than any calibration's error
_LARGEST_TRUSTED_BIAS = 0.01
_FEWEST_TO_TRUST = 10
_LARGEST_TRL_ERROR = 0.1  # as the paper found for its own standards


@dataclass(frozen=True)
class Verdict:
    """On pseudo-Open in one band."""

    band_hz: Band
    expected_bias: float
    """The real loss that is erased, in |S|: 1 - E[max U] of the true cavity."""
    doubt: str | None
    """Why it is not trusted."""
    port_bias: Reals | None = None
    trl_error: float | None = None
    pseudo_open_error: float | None = None
    """The rms error in U of each result. These three need a model of the cavity."""

    @classmethod
    def without_model(cls, band_hz: Band, standard: Reals, reason: str) -> "Verdict":
        """All that pseudo-Open takes out may then be real loss."""
        erased = np.maximum(1 - standard[np.isfinite(standard)], 0)
        return cls(band_hz, float(erased.mean()) if erased.size else 1.0, f"with no α, its bias is unknown. {reason}")

    @property
    def better(self) -> str:
        """The stage to lead with."""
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
    """Trust a bias that is harmless, or small and outweighed by the error that is mended."""
    bias, doubt = float(port_bias.mean()), None
    if bias > _LARGEST_TRUSTED_BIAS:
        doubt = "the cavity is too lossy or too strongly coupled for it."
    elif bias > _HARMLESS_BIAS and pseudo_open_error >= trl_error:
        doubt = "it does more harm than the errors that it mends."
    return Verdict(band_hz, bias, doubt, port_bias, trl_error, pseudo_open_error)


@dataclass(frozen=True)
class PseudoOpen:
    standard: Reals
    """Op11 and Op22 as `(frequency, port)`: the largest √(|S11|² + |S21|²) and √(|S12|² + |S22|²)."""
    expected_bias: float
    """The real loss that is erased, as a mean over the bands."""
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
        """The stage to lead with, which is the better one in most bands."""
        wins = sum(band.better == "pseudo-open" for band in self.bands)
        return "pseudo-open" if 2 * wins > len(self.bands) else "calibrated"

    def apply(self, s: Complexes) -> Complexes:
        """S Op⁻¹, which divides columns."""
        with np.errstate(all="ignore"):
            return s / self.standard[:, None, :]

    def debiasing(self) -> Reals:
        """What puts the erased loss back into the result of `apply`."""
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
        where = f" for {bands_text([band.band_hz for band in doubted])}" * (len(doubted) < len(bands))
        bias = max(band.expected_bias for band in doubted)
        size = f" It erases real loss of up to {bias:.2g} in |S|." * (doubted[0].port_bias is not None)
        warnings.append(f"Prefer the TRL result to pseudo-Open{where}: {doubt}{size}")
    return warnings


def raise_standard(standard: Reals, s: Complexes) -> None:
    """Take one more realization into the running maximum, which starts as nan."""
    with np.errstate(over="ignore"):
        np.fmax(standard, np.sqrt((s.real**2 + s.imag**2).sum(axis=1)), out=standard)


def solve_pseudo_open(realizations: Iterable[Complexes], reliable: Mask) -> PseudoOpen | None:
    """Keeps a running maximum, so the realizations stream through. None if there are too few."""
    at = sample(reliable if reliable.any() else ~reliable)
    standard, samples = None, []
    for s in realizations:
        norm = np.sqrt((s.real**2 + s.imag**2).sum(axis=1))
        standard = norm if standard is None else np.fmax(standard, norm)
        samples.append(norm[at].ravel())
    if standard is None or len(samples) < FEWEST_REALIZATIONS:
        return None
    norms = np.array(samples)
    norms = norms[:, np.isfinite(norms).all(axis=0) & norms.any(axis=0)]
    if not norms.size:
        return PseudoOpen(standard, 1.0, ["Pseudo-Open has no frequency at which every realization has data."])
    # In the random coupling model, the best realization lies about as far below lossless as the upper
    # quartile lies below it. A steady error in magnitude drops out of that ratio; one in directivity adds.
    largest = norms.max(axis=0)
    bias = float(np.median(1 - np.quantile(norms, 0.75, axis=0) / largest))
    doubt = _doubt(largest, bias, len(samples))
    return PseudoOpen(standard, bias, [f"Prefer the TRL result to pseudo-Open: {doubt}."] if doubt else [])


def _doubt(standard: Reals, bias: float, realizations: int) -> str | None:
    low, median, high = np.percentile(standard, [16, 50, 84])
    ripple = (high - low) / 2
    if abs(median - 1) > _LARGEST_TRL_ERROR:
        return f"its standard lies near {median:.2g}, too far from 1 to be calibration error"
    if realizations < _FEWEST_TO_TRUST:
        return f"{realizations} realizations are too few"
    if bias > min(ripple, _LARGEST_TRUSTED_BIAS):
        return f"it erases real loss of roughly {bias:.2g} in |S|, to remove a ripple of {ripple:.2g}"
    return None
