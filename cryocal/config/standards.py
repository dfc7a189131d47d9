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
    type: Literal["short", "open", "load", "thru"] | None = None
    delay_s: Time = Field(default=0.0, ge=-1e-6, le=1e-6)
    loss: float = Field(default=0.0, ge=0, le=1e4)
    """The offset's loss at 1 GHz, in GΩ/s."""
    impedance_ohm: Resistance = Field(default=50.0, ge=1, le=1000)
    capacitance: list[float] = Field(default_factory=list, max_length=4)
    """C0 to C3, in the units of a kit's data sheet: 1e-15 F, 1e-27 F/Hz, 1e-36 F/Hz² and 1e-45 F/Hz³."""
    inductance: list[float] = Field(default_factory=list, max_length=4)
    """L0 to L3, in 1e-12 H, 1e-24 H/Hz, 1e-33 H/Hz² and 1e-42 H/Hz³."""
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    uncertainty: float = Field(default=0.0, ge=0, le=0.3)
    """The rms distance of the real standard from this definition."""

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
    warm: File | None = None
    """A file with its calibrated measurement at room temperature."""


class ThruConfig(StandardConfig):
    definition: Definitions = Field(default_factory=lambda: [DefinitionConfig(type="thru")])


class ReflectConfig(StandardConfig):
    type: Literal["short", "open"]
    offset_m: Length = Field(default=0.0, ge=-1, le=1)


class LineConfig(StandardConfig):
    length_m: Length = Field(gt=0, le=10)


class DefinedConfig(Section):
    """A one-port standard, or a verification standard."""

    name: Name
    way: Way
    definition: Definitions


class WayCorrectionConfig(Section):
    """The two-port between the calibration's plane and the connector of one way."""

    way: Way
    port: int = Field(default=1, ge=1, le=2)
    file: File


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
    way_scatter: float | None = Field(default=None, ge=0, le=0.3)
    tolerance: float | None = Field(default=None, gt=0, le=1)
    measure_again: bool = False
    thru: ThruConfig | None = None
    reflect: ReflectConfig | None = None
    lines: list[LineConfig] = Field(default_factory=list)
    one_ports: list[DefinedConfig] = Field(default_factory=list)
    verification: list[DefinedConfig] = Field(default_factory=list)
    way_corrections: list[WayCorrectionConfig] = Field(default_factory=list)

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
