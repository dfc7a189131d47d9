"""How long each power of each resonator may take, and what precision results.

A sweep's need is its duration times the square of its relative error in Qi, and does not depend on the duration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cryocal.config.bench import BenchConfig
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import FINEST_QI_ERROR, AdaptiveConfig
from cryocal.plans.cost import sweep_s

TARGET_FRACTION = 0.92
"""Fraction of the requested error to aim at, because an error bar is itself uncertain by a few percent."""
ASSUMED_ATTENUATION_DB = 80.0

_BOLTZMANN_MJ_PER_K = 1.380649e-20
EFFICIENCY = 0.82  # of a focused sweep against all its time on resonance, pilot included


def attenuation_db(bench: BenchConfig) -> float:
    return (bench.inputs.attenuation_db if bench.inputs else ASSUMED_ATTENUATION_DB) + bench.attenuator_db


def noise_mw_s(temperature_k: float, bench: BenchConfig) -> float:
    """The variance of one quadrature of S over its background, times the source's power and the time spent on it."""
    return _BOLTZMANN_MJ_PER_K * temperature_k / 2 * 10 ** (attenuation_db(bench) / 10)


def need_mw_s(noise_mw_s: float, internal: float, coupling: float, readout: Readout) -> float:
    """Return the need at 1 mW, with every source direction. The two losses may be in any common unit."""
    slope = readout.depth * internal * coupling / (internal + coupling) ** 2
    return readout.directions * noise_mw_s / slope**2 / EFFICIENCY


def assumed_need_mw_s(readout: Readout, bench: BenchConfig) -> float:
    assert readout.settings.adaptive is not None
    assumed = readout.settings.adaptive.assumed
    return need_mw_s(noise_mw_s(assumed.noise_temperature_k, bench), 1 / assumed.qi, 1 / assumed.qc, readout)


@dataclass(frozen=True)
class TimeSharing:
    """Shares out time so that all sweeps reach the same relative error, within the limits on their duration."""

    adaptive: AdaptiveConfig
    shortest_s: float
    dwell_share: float
    """Fraction of a sweep's duration that is spent measuring. The rest is the analyser's overhead."""
    directions: int

    @classmethod
    def of(cls, readout: Readout, goal: float | None = None) -> "TimeSharing":
        """`goal` takes the place of the configuration's `qi_error`."""
        adaptive, sweep = readout.settings.adaptive, readout.settings.power_sweep
        assert adaptive is not None
        once = readout.sweep.changed(points=sweep.points, if_bandwidth_hz=sweep.if_bandwidth_hz, averages=1)
        dwell_s = once.directions * sweep.points / sweep.if_bandwidth_hz
        adaptive = adaptive.model_copy(update={"qi_error": goal or adaptive.qi_error})
        return cls(adaptive, sweep_s(once), dwell_s / sweep_s(once), once.directions)

    def need_s(self, need_mw_s: float, power_dbm: float) -> float:
        return need_mw_s / 10 ** (power_dbm / 10) / self.dwell_share

    def duration_s(self, need_s: float, error: float) -> float:
        return max(min(need_s / error**2, self.adaptive.longest_s), self.shortest_s)

    def error(self, needs_s: Sequence[float], allowance_s: float | None) -> float:
        """Return the target error: the requested one, or the smallest that the time allows if that is larger."""
        low, high = TARGET_FRACTION * (self.adaptive.qi_error or FINEST_QI_ERROR), 1e6

        each_s = np.array(needs_s)

        def fits(error: float) -> bool:
            durations_s = np.maximum(np.minimum(each_s / error**2, self.adaptive.longest_s), self.shortest_s)
            return allowance_s is None or bool(durations_s.sum() <= allowance_s)

        if allowance_s is None or fits(low):
            return low
        for _ in range(30):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high
