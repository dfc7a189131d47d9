"""What a plan takes: time, pulses and disk."""

import itertools
from dataclasses import dataclass

from cryocal.config.bench import BenchConfig, PerturberConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Select, Step, Turn

_SWITCHES = 2
_POINT_OVERHEAD_S = 20e-6
_SWEEP_OVERHEAD_S = 0.05
_HOMING_DEG = 90  # a guess: nobody knows where the stage stands
_FILE_OVERHEAD_BYTES = 12_000
_REPORT_AND_LOG_BYTES = 9_000_000
_BYTES_PER_POINT = {"sweep": 72, "switch_terms": 32, "result": 136, "calibration": 200}


@dataclass(frozen=True)
class Cost:
    step_durations_s: list[float]
    sweeps: int
    pulses: int
    """Single coil pulses, taking the switches to be in an unknown position at the start."""
    disk_bytes: int

    @property
    def duration_s(self) -> float:
        return sum(self.step_durations_s)


def cost_of(steps: list[Step], config: Config) -> Cost:
    return cost_on(config.bench, steps, config.experiment.sweep)


def cost_on(bench: BenchConfig, steps: list[Step], sweep: SweepConfig) -> Cost:
    """`sweep` is for the steps that have none of their own."""
    durations_s, pulses, position_deg = [], 0, 0.0
    for step in steps:
        if isinstance(step, Select):
            first = pulses == 0
            count = _SWITCHES * ((bench.switches.pulses_to_reset if first else 1) + 1)
            pulses += count
            durations_s.append(_select_s(bench, count, biased=not first))
        elif isinstance(step, Measure):
            durations_s.append(sweep_s(step.sweep or sweep))
        elif isinstance(step, Locate | Adapt):
            durations_s.append(0.0)
        else:
            assert bench.perturber is not None
            travel_deg, position_deg = _travel_deg(bench.perturber, position_deg, step)
            durations_s.append(travel_deg / bench.perturber.speed_deg_per_s)

    measures = [step for step in steps if isinstance(step, Measure)]
    disk_bytes = _REPORT_AND_LOG_BYTES + sum(_disk_bytes(step, (step.sweep or sweep).points) for step in measures)
    return Cost(durations_s, len(measures), pulses, disk_bytes)


def _disk_bytes(step: Measure, points: int) -> int:
    arrays = {
        "sweep": True,
        "switch_terms": step.switch_terms,
        "result": step.role in ("realization", "power"),
        "calibration": step.role == "thru",
    }
    return sum(points * _BYTES_PER_POINT[kind] + _FILE_OVERHEAD_BYTES for kind, needed in arrays.items() if needed)


def _select_s(bench: BenchConfig, pulses: int, *, biased: bool) -> float:
    switches = bench.switches.in_force
    ramp_s = sum(
        rail.voltage_v / amplifier.ramp_rate_v_per_s + rail.settle_s
        for amplifier in bench.amplifiers
        for rail in amplifier.sequence.values()
    )
    gaps_s = ((2 * _SWITCHES if switches.driver == "202q" else pulses) - 1) * switches.pulse_interval_s
    # The ramp back up passes within the recovery time.
    return biased * ramp_s + pulses * switches.pulse_length_s + gaps_s + max(ramp_s, switches.recovery_s)


def sweep_s(sweep: SweepConfig) -> float:
    one_way_s = sweep.points * (1 / sweep.if_bandwidth_hz + _POINT_OVERHEAD_S) + _SWEEP_OVERHEAD_S
    return 2 * sweep.averages * one_way_s


def _travel_deg(perturber: PerturberConfig, start_deg: float, step: Home | Turn) -> tuple[float, float]:
    """How far the motor turns, and where it ends."""
    if isinstance(step, Home):
        return _HOMING_DEG, 0.0
    end_deg = perturber.position_deg(step.angle_deg)
    assert end_deg is not None
    stops_deg = [start_deg, *perturber.route_deg(start_deg, end_deg)]
    return sum(abs(b - a) for a, b in itertools.pairwise(stops_deg)), end_deg
