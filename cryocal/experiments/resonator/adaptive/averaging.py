"""How long to average at one power, and on which points.

The length is set once, by earlier sweeps: those of higher power and a pilot, which is no part of the result. A
sweep's own data can only lengthen it, when they show that the error will be missed. The noise is pooled over powers,
and the error bar that the fit reports is never looked at.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cryocal.config.experiment import SweepConfig
from cryocal.experiments.resonator.adaptive import budget
from cryocal.experiments.resonator.adaptive.placing import SweepDesigner
from cryocal.experiments.resonator.adaptive.plan import averages_for
from cryocal.experiments.resonator.adaptive.track import Purpose
from cryocal.plans.cost import sweep_s
from cryocal.resonators import design
from cryocal.resonators.following import ReferenceFit

# Times are for one source direction. An interruption or a jump of the resonance loses at most one block.
_SHORT_BLOCK_S, _LONG_BLOCK_S = 15.0, 150.0
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 50
_PILOT_SHARE = 0.03
_MIN_SWEEPS_FOR_PILOT = 10  # times the shortest focused sweep
_EXTEND_ABOVE_ERROR = 0.97  # of the error that is asked for
_DONE_FRACTION = 0.98  # of the time
_UNCERTAIN_NEED_RATIO = 0.6  # of the need at the power before
_RISE_PER_10_DB = 1.5  # of the internal loss, the largest usual rise


@dataclass
class Averaging:
    designer: SweepDesigner
    reference: ReferenceFit
    calibration_noise: float

    def __post_init__(self) -> None:
        self.track, self.allowance, self.planned = self.designer.track, self.designer.allowance, self.designer.planned
        self.readout = self.designer.stored.readout
        track, coupling_hz = self.track, self.reference.coupling_hz
        self.internal_hz = max(track.linewidth_hz - coupling_hz, self.reference.internal_err_hz)
        track.need_mw_s = budget.need_mw_s(track.noise_mw_s, self.internal_hz, coupling_hz, self.readout)
        self.weight_per_s = 10 ** (self.planned.power_dbm / 10) / track.noise_mw_s
        self.floor = (
            self.calibration_noise * (self.internal_hz + coupling_hz) ** 2 / (2 * coupling_hz * self.internal_hz)
        )
        """The relative error of Qi from the noise of the standards."""

    def next_sweep(self) -> tuple[Purpose, SweepConfig] | None:
        """Return the next sweep and its purpose, or None when this power is done."""
        track, allowance, goal = self.track, self.allowance, self.allowance.goal
        own_goal = math.sqrt(max(goal**2 - self.floor**2, goal**2 / 2))
        is_focused, error = self._better_points(own_goal)
        needed_s = design.weight_for(error, own_goal) / self.weight_per_s
        is_budget_limited = goal > allowance.sharing.error([], None)
        if is_budget_limited and (is_focused or needed_s > self.planned.points / self.planned.if_bandwidth_hz):
            needed_s = track.dwell_s + allowance.dwell_in(allowance.share_s(goal) - track.spent_s)
        most_s = track.dwell_s + allowance.dwell_in(allowance.left_s)
        is_new_power = track.purpose in (None, "arrival") or (track.purpose == "pin" and not track.kept)
        if is_focused and is_new_power and (pilot := self._pilot(needed_s, most_s)):
            return "pilot", pilot

        has_missed = (
            not is_budget_limited and track.dwell_s < needed_s * (budget.TARGET_FRACTION / _EXTEND_ABOVE_ERROR) ** 2
        )
        if not track.wanted_dwell_s or (has_missed and track.dwell_s >= _DONE_FRACTION * track.wanted_dwell_s):
            track.wanted_dwell_s = needed_s
        if (block := self._block(min(track.wanted_dwell_s, most_s), is_focused=is_focused)) is not None:
            return "block", block
        self._warn_if_short(math.hypot(error(track.dwell_s * self.weight_per_s), self.floor))
        return None

    def _better_points(self, goal: float) -> tuple[bool, Callable[[float], float]]:
        """Return whether to focus the points, and the error function. Even spacing stays while one pass is enough."""
        track, even = self.track, self.designer.even()
        line, is_own = (self.reference, track.fr_hz, self.internal_hz), track.is_own_reference
        error = design.loss_error(*line, np.linspace(even.start_hz, even.stop_hz, even.points), pinned=not is_own)
        so_far_s = max(even.points / even.if_bandwidth_hz, track.dwell_s)
        if is_own or not (track.layout or error(so_far_s * self.weight_per_s) > goal):
            return False, error
        focused = design.loss_error(*line, self.designer.focused_hz())
        weight = design.weight_for(focused, goal)
        return (True, focused) if track.layout or focused(weight) < error(weight) else (False, error)

    def _need_ratio(self) -> float:
        """Return the factor by which the need may fall at this lower power, as the loss rises towards the coupling."""
        step_db, coupling_hz = (
            max((self.track.known_at_dbm or 0) - self.planned.power_dbm, 0),
            self.reference.coupling_hz,
        )
        risen_hz = max(min(self.internal_hz * _RISE_PER_10_DB ** (step_db / 10), coupling_hz), self.internal_hz)
        risen, now = (budget.need_mw_s(1, hz, coupling_hz, self.readout) for hz in (risen_hz, self.internal_hz))
        return risen / now

    def _pilot(self, needed_s: float, most_s: float) -> SweepConfig | None:
        """Return a pilot sweep if it is worth its time, as it is even for a short average after a large power step."""
        expected_s = min(needed_s * (need_ratio := self._need_ratio()), most_s)
        at_stake_s = min(needed_s, most_s) if need_ratio < _UNCERTAIN_NEED_RATIO else expected_s
        if at_stake_s * self.planned.if_bandwidth_hz < _MIN_SWEEPS_FOR_PILOT * design.FEWEST_POINTS:
            return None
        dwell_s = min(_PILOT_SHARE * expected_s, _SHORT_BLOCK_S)
        once = self.designer.focused(dwell_s)
        self.track.layout = None
        return once.model_copy(update={"averages": averages_for(dwell_s * once.if_bandwidth_hz / once.points)})

    def _block(self, wanted_s: float, *, is_focused: bool) -> SweepConfig | None:
        """Return the next block, or None. Every power gets at least one, however little time is left."""
        track, left_s = self.track, wanted_s - self.track.dwell_s
        longest_s = max(min(max(wanted_s / _FEWEST_BLOCKS, _SHORT_BLOCK_S), _LONG_BLOCK_S), wanted_s / _MOST_BLOCKS)
        longest_s = max(longest_s / 2**track.retries, _SHORT_BLOCK_S / 2)
        dwell_s = left_s / max(math.ceil(left_s / longest_s), 1)
        once = self.designer.focused(dwell_s) if is_focused else self.designer.even()
        passes, room = dwell_s * once.if_bandwidth_hz / once.points, self.allowance.left_s // sweep_s(once)
        if track.kept and (track.dwell_s >= _DONE_FRACTION * wanted_s or room < 1):
            return None
        return once.model_copy(update={"averages": averages_for(min(math.ceil(passes - 0.05), room))})

    def _warn_if_short(self, error: float) -> None:
        if (asked := self.allowance.sharing.adaptive.qi_error) and error > asked:
            cause = "time ran out" if error > 1.5 * self.floor else "the standards are too noisy"
            self.track.warnings.append(
                f"At {self.planned.power_dbm:g} dBm {cause}, with Qi known to about {100 * error:.2g}% "
                f"and not {100 * asked:g}%."
            )
