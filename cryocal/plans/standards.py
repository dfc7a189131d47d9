"""The steps of a calibration."""

import re
from collections.abc import Mapping, Set
from dataclasses import replace

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import SweepConfig
from cryocal.plans.steps import STANDARD_ROLES, Measure, Plan, Role, Select, Step

_ROLES: dict[str, Role] = {"thru": "thru", "reflect": "reflect"}


def role_of(standard: str) -> Role:
    return _ROLES.get(standard, "line")


def plan_standards(bench: BenchConfig, sweeps: Mapping[str, SweepConfig | None]) -> list[Step]:
    """One visit to each way, with a sweep for each label: pulses heat the fridge, and sweeps do not."""
    steps: list[Step] = []
    for standard in bench.standard_ways:
        steps.append(Select(standard))
        for label, sweep in sweeps.items():
            name, switch_terms = (
                f"{standard}_{label}" if label else standard,
                standard == "thru" and bench.vna.switch_terms,
            )
            steps.append(Measure(name, role_of(standard), switch_terms, sweep, label))
    return steps


def visit_of(label: str | None) -> str:
    """What the labels of standards that are measured together have in common: in a series, their condition."""
    match = re.match(r"c\d+(?=_|$)", label or "")
    return match[0] if match else ""


def with_new_standards(plan: Plan, done: Set[int], bench: BenchConfig, like: Measure) -> Plan:
    """The standards of `like` again from where the run stands, and the sweeps still to come labelled as theirs.

    Steps that are done keep their places, which the journal refers to.
    """

    cut = max(done, default=-1) + 1
    ours = {
        index: step
        for index, step in enumerate(plan.steps)
        if isinstance(step, Measure)
        and step.calibration is not None
        and visit_of(step.calibration) == visit_of(like.calibration)
    }
    to_come = {index: step for index, step in ours.items() if index not in done}
    thrus = {step.calibration: step for step in ours.values() if step.role == "thru"}
    # Standards that were given up have lost their label, but their names are taken.
    names = (step.name for step in plan.steps if isinstance(step, Measure) and step.role == "thru")
    generation = 1 + max(_split(name)[1] for name in names if visit_of(name[5:]) == visit_of(like.calibration))
    standards_alone = plan.is_calibration
    new_labels = {
        step.calibration: f"{_split(step.calibration)[0]}_cal{generation}".lstrip("_")
        for step in to_come.values()
        if (standards_alone or step.role not in STANDARD_ROLES) and step.calibration is not None
    }
    unfinished = {step.calibration for index, step in to_come.items() if step.role in STANDARD_ROLES and index >= cut}

    def relabelled(index: int, step: Step) -> Step:
        if not isinstance(step, Measure):
            return step
        if step.role in STANDARD_ROLES:
            return replace(step, calibration=None) if step.calibration in unfinished else step
        return replace(step, calibration=new_labels[step.calibration or ""]) if index in to_come else step

    def is_replaced(index: int) -> bool:
        if isinstance(step := plan.steps[index], Select) and step.path in bench.standard_ways:
            return is_replaced(index + 1)
        return index in ours and ours[index].role in STANDARD_ROLES

    steps = [relabelled(index, step) for index, step in enumerate(plan.steps)]
    rest = [steps[index] for index in range(cut, len(steps)) if not is_replaced(index)]
    if rest and not isinstance(rest[0], Select):
        rest.insert(0, Select(plan.path_at(cut)))
    standards = plan_standards(bench, {new: thrus[old].sweep for old, new in new_labels.items()})
    standards = [replace(step, condition=like.condition) if isinstance(step, Measure) else step for step in standards]
    return replace(plan, steps=[*steps[:cut], *standards, *rest])


def without_steps(plan: Plan, span: slice) -> Plan:
    """Standards whose set is no longer whole lose their label, and so calibrate nothing."""
    broken = {
        step.calibration for step in plan.steps[span] if isinstance(step, Measure) and step.role in STANDARD_ROLES
    }
    kept = [*plan.steps[: span.start], *plan.steps[span.stop :]]
    steps = [
        replace(step, calibration=None) if isinstance(step, Measure) and step.calibration in broken else step
        for step in kept
    ]
    return replace(plan, steps=steps)


def _split(label: str) -> tuple[str, int]:
    """What it labels, and which calibration of that it is."""
    match = re.fullmatch(r"(.*?)_?cal(\d+)", label)
    return (match[1], int(match[2])) if match else (label, 1)
