"""Compare each instrument with what the configuration needs of it. Only questions are sent."""

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, cast

from cryocal.bench import warm_drive
from cryocal.bench.amplifier import Amplifier
from cryocal.bench.capabilities import CountsPorts, HeaterLoop, Leftovers, RelayReadback, can_act_as
from cryocal.bench.holding import Access
from cryocal.bench.instruments import Instruments, Interceptor, open_instruments
from cryocal.bench.ownership import own
from cryocal.config.bench import BenchConfig
from cryocal.config.root import Config
from cryocal.errors import explain
from cryocal.plans.demands import Demands
from cryocal.units import frequency_text, temperature_text
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError

_LONGEST_WAIT_S = 3.0


@dataclass(frozen=True)
class Comparison:
    """One property of an instrument, as found and as needed."""

    what: str
    found: str
    needed: str = ""
    fix: str | None = None
    """What to do about it. None if nothing is wrong."""


@dataclass
class Findings:
    """All that was found out about one instrument."""

    role: str
    driver: str
    address: str
    identity: str | None = None
    checks: list[Comparison] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def examine(config: Config, demands: Demands, access: Access, intercept: Interceptor | None = None) -> list[Findings]:
    """Examine all instruments at once, so that several silent ones take no longer than one."""
    bench = config.bench.model_copy(update={"reply_timeout_s": min(config.bench.reply_timeout_s, _LONGEST_WAIT_S)})
    with (
        own(bench.addresses.values(), access.lock_folder, "cryocal doctor", even_unlocked=True),
        open_instruments(bench, access.manager, access.clock, access.operator, intercept=intercept) as instruments,
        ThreadPoolExecutor(len(bench.instruments)) as pool,
    ):
        with contextlib.suppress(OSError, ValueError):  # each instrument that needs the library will say so
            access.manager()  # load the VISA library once, before the threads all try to
        return list(
            pool.map(lambda role: _examine(role, config, demands, instruments, access.clock), bench.instruments)
        )


def _examine(role: str, config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Findings:
    table = config.bench.instruments[role]
    findings = Findings(role, table.driver, table.address)
    try:
        findings.identity = getattr(instruments, role).identify()
        if role in _CHECKS:
            findings.checks.extend(_CHECKS[role](config, demands, instruments, clock))
    except Exception as error:
        findings.problems.append(str(error) if isinstance(error, InstrumentError) else explain(error))
    findings.problems += [f"{role}: {check.fix}" for check in findings.checks if check.fix]
    return findings


def _covers(
    what: str, found: tuple[Any, Any], needed: tuple[float, float], text: Callable[[float], str], fix: str
) -> Comparison:
    """Check that the range found covers the range needed. An unknown limit passes."""

    def span(ends: tuple[Any, Any]) -> str:
        return " to ".join(dict.fromkeys("unknown" if end is None else text(end) for end in ends))

    short = (found[0] is not None and needed[0] < found[0]) or (found[1] is not None and needed[1] > found[1])
    return Comparison(
        what,
        span(found),
        span(needed),
        f"Its {what} is {span(found)}, and {span(needed)} is needed. {fix}" if short else None,
    )


def _vna(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    if (limits := instruments.vna.capabilities()) is None:
        return
    frequencies_hz = [hz for sweep in demands.sweeps for hz in sweep.band_hz]
    powers_dbm = [sweep.power_dbm for sweep in demands.sweeps]
    points = max(sweep.points for sweep in demands.sweeps)
    yield Comparison("options", limits.options or "none")
    needed_hz, needed_dbm = (min(frequencies_hz), max(frequencies_hz)), (min(powers_dbm), max(powers_dbm))
    yield _covers(
        "frequency range", (limits.lowest_hz, limits.highest_hz), needed_hz, frequency_text, "Narrow the band."
    )
    advice = "Change the powers, or move attenuation between the analyser and the fridge."
    power = _covers(
        "power range", (limits.lowest_power_dbm, limits.highest_power_dbm), needed_dbm, "{:g} dBm".format, advice
    )
    if limits.attenuator_is_held:  # asking for the whole range would move it
        power = Comparison(
            power.what, f"{power.found} at the attenuator's present setting", f"{power.needed}; a run checks it"
        )
    yield power
    if limits.most_points:
        pieces = math.ceil(points / limits.most_points)
        needed = f"{points}, in {pieces} pieces" if pieces > 1 else str(points)
        yield Comparison("points", f"up to {limits.most_points:.0f}", needed)
    yield Comparison("RF", "on" if limits.rf_on else "off")
    if can_act_as(instruments.vna, Leftovers):
        found = cast(Leftovers, instruments.vna).leftovers()
        yield Comparison(
            "left changed", _some([header for header in found if found[header] is not None]), "a run undoes them"
        )
        yield Comparison(
            "not reported", _some([header for header in found if found[header] is None]), "a run sends them unconfirmed"
        )


def _some(headers: list[str]) -> str:
    more = f" and {len(headers) - 2} more settings" if len(headers) > 2 else ""
    return ", ".join(headers[:2]) + more if headers else "no setting"


def _switches(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    assert config.bench.switches is not None
    switches, pulser = config.bench.switches.in_force, instruments.switches
    assert pulser is not None
    pulse = f"{switches.pulse_length_s * 1e3:g} ms"
    if switches.drive:
        pulse += f", {switches.drive} drive"
    if not switches.traits.has_coils:
        yield Comparison("pulse", "none; each way is held by voltage")
    elif switches.max_pulse_energy_j is None:
        yield Comparison("pulse", f"{pulse}; its energy is unchecked, since the coils are not described")
    else:
        energy = f"{pulse}, {switches.coil_voltage_v:g} V, up to {switches.largest_energy_j * 1e3:.3g} mJ"
        yield Comparison("pulse", energy, f"at most {switches.max_pulse_energy_j * 1e3:g} mJ")
    if can_act_as(pulser, CountsPorts):
        ports, needed = cast(CountsPorts, pulser).ports(), max(switches.outputs)
        fix = f"It has {ports} ports, and port {needed} is needed. Check the channels." if ports < needed else None
        yield Comparison("ports", str(ports), str(needed), fix)
    elif config.bench.coil_source is not None:
        yield Comparison("coil supply", "may take tens of ms to rise and fall; look at a pulse on an oscilloscope")
    elif switches.traits.has_coils:
        yield Comparison("coil supply", "cannot be read; check its voltage with a meter")
    if can_act_as(pulser, RelayReadback):
        on = cast(RelayReadback, pulser).relays_on()
        fix = "A relay is on, so a coil may be heating. Run `cryocal safe` now." if on else None
        yield Comparison("relays on", ", ".join(map(str, on)) or "none", "none", fix)
    if switches.relays is not None:
        yield Comparison(
            "timed by", "the supply" if config.bench.coil_source else "this PC: a crash in mid-pulse leaves the coil on"
        )
    for name, channel in zip(switches.names, switches.outputs, strict=True):
        if (way := pulser.believes_closed(channel)) is not None:
            found = f"remembered on way {way}" if way else "no way remembered"
            yield Comparison(name.removeprefix("switch of "), found)
    for amplifier in config.bench.manual_amplifiers:
        if amplifier.protected_by:
            yield Comparison(amplifier.name, f"stays on during pulses; protected by {amplifier.protected_by}")
        else:
            yield Comparison(amplifier.name, "biased by hand", "switched off by hand for each move (--attended)")


def _supply(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    assert instruments.supply is not None
    for table in config.bench.amplifiers:
        for name, (voltage_v, current_a, fault) in Amplifier(table, instruments.supply, clock).readings().items():
            rail, fix = table.sequence[name], None
            is_on, where = voltage_v >= table.off_below_v, f"Channel {rail.channel}, the {name} of {table.name},"
            if voltage_v > rail.max_voltage_v:
                fix = f"{where} is at {voltage_v:.3f} V, above its max_voltage. Is it the right channel?"
            elif fault and (is_on or "trip" in fault):
                fix = f"{where} {fault}. Find the cause and, if it tripped, clear that at zero volts."
            found = f"{voltage_v:.3f} V, {current_a * 1e3:.1f} mA" if is_on else "off"
            needed = f"{rail.voltage_v:g} V"
            if name == table.main:
                # With the output off no current flows, so the reading is the offset of the supply's meter.
                if not is_on and abs(current_a) > (table.max_current_a - table.min_current_a) / 4:
                    fix = fix or (
                        f"{where} reads {current_a * 1e3:.1f} mA while it is off. That offset is too large for "
                        "min_current and max_current. Use another channel, or widen the window."
                    )
                needed += f", {table.min_current_a * 1e3:g} to {table.max_current_a * 1e3:g} mA"
            yield Comparison(f"{table.name} {name}", found, f"{needed} when on", fix)


def _perturber(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    table = config.bench.perturber
    if table and instruments.perturber and demands.angles_deg:
        positions_deg = [table.position_deg(angle_deg) or 0.0 for angle_deg in demands.angles_deg]
        needed_deg = (min(positions_deg) - table.backlash_deg, max(positions_deg))
        fix = "Change the controller's limits, or min_angle, max_angle and the angles."
        yield _covers("travel", instruments.perturber.travel_deg(), needed_deg, "{:g} deg".format, fix)


def _thermometer(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    table, driver, switches = config.bench.thermometer, instruments.thermometer, config.bench.switches
    assert table is not None
    assert driver is not None
    temperature_k = driver.temperature_k()
    fix = "It gives no valid reading. Check the channel, its curve and the scanner." if temperature_k is None else None
    if instruments.warm_sensor is None:
        yield Comparison("temperature", _kelvin(temperature_k), "", _drive_fix(config.bench, temperature_k) or fix)
    else:
        assert switches is not None
        assert switches.warm is not None
        warm_k, above_k = warm_drive.read_sensor_k(instruments), switches.warm.above_k
        if warm_k is not None and warm_k >= above_k:  # a mixing-chamber sensor is then beyond its curve
            fix = None
        yield Comparison("temperature", _kelvin(temperature_k), "", fix)
        yield Comparison(
            "warm drive's sensor",
            f"{_kelvin(warm_k)} by {warm_drive.sensor_name(config.bench)}",
            f"above {above_k:g} K for the warm drive",
            _drive_fix(config.bench, warm_k),
        )
    if (heater := table.heater) and can_act_as(driver, HeaterLoop):
        loop = cast(HeaterLoop, driver)
        loop.require_loop(heater.output)
        found = f"closed loop in kelvin, range {loop.heater_range(heater.output) or 'off'}"
        yield Comparison("heater", found, f"range {heater.range}, up to {temperature_text(heater.max_setpoint_k)}")


def _pump(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    table, pump = config.bench.pump, instruments.pump
    assert table is not None
    assert pump is not None
    low, high = pump.limits()
    needed_hz, needed_dbm = (table.frequency_hz, table.frequency_hz), (table.power_dbm, table.power_dbm)
    fix = "Change it in [bench.pump]."
    yield _covers("frequency range", (low.frequency_hz, high.frequency_hz), needed_hz, frequency_text, fix)
    yield _covers("power range", (low.power_dbm, high.power_dbm), needed_dbm, "{:g} dBm".format, fix)
    tone, is_on, limit = pump.tone(), pump.rf_is_on(), f"{table.max_power_dbm:g} dBm"
    too_strong = is_on and tone.power_dbm > table.max_power_dbm
    warning = f"It gives {tone}, and its max_power is {limit}. Run `cryocal safe` now." if too_strong else None
    yield Comparison("RF", f"on, {tone}" if is_on else "off", f"at most {limit}", warning)


def _attenuator(config: Config, demands: Demands, instruments: Instruments, clock: Clock) -> Iterator[Comparison]:
    table, attenuator = config.bench.attenuator, instruments.attenuator
    assert table is not None
    assert attenuator is not None
    needed_db = [table.attenuation_db, *(config.series.attenuations_db if config.series else [])]
    fix = "Choose settings that it has."
    yield _covers("range", (0, attenuator.most_db()), (min(needed_db), max(needed_db)), "{:g} dB".format, fix)
    yield Comparison("setting", " and ".join(f"{each:g} dB" for each in attenuator.settings_db()))


def _kelvin(temperature_k: float | None) -> str:
    return "unknown" if temperature_k is None else f"{temperature_k:.4g} K"


def _drive_fix(bench: BenchConfig, temperature_k: float | None) -> str | None:
    """Say what to change if the chosen switch drive does not suit this temperature."""
    if (switches := bench.switches) is None or switches.warm is None:
        return None
    if switches.drive == "cold" and temperature_k is not None and temperature_k >= switches.warm.above_k:
        return f"At {temperature_k:.4g} K the cold drive is the wrong one. Change bench.switches.drive."
    return warm_drive.overdrive_risk(bench, temperature_k)


_CHECKS = {
    "vna": _vna,
    "switches": _switches,
    "supply": _supply,
    "perturber": _perturber,
    "thermometer": _thermometer,
    "pump": _pump,
    "attenuator": _attenuator,
}
