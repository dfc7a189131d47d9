"""Mistakes in the thermometer, the fridge and the series that show only when keys are compared."""

import itertools
from collections.abc import Iterator

from cryocal.config.conditions import BASE_K, FridgeConfig, SeriesConfig
from cryocal.config.drivers import describe
from cryocal.config.problems import Problem
from cryocal.config.root import Config
from cryocal.config.validation.drivers import table_problems
from cryocal.units import temperature_text

_MOST_CONDITIONS = 1000


def condition_problems(config: Config) -> Iterator[Problem]:
    fridge, series = config.fridge, config.series
    yield from ((f"bench.switches.warm.{key}", message) for key, message in _warm_sensor(config))
    if fridge is not None:
        yield from _fridge(fridge, config)
    if series is not None:
        yield from _temperatures(series, config)
        yield from _powers(series, config)
        yield from _size_and_hook(series, config)
    yield from _drive(config)


def _warm_sensor(config: Config) -> Iterator[Problem]:
    switches, thermometer = config.bench.switches, config.bench.thermometer
    if switches is None or (warm := switches.warm) is None or (warm.channel is None and warm.log is None):
        return
    if thermometer is None:
        yield "log" if warm.log else "channel", "needs a bench.thermometer"
    elif warm.channel is not None and warm.log is not None:
        yield "channel", "cannot be given together with log"
    elif warm.channel is not None and "log" in describe("thermometer", thermometer.driver).needs:
        yield "channel", "has no meaning for a log; give that sensor's file as bench.switches.warm.log.file"
    else:
        assert config.bench.warm_sensor is not None
        yield from table_problems("thermometer", config.bench.warm_sensor.model_dump())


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
    count *= len(series.attenuations_db or [0])
    if not (series.on_the_way_down_k or series.setpoints_k or series.powers_dbm or series.attenuations_db or hook):
        yield "series", "is empty. Give on_the_way_down, setpoints, powers, attenuations or a hook"
    elif count > _MOST_CONDITIONS:
        yield "series", f"has {count} conditions, and a run takes at most {_MOST_CONDITIONS}"
    if hook and (hook.command is None) == (hook.python is None):
        yield "series.hook.command", "cannot be given together with python" if hook.python else "is missing"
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
