"""Mistakes in a resonator experiment that show only when keys are compared."""

import math
from collections.abc import Iterator

from cryocal.config.bench import BenchConfig
from cryocal.config.conditions import BASE_K
from cryocal.config.problems import Problem, shared
from cryocal.config.root import Config
from cryocal.config.validation.general import device_problems, power_problems
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.units import frequency_text, temperature_text

_FEWEST_SCAN_POINTS = 101


def resonator_problems(settings: ResonatorSettings, config: Config) -> Iterator[Problem]:
    chips = {f"experiment.chips[{number}]": chip for number, chip in enumerate(settings.chips, 1)}
    yield from shared(((f"{key}.device", chip.device) for key, chip in chips.items()), "device")
    for key, chip in chips.items():
        yield from device_problems(f"{key}.device", chip.device, config.bench)
        listed = enumerate(chip.resonances_hz or [], 1)
        yield from shared(((f"{key}.resonances[{number}]", frequency_text(hz)) for number, hz in listed), "frequency")
    if settings.sweep.points < _FEWEST_SCAN_POINTS:
        yield "experiment.sweep.points", f"a scan for resonances needs at least {_FEWEST_SCAN_POINTS}"
    if settings.fit.sloping_background and settings.fit.varying_phi:
        yield "experiment.fit.varying_phi", "looks like a sloping background in the data; choose one of the two"
    if (adaptive := settings.adaptive) and not (adaptive.qi_error or adaptive.time_limit_s or adaptive.budget_s):
        yield "experiment.adaptive", "needs a qi_error, a time_limit or a budget, to say how long to average"
    if config.series and config.series.powers_dbm:
        yield "series.powers", "is not for resonators, which take their powers from experiment.power_sweep"
    yield from _readout(Readout.of(config))
    yield from _power_sweep(settings, config)
    yield from _overrides(settings, config)
    yield from _repeats(settings, config.bench)


def _readout(readout: Readout) -> Iterator[Problem]:
    settings = readout.settings
    if settings.trace not in settings.sweep.parameters:
        yield "experiment.sweep.parameters", f'a {settings.geometry} needs S21. For S11, set geometry = "reflection"'
    is_transmitted = settings.trace in ("S21", "S12")
    if readout.method == ("sol" if is_transmitted else "thru"):
        yield "experiment.calibration", f"{readout.method!r} cannot correct {settings.trace}, which this run measures"
    if settings.fit.varying_phi and settings.geometry != "hanger":
        yield "experiment.fit.varying_phi", "is for a hanger only"
    if settings.fit.lossy_coupler and not (readout.is_erm or (readout.mode == "reflection" and readout.is_calibrated)):
        yield "experiment.fit.lossy_coupler", "needs a calibrated reflection, or a hanger with a two-port calibration"
    if settings.adaptive and settings.geometry == "transmission":
        yield "experiment.adaptive", "is for a hanger or a reflection. Remove it to sweep a transmission evenly"


def _power_sweep(settings: ResonatorSettings, config: Config) -> Iterator[Problem]:
    sweep, key = settings.power_sweep, "experiment.power_sweep"
    if config.bench.vna.attenuator is None and config.calibration_method != "none":
        yield "bench.vna.attenuator", "is missing, and each range of it needs its own calibration"
    steps = {"highest": sweep.highest_dbm, "lowest": sweep.lowest_dbm, "step": sweep.step_db}
    missing = [name for name, value in steps.items() if value is None]
    if sweep.powers_dbm and len(missing) < len(steps):
        yield f"{key}.powers", "takes the place of highest, lowest and step. Remove those, or the list"
    elif sweep.powers_dbm:
        yield from _powers(f"{key}.powers", sweep.powers_dbm, config.bench)
    elif sweep.highest_dbm is None or sweep.lowest_dbm is None or sweep.step_db is None:
        yield from ((f"{key}.{name}", "is missing. Give highest, lowest and step, or powers") for name in missing)
    elif sweep.lowest_dbm > sweep.highest_dbm:
        yield f"{key}.lowest", f"is above the highest, {sweep.highest_dbm:g} dBm"
    else:
        too_high = list(power_problems(f"{key}.highest", sweep.highest_dbm, config.bench))
        yield from too_high or _powers(key, sweep.falling_dbm, config.bench)


def _powers(key: str, powers_dbm: list[float] | None, bench: BenchConfig) -> Iterator[Problem]:
    if not powers_dbm:
        return
    yield from (too_high := list(power_problems(key, max(powers_dbm), bench)))
    attenuator = bench.vna.attenuator
    if attenuator and not too_high and (beyond := [dbm for dbm in powers_dbm if attenuator.setting_db(dbm) is None]):
        where = "Powers are at the analyser, not at the chip"
        yield key, f"no setting of bench.vna.attenuator gives {beyond[0]:g} dBm. {where}"


def _overrides(settings: ResonatorSettings, config: Config) -> Iterator[Problem]:
    devices, series = [chip.device for chip in settings.chips], config.series
    levels_k = ([*series.on_the_way_down_k, *series.setpoints_k] if series else []) or [BASE_K]
    for number, override in enumerate(settings.overrides, 1):
        key = f"experiment.overrides[{number}]"
        yield from _powers(f"{key}.powers", override.powers_dbm, config.bench)
        if not (override.powers_dbm or override.qi_error or override.skip):
            yield key, "changes nothing. Give powers, qi_error or skip"
        if override.qi_error and settings.adaptive is None:
            yield f"{key}.qi_error", "needs experiment.adaptive"
        if override.device not in (None, *devices):
            yield f"{key}.device", f"{override.device!r} is not one of experiment.chips: {', '.join(devices)}"
        elif override.device is None and override.near_hz and len(devices) > 1:
            yield f"{key}.device", "is missing. With several chips, say which one has this resonator"
        for level_k in override.temperatures_k or ():
            if not any(math.isclose(level_k, each) for each in levels_k):
                name = temperature_text(level_k) if level_k else "base"
                yield f"{key}.temperatures", f"{name} is not one of the temperatures in [series]"


def _repeats(settings: ResonatorSettings, bench: BenchConfig) -> Iterator[Problem]:
    if (repeats := settings.repeats) is None:
        return
    yield from _powers("experiment.repeats.powers", repeats.powers_dbm, bench)
    if not (repeats.count or repeats.duration_s):
        yield "experiment.repeats", "needs a count or a duration, to say when to end"
    if settings.adaptive and settings.adaptive.budget_s:
        yield "experiment.adaptive.budget", "cannot be shared among repeats. Give a qi_error or a time_limit"
