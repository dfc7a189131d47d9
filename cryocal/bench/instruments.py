"""The driver for each instrument in a configuration."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyvisa

from cryocal.bench.capabilities import capability_problems
from cryocal.bench.thermometry import WatchedClock
from cryocal.config.bench import BenchConfig
from cryocal.config.drivers import load_plugin
from cryocal.config.validation.drivers import full_key
from cryocal.errors import InputError
from cryocal_drivers.by_hand import Operator
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.line import HttpAccess, Port
from cryocal_drivers.plugin import Context, Plugin
from cryocal_drivers.protocols import Analyser, Attenuator, CoilSupply, Pulser, Pump, Stage, Supply, Thermometer
from cryocal_drivers.transport import LineSettings, Link, open_link

LinkOpener = Callable[[LineSettings], Link]
Interceptor = Callable[[str, Port], Port]
"""Given a role and its port, returns the port to use in its place."""


@dataclass(frozen=True)
class Instruments:
    """The drivers of a bench, named by role as in the configuration."""

    sweep_clock: WatchedClock
    vna: Analyser
    switches: Pulser | None = None
    supply: Supply | None = None
    coil_supply: CoilSupply | None = None
    perturber: Stage | None = None
    thermometer: Thermometer | None = None
    pump: Pump | None = None
    attenuator: Attenuator | None = None
    warm_sensor: Thermometer | None = None
    """The sensor that tells a warm fridge, if `[bench.switches.warm]` names one of its own."""


class _Unusable:
    """Stands in for a driver that could not be set up. Each of its methods raises the reason."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __getattr__(self, name: str) -> Callable[..., None]:
        return self._fail

    def _fail(self, *arguments: object) -> None:
        raise InstrumentError(self._reason)


@contextlib.contextmanager
def open_instruments(
    config: BenchConfig,
    manager: Callable[[], pyvisa.ResourceManager],
    clock: Clock,
    operator: Operator,
    *,
    tolerant: bool = False,
    intercept: Interceptor | None = None,
) -> Iterator[Instruments]:
    """Make every driver, and check that it can do what the configuration needs. Each link opens on first use.

    With `tolerant`, a faulty driver fails only when it is used, so that the other instruments can be made safe.
    """
    drivers: dict[str, Any] = {}
    links: dict[str, Link] = {}
    sweep_clock = WatchedClock(clock)
    with contextlib.ExitStack() as stack:

        def link_to(role: str, line: LineSettings) -> Link:
            if role not in links:
                line = dataclasses.replace(line, baud=config.instruments[role].baud or line.baud)
                if role == "thermometer" and (table := config.thermometer):
                    access = HttpAccess(table.key_variable, table.key_file, table.certificate)
                    line = dataclasses.replace(line, http=access)
                opened = open_link(role, config.instruments[role].address, line, manager, config.reply_timeout_s)
                if intercept is not None:
                    opened.intercept(functools.partial(intercept, role))
                links[role] = stack.enter_context(contextlib.closing(opened))
            return links[role]

        def make(role: str, settings: BenchConfig) -> Any:
            link, its_clock = functools.partial(link_to, role), sweep_clock if role == "vna" else clock
            coil_supply = drivers.get(config.coil_source[0]) if config.coil_source else None
            try:
                return _make(role, settings, link, its_clock, coil_supply, operator)
            except InputError as error:
                if not tolerant:
                    raise
                return _Unusable(str(error))

        # The switches come last, since their pulser may use a supply.
        for role in sorted(config.instruments, key=lambda role: role == "switches"):
            drivers[role] = make(role, config)
        if not tolerant and (problems := list(capability_problems(config, drivers))):
            raise InputError("\n".join(problems))
        if (sensor := config.warm_sensor) is not None:
            drivers["warm_sensor"] = make("thermometer", config.model_copy(update={"thermometer": sensor}))
        yield Instruments(sweep_clock, **drivers)


def _make(
    role: str, config: BenchConfig, link: LinkOpener, clock: Clock, coil_supply: object, operator: Operator
) -> object:
    settings = config.driver_settings(role)
    try:
        plugin: Plugin[object] = load_plugin(role, settings["driver"])
        problems = [f"{full_key(role, key)}: {message}." for key, message in plugin.problems(settings)]
        if not problems:
            return plugin.make(Context(link(plugin.line), clock, settings, coil_supply, operator))
    except Exception as error:
        raise InputError(
            f"bench.{role}.driver: {settings['driver']!r} cannot be set up ({type(error).__name__}: {error})."
        ) from error
    raise InputError("\n".join(problems))
