"""What a driver can do beyond its role, and whether that is enough for the configuration.

A lab's own driver may fit `Supply` and not `CoilSupply`. That must show when the bench opens, not in mid-run.
"""

from collections.abc import Iterator, Mapping
from typing import Protocol

from cryocal.config.bench import BenchConfig
from cryocal_drivers.protocols import CoilSupply, Heater

# Without these methods, the safe state cannot be reached.
_ESSENTIAL = {
    "vna": ("identify", "rf_off"),
    "pump": ("identify", "rf_off", "rf_is_on"),
    "attenuator": ("identify",),
    "switches": ("identify", "release"),
    "supply": ("identify", "ramp_off", "voltage_v"),
    "coil_supply": ("identify",),
    "perturber": ("identify", "stop"),
    "thermometer": ("identify",),
}


class HeaterLoop(Protocol):
    """A heater whose control loop can be inspected without heating."""

    def require_loop(self, output: int) -> None:
        """Raise unless the output regulates the thermometer's input, in kelvin."""

    def heater_range(self, output: int) -> int:
        """Return the present range, which is 0 if the heater is off."""


class CountsPorts(Protocol):
    """A pulser that can tell how many switches it has outputs for."""

    def ports(self) -> int: ...


class Leftovers(Protocol):
    """An analyser that can tell what its last user changed."""

    def leftovers(self) -> dict[str, str | None]:
        """Return each setting that a run would undo, with its value, and with None each that is not reported."""


class RelayReadback(Protocol):
    """A pulser that can tell which of its relays are on."""

    def relays_on(self) -> list[int]: ...


def can_act_as(driver: object, capability: type) -> bool:
    """Return whether a driver has every method of a protocol."""
    return not _missing(driver, _methods(capability))


def capability_problems(config: BenchConfig, drivers: Mapping[str, object]) -> Iterator[str]:
    """Describe each thing that the configuration needs and a driver cannot do. `drivers` goes by role."""
    needs = [(role, f"bench.{role}.driver", "be made safe", _ESSENTIAL[role]) for role in drivers]
    if config.coil_source is not None:
        key = "bench.switches.relays.supply_channel"
        needs.append((config.coil_source[0], key, "time a pulse", _methods(CoilSupply)))
    if config.thermometer is not None and config.thermometer.heater is not None:
        needs.append(("thermometer", "bench.thermometer.heater", "set one", _methods(Heater)))
    for role, key, task, methods in needs:
        if missing := _missing(drivers[role], methods):
            yield (
                f"{key}: the driver {config.instruments[role].driver!r} cannot {task}. "
                f"Add the methods that it lacks ({', '.join(missing)}), or use another driver."
            )


def _methods(capability: type) -> tuple[str, ...]:
    return tuple(name for name in dir(capability) if not name.startswith("_"))


def _missing(driver: object, methods: tuple[str, ...]) -> list[str]:
    return [name for name in methods if not callable(getattr(driver, name, None))]
