"""What a plan takes: time, pulses and disk space."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from cryocal.arrays import Reals
from cryocal.config.bench import BenchConfig, PerturberConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.config.switches import SwitchesConfig
from cryocal.plans.checking import check_steps
from cryocal.plans.standards import StandardSweeps, plan_standards, standard_sweeps, visit_of
from cryocal.plans.steps import Home, Measure, Plan, Reach, Select, Step, Turn, Wait

_POINT_OVERHEAD_S = 20e-6
_SWEEP_OVERHEAD_S = 0.05
_STEPS_FOR_A_PATCH = 30
_HOMING_DEG = 90  # a guess, since the position of the stage is unknown
_FILE_OVERHEAD_BYTES = 12_000
_REPORT_AND_LOG_BYTES = 9_000_000
_BYTES_PER_POINT = {"sweep": 72, "switch_terms": 32, "result": 136, "calibration": 200}


@dataclass(frozen=True)
class Cost:
    """The figures include the recalibrations and checks that the rules in `[recovery]` will add."""

    step_durations_s: list[float]
    sweeps: int
    pulses: int
    """Single coil pulses. The switches are taken to be in an unknown position at the start."""
    disk_bytes: int
    steps: int = 0
    recalibrations: int = 0
    checks: int = 0
    open_waits: int = 0
    """The number of waits for the fridge. Their length is unknown, and is not counted."""

    @property
    def duration_s(self) -> float:
        return sum(self.step_durations_s)


def cost_of(steps: list[Step], config: Config) -> Cost:
    tally, limits = _Tally(config.bench, config.experiment.sweep, config), config.recovery
    durations_s, recalibrations, checks = [], 0, 0
    calibrated_s, checked_s, longest_s = 0.0, 0.0, limits.max_calibration_age_s
    for index, step in enumerate(steps):
        began_s = tally.elapsed_s
        if isinstance(step, Measure) and step.calibration is not None and step.is_device:
            back = Select(tally.path or "")
            if began_s - calibrated_s > longest_s:
                tally.add(*plan_standards(config, _in_use(steps, index, step)))
                calibrated_s, recalibrations = tally.swept_s, recalibrations + 1
                tally.add(back)
                if tally.elapsed_s - calibrated_s > longest_s:  # the engine then stops applying the rule
                    longest_s = math.inf
            elif began_s - max(calibrated_s, checked_s) > (limits.check_every_s or math.inf):
                tally.add(*check_steps(config, _in_use(steps, index, step)), counted=False)
                checked_s, checks = tally.swept_s, checks + 1
                tally.add(back, counted=False)
        tally.add(step)
        if isinstance(step, Measure) and step.is_standard:
            calibrated_s = tally.swept_s
        durations_s.append(tally.elapsed_s - began_s)
    return Cost(
        durations_s, tally.sweeps, tally.pulses, tally.disk_bytes, tally.steps, recalibrations, checks, tally.open_waits
    )


def cost_on(bench: BenchConfig, steps: list[Step], sweep: SweepConfig) -> Cost:
    """Return the cost of these steps alone, with no rule and no wait. `sweep` is for steps that have none."""
    tally = _Tally(bench, sweep)
    durations_s = [tally.add(step) for step in steps]
    return Cost(durations_s, tally.sweeps, tally.pulses, tally.disk_bytes, tally.steps)


class StepDurations:
    """The durations of the steps of a plan that keeps changing. Only now and then are all worked out afresh."""

    def __init__(self, config: Config) -> None:
        self.plan, self._config = Plan([]), config
        self._durations_s: Reals = np.empty(0)
        self._patches = 0
        self.added_steps = 0
        """The steps that the rules in `[recovery]` are expected to add."""

    def of(self, plan: Plan) -> Reals:
        splice, config = self.plan.splice_to(plan), self._config
        touched = [*splice.steps, *self.plan.steps[splice.start : splice.stop]]
        self.plan, self._patches = plan, self._patches + 1
        moves = any(isinstance(step, Select | Home | Turn | Reach) for step in touched)
        if moves or self._patches * _STEPS_FOR_A_PATCH > len(plan.steps):
            cost = cost_of(plan.steps, config)
            self._durations_s, self._patches = np.array(cost.step_durations_s), 0
            self.added_steps = cost.steps - len(plan.steps)
        else:
            added_s = cost_on(config.bench, splice.steps, config.experiment.sweep).step_durations_s
            old_s = self._durations_s
            self._durations_s = np.concatenate([old_s[: splice.start], added_s, old_s[splice.stop :]])
        return self._durations_s


def _in_use(steps: list[Step], index: int, like: Measure) -> StandardSweeps:
    """Return the sets of standards that were measured with those of `like` and are still needed."""
    needed = {step.calibration for step in Plan(steps[index:]).measures if step.is_device}
    measured = standard_sweeps(steps[:index])
    return {key: sweep for key, sweep in measured.items() if key in needed and key.condition == visit_of(like)}


@dataclass
class _Tally:
    bench: BenchConfig
    sweep: SweepConfig
    config: Config | None = None
    elapsed_s: float = 0.0
    swept_s: float = 0.0
    """When the last sweep ended."""
    steps: int = 0
    sweeps: int = 0
    pulses: int = 0
    disk_bytes: int = _REPORT_AND_LOG_BYTES
    open_waits: int = 0
    path: str | None = None
    closed: dict[int, int] = field(default_factory=dict)
    """The closed way of each stage of switches that has been moved."""
    position_deg: float = 0.0
    reached: Reach | None = None
    _known: dict[tuple[int, str, bool], tuple[SweepConfig, float, int]] = field(default_factory=dict)
    """The duration and size of each kind of sweep, for repeats. Holding the settings keeps their id in use."""

    def add(self, *steps: Step, counted: bool = True) -> float:
        """Returns their duration. What is not `counted` is no step of the plan."""
        began_s = self.elapsed_s
        for step in steps:
            self.steps += counted
            if not isinstance(step, Measure):
                self.elapsed_s += self._duration_s(step)
                continue
            sweep = step.sweep or self.sweep
            if (known := self._known.get(key := (id(sweep), step.role, step.switch_terms))) is None:
                known = self._known[key] = sweep, sweep_s(sweep), _disk_bytes(step, sweep.points)
            self.elapsed_s += known[1]
            self.disk_bytes += known[2]
            self.sweeps, self.swept_s = self.sweeps + counted, self.elapsed_s
        return self.elapsed_s - began_s

    def _duration_s(self, step: Step) -> float:
        match step:
            case Select(path) if path != self.path and self.bench.switches is not None:
                first, self.path = self.path is None, path
                moves = self._moves(self.bench.switches, path)
                self.pulses += sum(moves)
                pump_s = self.bench.pump.settle_s if self.bench.pump else 0.0
                return _select_s(self.bench, moves, biased=not first) + pump_s
            case Wait(duration_s):
                return duration_s
            case Home() | Turn():
                assert self.bench.perturber is not None
                travel_deg, self.position_deg = _travel_deg(self.bench.perturber, self.position_deg, step)
                return travel_deg / self.bench.perturber.speed_deg_per_s
            case Reach() if self.config is not None:
                return self._reach_s(step, self.config)
        return 0.0

    def _moves(self, switches: SwitchesConfig, path: str) -> list[int]:
        """Return the pulses for each switch that must move."""
        moves = []
        for stage, target in enumerate(switches.route(self.bench.ways.get(path, 0))):
            if (closed := self.closed.get(stage)) != target:
                moves += [switches.pulses_to_move(closed)] * len(switches.ports)
            self.closed[stage] = target
        return moves

    def _reach_s(self, step: Reach, config: Config) -> float:
        before, self.reached, duration_s = self.reached, step, 0.0
        if step.condition is not None:
            self.disk_bytes += _REPORT_AND_LOG_BYTES
        if (fridge := config.fridge) and (before is None or before.level != step.level):
            self.open_waits += 1
            heater_changes = step.is_held or (before is not None and before.is_held)
            duration_s += 0 if step.falling else fridge.stable_for_s + fridge.settling_s * heater_changes
        if config.series and (hook := config.series.hook) and (before is None or before.value != step.value):
            duration_s += hook.takes_s + hook.settle_s
        return duration_s


def _disk_bytes(step: Measure, points: int) -> int:
    arrays = {
        "sweep": True,
        "switch_terms": step.switch_terms,
        "result": step.role in ("device", "realization", "power"),
        "calibration": step.role == "thru",
    }
    return sum(points * _BYTES_PER_POINT[kind] + _FILE_OVERHEAD_BYTES for kind, needed in arrays.items() if needed)


def _select_s(bench: BenchConfig, moves: list[int], *, biased: bool) -> float:
    assert bench.switches is not None
    switches, pulses = bench.switches.in_force, sum(moves)
    ramp_s = sum(
        rail.voltage_v / amplifier.ramp_rate_v_per_s + rail.settle_s
        for amplifier in bench.amplifiers
        for rail in amplifier.sequence.values()
    )
    ramp_up_s = ramp_s + max((each.settle_s for each in bench.amplifiers_at_risk), default=0.0)
    gaps_s = ((2 * len(moves) if switches.traits.sets_pulses else pulses) - 1) * switches.pulse_interval_s
    # The ramp back up passes within the recovery time.
    return biased * ramp_s + pulses * switches.pulse_length_s + gaps_s + max(ramp_up_s, switches.recovery_s)


def sweep_s(sweep: SweepConfig) -> float:
    one_way_s = sweep.points * (1 / sweep.if_bandwidth_hz + _POINT_OVERHEAD_S) + _SWEEP_OVERHEAD_S
    return sweep.directions * sweep.averages * one_way_s


def _travel_deg(perturber: PerturberConfig, start_deg: float, step: Home | Turn) -> tuple[float, float]:
    """How far the motor turns, and where it ends."""
    if isinstance(step, Home):
        return _HOMING_DEG, 0.0
    end_deg = perturber.position_deg(step.angle_deg)
    assert end_deg is not None
    stops_deg = [start_deg, *perturber.route_deg(start_deg, end_deg)]
    return sum(abs(b - a) for a, b in itertools.pairwise(stops_deg)), end_deg
