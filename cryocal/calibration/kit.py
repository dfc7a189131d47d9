"""The raw measurements of the calibration standards."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.error_model import SwitchTerms
from cryocal.errors import InputError

REFLECT_SIGNS = {"short": -1.0, "open": 1.0}


@dataclass(frozen=True, kw_only=True)
class Standards:
    """Raw sweeps of the standards, all on one frequency grid."""

    frequency_hz: Reals
    thru: Complexes
    reflect: Complexes
    lines: list[Complexes]
    switch_terms: SwitchTerms | None = None
    isolated: bool = False
    """Whether attenuators and isolators hide the analyser's ports, so that switch terms are not needed."""
    way_scatter: float | None = None
    """The rms difference between switch ways, if the user knows it. It affects only the uncertainty."""

    @property
    def by_name(self) -> dict[str, Complexes]:
        lines = {f"line_{number}": line for number, line in enumerate(self.lines, 1)}
        return {"thru": self.thru, "reflect": self.reflect} | lines


@dataclass(frozen=True, kw_only=True)
class Kit(Standards):
    """Raw standards together with the lengths and estimates that TRL needs."""

    lengths_m: list[float]
    """The length of each line minus that of the thru."""
    reflect_type: str = "short"
    reflect_offset_m: float = 0.0
    eps_eff: float = 1.0

    def __post_init__(self) -> None:
        if not self.lines:
            raise InputError("TRL needs at least one line.")
        for number, length_m in enumerate(self.lengths_m, 1):
            if not math.isfinite(length_m) or length_m == 0:
                raise InputError(f"Line {number} is {length_m:g} m longer than the thru. Their lengths must differ.")
        if self.reflect_type not in REFLECT_SIGNS:
            raise InputError(f"The reflect type must be 'short' or 'open', not {self.reflect_type!r}.")
        if not (isinstance(self.reflect_offset_m, Real) and math.isfinite(self.reflect_offset_m)):
            raise InputError(f"The reflect offset must be a number of metres, not {self.reflect_offset_m!r}.")
        if not (isinstance(self.eps_eff, Real) and 0 < float(self.eps_eff) < math.inf):
            raise InputError(f"The effective permittivity must be a real number above 0, not {self.eps_eff!r}.")

    @property
    def wavenumber_per_m(self) -> Reals:
        """The wavenumber in vacuum at each frequency."""
        return 2 * np.pi * self.frequency_hz / 299_792_458.0
