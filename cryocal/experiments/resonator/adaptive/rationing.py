"""The time that one power of one resonator has, and the error that it should aim at."""

import statistics
from dataclasses import dataclass
from typing import Any

from cryocal.experiments.resonator.adaptive.budget import Sharing
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.plans.steps import Measure


@dataclass
class TimeAllowance:
    """It follows the track as that changes."""

    sharing: Sharing
    track: Track
    step: Measure
    to_come: list[Measure]
    """The other powers and resonators of this condition, one step for each."""
    outcomes: list[dict[str, Any]]
    """Of this condition's decisions so far."""
    allowance_s: float | None
    assumed_need_mw_s: float

    @property
    def _pool_s(self) -> float | None:
        """What the budget has left."""
        spent_s = sum(outcome.get("took_s", 0.0) for outcome in self.outcomes) + self.track.took_s
        return None if self.allowance_s is None else self.allowance_s - spent_s

    @property
    def left_s(self) -> float:
        left_s = self.sharing.adaptive.longest_s - self.track.spent_s
        if (pool_s := self._pool_s) is None:
            return left_s
        return min(left_s, pool_s - self.sharing.shortest_s * len(self.to_come))

    @property
    def goal(self) -> float:
        if (pool_s := self._pool_s) is None:
            return self.sharing.error([], None)
        return self.sharing.error(self._needs_s([self.step, *self.to_come]), pool_s + self.track.spent_s)

    def share_s(self, goal: float) -> float:
        return self.sharing.duration_s(self._needs_s([self.step])[0], goal)

    def dwell_in(self, duration_s: float) -> float:
        return duration_s * self.sharing.dwell_share / 2

    def _needs_s(self, steps: list[Measure]) -> list[float]:
        """A resonator that has not been seen is taken to be like those that have."""
        latest = {outcome["resonator"]: outcome.get("need_mw_s") for outcome in self.outcomes}
        known = {name: need for name, need in (latest | {self.track.resonator: self.track.need_mw_s}).items() if need}
        usual = statistics.median(known.values() or [self.assumed_need_mw_s])
        return [
            self.sharing.need_s(known.get(step.resonator, usual), step.sweep.power_dbm) for step in steps if step.sweep
        ]
