"""Deciding an adaptive sweep from those that are stored.

A decision changes the plan only from the sweep that it concerns onwards, but for the role of a spoilt sweep. It always
leaves a sweep to come after the next decision, so that new standards are measured and labelled for it as for any other.
"""

import dataclasses
import logging
import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.config.experiment import AdaptiveConfig, ResonatorExperiment, SegmentSweep, SweepConfig
from cryocal.config.root import Config
from cryocal.engine.tracking import Purpose, Review, Stored, Track
from cryocal.errors import CryocalError
from cryocal.plans import budget
from cryocal.plans.adaptive import MOST_AVERAGES
from cryocal.plans.cost import sweep_s
from cryocal.plans.steps import STANDARD_ROLES, Adapt, Measure, Plan, Role, Step
from cryocal.resonators import design
from cryocal.resonators.following import Reference
from cryocal.store.folder import RunFolder

log = logging.getLogger(__name__)

_BLOCK_S = (30.0, 300.0)
_BLOCKS = (4, 50)
_FOCUSED_POINTS = 201
_PILOT_SHARE = 0.03
_WORTH_A_PILOT = 10  # times the shortest focused sweep
_POINTS_ON_A_SOUGHT_LINE = 5
_MOST_SEARCH_POINTS = 8001
_SEARCH_CHI2 = 300.0
_NARROWEST_SPAN_HZ = 500.0


class Adapter:
    def __init__(self, config: Config, folder: RunFolder) -> None:
        self._stored = Stored(config, folder)

    def adapted(self, plan: Plan, index: int) -> Plan:
        step = plan.steps[index]
        assert isinstance(step, Adapt)
        if step.outcome is not None:  # decided just before an interruption
            return plan
        self._stored.plan = plan
        decision = _Decision(self._stored, plan.steps, index)
        try:
            with np.errstate(all="ignore"):
                new = decision.decide()
        except Exception:  # odd data must not cost the night
            log.exception("Could not adapt %s.", step.name)
            new = decision.plain("no sweep could be designed from the data")
        track, steps = decision.track, list[Step]()
        for at, each in enumerate(plan.steps):
            if at == index:
                steps.append(replace(step, outcome=dataclasses.asdict(track)))
            elif each is decision.step:
                steps += new
            else:
                is_spoilt = isinstance(each, Measure) and each.name == track.spoilt
                steps.append(replace(each, role="pilot") if isinstance(each, Measure) and is_spoilt else each)
        return replace(plan, steps=steps)


@dataclass
class _Decision:
    stored: Stored
    steps: list[Step]
    index: int

    def __post_init__(self) -> None:
        adapt, experiment = self.steps[self.index], self.stored.config.experiment
        assert isinstance(adapt, Adapt)
        assert isinstance(experiment, ResonatorExperiment)
        assert experiment.adaptive is not None
        self.adapt, self.experiment, self.step = adapt, experiment, self.stored.step(adapt.name)
        self.adaptive: AdaptiveConfig = experiment.adaptive
        assert self.step.sweep is not None
        self.planned: SweepConfig = self.step.sweep
        self.sharing = budget.Sharing.of(self.adaptive, experiment.power_sweep)
        self.outcomes = [
            each.outcome
            for each in self.steps[: self.index]
            if isinstance(each, Adapt) and each.outcome and each.outcome["condition"] == self.step.condition
        ]
        self.latest = {outcome["resonator"]: outcome for outcome in self.outcomes}
        self.track = self._track()

    def _track(self) -> Track:
        step, edges_hz = self.step, [self.planned.start_hz, self.planned.stop_hz]
        assert step.resonator is not None
        if step.resonator not in self.latest:
            linewidth_hz = (edges_hz[1] - edges_hz[0]) / self.experiment.power_sweep.linewidths
            return Track(step.resonator, step.condition, sum(edges_hz) / 2, linewidth_hz, edges_hz, point=step.name)
        track = replace(Track(**self.latest[step.resonator]), took_s=0.0, spoilt=None, warning=None)
        return track if track.placed else track.at(step.name)

    def decide(self) -> list[Step]:
        """What takes the place of the planned sweep."""
        track = self.track
        if track.placed:
            Review(track, self.stored.step(track.placed), self.stored, self._goal()).carry_out()
        if (arrival := self._arrival()) is not None:
            return self._first("arrival", arrival, calibrated=False)
        owed, track.owed = track.owed, None
        if owed == "plain":
            return self.plain()
        if owed == "search":
            track.searches += 1
            return self._first("search", self._search(), calibrated=False)
        try:
            if not self._is_in_band:
                return self.plain("the resonance lay outside the band of its calibration")
            reference = self.stored.pinned_for(track, self.step)
            if owed is not None:
                return self._first(owed, self._look(reference))
            if reference is None and track.since:
                return (
                    self._end() if track.dwell_s >= track.wanted_dwell_s > 0 else self._first("pin", self._look(None))
                )
            return self._averaging(reference)
        except CryocalError as error:
            log.warning("%s", error)
            return self.plain("the calibration could not be used")

    # What to put in the plan.

    def _first(self, purpose: Purpose, sweep: SweepConfig, *, calibrated: bool = True) -> list[Step]:
        """A sweep that is no part of the result, and then this decision again."""
        track, step = self.track, self.step
        track.pilots += 1
        stem = track.point.removesuffix(f"{self.planned.power_dbm:g}dBm")
        track.placed, track.purpose = f"{stem}{sweep.power_dbm:g}dBm_{purpose}{track.pilots}", purpose
        first = replace(
            step, name=track.placed, role="pilot", sweep=sweep, calibration=step.calibration if calibrated else None
        )
        if purpose == "arrival":
            first = replace(first, role="centring", resonator=None)
        return [first, self.adapt, step]

    def _block(self, purpose: Purpose, sweep: SweepConfig, *, calibrated: bool = True) -> list[Step]:
        track, step = self.track, self.step
        track.placed, track.purpose, track.blocks = step.name, purpose, track.blocks + 1
        role: Role = "repeat" if track.kept else "power"
        block = replace(step, role=role, sweep=sweep, calibration=step.calibration if calibrated else None)
        left_s = 2 * (track.wanted_dwell_s - track.dwell_s) / self.sharing.dwell_share - sweep_s(sweep)
        rest = self.planned.model_copy(update={"averages": _averages(left_s / self.sharing.shortest_s)})
        name = f"{track.point}_{track.blocks + 1}"
        return [block, replace(self.adapt, name=name), replace(step, name=name, role="repeat", sweep=rest)]

    def _end(self) -> list[Step]:
        self.track.placed = self.track.purpose = None
        return []

    def plain(self, because: str | None = None) -> list[Step]:
        """One even sweep, averaged as without `adaptive`."""
        track = self.track
        if track.kept:
            return self._end()
        if because and not track.warning:
            track.warning = f"At {self.planned.power_dbm:g} dBm {because}, so a plain even sweep was taken."
        try:
            calibrated = self._is_in_band
        except CryocalError:
            calibrated = False
        return self._block(
            "plain", self._even(self._plain_averages(self.planned.power_dbm), in_band=calibrated), calibrated=calibrated
        )

    # Time.

    @property
    def _pool_s(self) -> float | None:
        """What the budget has left."""
        spent_s = sum(outcome["took_s"] for outcome in self.outcomes) + self.track.took_s
        return None if self.adapt.allowance_s is None else self.adapt.allowance_s - spent_s

    @cached_property
    def _others_to_come(self) -> list[Measure]:
        return [
            each
            for each in self.steps[self.index :]
            if isinstance(each, Measure)
            and each.role == "power"
            and each.condition == self.step.condition
            and each is not self.step
        ]

    @property
    def _left_s(self) -> float:
        """For this power."""
        left_s = self.adaptive.longest_s - self.track.spent_s
        if (pool_s := self._pool_s) is None:
            return left_s
        return min(left_s, pool_s - self.sharing.shortest_s * len(self._others_to_come))

    def _need_s(self, step: Measure) -> float:
        needs = {name: each["need_mw_s"] for name, each in self.latest.items()}
        known = {name: need for name, need in (needs | {self.track.resonator: self.track.need_mw_s}).items() if need}
        usual = statistics.median(known.values() or [budget.assumed_need_mw_s(self.adaptive, self.stored.config.bench)])
        assert step.sweep is not None
        return self.sharing.need_s(known.get(step.resonator, usual), step.sweep.power_dbm)

    def _goal(self) -> float:
        if (pool_s := self._pool_s) is None:
            return self.sharing.error([], None)
        return self.sharing.error([*map(self._need_s, (self.step, *self._others_to_come))], pool_s + self.track.spent_s)

    def _dwell_in(self, duration_s: float) -> float:
        return duration_s * self.sharing.dwell_share / 2

    def _plain_averages(self, power_dbm: float) -> int:
        return _averages(min(self.experiment.power_sweep.averages(power_dbm), self._left_s // self.sharing.shortest_s))

    # Averaging.

    def _averaging(self, reference: Reference | None) -> list[Step]:
        track, planned = self.track, self.planned
        if reference is None or (track.is_free and track.since not in track.kept):
            return self._block("block", self._even(self._plain_averages(planned.power_dbm)))
        internal_hz = max(track.linewidth_hz - reference.coupling_hz, reference.internal_err_hz)
        track.need_mw_s = budget.need_mw_s(track.noise_mw_s, internal_hz, reference.coupling_hz)
        goal, per_weight_s = self._goal(), track.noise_mw_s / 10 ** (planned.power_dbm / 10)
        is_rationed = goal > self.sharing.error([], None)
        floor = self._calibration_error(reference, internal_hz)
        own_goal = math.sqrt(max(goal**2 - floor**2, goal**2 / 2))

        is_own = track.since in track.kept
        even = self._even(1)
        error = design.loss_error(
            reference,
            track.fr_hz,
            internal_hz,
            np.linspace(even.start_hz, even.stop_hz, even.points),
            pinned=not is_own,
        )
        one_pass_s, is_focused = even.points / even.if_bandwidth_hz, False
        if not is_own and (track.layout or error(max(one_pass_s, track.dwell_s) / per_weight_s) > own_goal):
            focused = design.loss_error(reference, track.fr_hz, internal_hz, self._focused_hz())
            weight = design.weight_for(focused, own_goal)
            is_focused = bool(track.layout) or focused(weight) < error(weight)
            error = focused if is_focused else error

        needed_s = design.weight_for(error, own_goal) * per_weight_s
        if is_rationed and (is_focused or needed_s > one_pass_s):
            needed_s = (
                self._dwell_in(self.sharing.duration_s(self._need_s(self.step), goal) - track.spent_s) + track.dwell_s
            )
        most_s = track.dwell_s + self._dwell_in(self._left_s)
        if is_focused and track.purpose in (None, "arrival"):
            expected_s = min(needed_s * self._kindest(reference, internal_hz), most_s)
            if (pilot := self._pilot(expected_s)) is not None:
                return self._first("pilot", pilot)
        # The length is set once, by earlier sweeps. A sweep's own data can only add to it, when it has clearly missed.
        has_missed = not is_rationed and track.dwell_s < needed_s * (budget.AIM / 0.97) ** 2
        if not track.wanted_dwell_s or (track.dwell_s >= 0.98 * track.wanted_dwell_s and has_missed):
            track.wanted_dwell_s = needed_s
        return self._next_block(
            min(track.wanted_dwell_s, most_s), is_focused, math.hypot(error(track.dwell_s / per_weight_s), floor), floor
        )

    def _next_block(self, wanted_s: float, is_focused: bool, error: float, floor: float) -> list[Step]:
        track, left_s = self.track, wanted_s - self.track.dwell_s
        longest_s = max(min(max(wanted_s / _BLOCKS[0], _BLOCK_S[0] / 2), _BLOCK_S[1] / 2), wanted_s / _BLOCKS[1])
        longest_s = max(longest_s / 2**track.setbacks, _BLOCK_S[0] / 4)  # so that less is lost to a line that moves
        dwell_s = left_s / max(math.ceil(left_s / longest_s), 1)
        once = self._focused(dwell_s) if is_focused else self._even(1)
        passes = dwell_s * once.if_bandwidth_hz / once.points
        room = self._left_s / sweep_s(once)
        if track.kept and (left_s < 0.02 * wanted_s or room < 1):
            if (asked := self.adaptive.qi_error) and error > asked and not track.warning:
                track.warning = (
                    f"At {self.planned.power_dbm:g} dBm averaging ended with Qi known to about {100 * error:.2g}%, "
                    f"not {100 * asked:g}%: {'time ran out' if error > floor * 1.5 else 'the standards are too noisy'}."
                )
            return self._end()
        return self._block(
            "block", once.model_copy(update={"averages": _averages(min(math.ceil(passes - 0.05), room // 1))})
        )

    def _calibration_error(self, reference: Reference, internal_hz: float) -> float:
        """Relative, in Qi, from the noise of the standards."""
        noise = self.stored.calibration_noise(self.step, reference, self.track.fr_hz, internal_hz)
        return noise * (internal_hz + reference.coupling_hz) ** 2 / (2 * reference.coupling_hz * internal_hz)

    def _kindest(self, reference: Reference, internal_hz: float) -> float:
        """By how much the need may fall, as the loss rises towards the coupling with the step down in power."""
        step_db = max((self.track.known_at_dbm or 0) - self.planned.power_dbm, 0)
        risen_hz = max(min(internal_hz * 1.5 ** (step_db / 10), reference.coupling_hz), internal_hz)
        before, after = (budget.need_mw_s(1, each, reference.coupling_hz) for each in (internal_hz, risen_hz))
        return after / before

    # Sweeps.

    def _pilot(self, dwell_s: float) -> SweepConfig | None:
        if dwell_s * self.planned.if_bandwidth_hz < _WORTH_A_PILOT * design.FEWEST_POINTS:
            return None
        dwell_s = min(_PILOT_SHARE * dwell_s, _BLOCK_S[0] / 2)
        once, self.track.layout = self._focused(dwell_s), None
        return once.model_copy(update={"averages": _averages(dwell_s * once.if_bandwidth_hz / once.points)})

    def _focused_hz(self) -> Reals:
        segments = design.focused(self.track.fr_hz, self.track.linewidth_hz, _FOCUSED_POINTS)
        whole = ((segments[0][0], segments[-1][1], _FOCUSED_POINTS),)
        return design.grid_hz(segments if self.track.has_segments else whole)

    def _focused(self, dwell_s: float) -> SweepConfig:
        """One pass. The blocks of a power keep their points, so that they can be averaged, until the line moves."""
        track, samples = self.track, max(dwell_s * self.planned.if_bandwidth_hz, 1)
        if not (track.layout and track.kept and abs(track.fr_hz - track.layout[0]) < track.linewidth_hz / 8):
            most = min(_FOCUSED_POINTS, design.most_points(track.linewidth_hz))
            points = max(math.ceil(samples / math.ceil(samples / most)), design.FEWEST_POINTS)
            track.layout = [track.fr_hz, track.linewidth_hz, points]
        segments = design.focused(track.layout[0], track.layout[1], int(track.layout[2]))
        grid = {"start_hz": segments[0][0], "stop_hz": segments[-1][1], "points": int(track.layout[2]), "averages": 1}
        values: dict[str, Any] = self.planned.model_dump() | grid
        return SegmentSweep.model_construct(**values, segments=segments)

    @property
    def _band_hz(self) -> tuple[float, float]:
        frequency_hz = self.stored.calibration(self.step.calibration).frequency_hz
        return math.ceil(frequency_hz[0]), math.floor(frequency_hz[-1])

    @property
    def _is_in_band(self) -> bool:
        (low_hz, high_hz), track = self._band_hz, self.track
        reach_hz = 1.05 * design.REACH_LINEWIDTHS * track.linewidth_hz + _NARROWEST_SPAN_HZ / 2
        return low_hz < track.fr_hz - reach_hz and track.fr_hz + reach_hz < high_hz

    def _even(self, averages: int, *, in_band: bool = True) -> SweepConfig:
        """The span stays as it was for as long as it suits the line."""
        track = self.track
        wanted_hz = max(self.experiment.power_sweep.linewidths * track.linewidth_hz, _NARROWEST_SPAN_HZ)
        start_hz, stop_hz = track.even_hz
        if not (
            0.4 < (stop_hz - start_hz) / wanted_hz < 2 and abs(track.fr_hz - (start_hz + stop_hz) / 2) < wanted_hz / 10
        ):
            start_hz, stop_hz = track.even_hz = [float(round(track.fr_hz + side * wanted_hz / 2)) for side in (-1, 1)]
        if in_band:
            start_hz, stop_hz = max(start_hz, self._band_hz[0]), min(stop_hz, self._band_hz[1])
        grid = {"start_hz": float(start_hz), "stop_hz": float(stop_hz), "averages": averages}
        return self.planned.model_copy(update=grid)

    @property
    def _standard(self) -> SweepConfig:
        """The sweep of this range's standards, which has the most power that the range gives."""
        return next(
            each.sweep
            for each in self.steps
            if isinstance(each, Measure)
            and each.role == "thru"
            and each.calibration == self.step.calibration
            and each.sweep
        )

    def _look(self, reference: Reference | None) -> SweepConfig:
        """The whole line at the top of the range, so clear that values can be pinned to it."""
        track, top_dbm = self.track, self._standard.power_dbm
        averages = self._plain_averages(top_dbm)
        if track.need_mw_s:  # a free fit of an even sweep needs about 15 times as long; and a third of the error
            duration_s = 15 * 9 * self.sharing.need_s(track.need_mw_s, top_dbm) / self._goal() ** 2
            own_s = self.sharing.duration_s(self._need_s(self.step), self._goal())
            averages = _averages(min(duration_s, 4 * own_s, self._left_s / 3) / self.sharing.shortest_s)
        return self._even(averages).model_copy(update={"power_dbm": top_dbm})

    def _search(self) -> SweepConfig:
        """As wide as the calibration, and then ten times wider. It stops half way to the chip's other resonators."""
        track, standard = self.track, self._standard
        reach_hz = (standard.stop_hz - standard.start_hz) / 2 * 10 ** (track.searches - 1)
        start_hz, stop_hz = max(track.fr_hz - reach_hz, track.fr_hz / 2), track.fr_hz + reach_hz
        for other_hz in self._neighbours_hz():
            middle_hz = (other_hz + track.fr_hz) / 2
            start_hz, stop_hz = (
                (max(start_hz, middle_hz), stop_hz) if other_hz < track.fr_hz else (start_hz, min(stop_hz, middle_hz))
            )
        stop_hz = max(stop_hz, start_hz + _NARROWEST_SPAN_HZ)
        wanted = round(_POINTS_ON_A_SOUGHT_LINE * (stop_hz - start_hz) / track.linewidth_hz)
        grid = {"start_hz": float(round(start_hz)), "stop_hz": float(round(stop_hz)), "averages": 1}
        once = standard.model_copy(update=grid | {"points": min(max(wanted, _FOCUSED_POINTS), _MOST_SEARCH_POINTS)})
        averages = float(self.experiment.power_sweep.averages(standard.power_dbm))
        if (reference := self.stored.reference(track.reference)) is not None:
            variance = track.noise_mw_s * standard.if_bandwidth_hz / 10 ** (standard.power_dbm / 10)
            depth = reference.coupling_hz / track.linewidth_hz
            averages = _SEARCH_CHI2 * variance / depth**2 / _POINTS_ON_A_SOUGHT_LINE
        return once.model_copy(update={"averages": _averages(min(averages, self._left_s / 3 / sweep_s(once)))})

    def _neighbours_hz(self) -> list[float]:
        chip = self.track.resonator.rpartition("_")[0]
        places_hz = {
            each.resonator: (each.sweep.start_hz + each.sweep.stop_hz) / 2
            for each in self._others_to_come
            if each.resonator and each.sweep
        } | {name: outcome["fr_hz"] for name, outcome in self.latest.items()}
        return [
            hz for name, hz in places_hz.items() if name.rpartition("_")[0] == chip and name != self.track.resonator
        ]

    def _arrival(self) -> SweepConfig | None:
        """The first sweep after the standards is on their grid: only so can it show a switch that stayed on them."""
        before = next(each for each in reversed(self.steps[: self.index]) if isinstance(each, Measure))
        if before.role not in STANDARD_ROLES:
            return None
        standard = self._standard
        averages = min(standard.averages, 2 * self.experiment.power_sweep.averages(standard.power_dbm) - 1)
        return standard.model_copy(update={"averages": averages})


def _averages(passes: float) -> int:
    return round(min(max(passes, 1), MOST_AVERAGES))
