"""Carrying out a plan. Each step is on disk before the next begins, and is tried again where that may help."""

import dataclasses
import errno
import itertools
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field

from cryocal.bench.apparatus import Apparatus
from cryocal.config.experiment import SweepConfig
from cryocal.engine.acceptance import Acceptance
from cryocal.engine.conditions import ConditionController, TemperatureMissed
from cryocal.engine.hook import Hook
from cryocal.engine.planner import Planner
from cryocal.engine.recalibration import RecalibrationPolicy, StaleCalibration
from cryocal.engine.recorder import Recorder
from cryocal.engine.steering import Change, Decide, Steering
from cryocal.errors import BenchError, InputError, PauseRequested
from cryocal.plans.agenda import Agenda
from cryocal.plans.records import as_record
from cryocal.plans.skipping import without_skipped
from cryocal.plans.standards import first_standards, with_new_standards, without_steps
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Plan, Reach, Select, Turn, Wait, describe
from cryocal.store.folder import RunFolder
from cryocal.store.plan import PlanWriter
from cryocal.store.sweeps import file_stamp
from cryocal.sweep import Sweep

log = logging.getLogger(__name__)

_RESERVE_BYTES = 1_000_000  # so that the journal and the log can say why the run stopped
_SWEEP_BYTES_PER_POINT = 104


@dataclass
class Execution:
    planner: Planner
    simulated: bool
    bench: Apparatus
    folder: RunFolder
    recorder: Recorder
    agenda: Agenda
    hook: Hook
    supply_standards: Callable[["Execution"], None] | None = None
    """Called once when the first standards are next. It may store some of them and mark their steps as done."""
    decide: Decide | None = None
    _pulses_noted: int = 0
    _stored_names: set[str] = field(default_factory=set)
    _lost_names: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.config = self.planner.config
        self._conditions = ConditionController(self.config, self.bench, self.recorder, self.hook)
        self._acceptance = Acceptance(self.planner, self.bench, self.folder, self.recorder)
        self.policy = RecalibrationPolicy(self.config, self.bench, self.folder, self.recorder)
        self._skipped = self.folder.read_header().get("skipped", [])
        self.bench.during_recovery = self.recorder.heed_requests
        self._stored_names = self.folder.stored_names()
        self._plan_writer = PlanWriter(self.folder)
        self.recorder.agenda = self.agenda

    @property
    def plan(self) -> Plan:
        return self.agenda.plan

    @property
    def done(self) -> set[int]:
        return self.agenda.done

    def finish(self) -> None:
        steering = Steering(self, self.bench, self.folder, self.recorder, self.decide)
        while self.agenda.next_index() is not None or self._first_lost() is not None or steering.extend():
            steering.attend()
            if (index := self.agenda.next_index()) is None:  # all that was left has been skipped
                continue
            self.recorder.may_pause = True
            try:
                if (supply := self.supply_standards) and index == first_standards(self.plan).start:
                    supply(self)
                    self.supply_standards = None
                else:
                    self._carry_out(index)
            except PauseRequested:
                log.info("Step %d is put off for a pause.", index + 1)
            except StaleCalibration as stale:
                self.replan(with_new_standards(self.plan, self.done, self.config, stale.step))
                self.recorder.note("recalibrate", reason=stale.reason)
            except TemperatureMissed as missed:
                self._give_up(index, missed)
            finally:
                self.recorder.may_pause = False

    def adopt(self, change: Change) -> None:
        """Go on with the settings and the plan of a change that has been stored."""
        self.planner = self._acceptance.planner = change.planner
        self.config = self._conditions.config = self.policy.config = change.planner.config
        self.agenda.replan(self.plan.splice_to(change.plan), change.plan.warnings)
        self._skipped = self.folder.read_header().get("skipped", [])

    def judge_calibration_next(self, *, recalibrate: bool) -> None:
        self.policy.after_interruption(recalibrate=recalibrate)

    def replan(self, plan: Plan) -> None:
        plan = without_skipped(plan, self.done, self._skipped)  # an experiment may have planned them again
        splice = self.plan.splice_to(plan)
        self._plan_writer.store(splice, None if plan.warnings == self.plan.warnings else plan.warnings)
        self.agenda.replan(splice, plan.warnings)

    def mark_done(self, index: int, **details: object) -> None:
        """Record a step. Its pulses include those of any step that was put off for new standards."""
        pulses, self._pulses_noted = self.bench.pulses - self._pulses_noted, self.bench.pulses
        if isinstance(step := self.plan.steps[index], Measure) and not details.get("given_up"):
            self._stored_names.add(step.name)
            details["file"] = file_stamp(self.folder, step.name)
        self.agenda.mark_done(index)
        self.recorder.note("step", step=index, **as_record(step), pulses=pulses, **details)

    def wait_for_condition(self, index: int) -> None:
        """Make sure of a step's condition. Earlier steps have done so, unless an interruption has come between."""
        if (reach := self.plan.reach_at(index)) is not None:
            self._conditions.reach(reach)
        self._conditions.wait_until_stable()
        self.policy.judge_interruption(self.agenda, index)

    def _first_lost(self) -> int | None:
        """Once all steps are done, take up again any sweep whose file has gone while the run went on."""
        for index, step in enumerate(self.plan.steps):
            if not isinstance(step, Measure) or step.name not in self._stored_names:
                continue
            if not (path := self.folder.sweep_file(step.name)).exists():
                if step.name in self._lost_names:
                    raise BenchError(f"{path} has vanished twice. Stop whatever removes it, and resume the run.")
                self._lost_names.add(step.name)
                self._stored_names.remove(step.name)
                self.agenda.take_up_again(index)
                self.recorder.note("warning", text=f"The file of {step.name} has gone, and it is measured again.")
        return self.agenda.next_index()

    def _give_up(self, index: int, missed: TemperatureMissed) -> None:
        steps, reached = self.plan.steps, self.agenda.reached
        outcome = "is not measured" if isinstance(steps[index], Reach) else "is not measured in full"
        self.recorder.note("warning", text=f"{missed.reach.text} {outcome}: {missed}.")
        if index < reached:  # this is a lost sweep, and steps that are done must keep their places
            self.mark_done(index, given_up=True)
            return
        others = (at for at, step in enumerate(steps) if isinstance(step, Reach) and step.level != missed.reach.level)
        end = next((at for at in others if at > index), len(steps))
        self.replan(without_steps(self.plan, slice(index, end)))

    def _carry_out(self, index: int) -> None:
        doing = describe(self.plan.steps[index])
        log.info("Step %d of %d: %s", index + 1, len(self.plan.steps), doing)
        self.recorder.tell(self.recorder.watcher.on_step, index, self.plan)
        self._acceptance.begin_step()
        try:
            self.recorder.retry(doing, lambda: self._attempt(index), self.bench, self.config)
        except InputError as error:  # by now it is the run that has failed, and not its input
            raise BenchError(str(error)) from error
        self.mark_done(index)

    def _attempt(self, index: int) -> None:
        match step := self.plan.steps[index]:
            case Reach():
                self._conditions.reach(step)
            case Select(path):
                self.wait_for_condition(index)
                self.bench.select(path)
            case Home():
                self.bench.home()
            case Turn(angle_deg):
                self.bench.turn(angle_deg)
            case Measure():
                self._measure(index, step)
            case Wait(duration_s, until_s):
                self.bench.rf_off()
                left_s = duration_s if until_s is None else until_s - self.recorder.clock.now()
                self.recorder.wait(min(duration_s, left_s))
            case Locate() | Adapt():
                if (revised := self.planner.revise(self.plan, index, self.folder)) is not self.plan:
                    self.replan(revised)

    def _measure(self, index: int, step: Measure) -> None:
        settings = step.sweep or self.config.experiment.sweep
        if shutil.disk_usage(self.folder.path).free < settings.points * _SWEEP_BYTES_PER_POINT + _RESERVE_BYTES:
            raise OSError(errno.ENOSPC, "The disk is full", str(self.folder.path))
        sweep = self._take_at_temperature(index, step, settings)
        if reason := self.policy.why_uncalibrated(self.plan, step, sweep):
            self._acceptance.reject(sweep, f"It has no calibration: {reason}.")
            raise StaleCalibration(step, reason)
        self._acceptance.store(self.plan, self.done, index, step, sweep)
        if index < self.agenda.reached:
            self.policy.judge_late_sweep(self.plan, step)

    def _take_at_temperature(self, index: int, step: Measure, settings: SweepConfig) -> Sweep:
        """Take the sweep, and take it again if the fridge left its temperature meanwhile."""
        for spoiled in itertools.count(1):
            self.wait_for_condition(index)
            self.policy.judge(self.agenda, step, is_falling=self._conditions.is_falling)
            # Earlier steps have set these, unless a fault, a check or an interruption has come between.
            if (angle_deg := self.plan.angle_deg_at(index)) is not None and self.bench.angle_deg != angle_deg:
                self.bench.turn(angle_deg)
            if self.bench.path != (path := self.plan.path_at(index)):
                self.bench.select(path)
                self._conditions.wait_until_stable()
            sweep = self.bench.take(
                settings, switch_terms=step.switch_terms, attenuator_db=self.plan.attenuator_db_at(index)
            )
            sweep = dataclasses.replace(sweep, metadata=self.labels_of(step) | sweep.metadata)
            if (reason := self._conditions.why_spoiled(sweep)) is None:
                break
            self._acceptance.reject(sweep, reason)
            if spoiled > max(self.config.recovery.retries, 1):
                raise BenchError(
                    f"{reason} That has spoiled {step.name} {spoiled} times. "
                    "If the sweep itself heats the fridge, lower its power or raise fridge.pause_at_tolerances."
                )
            self._conditions.pause(f"{reason} {step.name} will be repeated.")
        return sweep

    def labels_of(self, step: Measure) -> dict[str, object]:
        """Return the part of a sweep's metadata that says where it belongs."""
        labels = {"name": step.name, "role": step.role, "calibration": step.label, "condition": step.condition}
        return labels | {"simulated": self.simulated, "run_id": self.folder.id}
