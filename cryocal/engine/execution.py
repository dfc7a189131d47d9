"""One step after another, each on disk before the next begins, and tried again where that may help."""

import dataclasses
import errno
import itertools
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from cryocal.bench.apparatus import Apparatus
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.engine import vetting
from cryocal.engine.conditions import Keeper, Passed
from cryocal.engine.hook import Hook
from cryocal.engine.recorder import Recorder
from cryocal.engine.rules import Rules, Stale
from cryocal.errors import BenchError, InputError, TransientFault
from cryocal.plans.experiment import after_finding
from cryocal.plans.standards import with_new_standards, without_steps
from cryocal.plans.steps import (
    DEVICE_ROLES,
    Adapt,
    Home,
    Locate,
    Measure,
    Plan,
    Reach,
    Select,
    Turn,
    as_record,
    describe,
    plan_record,
)
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep, write_sweep
from cryocal.store.writer import amend_manifest, rejected_file
from cryocal.sweep import Sweep

if TYPE_CHECKING:
    from cryocal.engine.adapting import Adapter

log = logging.getLogger(__name__)

_RESERVE_BYTES = 1_000_000  # for the journal and the log to say why the run stopped
_SWEEP_BYTES_PER_POINT = 104


@dataclass
class Execution:
    config: Config
    simulated: bool
    bench: Apparatus
    folder: RunFolder
    recorder: Recorder
    plan: Plan
    hook: Hook
    done: set[int] = field(default_factory=set)
    _last: Sweep | None = None
    _pulses_noted: int = 0
    _pulses_vetted: int = -1
    _thru_repeated: bool = False
    _lines_resonate: bool = False
    _doubts: list[vetting.Doubt] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._keeper = Keeper(self.config, self.bench, self.recorder, self.hook)
        self.rules = Rules(self.config, self.bench, self.folder, self.recorder)

    def finish(self) -> None:
        while (index := self._next()) is not None:  # a step may lengthen the plan
            self.recorder.stop_if_asked()
            try:
                self._carry_out(index)
            except Stale as stale:
                self.replan(with_new_standards(self.plan, self.done, self.config.bench, stale.step))
                self.recorder.note("recalibrate", reason=stale.reason)
            except Passed as passed:
                self._give_up(index, passed)

    def _next(self) -> int | None:
        """A device's sweep that was lost comes last, when its standards are sure to be there."""
        reached = max(self.done, default=-1)

        def is_put_off(index: int) -> bool:
            step = self.plan.steps[index]
            return index < reached and isinstance(step, Measure) and step.role in DEVICE_ROLES

        to_come = [index for index in range(len(self.plan.steps)) if index not in self.done]
        return next((index for index in to_come if not is_put_off(index)), min(to_come, default=None))

    def _give_up(self, index: int, passed: Passed) -> None:
        steps, reached = self.plan.steps, max(self.done, default=-1)
        text = f"{passed.reach.text} is not measured{' in full' * (not isinstance(steps[index], Reach))}: {passed}."
        self.recorder.note("warning", text=text)
        if index < reached:  # a lost sweep, and steps that are done must keep their places
            self.mark_done(index, given_up=True)
            return
        others = (at for at, step in enumerate(steps) if isinstance(step, Reach) and step.level != passed.reach.level)
        end = next((at for at in others if at > index), len(steps))
        self.replan(without_steps(self.plan, slice(index, end)))

    def replan(self, plan: Plan) -> None:
        amend_manifest(self.folder, plan_record(plan))
        self.plan = plan

    def mark_done(self, index: int, **details: object) -> None:
        """Its pulses include those of a step that gave way to new standards."""
        pulses, self._pulses_noted = self.bench.pulses - self._pulses_noted, self.bench.pulses
        self.recorder.note("step", step=index, **as_record(self.plan.steps[index]), pulses=pulses, **details)
        self.done.add(index)

    def _carry_out(self, index: int) -> None:
        doing = describe(self.plan.steps[index])
        log.info("Step %d of %d: %s", index + 1, len(self.plan.steps), doing)
        self.recorder.tell(self.recorder.watcher.on_step, index, self.plan)
        self._doubts = []
        try:
            self.recorder.persist(doing, lambda: self._attempt(index), self.bench, self.config)
        except InputError as error:  # by now it is the run that has failed, not its input
            raise BenchError(str(error)) from error
        self.mark_done(index)

    def _attempt(self, index: int) -> None:
        match step := self.plan.steps[index]:
            case Reach():
                self._keeper.reach(step)
            case Select(path):
                self._await_fit(index)
                self.bench.select(path)
            case Home():
                self.bench.home()
            case Turn(angle_deg):
                self.bench.turn(angle_deg)
            case Measure():
                self._measure(index, step)
            case Locate():
                self.replan(after_finding(self.plan, index, _located(step, self.folder), self.config))
            case Adapt():
                self.replan(self._adapter.adapted(self.plan, index))

    @cached_property
    def _adapter(self) -> "Adapter":
        from cryocal.engine.adapting import Adapter  # SciPy is slow to import

        return Adapter(self.config, self.folder)

    def _await_fit(self, index: int) -> None:
        """Earlier steps have seen to the condition, unless an interruption has come between."""
        if (reach := self.plan.reach_at(index)) is not None:
            self._keeper.reach(reach)
        self._keeper.await_fit()
        self.rules.judge_interruption(self.plan, self.done, index)

    def _measure(self, index: int, step: Measure) -> None:
        settings = step.sweep or self.config.experiment.sweep
        if shutil.disk_usage(self.folder.path).free < settings.points * _SWEEP_BYTES_PER_POINT + _RESERVE_BYTES:
            raise OSError(errno.ENOSPC, "The disk is full", str(self.folder.path))
        sweep = self._take_unspoiled(index, step, settings)
        if reason := self.rules.why_unfit(self.plan, step, sweep):
            self._reject(sweep, f"It has no calibration: {reason}.")
            raise Stale(step, reason)
        for doubt in self._vet(index, step, sweep):
            self._settle(step, doubt, sweep, opens_visit=isinstance(self.plan.steps[index - 1], Select))
        write_sweep(self.folder.sweep_file(step.name), sweep)
        self._last, self._pulses_vetted = sweep, self.bench.pulses

    def _take_unspoiled(self, index: int, step: Measure, settings: SweepConfig) -> Sweep:
        labels = {"name": step.name, "role": step.role, "calibration": step.calibration, "simulated": self.simulated}
        for spoiled in itertools.count(1):
            self._await_fit(index)
            self.rules.judge(self.plan, self.done, step, is_falling=self._keeper.is_falling)
            # Earlier steps have seen to these, unless a fault, a check or an interruption has come between.
            if (angle_deg := self.plan.angle_deg_at(index)) is not None and self.bench.angle_deg != angle_deg:
                self.bench.turn(angle_deg)
            if self.bench.path != (path := self.plan.path_at(index)):
                self.bench.select(path)
                self._keeper.await_fit()
            sweep = self.bench.take(settings, switch_terms=step.switch_terms)
            sweep = dataclasses.replace(sweep, metadata=labels | {"condition": step.condition} | sweep.metadata)
            if (reason := self._keeper.spoiled(sweep)) is None:
                break
            self._reject(sweep, reason)
            if spoiled > max(self.config.recovery.retries, 1):
                raise BenchError(
                    f"{reason} That has spoiled {step.name} {spoiled} times. "
                    "If the sweep itself heats the fridge, lower its power or raise fridge.pause_at_tolerances."
                )
            self._keeper.pause(f"{reason} {step.name} will be repeated.")
        return sweep

    def _reject(self, sweep: Sweep, reason: str) -> None:
        rejected = dataclasses.replace(sweep, metadata=sweep.metadata | {"rejected": reason})
        write_sweep(rejected_file(self.folder, sweep.metadata["name"]), rejected)

    def _vet(self, index: int, step: Measure, sweep: Sweep) -> list[vetting.Doubt]:
        last = self._last or self._earlier(index, lambda at, other: True)
        doubts = [vetting.data_doubt(sweep, last)]
        if self.config.recovery.check_movement:
            moved = self.bench.pulses != self._pulses_vetted

            def standard(role: str) -> Sweep | None:
                return self._earlier(
                    index, lambda at, other: (other.role, other.calibration) == (role, step.calibration)
                )

            others = vetting.Others(last, reflect=standard("reflect") if step.role == "realization" else None)
            if moved:
                others = dataclasses.replace(
                    others, thru=standard("thru"), on_last_path=self._on_last_path(index, step)
                )
                doubts.append(vetting.switch_doubt(step, sweep, others, self.config))
            if step.role == "thru" and step.sweep and not self._lines_resonate:
                doubts.append(vetting.chip_doubt(step, sweep))
            doubts.append(vetting.wedge_doubt(step, sweep, others))
        return [doubt for doubt in doubts if doubt is not None]

    def _earlier(self, index: int, wanted: Callable[[int, Measure], bool]) -> Sweep | None:
        for at in reversed(range(index)):
            if at in self.done and isinstance(step := self.plan.steps[at], Measure) and wanted(at, step):
                path = self.folder.sweep_file(step.name)
                return read_sweep(path) if path.exists() else None
        return None

    def _on_last_path(self, index: int, step: Measure) -> Sweep | None:
        paths = [each.path for each in self.plan.steps[:index] if isinstance(each, Select)]
        last_path = next((path for path in reversed(paths) if path != paths[-1]), None)

        def like(each: Measure) -> tuple[object, ...]:
            settings = each.sweep or self.config.experiment.sweep
            return settings.start_hz, settings.stop_hz, settings.points, settings.source_attenuation_db

        return self._earlier(index, lambda at, other: like(other) == like(step) and self.plan.path_at(at) == last_path)

    def _settle(self, step: Measure, doubt: vetting.Doubt, sweep: Sweep, *, opens_visit: bool) -> None:
        """Returns only if the sweep is to be kept all the same."""
        tried = sum(earlier.switches == doubt.switches for earlier in self._doubts)
        given_up = tried >= doubt.repeats or len(self._doubts) >= self.config.recovery.retries
        role = sweep.metadata["role"]
        stored_thru_suspect = (role == "reflect" and given_up) or (role == "thru" and not opens_visit)
        blames_thru = doubt.switches and stored_thru_suspect and not self._thru_repeated
        if given_up and doubt.bearable and not blames_thru:
            self._lines_resonate |= doubt.switches and role == "thru"
            self.recorder.note(
                "warning", text=f"{doubt.text} {sweep.metadata['name']} is kept, as repeating did not help."
            )
            return
        self._doubts.append(doubt)
        self._reject(sweep, doubt.text)
        self.bench.forget_setup(switches=doubt.switches)
        if blames_thru:
            self._thru_repeated = True  # it has no earlier standard to vouch for it
            raise Stale(step, "a switch may not have moved to the thru")
        if tried >= doubt.repeats:
            raise BenchError(f"{doubt.text} Check it, or if it is sound set recovery.check_movement = false.")
        self.bench.rf_off()
        raise TransientFault(doubt.text)


def _located(step: Locate, folder: RunFolder) -> Locate:
    from cryocal.resonators.search import find_resonances, strongest_resonance  # SciPy is slow to import

    sweep = read_sweep(folder.sweep_file(step.name))
    found = (find_resonances if step.wide else strongest_resonance)(sweep.frequency_hz, sweep.s[:, 1, 0])
    return dataclasses.replace(step, found_hz=[[each.fr_hz, each.linewidth_hz] for each in found])
