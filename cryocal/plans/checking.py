"""The steps of a check on a calibration."""

from collections.abc import Mapping

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import CavityExperiment, SweepConfig
from cryocal.config.root import Config
from cryocal.plans.standards import plan_standards, role_of
from cryocal.plans.steps import Measure, Plan, Select, Step

_ENOUGH_INTERVALS = 2000


def check_steps(config: Config, sweeps: Mapping[str, SweepConfig | None], connected: str | None = None) -> list[Step]:
    """`sweeps` are those of the standards, by label. Each is taken twice, since the difference is the noise.

    The steps do not return to where the switches were. A Select of the `connected` path sends no pulse.
    """
    steps: list[Step] = []
    for standard in standards_to_check(config, connected):
        steps.append(Select(standard))
        for label, sweep in sweeps.items():
            name, thinned = f"{standard}_{label}" if label else standard, check_sweep(config, sweep)
            steps += [Measure(f"{name}_{take}", role_of(standard), False, thinned, None) for take in "ab"]
    return steps


def standards_to_check(config: Config, connected: str | None) -> list[str]:
    """The reflect shows each port on its own, and no device looks like it, so it gives away a switch that stuck."""
    if config.check.standards is not None:
        return sorted(dict.fromkeys(config.check.standards), key=lambda standard: standard != connected)
    return [connected if connected in config.bench.standard_ways else "reflect"]


def check_sweep(config: Config, sweep: SweepConfig | None) -> SweepConfig:
    """A fine grid resolves a cavity's modes, and a standard has none: every so many of its points will do."""
    sweep = sweep or config.experiment.sweep
    if not isinstance(config.experiment, CavityExperiment):
        return sweep
    intervals = sweep.points - 1
    stride = max(each for each in range(1, max(intervals // _ENOUGH_INTERVALS, 1) + 1) if intervals % each == 0)
    return sweep.model_copy(update={"points": intervals // stride + 1})


def plan_recalibration(bench: BenchConfig, sweeps: Mapping[str, SweepConfig], connected: str | None) -> Plan:
    """Standards alone, beginning with the one that is connected, which saves a move."""
    steps = plan_standards(bench, sweeps)
    visits = [steps[at : at + len(sweeps) + 1] for at in range(0, len(steps), len(sweeps) + 1)]
    return Plan(
        [step for visit in sorted(visits, key=lambda visit: visit[0] != Select(connected or "")) for step in visit]
    )
