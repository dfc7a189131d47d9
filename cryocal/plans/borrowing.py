"""A plan whose first standards are taken from an earlier run."""

from collections.abc import Mapping
from dataclasses import replace

from cryocal.config.experiment import ResonatorExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.plans.steps import DEVICE_ROLES, STANDARD_ROLES, Measure, Plan, Select, Step

_GRID = ("start_hz", "stop_hz", "points")
_LIKE_SPAN = 2.0  # times wider, narrower or coarser than the sweep that was planned
_LEAST_MARGIN = 0.25  # of the span, between the resonance and either end


def first_standards(plan: Plan) -> slice:
    """The steps of the first visit to the standards. Empty if there is none."""

    def is_standard(index: int) -> bool:
        step = plan.steps[index + isinstance(plan.steps[index], Select) : index + 2][:1]
        return bool(step) and isinstance(step[0], Measure) and step[0].role in STANDARD_ROLES

    end = len(plan.steps)
    start = next(filter(is_standard, range(end)), end)
    return slice(start, next((index for index in range(start, end) if not is_standard(index)), end))


def wanted_sweeps(plan: Plan, config: Config) -> dict[str, SweepConfig]:
    """By label of the first standards: the first sweep of a device that it corrects."""
    labels = [step.calibration for step in plan.steps[first_standards(plan)] if isinstance(step, Measure)]
    found: dict[str, SweepConfig] = {}
    for step in plan.steps:
        if isinstance(step, Measure) and step.role in DEVICE_ROLES and step.calibration in labels:
            found.setdefault(step.calibration or "", step.sweep or config.experiment.sweep)
    return found


def covers(lent: SweepConfig, wanted: SweepConfig, config: Config) -> bool:
    """Whether standards on the `lent` grid will do for this sweep, moved onto that grid if need be."""
    if not isinstance(config.experiment, ResonatorExperiment):
        return all(getattr(lent, key) == getattr(wanted, key) for key in _GRID)
    lent_hz, wanted_hz = lent.stop_hz - lent.start_hz, wanted.stop_hz - wanted.start_hz
    resonance_hz = wanted.start_hz + wanted_hz / 2
    margin_hz = min(resonance_hz - lent.start_hz, lent.stop_hz - resonance_hz)
    if config.experiment.adaptive is not None:  # its sweeps are interpolated, and need room to follow the resonance
        return margin_hz >= wanted_hz
    return (
        margin_hz >= _LEAST_MARGIN * lent_hz
        and wanted_hz / _LIKE_SPAN <= lent_hz <= wanted_hz * _LIKE_SPAN
        and lent_hz / lent.points <= _LIKE_SPAN * wanted_hz / wanted.points
    )


def with_borrowed(plan: Plan, lent: Mapping[str, SweepConfig], config: Config) -> tuple[Plan, range]:
    """The lent standards in steps of their own, before any that are left to measure; and which steps those are.

    They keep their Selects, so that one that is lost can be measured like any other. What they correct takes
    their grid and their attenuator setting.
    """
    keeps_grid = isinstance(config.experiment, ResonatorExperiment) and config.experiment.adaptive is not None

    def moved(step: Step) -> Step:
        if not isinstance(step, Measure) or step.calibration is None or step.calibration not in lent:
            return step
        keys = ("source_attenuation_db", *(() if keeps_grid and step.role not in STANDARD_ROLES else _GRID))
        own = step.sweep or config.experiment.sweep
        sweep = own.model_copy(update={key: getattr(lent[step.calibration], key) for key in keys})
        return step if sweep == own else replace(step, sweep=sweep)

    def part(*, is_lent: bool) -> list[Step]:
        own = [step for step in steps[visit] if not isinstance(step, Measure) or (step.calibration in lent) == is_lent]
        return own if any(isinstance(step, Measure) for step in own) else []

    steps, visit = list(map(moved, plan.steps)), first_standards(plan)
    borrowed = part(is_lent=True)
    steps = [*steps[: visit.start], *borrowed, *part(is_lent=False), *steps[visit.stop :]]
    return replace(plan, steps=steps), range(visit.start, visit.start + len(borrowed))


def without_first_standards(plan: Plan) -> Plan:
    """What is left to do if all can be borrowed, for the estimate."""
    visit = first_standards(plan)
    return replace(plan, steps=[*plan.steps[: visit.start], *plan.steps[visit.stop :]])
