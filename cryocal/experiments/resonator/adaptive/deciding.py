"""Deciding an adaptive sweep from those that are stored.

A decision changes the plan only from the sweep that it concerns onwards, but for the role of a spoilt sweep. It always
leaves a sweep to come after the next decision, so that new standards are measured and labelled for it as for any other.
"""

import logging
from dataclasses import replace

import numpy as np

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.averaging import Averaging
from cryocal.experiments.resonator.adaptive.budget import Sharing, assumed_need_mw_s
from cryocal.experiments.resonator.adaptive.placing import Placing
from cryocal.experiments.resonator.adaptive.plan import averages_for
from cryocal.experiments.resonator.adaptive.rationing import TimeAllowance
from cryocal.experiments.resonator.adaptive.review import Review
from cryocal.experiments.resonator.adaptive.stored import Stored
from cryocal.experiments.resonator.adaptive.track import Purpose, Track
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.cost import sweep_s
from cryocal.plans.steps import STANDARD_ROLES, Adapt, Measure, Plan, Role, Step
from cryocal.store.folder import RunFolder

log = logging.getLogger(__name__)


class Adapter:
    def __init__(self, settings: ResonatorSettings, config: Config) -> None:
        self._settings, self._config = settings, config
        self._stored: Stored | None = None

    def adapted(self, plan: Plan, index: int, folder: RunFolder) -> Plan:
        step = plan.steps[index]
        assert isinstance(step, Adapt)
        if step.outcome is not None:  # decided just before an interruption
            return plan
        if self._stored is None or self._stored.folder != folder:
            self._stored = Stored(self._settings, self._config, folder)
        self._stored.plan = plan
        decision = _Decision(self._stored, step, index)
        try:
            with np.errstate(all="ignore"):
                new = decision.decide()
        except Exception:  # odd data must not cost the night
            log.exception("Could not adapt %s.", step.name)
            new = decision.give_up()
        steps: list[Step] = []
        for at, each in enumerate(plan.steps):
            if at == index:
                steps.append(replace(step, outcome=decision.track.record()))
            elif each is decision.step:
                steps += new
            elif isinstance(each, Measure) and each.name in decision.track.spoilt:
                steps.append(replace(each, role="pilot"))
            else:
                steps.append(each)
        return replace(plan, steps=steps)


class _Decision:
    def __init__(self, stored: Stored, adapt: Adapt, index: int) -> None:
        experiment, step, steps = stored.settings, stored.step(adapt.name), stored.plan.steps
        assert experiment.adaptive is not None
        assert step.sweep is not None
        assert step.resonator is not None
        self.stored, self.adapt, self.step, self.planned = stored, adapt, step, step.sweep
        self.last_sweep = next(each for each in reversed(steps[:index]) if isinstance(each, Measure))
        outcomes = [
            each.outcome
            for each in steps[:index]
            if isinstance(each, Adapt) and each.outcome and each.outcome["condition"] == step.condition
        ]
        self.latest = {outcome["resonator"]: outcome for outcome in outcomes}
        if step.resonator in self.latest:
            track = Track(**self.latest[step.resonator])
            self.track = replace(track, point=track.point or step.name, took_s=0.0, spoilt=[], warnings=[])
        else:
            low_hz, high_hz = edges_hz = [self.planned.start_hz, self.planned.stop_hz]
            line_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / experiment.power_sweep.linewidths
            self.track = Track(step.resonator, step.condition, *line_hz, edges_hz, point=step.name)
        to_come = [
            each
            for each in steps[index:]
            if isinstance(each, Measure)
            and (each.role, each.condition) == ("power", step.condition)
            and each is not step
        ]
        sharing = Sharing.of(experiment.adaptive, experiment.power_sweep)
        assumed_mw_s = assumed_need_mw_s(experiment.adaptive, stored.config.bench)
        self.ration = TimeAllowance(sharing, self.track, step, to_come, outcomes, adapt.allowance_s, assumed_mw_s)
        self.placing = Placing(experiment.power_sweep, stored, self.track, self.ration, self.planned, step.calibration)

    def decide(self) -> list[Step]:
        """What takes the place of the planned sweep."""
        track = self.track
        if track.placed:
            Review(track, self.stored.step(track.placed), self.stored, self.ration.goal).carry_out()
        if self.last_sweep.role in STANDARD_ROLES:  # only on their grid can a sweep show that a switch stayed on them
            return self._first("arrival", self.placing.as_the_standards())
        owed, track.owed = track.owed, None
        if owed == "plain":
            return self._plain()
        if owed == "search":
            track.searches += 1
            return self._first("search", self.placing.search(self._neighbours_hz()))
        try:
            return self._with_calibration(owed)
        except CryocalError as error:
            log.warning("%s", error)
            return self._plain("the calibration could not be used")

    def give_up(self) -> list[Step]:
        track = self.track
        if track.purpose in ("block", "plain") and track.placed not in track.spoilt:
            track.warnings.append(f"At {self.planned.power_dbm:g} dBm the data could not be judged; see the log.")
            return self._end()
        return self._plain("no sweep could be designed from the data")

    def _with_calibration(self, owed: Purpose | None) -> list[Step]:
        track = self.track
        if not self.placing.is_in_band:
            return self._plain("the resonance lay outside the band of its calibration")
        reference = self.stored.pinned_for(track, self.step)
        if owed is not None:
            return self._first(owed, self.placing.look())
        if not track.since or (track.is_free and not track.is_own_reference):
            return self._block("block", self.placing.plain())
        if reference is None:
            return self._end() if track.dwell_s >= track.wanted_dwell_s > 0 else self._first("pin", self.placing.look())
        noise = self.stored.calibration_noise(
            self.step, reference, track.fr_hz, track.linewidth_hz - reference.coupling_hz
        )
        if (chosen := Averaging(self.placing, reference, noise).next_sweep()) is None:
            return self._end()
        return self._block(*chosen) if chosen[0] == "block" else self._first(*chosen)

    def _first(self, purpose: Purpose, sweep: SweepConfig) -> list[Step]:
        """A sweep that is no part of the result, and then this decision again."""
        track = self.track
        track.pilots += 1
        stem = track.point.removesuffix(f"{self.planned.power_dbm:g}dBm")
        track.placed, track.purpose = f"{stem}{sweep.power_dbm:g}dBm_{purpose}{track.pilots}", purpose
        first = replace(self.step, name=track.placed, role="pilot", sweep=sweep)
        if purpose == "search":
            first = replace(first, calibration=None)
        elif purpose == "arrival":
            first = replace(first, role="centring", calibration=None, resonator=None)
        return [first, self.adapt, self.step]

    def _block(self, purpose: Purpose, sweep: SweepConfig, *, calibrated: bool = True) -> list[Step]:
        """Then another decision, and a stand-in for the blocks that are still wanted."""
        track, step, sharing = self.track, self.step, self.ration.sharing
        track.placed, track.purpose, track.blocks = step.name, purpose, track.blocks + 1
        role: Role = "repeat" if track.kept else "power"
        block = replace(step, role=role, sweep=sweep, calibration=step.calibration if calibrated else None)
        left_s = min(2 * (track.wanted_dwell_s - track.dwell_s) / sharing.dwell_share, self.ration.left_s) - sweep_s(
            sweep
        )
        rest = self.planned.model_copy(update={"averages": averages_for(left_s / sharing.shortest_s)})
        name = f"{track.point}_{track.blocks + 1}"
        return [block, replace(self.adapt, name=name), replace(step, name=name, role="repeat", sweep=rest)]

    def _plain(self, because: str | None = None) -> list[Step]:
        track = self.track
        if track.kept:
            return self._end()
        if because:
            track.warnings.append(f"Plain even sweeps were taken where {because}.")
        try:
            calibrated = self.placing.is_in_band
        except CryocalError:
            calibrated = False
        return self._block("plain", self.placing.plain(in_band=calibrated), calibrated=calibrated)

    def _end(self) -> list[Step]:
        self.track.placed = self.track.purpose = None
        return []

    def _neighbours_hz(self) -> list[float]:
        """Of the other resonators on this chip."""
        places_hz = {
            each.resonator: (each.sweep.start_hz + each.sweep.stop_hz) / 2
            for each in self.ration.to_come
            if each.resonator and each.sweep
        } | {name: outcome["fr_hz"] for name, outcome in self.latest.items()}
        places_hz.pop(self.track.resonator, None)
        chips = {step.resonator: path for path, step in self.stored.plan.with_paths()}
        return [hz for name, hz in places_hz.items() if chips[name] == chips[self.track.resonator]]
