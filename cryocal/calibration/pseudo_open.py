"""The pseudo-Open standard of Yeh and Anlage.

It assumes that at each frequency some realization is lossless, so that whatever keeps the largest
column norm of S from 1 is calibration error. It mends magnitudes only. Where no realization is
lossless, it erases real loss.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import sample

FEWEST_REALIZATIONS = 2

_FEWEST_TO_TRUST = 10
_LARGEST_TRUSTED_BIAS = 0.01
_LARGEST_TRL_ERROR = 0.1  # as the paper found for its own standards


@dataclass(frozen=True)
class PseudoOpen:
    standard: Reals
    """Op11 and Op22 as `(frequency, port)`: the largest √(|S11|² + |S21|²) and √(|S12|² + |S22|²)."""
    expected_bias: float
    """The real loss that is erased, over the whole band. Rough; docs/calibration.md gives its limits."""
    warnings: list[str]

    def apply(self, s: Complexes) -> Complexes:
        """S Op⁻¹, which divides columns."""
        with np.errstate(all="ignore"):
            return s / self.standard[:, None, :]

    def summary(self) -> dict[str, Any]:
        return {"trusted": not self.warnings, "expected_bias": self.expected_bias}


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
