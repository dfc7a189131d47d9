"""Choose each adaptive sweep from the sweeps that are already stored.

A decision changes the plan only from its own sweep onwards, except that a rejected earlier sweep becomes a pilot.
It always leaves a planned sweep after the next decision, so that a recalibration can measure and label new standards
for that sweep as for any other.
"""

import copy
import logging
from dataclasses import replace

import numpy as np

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.averaging import Averaging
from cryocal.experiments.resonator.adaptive.budget import TimeSharing, assumed_need_mw_s
from cryocal.experiments.resonator.adaptive.placing import SweepDesigner
from cryocal.experiments.resonator.adaptive.plan import averages_for
from cryocal.experiments.resonator.adaptive.rationing import TimeAllowance
from cryocal.experiments.resonator.adaptive.review import SweepReview
from cryocal.experiments.resonator.adaptive.stored import StoredSweeps
from cryocal.experiments.resonator.adaptive.track import Purpose, Track
from cryocal.plans.cost import sweep_s
from cryocal.plans.steps import Adapt, Measure, Plan, Role, Step
from cryocal.store.folder import RunFolder

log = logging.getLogger(__name__)


class Adapter:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._stored: StoredSweeps | None = None

    def adapted(self, plan: Plan, index: int, folder: RunFolder) -> Plan:
        step = plan.steps[index]
        assert isinstance(step, Adapt)
        if step.outcome is not None:  # decided just before an interruption
            return plan
        if self._stored is None or self._stored.folder != folder:
            self._stored = StoredSweeps(self._config, folder)
        self._stored.history.take_up(plan, index)
        decision = _Decision(self._stored, step, index)
        try:
            with np.errstate(all="ignore"):
                new = decision.decide()
        except Exception:  # unexpected data must not stop the run
            log.exception("Could not adapt %s.", step.name)
            new = decision.fall_back()
        steps = plan.steps.copy()
        steps[index] = replace(step, outcome=decision.track.record())
        at = steps.index(decision.step, index)
        steps[at : at + 1] = new
        rejected = set(decision.track.rejected) & self._stored.history.sweeps.keys()
        while rejected and (at := at - 1) >= 0:
            if isinstance(earlier := steps[at], Measure) and earlier.name in rejected:
                steps[at] = replace(earlier, role="pilot")
                rejected.remove(earlier.name)
        return replace(plan, steps=steps)


class _Decision:
    def __init__(self, stored: StoredSweeps, adapt: Adapt, index: int) -> None:
        experiment, step, steps = stored.readout.settings, stored.step(adapt.name), stored.plan.steps
        assert experiment.adaptive is not None
        assert step.sweep is not None
        assert step.resonator is not None
        self.stored, self.adapt, self.step, self.planned = stored, adapt, step, step.sweep
        self.last_sweep = next(each for at in reversed(range(index)) if isinstance(each := steps[at], Measure))
        self.latest = stored.history.latest[step.condition]
        if step.resonator in self.latest:
            track = copy.deepcopy(self.latest[step.resonator])
            self.track = replace(track, power_step=track.power_step or step.name, took_s=0.0, rejected=[], warnings=[])
        else:
            low_hz, high_hz = edges_hz = [self.planned.start_hz, self.planned.stop_hz]
            line_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / experiment.power_sweep.linewidths
            self.track = Track(step.resonator, step.condition, *line_hz, edges_hz, power_step=step.name)
            self.track.highest_dbm = None if stored.readout.is_erm else self.planned.power_dbm
        if self.track.repeat != step.repeat or self.track.is_gain_stale:  # the gain may have drifted meanwhile
            self.track.is_gain_stale = False
            self.track.repeat, self.track.next_purpose = step.repeat, "pin" if self.track.reference else None
        sharing = TimeSharing.of(stored.readout, adapt.goal)
        assumed_mw_s = assumed_need_mw_s(stored.readout, stored.config.bench)
        self.allowance = TimeAllowance(sharing, self.track, step, stored.history, adapt.allowance_s, assumed_mw_s)
        self.designer = SweepDesigner(
            experiment.power_sweep, stored, self.track, self.allowance, self.planned, step.calibration
        )

    def decide(self) -> list[Step]:
        """Return the steps that replace the planned sweep."""
        track = self.track
        if track.placed_sweep:
            SweepReview(track, self.stored.step(track.placed_sweep), self.stored, self.allowance.goal).update_track()
        if self.last_sweep.is_standard:
            # A switch that stayed on a standard can only be detected on the standards' frequency grid.
            return self._auxiliary_sweep("arrival", self.designer.on_standards_grid())
        next_purpose, track.next_purpose = track.next_purpose, None
        if next_purpose == "plain":
            return self._plain_sweep()
        if next_purpose == "search":
            track.searches += 1
            return self._auxiliary_sweep("search", self.designer.search(self._neighbours_hz()))
        try:
            return self._with_calibration(next_purpose)
        except CryocalError as error:
            log.warning("%s", error)
            return self._plain_sweep("the calibration could not be used")

    def fall_back(self) -> list[Step]:
        track = self.track
        if track.purpose in ("block", "plain") and track.placed_sweep not in track.rejected:
            track.warnings.append(f"At {self.planned.power_dbm:g} dBm the data could not be judged; see the log.")
            return self._finish_power()
        return self._plain_sweep("no sweep could be designed from the data")

    def _with_calibration(self, next_purpose: Purpose | None) -> list[Step]:
        track = self.track
        if not self.designer.is_in_band:
            return self._plain_sweep("the resonance lay outside the band of its calibration")
        reference = self.stored.valid_reference(track, self.step)
        gain_alone = bool(track.clearest) and not track.searches and next_purpose != "check"
        if next_purpose is not None:
            return self._auxiliary_sweep(next_purpose, self.designer.reference_sweep(gain_alone=gain_alone))
        if not track.stretch_start or (track.is_unpinned and not track.is_own_reference):
            return self._block("block", self.designer.plain())
        if reference is None:
            return (
                self._finish_power()
                if track.dwell_s >= track.wanted_dwell_s > 0
                else self._auxiliary_sweep("pin", self.designer.reference_sweep(gain_alone=gain_alone))
            )
        noise = self.stored.calibration_noise(
            self.step, reference, track.fr_hz, track.linewidth_hz - reference.coupling_hz
        )
        if (chosen := Averaging(self.designer, reference, noise).next_sweep()) is None:
            return self._finish_power()
        return self._block(*chosen) if chosen[0] == "block" else self._auxiliary_sweep(*chosen)

    def _auxiliary_sweep(self, purpose: Purpose, sweep: SweepConfig) -> list[Step]:
        """Return a sweep that is not part of the result, followed by this decision again."""
        track = self.track
        track.pilots += 1
        stem = track.power_step.removesuffix(f"{self.planned.power_dbm:g}dBm")
        track.placed_sweep, track.purpose = f"{stem}{sweep.power_dbm:g}dBm_{purpose}{track.pilots}", purpose
        first = replace(self.step, name=track.placed_sweep, role="pilot", sweep=sweep)
        if purpose == "search":
            first = replace(first, calibration=None)
        elif purpose == "arrival":
            first = replace(first, role="centring", calibration=None, resonator=None)
        return [first, self.adapt, self.step]

    def _block(self, purpose: Purpose, sweep: SweepConfig, *, calibrated: bool = True) -> list[Step]:
        """Return a block, the next decision, and a placeholder for the blocks that are still needed."""
        track, step, sharing = self.track, self.step, self.allowance.sharing
        track.placed_sweep, track.purpose, track.blocks = step.name, purpose, track.blocks + 1
        role: Role = "repeat" if track.kept else "power"
        block = replace(step, role=role, sweep=sweep, calibration=step.calibration if calibrated else None)
        left_s = min(
            sharing.directions * (track.wanted_dwell_s - track.dwell_s) / sharing.dwell_share, self.allowance.left_s
        ) - sweep_s(sweep)
        rest = self.planned.model_copy(update={"averages": averages_for(left_s / sharing.shortest_s)})
        name = f"{track.power_step}_{track.blocks + 1}"
        return [block, replace(self.adapt, name=name), replace(step, name=name, role="repeat", sweep=rest)]

    def _plain_sweep(self, because: str | None = None) -> list[Step]:
        track = self.track
        if track.kept:
            return self._finish_power()
        if because:
            track.warnings.append(f"Plain even sweeps were taken where {because}.")
        try:
            calibrated = self.designer.is_in_band
        except CryocalError:
            calibrated = False
        return self._block("plain", self.designer.plain(in_band=calibrated), calibrated=calibrated)

    def _finish_power(self) -> list[Step]:
        self.track.placed_sweep = self.track.purpose = None
        return []

    def _neighbours_hz(self) -> list[float]:
        """Return the frequencies of the other resonators on this chip."""
        places_hz = {
            each.resonator: (each.sweep.start_hz + each.sweep.stop_hz) / 2
            for each in self.allowance.later_steps
            if each.resonator and each.sweep
        } | {name: track.fr_hz for name, track in self.latest.items()}
        places_hz.pop(self.track.resonator, None)
        chips = {step.resonator: path for path, step in self.stored.plan.with_paths()}
        return [hz for name, hz in places_hz.items() if chips[name] == chips[self.track.resonator]]
