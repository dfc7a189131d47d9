"""A check of the bench, as a configuration would use it, against an earlier run."""

from collections.abc import Iterator
from dataclasses import dataclass

from cryocal.bench.apparatus import Apparatus
from cryocal.bench.restoring import connected_path
from cryocal.config.experiment import ResonatorExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.engine.check_findings import Check
from cryocal.engine.checking import Probe, keep, measure_check
from cryocal.engine.recorder import Recorder
from cryocal.engine.references import Reference, by_preference, in_band, references_for, require_same_analyser
from cryocal.errors import InputError
from cryocal.plans.checking import check_steps, check_sweep
from cryocal.plans.cost import cost_on
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Measure, Select
from cryocal.store.checks import checks_folder
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep
from cryocal.units import bands_text, duration_text, frequency_text

_LEVEL = ("power_dbm", "if_bandwidth_hz", "averages", "source_attenuation_db")


@dataclass(frozen=True)
class Against:
    """A run of this bench, with its calibrations in the configuration's band."""

    config: Config
    folder: RunFolder
    references: list[Reference]
    warnings: list[str]


def against(config: Config, folder: RunFolder, *, simulated: bool) -> Against:
    """Refuses a run from another bench or band. Touches no instrument."""
    references, warnings = references_for(config, folder, simulated=simulated)
    references = in_band(config, references)
    return Against(config, folder, references, warnings + list(_gaps(config, references)))


def probes_for(run: Against, bench: Apparatus, recorder: Recorder) -> dict[str, Probe]:
    """By the label that a new calibration would have. Moves nothing, and refuses what the analyser cannot do."""
    require_same_analyser(run.folder, bench.identities["vna"])
    checks_folder(run.folder)
    config, probes = run.config, {}
    preferred, levels = by_preference(run.references, bench.temperature_k()), _levels(config)
    for level in levels:  # outermost, since the attenuator is mechanical and wears
        for band in dict.fromkeys(each.band for each in run.references):
            own = sorted((each for each in preferred if each.band == band), key=lambda each: _misfit(each, level))
            if (best := next((each for each in own if each.is_usable(run.warnings)), None)) is None:
                continue
            sweep = best.sweep.model_copy(update={key: getattr(level, key) for key in _LEVEL})
            by_range = {best.attenuation_db: best}
            for each in own if level.source_attenuation_db is None else ():
                if each.attenuation_db not in by_range and each.is_usable(run.warnings):
                    by_range[each.attenuation_db] = each
            label = (
                f"{band}_att{level.source_attenuation_db:g}" if band else f"{level.power_dbm:g}dBm" * (len(levels) > 1)
            )
            probes[label] = Probe(sweep, list(by_range.values()))
    if not probes:
        raise InputError(f"{run.folder.path} has no calibration that can be used. {' '.join(run.warnings)}")
    sweeps = {_level(probe.sweep): check_sweep(config, probe.sweep) for probe in probes.values()}
    recorder.persist("set up the instruments", lambda: bench.prepare(sweeps.values()), bench, config)
    return probes


def check_against(run: Against, probes: dict[str, Probe], bench: Apparatus, recorder: Recorder) -> Check:
    """Measures, trying again after passing faults, and keeps the check. Restores nothing."""
    outcomes: list[tuple[Check, dict[str, Sweep]]] = []
    pulses, connected = bench.pulses, connected_path(bench)
    steps = check_steps(run.config, {name: probe.sweep for name, probe in probes.items()}, connected)
    cost = cost_on(run.config.bench, steps[steps[0] == Select(connected or "") :], run.config.experiment.sweep)
    standards = " and the ".join(step.path for step in steps if isinstance(step, Select))
    recorder.note("wait", reason=f"Measuring the {standards}, which takes about {duration_text(cost.duration_s)}.")
    recorder.persist(
        "measure the standard", lambda: outcomes.append(measure_check(bench, run.config, probes)), bench, run.config
    )
    check, sweeps = outcomes[-1]
    check.pulses = bench.pulses - pulses
    check.warnings += dict.fromkeys(run.warnings)
    keep(check, run.folder, sweeps)
    return check


def _levels(config: Config) -> list[SweepConfig]:
    """How a run of this configuration would measure its standards: one sweep for each range, or for each power."""
    thrus = (step for step in plan_of(config).steps if isinstance(step, Measure) and step.role == "thru")
    sweeps = [step.sweep or config.experiment.sweep for step in thrus]
    by_range = isinstance(config.experiment, ResonatorExperiment)
    return list({sweep.source_attenuation_db if by_range else sweep.power_dbm: sweep for sweep in sweeps}.values())


def _level(sweep: SweepConfig) -> tuple[object, ...]:
    return tuple(getattr(sweep, key) for key in _LEVEL)


def _misfit(reference: Reference, level: SweepConfig) -> float:
    """Where the analyser chooses the range, it is known only from the sweep."""
    wanted_db = level.source_attenuation_db
    return 0.0 if wanted_db is None else abs(reference.attenuation_db - wanted_db)


def _gaps(config: Config, references: list[Reference]) -> Iterator[str]:
    """What the configuration would measure, and the verdict does not cover."""
    experiment = config.experiment
    if not isinstance(experiment, ResonatorExperiment):
        if (points := references[-1].sweep.points) != experiment.sweep.points:
            yield (
                f"The calibration has {points} points, and the configuration {experiment.sweep.points}. "
                "The verdict is for the calibration's own grid, and only a run on that grid can use it."
            )
        return
    half_hz, scan, then = (
        experiment.search.window_hz / 2,
        experiment.sweep,
        references[0].settings["experiment"]["sweep"],
    )
    is_wider = scan.start_hz < then["start_hz"] or scan.stop_hz > then["stop_hz"]
    if is_wider and not all(chip.resonances_hz for chip in experiment.chips):
        band = bands_text([(then["start_hz"], then["stop_hz"])])
        yield f"The run looked from {band}, and the verdict covers no more."
    for chip in experiment.chips:
        prefix = f"way{config.bench.ways[chip.device]}_"
        if not chip.resonances_hz and not any(each.band.startswith(prefix) for each in references):
            yield f"The run has no calibration at the resonances of {chip.device}, so the verdict does not cover them."
        for hz in chip.resonances_hz or ():
            if not any(each.sweep.start_hz - half_hz <= hz <= each.sweep.stop_hz + half_hz for each in references):
                yield f"The run has no calibration near {frequency_text(hz, 7)}, so the verdict does not cover it."
