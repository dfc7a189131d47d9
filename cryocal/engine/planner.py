"""What the engine needs of an experiment. It knows no kind of experiment itself."""

from typing import Protocol

from cryocal.config.root import Config
from cryocal.plans.steps import Measure, Plan
from cryocal.runs.vetting import Doubt, EarlierSweeps
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep


class Planner(Protocol):
    config: Config

    def whole_plan(self) -> Plan: ...

    def revise(self, plan: Plan, index: int, folder: RunFolder) -> Plan: ...

    def vet(self, step: Measure, sweep: Sweep, earlier: EarlierSweeps) -> list[Doubt]: ...
