"""How far a plan has come. The answers are kept up to date, so that they cost no more in a long plan."""

from collections import Counter
from collections.abc import Iterable

from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import visit_of
from cryocal.plans.steps import Measure, Plan, Splice, Step


class Agenda:
    """A plan, and the indices of its steps that are `done`. Change either only through the methods."""

    def __init__(self, plan: Plan, done: Iterable[int]) -> None:
        self.plan, self.done = plan, set(done)
        self.reached = max(self.done, default=-1)
        """The index of the furthest step that is done."""
        self._gaps = {index for index in range(self.reached) if index not in self.done}
        self._count_afresh()

    def next_index(self) -> int | None:
        """Return the next step. A lost sweep of a device comes last, when its standards are sure to be stored."""
        steps, gaps = self.plan.steps, sorted(self._gaps)
        at_once = [index for index in gaps if not (isinstance(step := steps[index], Measure) and step.is_device)]
        in_turn = [self.reached + 1] if self.reached + 1 < len(steps) else []
        return next(iter(at_once + in_turn + gaps), None)

    def mark_done(self, index: int) -> None:
        if index not in self.done:
            self._count([self.plan.steps[index]], -1)
        self.done.add(index)
        self._gaps.update(range(self.reached + 1, index))
        self._gaps.discard(index)
        self.reached = max(self.reached, index)

    def take_up_again(self, index: int) -> None:
        if index in self.done:
            self._count([self.plan.steps[index]], 1)
            self.done.remove(index)
            self._gaps.add(index)

    def replan(self, splice: Splice, warnings: list[str]) -> None:
        old, self.plan = self.plan, self.plan.spliced(splice, warnings)
        if old.is_calibration != self.plan.is_calibration:
            self._count_afresh()
            return
        self._count((step for at, step in enumerate(splice.steps, splice.start) if at not in self.done), 1)
        self._count((old.steps[at] for at in range(splice.start, splice.stop) if at not in self.done), -1)

    def keys_in_use(self, like: Measure) -> frozenset[CalibrationKey]:
        """Return the keys that the sweeps to come need, among those measured together with the standards of `like`."""
        if (visit := visit_of(like)) not in self._in_use:
            self._in_use[visit] = frozenset(key for key in self._needed if key.condition == visit)
        return self._in_use[visit]

    def _count_afresh(self) -> None:
        self._standards_alone = self.plan.is_calibration
        self._needed = Counter[CalibrationKey]()
        self._in_use: dict[int | None, frozenset[CalibrationKey]] = {}
        self._count((step for index, step in enumerate(self.plan.steps) if index not in self.done), 1)

    def _count(self, steps: Iterable[Step], change: int) -> None:
        for step in steps:
            if isinstance(step, Measure) and (key := step.calibration) and (step.is_device or self._standards_alone):
                if key not in self._needed or self._needed[key] + change == 0:
                    self._in_use.pop(key.condition, None)
                self._needed[key] += change
                if self._needed[key] == 0:
                    del self._needed[key]
