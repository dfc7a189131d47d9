"""What a plan asks of the instruments, so that their limits can be tested before anything moves."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field

from cryocal.config.experiment import SweepConfig
from cryocal.plans.steps import Measure, Plan, Select, Turn

_EXTREMES: tuple[Callable[[SweepConfig], float], ...] = (
    lambda sweep: -sweep.start_hz,
    lambda sweep: sweep.stop_hz,
    lambda sweep: sweep.start_hz - sweep.stop_hz,
    lambda sweep: sweep.points,
    lambda sweep: sweep.if_bandwidth_hz,
    lambda sweep: -sweep.if_bandwidth_hz,
    lambda sweep: sweep.averages,
)


@dataclass(frozen=True)
class Demands:
    sweeps: dict[SweepConfig, str] = field(default_factory=dict)
    """Sweeps that between them reach every limit of the plan, each with a name for error messages."""
    angles_deg: list[float] = field(default_factory=list)


def demands_of(plan: Plan, default: SweepConfig, done: Container[int] = ()) -> Demands:
    """Pick one sweep for each power, range and set of parameters, and the extremes of every other setting."""
    names, angles_deg, path = {default: "experiment.sweep"}, [], ""
    for index, step in enumerate(plan.steps):
        if isinstance(step, Select):
            path = step.path
        elif isinstance(step, Turn) and index not in done:
            angles_deg.append(step.angle_deg)
        elif isinstance(step, Measure) and step.sweep and index not in done:
            # A device's name is preferred, because the user did not write the sweeps of the standards.
            name = f"{path} at {step.sweep.power_dbm:g} dBm" if step.is_device or step.is_standard else path
            if step.sweep not in names or not (step.is_standard or step.sweep == default):
                names[step.sweep] = name
    by_level = {(sweep.power_dbm, sweep.source_attenuation_db, sweep.parameters): sweep for sweep in names}
    chosen = {default, *by_level.values(), *(max(names, key=extreme) for extreme in _EXTREMES)}
    # The ends of a search come first, so that a frequency out of range is refused as the user wrote it.
    searches = [step.sweep for step in plan.measures if step.role in ("scan", "centring") and step.sweep in names]
    ends = [max(filter(None, searches), key=extreme) for extreme in _EXTREMES[:2] if searches]
    # The rest go by falling power, since the attenuator is mechanical and wears.
    ordered = sorted((sweep for sweep in names if sweep in chosen), key=lambda sweep: -sweep.power_dbm)
    return Demands({sweep: names[sweep] for sweep in (*ends, *ordered)}, angles_deg)
