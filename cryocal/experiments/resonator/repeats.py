"""Repeat the power sweeps of a chip, a number of times or for a duration.

The plan holds only the next repeat, behind a decision. The decision adds the repeat after that, or ends the series.
A last wait stands for the time of those that are not planned yet, and is never carried out.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from cryocal.errors import CryocalError
from cryocal.experiments.resonator.settings import RepeatsConfig
from cryocal.plans.cost import sweep_s
from cryocal.plans.steps import Adapt, Measure, Plan, Step, Wait
from cryocal.store.folder import RunFolder
from cryocal.store.sweeps import read_run_sweep
from cryocal.sweep import SweepInfo

_DECISION = re.compile(r"(?P<stem>.*_repeat)(?P<number>\d+)")


def is_decision(step: Step) -> bool:
    return isinstance(step, Adapt) and _DECISION.fullmatch(step.name) is not None


def plan_repeats(repeats: RepeatsConfig, prefix: str, first: list[Step], second: list[Step]) -> list[Step]:
    """Return the steps that follow a chip's `first` power sweeps. `second` has the sweeps of one repeat."""
    began_s = max(repeats.interval_s, _sweeping_s(first))
    rest = Wait(_time_after_s(repeats, 2, began_s, _sweeping_s(second)))
    return [Adapt(f"{prefix}_repeat2"), Wait(began_s - _sweeping_s(first)), *second, rest]


def _sweeping_s(steps: list[Step]) -> float:
    return sum(sweep_s(step.sweep) for step in steps if isinstance(step, Measure) and step.sweep)


def _repeats_after(repeats: RepeatsConfig, number: int, began_s: float, each_s: float) -> int:
    """Return how many more repeats are expected after this one, which begins `began_s` after the first."""
    by_time = ((repeats.duration_s or math.inf) - began_s) / max(repeats.interval_s, each_s, 1e-3)
    return max(math.floor(min((repeats.count or math.inf) - number, by_time)), 0)


def expected_repeats(repeats: RepeatsConfig, plan: Plan) -> int:
    """Return how often the first chip of a new plan is expected to be measured, the first time included."""
    sweeps = [(path, step) for path, step in plan.with_paths() if step.resonator]
    own = [step for path, step in sweeps if (path, step.condition) == (sweeps[0][0], sweeps[0][1].condition)]
    first_s, each_s = (_sweeping_s([step for step in own if step.repeat == number]) for number in (None, 2))
    began_s = max(repeats.interval_s, first_s)
    if not each_s or began_s > (repeats.duration_s or math.inf):
        return 1
    return 2 + _repeats_after(repeats, 2, began_s, each_s)


def _time_after_s(repeats: RepeatsConfig, number: int, began_s: float, each_s: float) -> float:
    return round(_repeats_after(repeats, number, began_s, each_s) * max(repeats.interval_s, each_s), 1)


def after_decision(plan: Plan, index: int, repeats: RepeatsConfig, folder: RunFolder) -> Plan:
    """Time the repeat that follows the decision at `index` and plan the next, or end the series."""
    steps, decision = plan.steps, plan.steps[index]
    assert isinstance(decision, Adapt)
    match = _DECISION.fullmatch(decision.name)
    assert match is not None
    if decision.outcome is not None:  # decided just before an interruption
        return plan
    waits = (at for at in range(index, len(steps)) if isinstance(steps[at], Wait))
    start, end, number = next(waits), next(waits), int(match["number"])
    between, own = steps[index + 1 : start], steps[start + 1 : end]  # new standards may have been put between
    first, last = _first_and_last(plan, index, folder)
    first_s, ended_s = (first.time_s, last.time_s + last.duration_s) if first and last else (0.0, 0.0)
    before_s = next((step.until_s for at in reversed(range(index)) if isinstance(step := steps[at], Wait)), None)
    due_s = max((before_s if number > 2 and before_s else first_s) + repeats.interval_s, ended_s)
    done = [*steps[:index], replace(decision, outcome={}), *between]
    if not Plan(own).measures or not first or due_s - first_s > (repeats.duration_s or math.inf):
        return replace(plan, steps=[*done, *steps[end + 1 :]])
    done += [Wait(round(due_s - ended_s, 3), due_s), *own]
    if number < (repeats.count or math.inf):
        each_s = _sweeping_s(own)
        period_s = max(repeats.interval_s, each_s)
        done += [Adapt(f"{match['stem']}{number + 1}"), Wait(period_s - each_s)]
        done += [_renumbered(step, number) for step in own]
        done.append(Wait(_time_after_s(repeats, number + 1, due_s - first_s + period_s, each_s)))
    return replace(plan, steps=[*done, *steps[end + 1 :]])


def _renumbered(step: Step, number: int) -> Step:
    if isinstance(step, Measure | Adapt):
        step = replace(step, name=step.name.replace(f"_t{number}_", f"_t{number + 1}_"))
    return replace(step, repeat=number + 1) if isinstance(step, Measure) else step


def _first_and_last(plan: Plan, index: int, folder: RunFolder) -> tuple[SweepInfo | None, SweepInfo | None]:
    """Return the first and the last stored sweep of the resonators on this chip, in this condition."""

    def sweeps_in(indices: Iterable[int]) -> Iterator[tuple[tuple[str, int | None], str]]:
        for at in indices:
            if isinstance(step := plan.steps[at], Measure) and step.resonator:
                yield (plan.path_at(at), step.condition), step.name

    own, _ = next(sweeps_in(reversed(range(index))))

    def first_readable(indices: Iterable[int]) -> SweepInfo | None:
        for name in (name for place, name in sweeps_in(indices) if place == own):
            try:
                return read_run_sweep(folder, name).info
            except CryocalError:
                continue
        return None

    return first_readable(range(index)), first_readable(reversed(range(index)))
