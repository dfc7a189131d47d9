"""What the tables of all instruments share, and which drivers there are."""

from importlib.metadata import entry_points
from typing import Annotated, Any

from pydantic import Field, StringConstraints

from cryocal.config.section import Section

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]

MANUAL = "manual"
LOG_FILE = "logfile"
BUILT_IN_DRIVERS = {
    "vna": ("pna",),
    "switches": ("202q", "numato", MANUAL),
    "supply": ("edu36311a",),
    "coil_supply": ("edu36311a",),
    "perturber": ("smc100", "zaber", MANUAL),
    "thermometer": ("lakeshore372", "lakeshore336", LOG_FILE),
}


class InstrumentConfig(Section):
    driver: Name
    address: Name = ""
    """Empty only for a log, or for an instrument that is worked by hand."""
    baud: int | None = Field(default=None, ge=300, le=10_000_000)
    options: dict[str, Any] = Field(default_factory=dict)


def plugin_group(role: str) -> str:
    """Return the entry-point group in which labs register their own drivers for a role."""
    return f"cryocal.drivers.{role}"


def installed_drivers(role: str) -> list[str]:
    return sorted(entry_points(group=plugin_group(role)).names)
