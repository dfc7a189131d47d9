"""The plan of whichever experiment a configuration holds."""

from collections.abc import Iterable
from dataclasses import replace

from cryocal.config.experiment import CavityExperiment
from cryocal.config.root import Config
from cryocal.plans.cavity import plan_cavity
from cryocal.plans.resonator import plan_resonator
from cryocal.plans.series import plan_cavity_series, plan_each
from cryocal.plans.steps import Home, Locate, Plan, Reach, Step


def plan_of(config: Config, done: Iterable[Step] = ()) -> Plan:
    """The same findings in `done` always give the same plan. What is not found yet is guessed, for the estimate."""
    experiment, series = config.experiment, config.series
    found_hz = {step.name: step.found_hz for step in done if isinstance(step, Locate)}

    def plan_at(prefix: str) -> Plan:
        if isinstance(experiment, CavityExperiment):
            return plan_cavity(experiment, config.bench)
        own_hz = {name.removeprefix(prefix): found for name, found in found_hz.items() if name.startswith(prefix)}
        return plan_resonator(experiment, config.bench, own_hz)

    if series is not None:
        return (
            plan_cavity_series(experiment, config, series)
            if isinstance(experiment, CavityExperiment)
            else plan_each(series, plan_at)
        )
    plan = plan_at("")
    if config.fridge is None:
        return plan
    cut = int(isinstance(plan.steps[0], Home))  # a dead motor shows before the wait
    return replace(plan, steps=[*plan.steps[:cut], Reach(), *plan.steps[cut:]])


def after_finding(plan: Plan, index: int, located: Locate, config: Config) -> Plan:
    """Only the present condition is planned anew: earlier ones may have been recalibrated or cut short."""
    fresh = plan_of(config, [*plan.steps[:index], located])
    if config.series is None:
        return fresh
    reach = next(step for step in reversed(plan.steps[:index]) if isinstance(step, Reach))
    old, new = plan.span_of(reach), fresh.span_of(reach)
    return Plan([*plan.steps[: old.start], *fresh.steps[new], *plan.steps[old.stop :]], fresh.warnings)
