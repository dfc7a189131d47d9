"""The pseudo-Open standard of Yeh and Anlage.

It assumes that at each frequency some realization is lossless, so that whatever keeps the largest
column norm of S from 1 is calibration error. It mends magnitudes only. Where no realization is
lossless, it erases real loss.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals

FEWEST_REALIZATIONS = 2
_FEWEST_TO_TRUST = 10


def pseudo_open_standard(realizations: Iterable[Complexes]) -> Reals | None:
    """Op11 and Op22 as `(frequency, port)`: the largest √(|S11|² + |S21|²) and √(|S12|² + |S22|²).

    Keeps a running maximum, so the realizations can stream through. None if there are too few.
    """
    largest, count = None, 0
    for s in realizations:
        norm = np.sqrt((s.real**2 + s.imag**2).sum(axis=1))
        largest, count = norm if largest is None else np.fmax(largest, norm), count + 1
    return largest if count >= FEWEST_REALIZATIONS else None


def apply_pseudo_open(s: Complexes, standard: Reals) -> Complexes:
    """S Op⁻¹, which divides columns."""
    with np.errstate(all="ignore"):
        return s / standard[:, None, :]


@dataclass(frozen=True)
class Assessment:
    realizations: int
    expected_bias: float
    """Real loss that is erased, roughly: how far the standard's median lies below 1."""
    ripple: float
    """Calibration error that is removed: the scatter of the standard over frequency."""
    trusted: bool

    @property
    def warnings(self) -> list[str]:
        if self.trusted:
            return []
        if self.realizations < _FEWEST_TO_TRUST:
            return [f"{self.realizations} realizations are too few for pseudo-Open. Prefer the TRL result."]
        return [
            f"Pseudo-Open raises |S| by {self.expected_bias:.2g} on the whole, more than the ripple of "
            f"{self.ripple:.2g} that it removes. It may be erasing real loss; prefer the TRL result."
        ]


def assess(standard: Reals, reliable: Mask, realizations: int) -> Assessment:
    """A rough verdict on the whole band. Calibration error ripples about 1; loss lies to one side of it.

    It cannot tell a steady error in magnitude from loss, so the bias is uncertain by that error.
    """
    values = standard[reliable if reliable.any() else slice(None)]
    values = values[np.isfinite(values)]
    if not values.size:
        return Assessment(realizations, 1.0, 0.0, trusted=False)
    low, median, high = np.percentile(values, [16, 50, 84]).tolist()
    bias, ripple = max(1 - median, 0.0), (high - low) / 2
    return Assessment(realizations, bias, ripple, trusted=realizations >= _FEWEST_TO_TRUST and bias <= ripple)
