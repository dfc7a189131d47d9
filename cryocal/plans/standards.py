"""The steps of a calibration."""

import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Home, Measure, Plan, Reach, Select, Step

StandardSweeps = Mapping[CalibrationKey, SweepConfig | None]
"""The settings with which each set of standards is measured."""


def plan_standards(config: Config, sweeps: StandardSweeps) -> list[Step]:
    """Visit each standard once and take all its sweeps there, because pulses heat the fridge and sweeps do not."""
    steps: list[Step] = []
    for standard in config.standards if sweeps else ():
        steps.append(Select(standard.name))
        switch_terms = standard.role == "thru" and config.method.switch_terms and config.bench.vna.switch_terms
        steps += [
            Measure(key.sweep_name(standard.name), standard.role, switch_terms, sweep, key)
            for key, sweep in sweeps.items()
        ]
    return steps


def with_standards_again(config: Config, plan: Plan) -> Plan:
    """If the configuration asks for it, measure each visit's standards again after the last sweep that they correct."""
    if config.bench.standards is None or not config.bench.standards.measure_again:
        return plan
    last = {
        visit_of(step): (index, step.condition)
        for index, step in enumerate(plan.steps)
        if isinstance(step, Measure) and step.is_device and step.calibration is not None
    }
    steps, sweeps = list(plan.steps), standard_sweeps(plan.steps)
    for visit, (index, condition) in sorted(last.items(), key=lambda item: -item[1][0]):
        again = [
            replace(step, name=f"{step.name}_again", role="again", switch_terms=False, condition=condition)
            if isinstance(step, Measure)
            else step
            for step in plan_standards(config, {key: each for key, each in sweeps.items() if key.condition == visit})
        ]
        if index + 1 < len(steps) and not isinstance(steps[index + 1], Select | Reach):
            again.append(Select(plan.path_at(index)))
        steps[index + 1 : index + 1] = again
    return replace(plan, steps=steps)


def standard_sweeps(steps: Iterable[Step]) -> dict[CalibrationKey, SweepConfig | None]:
    """Return the sweep of each set of standards among these steps. This undoes `plan_standards`."""
    return {
        step.calibration: step.sweep
        for step in steps
        if isinstance(step, Measure) and step.is_standard and step.calibration is not None
    }


def first_standards(plan: Plan) -> slice:
    """Return the steps of the first visit to the standards. The slice is empty if there is none."""

    def is_standard(index: int) -> bool:
        step = plan.steps[index + isinstance(plan.steps[index], Select) : index + 2][:1]
        return bool(step) and isinstance(step[0], Measure) and step[0].is_standard

    end = len(plan.steps)
    start = next(filter(is_standard, range(end)), end)
    return slice(start, next((index for index in range(start, end) if not is_standard(index)), end))


def without_first_standards(plan: Plan) -> Plan:
    visit = first_standards(plan)
    return replace(plan, steps=[*plan.steps[: visit.start], *plan.steps[visit.stop :]])


def source_ranges(config: Config, like: SweepConfig, powers_dbm: Iterable[float]) -> dict[float, float | None]:
    """Return the attenuator's setting for each power, from high to low. None leaves the choice to the analyser."""
    falling_dbm = sorted(set(powers_dbm), reverse=True)
    settings_db: dict[float, float | None] = dict.fromkeys(falling_dbm, like.source_attenuation_db)
    if like.source_attenuation_db is None and (attenuator := config.bench.vna.attenuator) is not None:
        settings_db |= attenuator.settings_db([dbm for dbm in falling_dbm if attenuator.setting_db(dbm) is not None])
    return settings_db


def key_in_range(key: CalibrationKey, sweep: SweepConfig) -> CalibrationKey:
    """Add the source's range to a key. Where the analyser chooses the range, each power may be in another one."""
    setting_db = sweep.source_attenuation_db
    return replace(key, attenuation_db=setting_db, power_dbm=sweep.power_dbm if setting_db is None else None)


def with_standards(config: Config, steps: Sequence[Step]) -> Plan:
    """Return a plan that first measures the standards that these steps need, if the run is calibrated.

    Each grid of frequencies and each range of the source attenuator gets its own set of standards.
    """
    if config.calibration_method == "none":
        return Plan(list(steps))
    default = config.experiment.sweep
    sweeps = [step.sweep or default for step in steps if isinstance(step, Measure) and step.is_device]
    grids = list(dict.fromkeys((*sweep.band_hz, sweep.points) for sweep in sweeps))
    has_ranges = len({(sweep.power_dbm, sweep.source_attenuation_db) for sweep in sweeps}) > 1
    standards: dict[CalibrationKey, SweepConfig] = {}

    def keyed(step: Step) -> Step:
        if not (isinstance(step, Measure) and step.is_device):
            return step
        sweep = step.sweep or default
        key = CalibrationKey(band=f"b{grids.index((*sweep.band_hz, sweep.points)) + 1}" if len(grids) > 1 else "")
        key = key_in_range(key, sweep) if has_ranges else key
        if key not in standards or sweep.power_dbm > standards[key].power_dbm:
            standards[key] = sweep
        return replace(step, calibration=key)

    own = [keyed(step) for step in steps]
    # Homing comes first, so that a dead motor costs no pulses and no calibration time.
    homing = list(itertools.takewhile(lambda step: isinstance(step, Home), own))
    settings = {key: None if sweep == default else sweep for key, sweep in standards.items()}
    return Plan([*homing, *plan_standards(config, settings), *own[len(homing) :]])


def visit_of(step: Measure) -> int | None:
    """Return what sets of standards that are measured together have in common: the condition of their keys."""
    return step.calibration.condition if step.calibration else None


def with_new_standards(plan: Plan, done: Set[int], config: Config, like: Measure) -> Plan:
    """Measure the standards of `like` again from where the run stands, and give later sweeps their keys.

    Steps that are done keep their places, because the journal refers to them by index.
    """
    cut = max(done, default=-1) + 1
    ours = {
        index: step
        for index, step in enumerate(plan.steps)
        if isinstance(step, Measure) and step.calibration is not None and visit_of(step) == visit_of(like)
    }
    to_come = {index: step for index, step in ours.items() if index not in done}
    sweeps = standard_sweeps(ours.values())
    needed = [step.calibration for step in to_come.values() if plan.is_calibration or step.is_device]
    new_keys = _next_generation(plan, config.bench, [key for key in dict.fromkeys(needed) if key], sweeps)
    unfinished = {step.calibration for index, step in to_come.items() if step.is_standard and index >= cut}

    def with_new_key(index: int, step: Step) -> Step:
        if not isinstance(step, Measure) or step.calibration is None:
            return step
        if step.is_standard:
            return replace(step, calibration=None) if step.calibration in unfinished else step
        return replace(step, calibration=new_keys.get(step.calibration, step.calibration)) if index in to_come else step

    def is_replaced(index: int) -> bool:
        if isinstance(step := plan.steps[index], Select) and step.path in config.bench.standard_ways:
            return is_replaced(index + 1)
        return index in ours and ours[index].is_standard

    steps = [with_new_key(index, step) for index, step in enumerate(plan.steps)]
    rest = [steps[index] for index in range(cut, len(steps)) if not is_replaced(index)]
    if rest and not isinstance(rest[0], Select):
        rest.insert(0, Select(plan.path_at(cut)))
    standards = plan_standards(config, {new: sweeps[old] for old, new in new_keys.items()})
    standards = [replace(step, condition=like.condition) if isinstance(step, Measure) else step for step in standards]
    return replace(plan, steps=[*steps[:cut], *standards, *rest])


def _next_generation(
    plan: Plan, bench: BenchConfig, keys: list[CalibrationKey], earlier: Iterable[CalibrationKey]
) -> dict[CalibrationKey, CalibrationKey]:
    """Standards that were given up have lost their key, but the names of their files are still taken."""
    taken = {step.name for step in plan.measures}
    generation = 1 + max((key.generation for key in earlier), default=1)
    while True:
        new_keys = {key: replace(key, generation=generation) for key in keys}
        if not any(key.sweep_name(name) in taken for key in new_keys.values() for name in bench.standard_ways):
            return new_keys
        generation += 1


def without_steps(plan: Plan, span: slice) -> Plan:
    """Drop some steps. Standards whose set is then incomplete lose their key, and so correct nothing."""
    broken = standard_sweeps(plan.steps[span])
    kept = [*plan.steps[: span.start], *plan.steps[span.stop :]]
    steps = [
        replace(step, calibration=None) if isinstance(step, Measure) and step.calibration in broken else step
        for step in kept
    ]
    return replace(plan, steps=steps)
