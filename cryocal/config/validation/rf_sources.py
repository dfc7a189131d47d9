"""Mistakes in the settings of the pump and the programmable attenuator."""

from collections.abc import Iterator

from cryocal.config.problems import Problem
from cryocal.config.root import Config


def rf_source_problems(config: Config) -> Iterator[Problem]:
    pump, attenuator = config.bench.pump, config.bench.attenuator
    if pump and pump.power_dbm > pump.max_power_dbm:
        yield "bench.pump.power", f"{pump.power_dbm:g} dBm is above bench.pump.max_power, {pump.max_power_dbm:g} dBm"
    settings_db = config.series.attenuations_db if config.series else []
    if len(set(settings_db)) < len(settings_db):
        yield "series.attenuations", "lists a setting twice"
    if attenuator is None:
        if settings_db:
            yield "series.attenuations", "need a bench.attenuator"
        return
    if len(set(attenuator.channels)) < len(attenuator.channels):
        yield "bench.attenuator.channels", "each port's input needs its own channel"
