"""Leaving a resonator or a device out of the rest of a plan."""

from collections.abc import Collection, Set
from dataclasses import replace

from cryocal.plans.steps import Adapt, Locate, Measure, Plan, Select, Step, Turn


def skippable(plan: Plan, done: Set[int]) -> list[str]:
    """Return the devices and resonators that still have sweeps to come."""
    to_come = {step.name for step in Plan(plan.steps[max(done, default=-1) + 1 :]).measures if step.is_device}
    names = (name for path, step in plan.with_paths() if step.name in to_come for name in (path, step.resonator))
    return [name for name in dict.fromkeys(names) if name]


def without_skipped(plan: Plan, done: Set[int], skipped: Collection[str]) -> Plan:
    """Drop the coming sweeps of these devices and resonators, with the moves and standards that only they need.

    Steps that are done keep their places, because the journal refers to them by index.
    """
    if not skipped or not set(skipped) & set(skippable(plan, done)):
        return plan
    cut = max(done, default=-1) + 1
    past = {step.name for step in Plan(plan.steps[:cut]).measures}
    dropped = {
        step.name
        for path, step in plan.with_paths()
        if step.name not in past and (path in skipped or step.resonator in skipped)
    }
    needed = {
        step.calibration for step in plan.measures if step.name in past or (step.is_device and step.name not in dropped)
    }
    dropped |= {step.name for step in plan.measures if step.calibration not in {*needed, None}}
    rest = [
        step for step in plan.steps[cut:] if not (isinstance(step, Measure | Adapt | Locate) and step.name in dropped)
    ]
    return replace(plan, steps=[*plan.steps[:cut], *_without_idle_moves(rest)])


def _without_idle_moves(steps: list[Step]) -> list[Step]:
    """Drop each move that no sweep follows before the next move of its kind."""
    kept: list[Step] = []
    awaited: set[type] = set()
    for step in reversed(steps):
        if isinstance(step, Measure):
            awaited |= {Select, Turn} if step.is_device else {Select}
        elif isinstance(step, Select | Turn):
            if type(step) not in awaited:
                continue
            awaited.remove(type(step))
        kept.append(step)
    return kept[::-1]
