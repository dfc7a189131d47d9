"""The time that one power of one resonator has, and the error that it should aim at."""

import statistics
from dataclasses import dataclass
from functools import cached_property

from cryocal.experiments.resonator.adaptive.budget import TimeSharing
from cryocal.experiments.resonator.adaptive.history import PlanHistory
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.plans.steps import Measure


@dataclass
class TimeAllowance:
    """The averaging time left for one resonator at one power. It reflects later changes to the track."""

    sharing: TimeSharing
    track: Track
    step: Measure
    history: PlanHistory
    allowance_s: float | None
    assumed_need_mw_s: float

    @cached_property
    def later_steps(self) -> list[Measure]:
        """The other powers and resonators of this condition, one step for each."""
        groups = (
            own for (condition, _), own in self.history.powers_to_come.items() if condition == self.step.condition
        )
        return [step for own in groups for step in own.values() if step is not self.step]

    @property
    def own_later_steps(self) -> list[Measure]:
        """Those of `later_steps` that belong to this resonator."""
        own = self.history.powers_to_come[self.step.condition, self.step.resonator]
        return [step for step in own.values() if step is not self.step]

    @property
    def _budget_left_s(self) -> float | None:
        """The time left in the budget, or None if there is no budget."""
        spent_s = self.history.spent_s[self.step.condition] + self.track.took_s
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
        latest = {name: track.need_mw_s for name, track in self.history.latest[self.step.condition].items()}
        known: dict[str | None, float] = {
            name: need for name, need in (latest | {self.track.resonator: self.track.need_mw_s}).items() if need
        }
        usual = statistics.median(known.values() or [self.assumed_need_mw_s])
        return [
            self.sharing.need_s(known.get(step.resonator, usual), step.sweep.power_dbm) for step in steps if step.sweep
        ]
