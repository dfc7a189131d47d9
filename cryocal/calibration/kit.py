"""The calibration standards: what is known of them, and their raw sweeps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.error_model import SwitchTerms
from cryocal.calibration.standard_definitions import Definition
from cryocal.errors import InputError

Role = Literal["one-port", "thru", "reflect", "line"]

REFLECT_SIGNS = {"short": -1.0, "open": 1.0}


@dataclass(frozen=True, kw_only=True)
class Standards:
    """Raw sweeps of a thru, a reflect and lines, all on one frequency grid."""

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


@dataclass(frozen=True)
class Standard:
    """One standard of a kit, as it is connected for one sweep."""

    name: str
    role: Role
    definition: Definition | None = None
    """For the eight-term model it is the warm measurement. A thru without one is flush, or unknown in SOLR."""
    port: int = 1
    """The port of a one-port standard. One that is measured at both ports is listed once for each."""
    length_m: float = 0.0
    """The length of a line minus that of the thru."""


@dataclass(frozen=True)
class CalibrationKit:
    """What the user says about the standards and the bench. Each method takes what it needs."""

    standards: tuple[Standard, ...]
    reflect_type: str = "short"
    reflect_offset_m: float = 0.0
    eps_eff: float = 1.0
    thru_delay_s: float | None = None
    """An estimate for SOLR, which uses it only for the sign of transmission."""
    isolated: bool = False
    """Whether attenuators and isolators hide the analyser's ports, so that switch terms are not needed."""
    way_scatter: float | None = None
    """The rms difference between switch ways, if the user knows it. It affects only the uncertainty."""

    def with_role(self, role: Role) -> list[Standard]:
        return [standard for standard in self.standards if standard.role == role]


@dataclass(frozen=True)
class RawStandards:
    """The raw sweeps of a kit, on one grid."""

    frequency_hz: Reals
    s: Mapping[str, Complexes]
    """Each sweep under its standard's name, as `(frequency, 2, 2)` with NaN for what was not measured."""
    switch_terms: SwitchTerms | None = None
