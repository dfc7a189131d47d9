"""The steps of a drift check, and of the recalibration that may follow it."""

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.config.standards import Standard
from cryocal.plans.standards import StandardSweeps, plan_standards
from cryocal.plans.steps import Measure, Plan, Select, Step

_ENOUGH_INTERVALS = 2000


def check_steps(config: Config, sweeps: StandardSweeps, connected: str | None = None) -> list[Step]:
    """Take each sweep of a standard twice, because the difference between the two shows the noise.

    The steps do not return to where the switches were. Selecting the `connected` path sends no pulse.
    """
    steps: list[Step] = []
    for standard in standards_to_check(config, connected):
        steps.append(Select(standard.name))
        for key, sweep in sweeps.items():
            name, thinned = key.sweep_name(standard.name), check_sweep(config, sweep)
            steps += [Measure(f"{name}_{take}", standard.role, sweep=thinned) for take in "ab"]
    return steps


def standards_to_check(config: Config, connected: str | None) -> list[Standard]:
    """Return those that the configuration names, or the one that is connected, or else one that reflects fully.

    A full reflection shows each port on its own, and no device behind a stuck switch looks like it. A load would
    show no drift of gain or phase, so a one-port standard is never chosen only because it is connected.
    """
    by_name = {standard.name: standard for standard in config.standards}
    if config.check.standards is not None:
        named = sorted(dict.fromkeys(config.check.standards), key=lambda name: name != connected)
        return [by_name[name] for name in named]
    if connected in by_name and by_name[connected].role in ("thru", "reflect", "line"):
        return [by_name[connected]]
    reflecting = [each for each in config.standards if each.role in ("reflect", "one_port") and not _is_load(each)]
    return (reflecting or config.standards)[:1]


def _is_load(standard: Standard) -> bool:
    named_so = any(word in standard.name.lower() for word in ("load", "match"))
    return named_so or any(each.type == "load" for each in standard.definitions)


def check_sweep(config: Config, sweep: SweepConfig | None) -> SweepConfig:
    """Thin out a long sweep. A device may need a fine grid, but a standard has no narrow features."""
    sweep = sweep or config.experiment.sweep
    if config.experiment.grid != "exact":
        return sweep
    intervals = sweep.points - 1
    stride = max(each for each in range(1, max(intervals // _ENOUGH_INTERVALS, 1) + 1) if intervals % each == 0)
    return sweep.changed(points=intervals // stride + 1)


def plan_recalibration(config: Config, sweeps: StandardSweeps, connected: str | None) -> Plan:
    """Plan the standards alone. Beginning with the one that is connected saves a move."""
    steps = plan_standards(config, sweeps)
    visits = [steps[at : at + len(sweeps) + 1] for at in range(0, len(steps), len(sweeps) + 1)]
    visits.sort(key=lambda visit: visit[0] != Select(connected or ""))
    return Plan([step for visit in visits for step in visit])
