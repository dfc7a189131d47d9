"""What the plan says of the decisions so far and the sweeps to come, kept up to date as the plan changes."""

from collections import defaultdict

from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.plans.steps import Adapt, Measure, Plan, Splice


class PlanHistory:
    """Follows a plan from one decision to the next, and looks only at the steps that are new or newly done."""

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self.plan, self._passed = Plan([]), 0
        self.sweeps: dict[str, Measure] = {}
        self.latest: defaultdict[int | None, dict[str, Track]] = defaultdict(dict)
        """The outcome of the latest decision, by condition and resonator."""
        self.spent_s: defaultdict[int | None, float] = defaultdict(float)
        """The duration of the sweeps that the decisions have reviewed, by condition."""
        self.powers_to_come: defaultdict[tuple[int | None, str | None], dict[str, Measure]] = defaultdict(dict)
        """The first sweep of each power that is still to come, by condition and resonator, and then by name."""

    def take_up(self, plan: Plan, index: int) -> None:
        """Move on to the decision at `index`. The decisions before the last one must not have changed."""
        if index < self._passed:
            self._forget()
        self._follow(self.plan.splice_to(plan))
        self.plan = plan
        for step in plan.steps[self._passed : index]:
            if isinstance(step, Measure):
                self.powers_to_come[step.condition, step.resonator].pop(step.name, None)
            elif isinstance(step, Adapt) and step.outcome:
                track = Track.from_record(step.outcome)
                self.latest[track.condition][track.resonator] = track
                self.spent_s[track.condition] += track.took_s
        self._passed = index

    def _follow(self, splice: Splice) -> None:
        for step in Plan(self.plan.steps[splice.start : splice.stop]).measures:
            self.sweeps.pop(step.name, None)
            self.powers_to_come[step.condition, step.resonator].pop(step.name, None)
        for at, each in enumerate(splice.steps, splice.start):
            if isinstance(each, Measure):
                self.sweeps[each.name] = each
                if each.role == "power" and at >= self._passed:
                    self.powers_to_come[each.condition, each.resonator][each.name] = each
