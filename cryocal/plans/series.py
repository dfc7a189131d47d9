"""An experiment repeated at each of a series of conditions."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace

from cryocal.config.conditions import BASE_K, SeriesConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import (
    first_standards,
    key_in_range,
    plan_standards,
    source_ranges,
    standard_sweeps,
    with_standards_again,
    without_first_standards,
)
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Plan, Reach, Select, Step


def over_conditions(config: Config, plan_at: Callable[[str], Plan]) -> Plan:
    """Return the plan of a whole run, with its waits for the fridge and its series of conditions.

    `plan_at` gives the plan at one condition. It is told the prefix that the names of its sweeps will get.
    """
    return with_standards_again(config, _at_each_condition(config, plan_at))


def _at_each_condition(config: Config, plan_at: Callable[[str], Plan]) -> Plan:
    if (series := config.series) is None:
        plan = plan_at("")
        if config.fridge is None:
            return plan
        homing, rest = _homing_apart(plan.steps)  # a dead motor should show before the wait
        return replace(plan, steps=[*homing, Reach(), *rest])
    if config.experiment.grid == "exact":
        return _sharing_standards(config, series, plan_at(""))
    return _each_by_itself(series, plan_at)


def conditions_of(series: SeriesConfig) -> list[Reach]:
    """List the conditions so that whatever is slowest to change changes least often."""
    levels = [(level_k, level_k != BASE_K) for level_k in series.on_the_way_down_k]
    levels += [(level_k, False) for level_k in series.setpoints_k]
    values: list[str | None] = [*series.hook.values] if series.hook else [None]
    powers_dbm: list[float | None] = [*series.powers_dbm] or [None]
    attenuations_db: list[float | None] = [*series.attenuations_db] or [None]
    combined = itertools.product(levels or [(BASE_K, False)], values, attenuations_db, powers_dbm)
    return [
        Reach(number, level_k or None, falling, value, power_dbm, attenuator_db)
        for number, ((level_k, falling), value, attenuator_db, power_dbm) in enumerate(combined, 1)
    ]


def _homing_apart(steps: list[Step]) -> tuple[list[Step], list[Step]]:
    count = 1 if steps and isinstance(steps[0], Home) else 0
    return steps[:count], steps[count:]


def _sharing_standards(config: Config, series: SeriesConfig, plan: Plan) -> Plan:
    """On fixed frequencies, all conditions at one temperature can share one visit to the standards."""
    by_value = series.hook is not None and series.hook.recalibrate
    standards = standard_sweeps(plan.steps[first_standards(plan)])
    steps, device_steps = _homing_apart(without_first_standards(plan).steps)
    for _, together in itertools.groupby(conditions_of(series), lambda each: (each.level, by_value and each.value)):
        steps += _at_one_temperature(config, list(together), standards, device_steps)
    return Plan(steps, plan.warnings)


def _at_one_temperature(
    config: Config, group: list[Reach], standards: dict[CalibrationKey, SweepConfig | None], device_steps: list[Step]
) -> list[Step]:
    first, default = group[0], config.experiment.sweep
    ranges_db = source_ranges(config, default, (each.power_dbm for each in group if each.power_dbm is not None))

    def at_power(sweep: SweepConfig | None, power_dbm: float | None) -> SweepConfig | None:
        if power_dbm is None:
            return sweep
        return (sweep or default).changed(power_dbm=power_dbm, source_attenuation_db=ranges_db[power_dbm])

    def key_at(key: CalibrationKey, power_dbm: float | None, attenuator_db: float | None) -> CalibrationKey:
        key = replace(key, condition=first.condition, attenuator_db=attenuator_db)
        return key_in_range(key, sweep) if (sweep := at_power(None, power_dbm)) else key

    def placed(step: Step, condition: Reach) -> Step:
        if isinstance(step, Measure):
            key = step.calibration and key_at(step.calibration, condition.power_dbm, condition.attenuator_db)
            step = replace(step, sweep=at_power(step.sweep, condition.power_dbm), calibration=key)
        return _renamed(step, condition)

    attenuations_db = list(dict.fromkeys(each.attenuator_db for each in group))
    own_standards: dict[CalibrationKey, SweepConfig | None] = {}
    for power_dbm in list[float | None](ranges_db) or [None]:  # each range is calibrated at its highest power
        for attenuator_db, (key, sweep) in itertools.product(attenuations_db, standards.items()):
            own_standards.setdefault(key_at(key, power_dbm, attenuator_db), at_power(sweep, power_dbm))
    steps: list[Step] = [first, *_within(first, plan_standards(config, own_standards))]
    has_one_path = sum(isinstance(step, Select) for step in device_steps) == 1
    for condition in group:
        own = device_steps
        if condition is not first:
            steps.append(condition)
            own = [step for step in own if not (has_one_path and isinstance(step, Select))]
        steps += _within(condition, (placed(step, condition) for step in own))
    return steps


def _each_by_itself(series: SeriesConfig, plan_at: Callable[[str], Plan]) -> Plan:
    """Where the run chooses the frequencies, each condition has a whole plan. It may use earlier standards."""
    steps: list[Step] = []
    warnings: list[str] = []
    for condition in conditions_of(series):
        plan = plan_at(f"{condition.name}_")
        steps.append(condition)
        path = ""
        for step in _within(condition, plan.steps):
            path = step.path if isinstance(step, Select) else path
            own = _renamed(step, condition)
            if isinstance(own, Measure) and own.calibration is not None:
                key = replace(own.calibration, condition=own.calibration.condition or condition.condition)
                key = replace(key, attenuator_db=condition.attenuator_db)
                own = replace(own, calibration=key, name=key.sweep_name(path) if own.is_standard else own.name)
            steps.append(own)
        warnings += [f"At {condition.text}: {warning}" for warning in plan.warnings]
    return Plan(steps, warnings)


def _within(condition: Reach, steps: Iterable[Step]) -> list[Step]:
    return [replace(step, condition=condition.condition) if isinstance(step, Measure) else step for step in steps]


def _renamed(step: Step, condition: Reach) -> Step:
    return replace(step, name=f"{condition.name}_{step.name}") if isinstance(step, Measure | Locate | Adapt) else step
