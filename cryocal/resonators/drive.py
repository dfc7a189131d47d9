"""How much of the source's power drives a resonator: the line's attenuation, and the junction's asymmetry.

The usual photon number takes each port of a hanger to supply half of the coupling. With an asymmetry a, the
drive from port 1 gives 1 + a times that number, and the drive from port 2 gives 1 - a times it.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cryocal.errors import InputError
from cryocal.resonators.result import ResonatorFit
from cryocal.units import bands_text, frequency_text

DB_PER_SHARE = 10 / math.log(10)
"""Converts a small relative error of power to dB."""

_LEAST_ASYMMETRY = 0.1  # that of a package with a return loss of 17 dB, at a place along the line that is not known
_ANY_ASYMMETRY = 1 / math.sqrt(3)  # the standard deviation if every value from -1 to 1 is as likely


@dataclass(frozen=True)
class Attenuation:
    """The attenuation from the source to the chip."""

    value_db: float
    err_db: float = 0.0
    curve: Sequence[tuple[float, float]] = field(default=(), repr=False)
    """Rising frequencies in Hz, each with its attenuation in dB. If given, it takes the place of `value_db`."""

    def __post_init__(self) -> None:
        if not (0 <= self.value_db < 300 and 0 <= self.err_db < 300):
            raise InputError(
                f"The attenuation is {self.value_db:g} ± {self.err_db:g} dB. "
                "Give the attenuation and its error as positive numbers of dB, as in 70 dB."
            )

    def at(self, frequency_hz: float) -> "Attenuation | None":
        """Return the attenuation at one frequency, or None outside the curve."""
        if not self.curve:
            return self
        known_hz, known_db = zip(*self.curve, strict=True)
        value_db = float(np.interp(frequency_hz, known_hz, known_db, left=math.nan, right=math.nan))
        return None if math.isnan(value_db) else Attenuation(value_db, self.err_db)

    def why_unknown_at(self, frequency_hz: float) -> str:
        known = bands_text([(self.curve[0][0], self.curve[-1][0])])
        where = f"at {frequency_text(frequency_hz, 7)}" if math.isfinite(frequency_hz) else "without a frequency"
        return f"The attenuation is known only from {known}, so {where} there is no photon number and no TLS fit."


def unknown_asymmetry(fits: Sequence[ResonatorFit]) -> float:
    """Return the standard deviation of an asymmetry that one trace cannot show. It is 0 for the ERM and a one-port.

    The feedline's standing wave sets both the asymmetry and the angle φ of the line shape. They are its two
    quadratures, so φ tells the likely size of the asymmetry, and nothing of its sign.
    """
    modes = {fit.mode for fit in fits}
    if "transmission" in modes:
        return _ANY_ASYMMETRY
    sizes = [abs(math.sin(fit.phi_rad)) for fit in fits if fit.mode == "hanger" and math.isfinite(fit.phi_rad)]
    return min(max(statistics.median(sizes), _LEAST_ASYMMETRY), _ANY_ASYMMETRY) if sizes else 0.0
