"""Mistakes in the thermometer, the fridge and the series that show only when keys are compared."""

import itertools
import re
from collections.abc import Iterator

from cryocal.config.conditions import BASE_K, FridgeConfig, SeriesConfig
from cryocal.config.instrument import LOG_FILE
from cryocal.config.problems import Problem
from cryocal.config.root import Config
from cryocal.config.thermometer import ThermometerConfig
from cryocal.units import temperature_text

_MOST_CONDITIONS = 1000
_HEATERS = {"lakeshore372": ((0,), 8), "lakeshore336": ((1, 2), 3)}
"""The outputs that can hold a sample's temperature, and the highest range."""


def condition_problems(config: Config) -> Iterator[Problem]:
    thermometer, fridge, series = config.bench.thermometer, config.fridge, config.series
    if thermometer is not None:
        yield from ((f"bench.thermometer.{key}", message) for key, message in _thermometer(thermometer))
    yield from ((f"bench.switches.warm.{key}", message) for key, message in _warm_sensor(config))
    if fridge is not None:
        yield from _fridge(fridge, config)
    if series is not None:
        yield from _temperatures(series, config)
        yield from _powers(series, config)
        yield from _size_and_hook(series, config)
    yield from _drive(config)


def _thermometer(thermometer: ThermometerConfig) -> Iterator[Problem]:
    driver, log, heater = thermometer.driver, thermometer.log, thermometer.heater
    if driver == "lakeshore336" and not isinstance(thermometer.channel, str):
        yield "channel", 'a 336 has the inputs "A" to "D"'
    elif driver == "lakeshore372" and thermometer.channel in ("B", "C", "D", None):
        yield "channel", 'a 372 has the channels 1 to 16, and "A"'
    elif driver == LOG_FILE and thermometer.channel is not None:
        yield "channel", "has no meaning for a log; give log.column"
    if (driver == LOG_FILE) != (log is not None):
        yield "log", "is missing" if log is None else f"is for the driver {LOG_FILE!r}"
    elif log and not re.match(r"[~/\\]|[A-Za-z]:[/\\]", log.file):
        yield "log.file", "must be a full path, so that a run can be resumed from any folder"
    if heater and driver == LOG_FILE:
        yield "heater", "cannot be set through a log. A series.hook can ask the fridge's software"
    elif heater and driver in _HEATERS:
        outputs, highest = _HEATERS[driver]
        if heater.output not in outputs:
            yield "heater.output", f"must be {' or '.join(map(str, outputs))} on a {driver[-3:]}"
        if heater.range > highest:
            yield "heater.range", f"must be at most {highest} on a {driver[-3:]}"


def _warm_sensor(config: Config) -> Iterator[Problem]:
    switches, thermometer = config.bench.switches, config.bench.thermometer
    if switches is None or (warm := switches.warm) is None or (warm.channel is None and warm.log is None):
        return
    if thermometer is None:
        yield "log" if warm.log else "channel", "needs a bench.thermometer"
    elif warm.channel is not None and warm.log is not None:
        yield "channel", "cannot be given together with log"
    elif warm.channel is not None and thermometer.driver == LOG_FILE:
        yield "channel", "has no meaning for a log; give that sensor's file as bench.switches.warm.log.file"
    else:
        sensor = {"driver": LOG_FILE if warm.log else thermometer.driver, "channel": warm.channel, "log": warm.log}
        yield from _thermometer(thermometer.model_copy(update=sensor | {"heater": None}))


def _levels_k(series: SeriesConfig | None) -> list[float]:
    return ([*series.on_the_way_down_k, *series.setpoints_k] if series else []) or [BASE_K]


def _fridge(fridge: FridgeConfig, config: Config) -> Iterator[Problem]:
    if config.bench.thermometer is None:
        yield "fridge", "needs a bench.thermometer. Without this table, a run starts at once and recovers by time"
    if fridge.cold_below_k is None and BASE_K in _levels_k(config.series):
        yield "fridge.cold_below", "is missing, and a measurement at base temperature needs it"
    if fridge.deadline_s <= fridge.stable_for_s:
        yield "fridge.deadline", "must be longer than stable_for"


def _temperatures(series: SeriesConfig, config: Config) -> Iterator[Problem]:
    falling_k, fridge = series.on_the_way_down_k, config.fridge
    if (falling_k or series.setpoints_k) and fridge is None:
        yield "fridge", "is missing, and a series of temperatures needs it"
    if any(later_k >= earlier_k for earlier_k, later_k in itertools.pairwise(falling_k)):
        yield "series.on_the_way_down", 'must fall from each temperature to the next, with any "base" last'
    heater = config.bench.thermometer.heater if config.bench.thermometer else None
    if heater is None and any(series.setpoints_k):
        yield "series.setpoints", "need a bench.thermometer.heater"
    for number, setpoint_k in enumerate(series.setpoints_k, 1):
        if heater and setpoint_k > heater.max_setpoint_k:
            yield (
                f"series.setpoints[{number}]",
                f"{temperature_text(setpoint_k)} is above bench.thermometer.heater.max_setpoint, "
                f"{temperature_text(heater.max_setpoint_k)}",
            )


def _powers(series: SeriesConfig, config: Config) -> Iterator[Problem]:
    vna = config.bench.vna
    for number, power_dbm in enumerate(series.powers_dbm, 1):
        key, fixed_db = f"series.powers[{number}]", config.experiment.sweep.source_attenuation_db
        if power_dbm > vna.max_power_dbm:
            yield key, f"{power_dbm:g} dBm is above bench.vna.max_power, {vna.max_power_dbm:g} dBm"
        elif vna.attenuator and fixed_db is None and vna.attenuator.setting_db(power_dbm) is None:
            yield key, f"no setting of bench.vna.attenuator gives {power_dbm:g} dBm"


def _size_and_hook(series: SeriesConfig, config: Config) -> Iterator[Problem]:
    hook, simulator = series.hook, config.simulator
    count = len(_levels_k(series)) * len(series.powers_dbm or [0]) * len(hook.values if hook else [0])
    if not (series.on_the_way_down_k or series.setpoints_k or series.powers_dbm or hook):
        yield "series", "is empty. Give on_the_way_down, setpoints, powers or a hook"
    elif count > _MOST_CONDITIONS:
        yield "series", f"has {count} conditions, and a run takes at most {_MOST_CONDITIONS}"
    if hook and config.is_simulated and simulator.run_hook is None:
        yield "simulator.run_hook", "is missing. The bench is simulated, but the hook is real: say true or false"


def _drive(config: Config) -> Iterator[Problem]:
    """Validate the drive. A cold drive may not move a warm switch, and a warm drive overdrives a cold coil."""
    bench = config.bench
    if config.fridge is None or bench.switches is None or (warm := bench.switches.warm) is None:
        return
    for level_k in (each_k or config.fridge.cold_below_k or 0 for each_k in _levels_k(config.series)):
        if (bench.switches.drive == "warm") != (level_k > warm.above_k):
            yield (
                "bench.switches.drive",
                f"the {bench.switches.drive} drive does not suit {temperature_text(level_k)}. "
                f"Measure above and below {temperature_text(warm.above_k)} in separate runs",
            )
            return
