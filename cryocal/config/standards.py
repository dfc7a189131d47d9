"""`[bench.standards]`: the standards on the switches, and what each of them is."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from cryocal.config.instrument import Name
from cryocal.config.section import Length, Resistance, Section, Temperature, Time
from cryocal.config.switches import Way

File = Annotated[str, StringConstraints(min_length=1, max_length=1000)]
"""A path, relative to the folder of the configuration."""
StandardRole = Literal["thru", "reflect", "line", "one_port", "verification"]

_TYPES = ("short", "open", "load", "thru")
_KIT_FIELDS = {"delay_s", "loss", "impedance_ohm", "capacitance", "inductance"}


class DefinitionConfig(Section):
    """What a standard is: a data file, or a type with any of the usual kit coefficients."""

    file: File | None = None
    """A data file, relative to the configuration. A one-port file serves both ports; a two-port file gives S11 and S22.
    """
    type: Literal["short", "open", "load", "thru"] | None = None
    """The type of standard, in place of a file."""
    delay_s: Time = Field(default=0.0, ge=-1e-6, le=1e-6)
    """The delay of the offset, one way."""
    loss: float = Field(default=0.0, ge=0, le=1e4)
    """The offset's loss at 1 GHz, in GΩ/s."""
    impedance_ohm: Resistance = Field(default=50.0, ge=1, le=1000)
    """The impedance of the offset."""
    capacitance: list[float] = Field(default_factory=list, max_length=4)
    """C0 to C3 of an open, in the units of a kit's data sheet: 1e-15 F, 1e-27 F/Hz, 1e-36 F/Hz² and 1e-45 F/Hz³."""
    inductance: list[float] = Field(default_factory=list, max_length=4)
    """L0 to L3 of a short, in 1e-12 H, 1e-24 H/Hz, 1e-33 H/Hz² and 1e-42 H/Hz³."""
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    """Where this definition holds. The entry nearest the fridge's reading is used, or the coldest without a reading.
    Over 20 K away, there is a warning.
    """
    uncertainty: float = Field(default=0.0, ge=0, le=0.3)
    """The rms distance in S of the real standard from this definition."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> "DefinitionConfig":
        if (self.file is None) == (self.type is None):
            raise ValueError("needs either a file or a type")
        if self.file is not None and _KIT_FIELDS & self.model_fields_set:
            raise ValueError("has a file, so it cannot have kit coefficients too")
        if (self.capacitance and self.type != "open") or (self.inductance and self.type != "short"):
            raise ValueError("can have a capacitance only if it is an open, and an inductance only if it is a short")
        return self


def _as_tables(given: object) -> object:
    """Accept a type's name, a file's name or one table in place of a list of tables."""
    each = given if isinstance(given, list) else [given]
    return [{"type" if one in _TYPES else "file": one} if isinstance(one, str) else one for one in each]


Definitions = Annotated[list[DefinitionConfig], BeforeValidator(_as_tables), Field(min_length=1, max_length=20)]
"""The definitions of one standard, one for each temperature."""


class StandardConfig(Section):
    way: Way
    """Its way, the same on both switches."""
    warm: File | None = None
    """For the eight-term model: a file with its calibrated measurement at room temperature, relative to the
    configuration.
    """


class ThruConfig(StandardConfig):
    definition: Definitions = Field(default_factory=lambda: [DefinitionConfig(type="thru")])
    """What the thru is, `"thru"` by default: a type, a file, a table, or a list of tables for several temperatures. TRL
    and the eight-term model do not use it.
    """


class ReflectConfig(StandardConfig):
    type: Literal["short", "open"]
    """What it is, roughly."""
    offset_m: Length = Field(default=0.0, ge=-1, le=1)
    """Its distance from the middle of the thru, positive away from the analyser."""


class LineConfig(StandardConfig):
    length_m: Length = Field(gt=0, le=10)
    """Its length beyond the thru."""


class DefinedConfig(Section):
    """A one-port standard, or a verification standard."""

    name: Name
    """A letter, then letters, digits, `_` or `-`."""
    way: Way
    """Its way."""
    definition: Definitions
    """What the standard is: a type, a file, a table, or a list of tables for several temperatures."""


class WayCorrectionConfig(Section):
    """The two-port between the calibration's plane and the connector of one way."""

    way: Way
    """The way to correct. It cannot be that of a thru, reflect or line."""
    port: int = Field(default=1, ge=1, le=2)
    """The analyser's port whose switch has that way."""
    file: File
    """The two-port from the calibration's plane (its port 1) to the way's connector."""


@dataclass(frozen=True)
class Standard:
    """Any standard on the bench."""

    name: str
    role: StandardRole
    key: str
    """Its place in the configuration, such as `bench.standards.lines[2]`."""
    table: StandardConfig | DefinedConfig

    @property
    def way(self) -> int:
        return self.table.way

    @property
    def definitions(self) -> list[DefinitionConfig]:
        return self.table.definition if isinstance(self.table, ThruConfig | DefinedConfig) else []


class StandardsConfig(Section):
    eps_eff: float = Field(default=1.0, gt=0, le=1000)
    """An estimate of the lines' effective permittivity. Use 1 for electrical lengths."""
    way_scatter: float | None = Field(default=None, ge=0, le=0.3)
    """The rms difference in S between the ways of one port, if you know it. By default it is estimated. It enters only
    the uncertainty.
    """
    tolerance: float | None = Field(default=None, gt=0, le=1)
    """The error in S that your work can bear, 0.05 by default. The verdict is judged against it."""
    measure_again: bool = False
    """Whether to measure the standards after the devices too, and count the drift."""
    thru: ThruConfig | None = None
    """The thru."""
    reflect: ReflectConfig | None = None
    """The reflect of TRL."""
    lines: list[LineConfig] = Field(default_factory=list)
    """The lines of TRL."""
    one_ports: list[DefinedConfig] = Field(default_factory=list)
    """The defined standards of SOL, SOLT and SOLR."""
    verification: list[DefinedConfig] = Field(default_factory=list)
    """Defined standards that take no part in the solution, and so can test it."""
    way_corrections: list[WayCorrectionConfig] = Field(default_factory=list)
    """Measured corrections for ways that differ from those of the standards."""

    @property
    def each(self) -> list[Standard]:
        """All standards, in the order in which they are measured."""
        prefix, found = "bench.standards", list[Standard]()
        if self.thru is not None:
            found.append(Standard("thru", "thru", f"{prefix}.thru", self.thru))
        if self.reflect is not None:
            found.append(Standard("reflect", "reflect", f"{prefix}.reflect", self.reflect))
        for number, line in enumerate(self.lines, 1):
            found.append(Standard(f"line_{number}", "line", f"{prefix}.lines[{number}]", line))
        for number, table in enumerate(self.one_ports, 1):
            found.append(Standard(table.name, "one_port", f"{prefix}.one_ports[{number}]", table))
        for number, table in enumerate(self.verification, 1):
            found.append(Standard(table.name, "verification", f"{prefix}.verification[{number}]", table))
        return found

    @property
    def ways(self) -> dict[str, int]:
        return {standard.name: standard.way for standard in self.each}
