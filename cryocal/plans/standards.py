"""The steps of a calibration."""

from collections.abc import Mapping

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import SweepConfig
from cryocal.plans.steps import Measure, Role, Select, Step

_ROLES: dict[str, Role] = {"thru": "thru", "reflect": "reflect"}


def plan_standards(bench: BenchConfig, sweeps: Mapping[str, SweepConfig | None]) -> list[Step]:
    """One visit to each way, with a sweep for each label: pulses heat the fridge, and sweeps do not."""
    steps: list[Step] = []
    for standard in bench.standards.ways:
        steps.append(Select(standard))
        for label, sweep in sweeps.items():
            name, switch_terms = (
                f"{standard}_{label}" if label else standard,
                standard == "thru" and bench.vna.switch_terms,
            )
            steps.append(Measure(name, _ROLES.get(standard, "line"), switch_terms, sweep, label))
    return steps
