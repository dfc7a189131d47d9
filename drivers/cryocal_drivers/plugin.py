"""How a lab's own driver is found. This module is public; see docs/drivers.md."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from cryocal_drivers.clock import Clock, VirtualClock, wait_until
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError, UpsetError
from cryocal_drivers.transport import LineSettings, Link

__all__ = [
    "Clock",
    "Context",
    "InstrumentError",
    "LineSettings",
    "Link",
    "LinkError",
    "Plugin",
    "SettingError",
    "UpsetError",
    "VirtualClock",
    "wait_until",
]

DriverT_co = TypeVar("DriverT_co", covariant=True)


@dataclass(frozen=True)
class Context:
    """What a driver is given when it is made."""

    link: Link
    """The link to the configured address. It opens on first use, so a driver with its own connection can ignore it."""
    clock: Clock
    settings: Mapping[str, Any]
    """The instrument's table in base units, with the unit in each key. `settings["options"]` is the driver's own."""


@dataclass(frozen=True)
class Plugin(Generic[DriverT_co]):
    """What an entry point in the group `cryocal.drivers.<role>` names."""

    make: Callable[[Context], DriverT_co]
    line: LineSettings = LineSettings()  # noqa: RUF009
