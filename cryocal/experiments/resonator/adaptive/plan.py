"""Make a plan adaptive, by widening the standards and putting a decision before each sweep of a resonator.

The sweeps themselves stay in the plan as placeholders of the expected length, until they are decided.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.experiments.resonator.adaptive.budget import TimeSharing, assumed_need_mw_s
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.cost import cost_on, sweep_s
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import plan_standards
from cryocal.plans.steps import Adapt, Measure, Plan, Step
from cryocal.units import duration_text

_MOST_AVERAGES = 65536
_BAND_SPANS, _LEAST_BAND_SPANS = 10, 2
_WIDE_BAND_HZ = 10e6  # beyond this the error terms begin to ripple
_STANDARD_POINTS = 201
_STANDARD_TIME_FACTOR = (
    6  # times what a resonator would take at the standards' power; their noise then adds a tenth or so
)


def plan_adaptive(
    experiment: ResonatorSettings,
    config: Config,
    searching: list[Step],
    standards: Mapping[CalibrationKey, SweepConfig],
    sweeping: list[Step],
    *,
    is_guess: bool,
) -> Plan:
    """Build the adaptive plan. Too small a budget is an error before the resonators are found, and then a warning."""
    adaptive, bench = experiment.adaptive, config.bench
    assert adaptive is not None
    sharing, need_mw_s = TimeSharing.of(adaptive, experiment.power_sweep), assumed_need_mw_s(adaptive, bench)
    sweeps = [step.sweep for step in sweeping if isinstance(step, Measure) and step.sweep]
    needs_s = [sharing.need_s(need_mw_s, sweep.power_dbm) for sweep in sweeps]
    selecting = [step for step in sweeping if not isinstance(step, Measure)]

    def before(error: float) -> list[Step]:
        def for_standards(sweep: SweepConfig) -> SweepConfig:
            wanted_s = sharing.duration_s(_STANDARD_TIME_FACTOR * sharing.need_s(need_mw_s, sweep.power_dbm), error)
            return _with_duration(_widened(sweep), max(wanted_s, sweep_s(sweep)))

        return [*searching, *plan_standards(config, {label: for_standards(each) for label, each in standards.items()})]

    def fixed_s(error: float) -> float:
        return cost_on(bench, [*before(error), *selecting], experiment.sweep).duration_s

    warnings, allowance_s, error = [], None, sharing.error(needs_s, None)
    if adaptive.budget_s is not None:
        if (least_s := fixed_s(math.inf) + sharing.shortest_s * len(sweeps)) > adaptive.budget_s:
            text = (
                f"The budget of {duration_text(adaptive.budget_s)} is too small. Switching, searching, the standards "
                f"and one sweep at each power take {duration_text(least_s)}."
            )
            if is_guess:
                raise InputError(f"experiment.adaptive.budget: {text} Raise it, or measure less.")
            warnings.append(text)
        low, high = error, 1e6
        while high > 1.002 * low:  # the standards lengthen too as the error falls
            middle = math.sqrt(low * high)
            total_s = fixed_s(middle) + sum(sharing.duration_s(need_s, middle) for need_s in needs_s)
            low, high = (middle, high) if total_s > adaptive.budget_s else (low, middle)
        error, allowance_s = high, round(adaptive.budget_s - fixed_s(high), 1)

    steps = before(error)
    for step in sweeping:
        if isinstance(step, Measure) and step.sweep:
            wanted_s = sharing.duration_s(sharing.need_s(need_mw_s, step.sweep.power_dbm), error)
            steps += [Adapt(step.name, allowance_s), replace(step, sweep=_with_duration(step.sweep, wanted_s))]
        else:
            steps.append(step)
    return Plan(steps, warnings)


def generation_of(step: Measure) -> int:
    return step.calibration.generation if step.calibration else 1


def averages_for(passes: float) -> int:
    return round(min(max(passes, 1), _MOST_AVERAGES))


def _widened(sweep: SweepConfig) -> SweepConfig:
    """Widen the standards' band, so that a resonance can move within it and need no new switch pulse."""
    span_hz, centre_hz = sweep.stop_hz - sweep.start_hz, (sweep.start_hz + sweep.stop_hz) / 2
    band_hz = min(max(min(_BAND_SPANS * span_hz, _WIDE_BAND_HZ), _LEAST_BAND_SPANS * span_hz), centre_hz)
    edges = {"start_hz": centre_hz - round(band_hz / 2), "stop_hz": centre_hz + round(band_hz / 2)}
    return sweep.model_copy(update=edges | {"points": max(sweep.points, _STANDARD_POINTS)})


def _with_duration(sweep: SweepConfig, duration_s: float) -> SweepConfig:
    return sweep.model_copy(update={"averages": averages_for(duration_s / sweep_s(sweep) * sweep.averages)})
