"""The driver for each instrument in a configuration."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

import pyvisa

from cryocal.bench.capabilities import capability_problems
from cryocal.bench.thermometry import WatchedClock
from cryocal.config.bench import BenchConfig
from cryocal.config.instrument import LOG_FILE, plugin_group
from cryocal.config.thermometer import ThermometerConfig
from cryocal.errors import InputError
from cryocal_drivers import edu36311a, lakeshore, numato, pna, pulser_202q, smc100, zaber
from cryocal_drivers.by_hand import ManualPulser, ManualStage, Operator
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.fridge_log import FridgeLog
from cryocal_drivers.plugin import Context, Plugin
from cryocal_drivers.protocols import Analyser, CoilSupply, Pulser, Stage, Supply, Thermometer
from cryocal_drivers.relay_pulser import RelayPulser, Relays, Source, Timing
from cryocal_drivers.transport import LineSettings, Link, open_link

LinkOpener = Callable[[LineSettings], Link]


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
                opened = open_link(role, config.addresses[role], line, manager, config.reply_timeout_s)
                links[role] = stack.enter_context(contextlib.closing(opened))
            return links[role]

        def make(role: str, settings: BenchConfig) -> Any:
            link, its_clock = functools.partial(link_to, role), sweep_clock if role == "vna" else clock
            try:
                built_in = _built_in(role, settings, link, its_clock, operator, drivers)
                return built_in or _plugged_in(role, settings, link, its_clock)
            except InputError as error:
                if not tolerant:
                    raise
                return _Unusable(str(error))

        # The switches come last, since their pulser may use a supply.
        for role in sorted(config.instruments, key=lambda role: role == "switches"):
            drivers[role] = make(role, config)
        if not tolerant and (problems := list(capability_problems(config, drivers))):
            raise InputError("\n".join(problems))
        if (sensor := _warm_sensor_table(config)) is not None:
            drivers["warm_sensor"] = make("thermometer", config.model_copy(update={"thermometer": sensor}))
        yield Instruments(sweep_clock, **drivers)


def _warm_sensor_table(config: BenchConfig) -> ThermometerConfig | None:
    """Describe the warm drive's own sensor as a thermometer, if it has one."""
    warm = config.switches.warm if config.switches else None
    if warm is None or config.thermometer is None:
        return None
    if warm.log is not None:
        return ThermometerConfig(driver=LOG_FILE).model_copy(update={"log": warm.log})
    return None if warm.channel is None else config.thermometer.model_copy(update={"channel": warm.channel})


def _built_in(
    role: str,
    config: BenchConfig,
    link: LinkOpener,
    clock: Clock,
    operator: Operator,
    others: dict[str, Any],
) -> object:
    """Make one of cryocal's own drivers. Returns None if the configuration names a lab's own."""
    switches = config.switches.in_force if config.switches else None
    perturber, sensor = config.perturber, config.thermometer
    match role, config.instruments[role].driver:
        case "vna", "pna":
            split = config.vna.test_set
            loops = pna.Loops(tuple(split.receivers), tuple(split.references), split.reference_path) if split else None
            return pna.Pna(link(pna.LINE), clock, loops)
        case "switches", "202q" if switches:
            length_s = switches.pulse_length_s
            return pulser_202q.Pulser202Q(link(pulser_202q.LINE), pulse_length_s=length_s, invert=bool(switches.invert))
        case "switches", "numato":
            return _relay_pulser(config, numato.Numato(link(numato.LINE)), clock, others)
        case "switches", "manual" if switches:
            voltage_v, length_s = switches.coil_voltage_v or 0.0, switches.pulse_length_s
            return ManualPulser(
                operator, voltage_v=voltage_v, length_s=length_s, global_reset=switches.reset == "global"
            )
        case "supply" | "coil_supply", "edu36311a":
            return edu36311a.Edu36311a(link(edu36311a.LINE), clock)
        case "perturber", "smc100" if perturber:
            return smc100.Smc100(link(smc100.LINE), clock, controller=perturber.controller)
        case "perturber", "zaber" if perturber and perturber.steps_per_turn:
            return zaber.Zaber(
                link(zaber.LINE),
                clock,
                device=perturber.controller,
                steps_per_turn=perturber.steps_per_turn,
                speed_deg_per_s=perturber.speed_deg_per_s,
            )
        case "perturber", "manual" if perturber:
            return ManualStage(operator, (perturber.min_angle_deg, perturber.max_angle_deg))
        case "thermometer", "lakeshore372" | "lakeshore336" if sensor:
            return lakeshore.LakeShore(
                link(lakeshore.LINE), clock, model=sensor.driver[-3:], channel=str(sensor.channel)
            )
        case "thermometer", "logfile" if sensor and (log := sensor.log):
            return FridgeLog(log.file, log.column, log.unit, log.max_age_s, log.utc)
    return None


def _relay_pulser(config: BenchConfig, board: numato.Numato, clock: Clock, others: dict[str, Any]) -> RelayPulser:
    assert config.switches is not None
    switches, source = config.switches.in_force, None
    relays, voltage_v, most_j = switches.relays, switches.coil_voltage_v, switches.max_pulse_energy_j
    assert relays is not None
    assert voltage_v is not None
    assert most_j is not None
    if config.coil_source is not None:
        role, channel = config.coil_source
        source = Source(others[role], channel, voltage_v, relays.current_limit_a or 0.0)
    longest_s = switches.pulse_length_s * most_j / switches.largest_energy_j + 1e-6
    timing = Timing(switches.pulse_length_s, longest_s, switches.pulse_interval_s)
    return RelayPulser(board, Relays(relays.set, relays.reset, relays.gate), source, timing, clock)


def _plugged_in(role: str, config: BenchConfig, link: LinkOpener, clock: Clock) -> object:
    table = config.switches.in_force if role == "switches" and config.switches else config.instruments[role]
    try:
        plugin: Plugin[object] = entry_points(group=plugin_group(role))[table.driver].load()
        return plugin.make(Context(link(plugin.line), clock, table.model_dump()))
    except Exception as error:
        raise InputError(
            f"bench.{role}.driver: {table.driver!r} cannot be set up ({type(error).__name__}: {error})."
        ) from error
