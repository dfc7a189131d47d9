"""The time that a run has left."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike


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

    def remaining_s(self) -> float:
        begin_s, end_s = self._begins_s[self._index : self._index + 2]
        this_step_s = max((end_s - begin_s) * self._pace - (self._now() - self._step_began_s), 0.0)
        return float(this_step_s + (self._begins_s[-1] - end_s) * self._pace)
