"""A check of the bench, as a configuration would use it, against an earlier run."""

from dataclasses import dataclass, replace
from typing import Any

from cryocal.bench.apparatus import Apparatus
from cryocal.bench.restoring import connected_path
from cryocal.check.measure import Probe, keep, measure_check
from cryocal.check.result import Check
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.engine.recorder import Recorder
from cryocal.engine.resumption import require_same_analyser
from cryocal.errors import InputError
from cryocal.experiments.base import Experiment
from cryocal.plans.checking import check_steps, check_sweep
from cryocal.plans.cost import cost_on
from cryocal.plans.demands import Demands
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import standard_sweeps
from cryocal.plans.steps import Select
from cryocal.runs.references import StoredCalibration, by_preference, calibrations_for
from cryocal.store.checks import checks_folder
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep
from cryocal.units import duration_text

_LEVEL_FIELDS = ("power_dbm", "if_bandwidth_hz", "averages", "source_attenuation_db")


@dataclass(frozen=True)
class CheckBaseline:
    """An earlier run of this bench, with its calibrations in the configuration's bands."""

    config: Config
    folder: RunFolder
    calibrations: list[StoredCalibration]
    levels: list[SweepConfig]
    """How a new run would measure its standards: one sweep for each range, or for each power."""
    warnings: list[str]


def baseline_of(experiment: Experiment[Any], folder: RunFolder) -> CheckBaseline:
    """Refuse a run from another bench or band. This touches no instrument."""
    config = experiment.config
    calibrations, warnings = calibrations_for(config, folder, experiment.bands_hz())
    sweeps = [sweep or config.experiment.sweep for sweep in standard_sweeps(experiment.whole_plan().steps).values()]
    by_power = config.experiment.grid == "exact"
    levels = {sweep.power_dbm if by_power else sweep.source_attenuation_db: sweep for sweep in sweeps}
    warnings += experiment.not_covered(calibrations)
    return CheckBaseline(config, folder, calibrations, list(levels.values()), warnings)


def probes_for(baseline: CheckBaseline, bench: Apparatus, recorder: Recorder) -> dict[CalibrationKey, Probe]:
    """Return what to measure, by the key that a new calibration would have. This moves nothing."""
    require_same_analyser(baseline.folder, bench.identities["vna"], "Give a run from this one.")
    checks_folder(baseline.folder)
    config, warnings, probes = baseline.config, baseline.warnings, {}
    preferred = by_preference(baseline.calibrations, bench.temperature_k())
    for level in baseline.levels:  # the outer loop, since the attenuator is mechanical and wears
        for band in dict.fromkeys(each.key.band_alone for each in baseline.calibrations):
            own = [each for each in preferred if each.key.band_alone == band]
            own.sort(key=lambda each: _range_distance_db(each, level))
            if (best := next((each for each in own if each.is_usable(warnings)), None)) is None:
                continue
            by_range = {best.attenuation_db: best}
            for each in own if level.source_attenuation_db is None else ():
                if each.attenuation_db not in by_range and each.is_usable(warnings):
                    by_range[each.attenuation_db] = each
            if config.experiment.grid == "exact":
                key = replace(band, power_dbm=level.power_dbm if len(baseline.levels) > 1 else None)
            else:
                key = replace(band, attenuation_db=level.source_attenuation_db)
            sweep = best.sweep.changed(**{name: getattr(level, name) for name in _LEVEL_FIELDS})
            probes[key] = Probe(sweep, list(by_range.values()))
    if not probes:
        raise InputError(f"{baseline.folder.path} has no calibration that can be used. {' '.join(warnings)}")
    by_level = {tuple(getattr(each.sweep, name) for name in _LEVEL_FIELDS): each.sweep for each in probes.values()}
    demands = Demands({check_sweep(config, each): f"The check at {each.power_dbm:g} dBm" for each in by_level.values()})
    recorder.retry("set up the instruments", lambda: bench.prepare(demands), bench, config)
    return probes


def check_against(
    baseline: CheckBaseline, probes: dict[CalibrationKey, Probe], bench: Apparatus, recorder: Recorder
) -> Check:
    """Measure and store a check, trying again after transient faults. The switches are not put back."""
    outcomes: list[tuple[Check, dict[str, Sweep]]] = []
    config, pulses, connected = baseline.config, bench.pulses, connected_path(bench)
    steps = check_steps(config, {key: probe.sweep for key, probe in probes.items()}, connected)
    to_take = steps[1:] if steps[0] == Select(connected or "") else steps
    duration = duration_text(cost_on(config.bench, to_take, config.experiment.sweep).duration_s)
    standards = " and the ".join(step.path for step in steps if isinstance(step, Select))
    recorder.note("wait", reason=f"Measuring the {standards}, which takes about {duration}.")
    recorder.retry("measure the standard", lambda: outcomes.append(measure_check(bench, config, probes)), bench, config)
    check, sweeps = outcomes[-1]
    check.pulses = bench.pulses - pulses
    check.warnings += dict.fromkeys(baseline.warnings)
    keep(check, baseline.folder, sweeps)
    return check


def _range_distance_db(calibration: StoredCalibration, level: SweepConfig) -> float:
    """Return how far the attenuator ranges differ. An automatic range is not known before the sweep."""
    wanted_db = level.source_attenuation_db
    return 0.0 if wanted_db is None else abs(calibration.attenuation_db - wanted_db)
