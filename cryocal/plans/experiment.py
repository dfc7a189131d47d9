"""The plan of whichever experiment a configuration holds."""

from collections.abc import Iterable

from cryocal.config.experiment import CavityExperiment
from cryocal.config.root import Config
from cryocal.plans.cavity import plan_cavity
from cryocal.plans.resonator import plan_resonator
from cryocal.plans.steps import Locate, Plan, Step


def plan_of(config: Config, done: Iterable[Step] = ()) -> Plan:
    """The same findings in `done` always give the same plan. What is not found yet is guessed, for the estimate."""
    if isinstance(config.experiment, CavityExperiment):
        return plan_cavity(config.experiment, config.bench)
    found_hz = {step.name: step.found_hz for step in done if isinstance(step, Locate)}
    return plan_resonator(config.experiment, config.bench, found_hz)
