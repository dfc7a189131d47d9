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
    drives_port_2 = any(name.endswith("2") for name in config.experiment.sweep.parameters)
    if len(set(attenuator.channels)) < len(attenuator.channels):
        yield "bench.attenuator.channels", "each port's input needs its own channel"
    elif config.bench.inputs and drives_port_2 and len(attenuator.channels) == 1:
        yield (
            "bench.attenuator.channels",
            "must have one for port 2 as well, or the two ports would give the chip different powers. "
            "Add it, or drive only port 1 with experiment.sweep.parameters",
        )
