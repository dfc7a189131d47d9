"""The experiment of Yeh and Anlage: each standard once, then the cavity at each angle."""

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import CavityExperiment
from cryocal.plans.standards import plan_standards
from cryocal.plans.steps import Home, Measure, Plan, Select, Step, Turn


def plan_cavity(experiment: CavityExperiment, bench: BenchConfig) -> Plan:
    # Homing comes first, so that a dead motor costs no pulses and no calibration time.
    homing: list[Step] = [Home()] if experiment.realizations else []
    return Plan([*homing, *plan_standards(bench, {"": None}), Select(experiment.device), *plan_device(experiment)])


def plan_device(experiment: CavityExperiment) -> list[Step]:
    if experiment.realizations is None:
        return [Measure("realization_000", "realization")]
    steps: list[Step] = []
    for index, angle_deg in enumerate(experiment.realizations.angles_deg):
        steps += [Turn(angle_deg), Measure(f"realization_{index:03d}", "realization")]
    return steps
