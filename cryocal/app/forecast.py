"""The time that a run has left."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cryocal.config.root import Config
from cryocal.plans.cost import StepDurations
from cryocal.plans.counting import count_text
from cryocal.plans.steps import Plan, Reach
from cryocal.store.journal import JournalEntry
from cryocal.units import duration_text


class Forecast:
    """The plan's durations, scaled by how fast the steps so far have really gone."""

    def __init__(self, durations_s: ArrayLike, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._pace = 1.0
        self._index = 0
        self._first: int | None = None
        self.replan(durations_s)
        self._run_began_s = self._step_began_s = now()

    def replan(self, durations_s: ArrayLike) -> None:
        """Replace the planned durations. The steps so far must be the same."""
        self._begins_s = np.concatenate([[0.0], np.cumsum(durations_s)])

    def begin(self, index: int, *, after_wait: bool = False) -> None:
        """Note that a step begins. Waits for the fridge and skipped steps do not count towards the pace."""
        if after_wait or index > self._index + 1:
            self._first = None
        self._index, self._step_began_s = index, self._now()
        if self._first is None:
            self._first, self._run_began_s = index, self._step_began_s
        planned_s = self._begins_s[index] - self._begins_s[self._first]
        if planned_s > 0.02 * self._begins_s[-1]:  # one short step says little of the pace
            self._pace = (self._step_began_s - self._run_began_s) / planned_s

    @property
    def fraction_done(self) -> float:
        return float(self._begins_s[self._index] / (self._begins_s[-1] or 1))

    @property
    def planned_left_s(self) -> float:
        return float(self._begins_s[-1] - self._begins_s[self._index])

    def remaining_s(self) -> float:
        begin_s, end_s = self._begins_s[self._index : self._index + 2]
        this_step_s = max((end_s - begin_s) * self._pace - (self._now() - self._step_began_s), 0.0)
        return float(this_step_s + (self._begins_s[-1] - end_s) * self._pace)


class Countdown:
    """Follows a run, and gives its place and the time left in the same words to the terminal and to the page."""

    def __init__(self, config: Config) -> None:
        self.forecast = Forecast([1.0])
        self._config, self._durations, self._index = config, StepDurations(config), 0
        self._has_waited = self._waits_ahead = False

    def on_step(self, index: int, plan: Plan) -> None:
        steps = plan.steps
        if plan is not self._durations.plan:
            self.forecast.replan(self._durations.of(plan))
        self.forecast.begin(index, after_wait=self._has_waited or isinstance(steps[index - 1], Reach))
        self._index, self._has_waited = index, False
        self._waits_ahead = bool(self._config.fridge) and any(isinstance(step, Reach) for step in steps[index:])

    def on_event(self, entry: JournalEntry) -> None:
        self._has_waited |= entry["event"] in ("hold", "pause", "excursion", "wait")

    def place(self) -> str:
        plan = self._durations.plan
        count = count_text(plan, len(plan.steps) + self._durations.added_steps, self._index)
        return f"step {self._index + 1} of {count}"

    def time_left(self) -> str:
        if not self._durations.plan.steps:
            return ""
        waits = ", plus waits" if self._waits_ahead else ""
        if self._config.is_simulated:  # the simulator's pace says nothing of a fridge's
            return f"{duration_text(self.forecast.planned_left_s)} of fridge time left{waits}"
        return f"{duration_text(self.forecast.remaining_s())} left{waits}"
