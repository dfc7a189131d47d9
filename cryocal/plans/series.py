"""An experiment repeated at each of a series of conditions, each with the standards that belong to it."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace

from cryocal.config.conditions import BASE_K, SeriesConfig
from cryocal.config.experiment import CavityExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.plans.cavity import plan_device
from cryocal.plans.standards import plan_standards
from cryocal.plans.steps import STANDARD_ROLES, Adapt, Home, Locate, Measure, Plan, Reach, Select, Step


def conditions_of(series: SeriesConfig) -> list[Reach]:
    """What is slowest to change changes least often."""
    levels = [(level_k, level_k != BASE_K) for level_k in series.on_the_way_down_k]
    levels += [(level_k, False) for level_k in series.setpoints_k]
    values: list[str | None] = [*series.hook.values] if series.hook else [None]
    powers_dbm: list[float | None] = [*series.powers_dbm] or [None]
    combined = itertools.product(levels or [(BASE_K, False)], values, powers_dbm)
    return [
        Reach(number, level_k or None, falling, value, power_dbm)
        for number, ((level_k, falling), value, power_dbm) in enumerate(combined, 1)
    ]


def plan_cavity_series(experiment: CavityExperiment, config: Config, series: SeriesConfig) -> Plan:
    """Conditions at one temperature share one visit to the standards."""
    by_value = series.hook is not None and series.hook.recalibrate
    steps: list[Step] = [Home()] if experiment.realizations else []
    for _, together in itertools.groupby(conditions_of(series), lambda each: (each.level, by_value and each.value)):
        first, *_ = group = list(together)
        sweeps, standards = _by_range(experiment.sweep, group, config)
        steps += [first, *_within(first, plan_standards(config.bench, standards)), Select(experiment.device)]
        for condition in group:
            label, sweep = sweeps[condition.power_dbm]
            steps += [condition] * (condition is not first)
            steps += [
                replace(step, name=f"{condition.name}_{step.name}", sweep=sweep, calibration=label)
                if isinstance(step, Measure)
                else step
                for step in _within(condition, plan_device(experiment))
            ]
    return Plan(steps)


def _by_range(
    like: SweepConfig, group: list[Reach], config: Config
) -> tuple[dict[float | None, tuple[str, SweepConfig | None]], dict[str, SweepConfig | None]]:
    """The label and the sweep of each power; and the standards' sweep for each label."""
    name, attenuator = group[0].name, config.bench.vna.attenuator
    powers_dbm = sorted({each.power_dbm for each in group if each.power_dbm is not None}, reverse=True)
    if not powers_dbm:
        return {None: (name, None)}, {name: None}
    settings_db: dict[float, float | None] = dict.fromkeys(powers_dbm, like.source_attenuation_db)
    if like.source_attenuation_db is None and attenuator is not None:
        settings_db |= attenuator.settings_db(powers_dbm)
    sweeps: dict[float | None, tuple[str, SweepConfig | None]] = {}
    standards: dict[str, SweepConfig | None] = {}
    for power_dbm, setting_db in settings_db.items():
        # Where the analyser picks the range, any two powers may be in different ones.
        label = f"{name}_{power_dbm:g}dBm" if setting_db is None else f"{name}_att{setting_db:g}"
        sweeps[power_dbm] = label, like.model_copy(update={"power_dbm": power_dbm, "source_attenuation_db": setting_db})
        standards.setdefault(label, sweeps[power_dbm][1])
    return sweeps, standards


def plan_each(series: SeriesConfig, plan_at: Callable[[str], Plan]) -> Plan:
    """A whole plan at each condition, for resonances that move. `plan_at` is given the prefix of its names."""
    steps: list[Step] = []
    warnings: list[str] = []
    for condition in conditions_of(series):
        plan = plan_at(prefix := f"{condition.name}_")
        steps += [condition, *(_renamed(step, prefix) for step in _within(condition, plan.steps))]
        warnings += [f"At {condition.text}: {warning}" for warning in plan.warnings]
    return Plan(steps, warnings)


def _within(condition: Reach, steps: Iterable[Step]) -> list[Step]:
    return [replace(step, condition=condition.condition) if isinstance(step, Measure) else step for step in steps]


def _renamed(step: Step, prefix: str) -> Step:
    if isinstance(step, Measure) and (label := step.calibration) is not None:
        is_standard = step.role in STANDARD_ROLES  # whose name ends in its label
        name = step.name.removesuffix(label) + prefix + label if is_standard else prefix + step.name
        return replace(step, name=name, calibration=prefix + label)
    return replace(step, name=prefix + step.name) if isinstance(step, Measure | Locate | Adapt) else step
