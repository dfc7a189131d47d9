"""How a driver is made and checked, be it shipped or a lab's own.

This module is public; see docs/development/own-driver.md.
"""

from collections.abc import Callable, Iterable, Mapping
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
    "Problem",
    "SettingError",
    "Settings",
    "UpsetError",
    "VirtualClock",
    "wait_until",
]

DriverT_co = TypeVar("DriverT_co", covariant=True)

Settings = Mapping[str, Any]
Problem = tuple[str, str]
"""A key of the instrument's table, and what is wrong with it."""


@dataclass(frozen=True)
class Context:
    """What a driver is given when it is made."""

    link: Link
    """The link to the configured address. It opens on first use, so a driver with its own connection can ignore it."""
    clock: Clock
    settings: Settings
    """The instrument's table in base units, with the unit in each key. `settings["options"]` is the driver's own."""
    coil_supply: Any = None
    """For switches, the driver of the supply that feeds their coils, if there is one."""
    operator: Any = None
    """Called with a `by_hand.Request` to ask the person at the bench."""


def _no_problems(settings: Settings) -> Iterable[Problem]:
    return ()


@dataclass(frozen=True)
class Plugin(Generic[DriverT_co]):
    """What an entry point in the group `cryocal.drivers.<role>` names."""

    make: Callable[[Context], DriverT_co]
    line: LineSettings = LineSettings()  # noqa: RUF009
    problems: Callable[[Settings], Iterable[Problem]] = _no_problems
    """Yields each key of the table that this instrument cannot work with, and why. It must send nothing."""
