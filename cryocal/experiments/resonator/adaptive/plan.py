"""Make a plan adaptive, by widening the standards and putting a decision before each sweep of a resonator.

The sweeps themselves stay in the plan as placeholders of the expected length, until they are decided.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.experiments.resonator.adaptive.budget import TARGET_FRACTION, TimeSharing, assumed_need_mw_s
from cryocal.experiments.resonator.readout import Readout
from cryocal.plans.cost import cost_on, sweep_s
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.standards import plan_standards
from cryocal.plans.steps import Adapt, Measure, Step
from cryocal.units import duration_text

_MOST_AVERAGES = 65536
_BAND_SPANS, _LEAST_BAND_SPANS = 10, 2
_WIDE_BAND_HZ = 10e6  # beyond this the error terms begin to ripple
_STANDARD_POINTS = 201
_STANDARD_TIME_FACTOR = (
    6  # times what a resonator would take at the standards' power; their noise then adds a tenth or so
)


@dataclass(frozen=True)
class AdaptiveLayout:
    """The lengths that an adaptive run expects its sweeps to have, and the standards that go with them."""

    sharing: TimeSharing
    need_mw_s: float
    error: float
    """The error that the time allows."""
    allowance_s: float | None
    goals: Mapping[str, float | None]
    standards: dict[CalibrationKey, SweepConfig]
    warnings: list[str]

    def steps_of(self, sweeps: list[Measure]) -> list[Step]:
        steps: list[Step] = []
        for step in sweeps:
            assert step.sweep is not None
            goal = self.goals.get(step.resonator or "")
            error = TARGET_FRACTION * goal if goal and self.allowance_s is None else self.error
            wanted_s = self.sharing.duration_s(self.sharing.need_s(self.need_mw_s, step.sweep.power_dbm), error)
            steps += [
                Adapt(step.name, self.allowance_s, goal=goal),
                replace(step, sweep=_with_duration(step.sweep, wanted_s)),
            ]
        return steps


def adaptive_layout(
    readout: Readout,
    config: Config,
    searching: list[Step],
    selecting: list[Step],
    standards: Mapping[CalibrationKey, SweepConfig],
    sweeps: list[Measure],
    goals: Mapping[str, float | None],
    *,
    is_guess: bool,
) -> AdaptiveLayout:
    """Share out the time. A budget must also cover `searching`, the standards, and `selecting` the chips after those.

    Too small a budget is an error before the resonators are found, and then a warning.
    """
    adaptive, bench = readout.settings.adaptive, config.bench
    assert adaptive is not None
    sharing, need_mw_s = TimeSharing.of(readout), assumed_need_mw_s(readout, bench)
    needs_s = [sharing.need_s(need_mw_s, step.sweep.power_dbm) for step in sweeps if step.sweep]

    def standards_for(error: float) -> dict[CalibrationKey, SweepConfig]:
        def lengthened(key: CalibrationKey, sweep: SweepConfig) -> SweepConfig:
            own = min(error, goals.get(str(key.band_alone)) or math.inf) if adaptive.budget_s is None else error
            wanted_s = sharing.duration_s(_STANDARD_TIME_FACTOR * sharing.need_s(need_mw_s, sweep.power_dbm), own)
            return _with_duration(widened(sweep), max(wanted_s, sweep_s(sweep)))

        return {key: lengthened(key, sweep) for key, sweep in standards.items()}

    def fixed_s(error: float) -> float:
        steps = [*searching, *plan_standards(config, standards_for(error)), *selecting]
        return cost_on(bench, steps, readout.sweep).duration_s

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
    return AdaptiveLayout(sharing, need_mw_s, error, allowance_s, goals, standards_for(error), warnings)


def generation_of(step: Measure) -> int:
    return step.calibration.generation if step.calibration else 1


def averages_for(passes: float) -> int:
    return round(min(max(passes, 1), _MOST_AVERAGES))


def widened(sweep: SweepConfig) -> SweepConfig:
    """Widen the standards' band, so that a resonance can move within it and need no new switch pulse."""
    span_hz, centre_hz = sweep.stop_hz - sweep.start_hz, (sweep.start_hz + sweep.stop_hz) / 2
    band_hz = min(max(min(_BAND_SPANS * span_hz, _WIDE_BAND_HZ), _LEAST_BAND_SPANS * span_hz), centre_hz)
    edges = {"start_hz": centre_hz - round(band_hz / 2), "stop_hz": centre_hz + round(band_hz / 2)}
    return sweep.model_copy(update=edges | {"points": max(sweep.points, _STANDARD_POINTS)})


def _with_duration(sweep: SweepConfig, duration_s: float) -> SweepConfig:
    return sweep.model_copy(update={"averages": averages_for(duration_s / sweep_s(sweep) * sweep.averages)})
