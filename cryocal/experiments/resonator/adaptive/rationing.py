"""The time that one power of one resonator has, and the error that it should aim at."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass

from cryocal.experiments.resonator.adaptive.budget import TimeSharing
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.plans.steps import Measure


@dataclass
class TimeAllowance:
    """The averaging time left for one resonator at one power. It reflects later changes to the track."""

    sharing: TimeSharing
    track: Track
    step: Measure
    later_steps: list[Measure]
    """The other powers and resonators of this condition, one step for each."""
    needs_mw_s: Mapping[str, float | None]
    """The need of each resonator, as earlier decisions in this condition found it."""
    spent_before_s: float
    """The duration of the sweeps that those decisions reviewed."""
    allowance_s: float | None
    assumed_need_mw_s: float

    @property
    def _budget_left_s(self) -> float | None:
        """The time left in the budget, or None if there is no budget."""
        spent_s = self.spent_before_s + self.track.took_s
        return None if self.allowance_s is None else self.allowance_s - spent_s

    @property
    def left_s(self) -> float:
        left_s = self.sharing.adaptive.longest_s - self.track.spent_s
        if (budget_left_s := self._budget_left_s) is None:
            return left_s
        return min(left_s, budget_left_s - self.sharing.shortest_s * len(self.later_steps))

    @property
    def goal(self) -> float:
        if (budget_left_s := self._budget_left_s) is None:
            return self.sharing.error([], None)
        return self.sharing.error(self._needs_s([self.step, *self.later_steps]), budget_left_s + self.track.spent_s)

    def share_s(self, goal: float) -> float:
        return self.sharing.duration_s(self._needs_s([self.step])[0], goal)

    def dwell_in(self, duration_s: float) -> float:
        return duration_s * self.sharing.dwell_share / self.sharing.directions

    def _needs_s(self, steps: list[Measure]) -> list[float]:
        """Return the need of each step. A resonator that is not yet measured gets the median of the others."""
        latest = dict(self.needs_mw_s)
        known: dict[str | None, float] = {
            name: need for name, need in (latest | {self.track.resonator: self.track.need_mw_s}).items() if need
        }
        usual = statistics.median(known.values() or [self.assumed_need_mw_s])
        return [
            self.sharing.need_s(known.get(step.resonator, usual), step.sweep.power_dbm) for step in steps if step.sweep
        ]
