"""Deciding an adaptive sweep from those that are stored."""

from dataclasses import dataclass

from cryocal.config.root import Config
from cryocal.plans.steps import Plan
from cryocal.store.folder import RunFolder


@dataclass
class Adapter:
    config: Config
    folder: RunFolder

    def adapted(self, plan: Plan, index: int) -> Plan:
        raise NotImplementedError("No plan holds this step yet.")
