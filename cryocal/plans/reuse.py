"""A plan whose first standards are copied from an earlier run."""

from collections.abc import Mapping
from dataclasses import replace

from cryocal.config.experiment import Grid, SweepConfig
from cryocal.config.root import Config
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import first_standards, standard_sweeps
from cryocal.plans.steps import Measure, Plan, Step

_GRID_FIELDS = ("start_hz", "stop_hz", "points")
_LIKE_SPAN = 2.0  # times wider, narrower or coarser than the sweep that was planned
_LEAST_MARGIN = 0.25  # of the span, between the middle of the planned sweep and either end


def wanted_sweeps(plan: Plan, config: Config) -> dict[CalibrationKey, SweepConfig]:
    """For each set among the first standards, return the first sweep of a device that it corrects."""
    keys = standard_sweeps(plan.steps[first_standards(plan)])
    found: dict[CalibrationKey, SweepConfig] = {}
    for step in plan.measures:
        if step.is_device and step.calibration is not None and step.calibration in keys:
            found.setdefault(step.calibration, step.sweep or config.experiment.sweep)
    return found


def covers(stored: SweepConfig, wanted: SweepConfig, grid: Grid) -> bool:
    """Whether standards on the `stored` frequencies can correct the wanted sweep, once it is moved onto them."""
    if grid == "exact":
        return all(getattr(stored, name) == getattr(wanted, name) for name in _GRID_FIELDS)
    stored_hz, wanted_hz = stored.stop_hz - stored.start_hz, wanted.stop_hz - wanted.start_hz
    middle_hz = wanted.start_hz + wanted_hz / 2
    margin_hz = min(middle_hz - stored.start_hz, stored.stop_hz - middle_hz)
    if grid == "interpolated":  # such sweeps need room to follow what they measure
        return margin_hz >= wanted_hz
    return (
        margin_hz >= _LEAST_MARGIN * stored_hz
        and wanted_hz / _LIKE_SPAN <= stored_hz <= wanted_hz * _LIKE_SPAN
        and stored_hz / stored.points <= _LIKE_SPAN * wanted_hz / wanted.points
    )


def with_reused(plan: Plan, reused: Mapping[CalibrationKey, SweepConfig], config: Config) -> tuple[Plan, range]:
    """Put the reused standards before any that must still be measured. Return the plan and the reused steps.

    The reused standards keep their Select steps, so that a lost one can be measured like any other. The sweeps
    that they correct take over their frequencies and their attenuator setting.
    """

    def moved(step: Step) -> Step:
        if not isinstance(step, Measure) or step.calibration is None or step.calibration not in reused:
            return step
        keeps_grid = config.experiment.grid == "interpolated" and not (step.is_standard or step.role == "again")
        names = ("source_attenuation_db", *(() if keeps_grid else _GRID_FIELDS))
        own = step.sweep or config.experiment.sweep
        sweep = own.changed(**{name: getattr(reused[step.calibration], name) for name in names})
        return step if sweep == own else replace(step, sweep=sweep)

    def part(*, is_reused: bool) -> list[Step]:
        own = [
            step for step in steps[visit] if not isinstance(step, Measure) or (step.calibration in reused) == is_reused
        ]
        return own if Plan(own).measures else []

    steps, visit = list(map(moved, plan.steps)), first_standards(plan)
    copied = part(is_reused=True)
    steps = [*steps[: visit.start], *copied, *part(is_reused=False), *steps[visit.stop :]]
    return replace(plan, steps=steps), range(visit.start, visit.start + len(copied))
