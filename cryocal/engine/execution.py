"""One step after another, each on disk before the next begins, and tried again where that may help."""

import dataclasses
import errno
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cryocal.bench.apparatus import Bench, PassingFault
from cryocal.config.root import Config
from cryocal.engine import vetting
from cryocal.errors import BenchError, InputError
from cryocal.plans.experiment import plan_of
from cryocal.plans.standards import with_new_standards
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Plan, Select, Turn, as_record, describe, plan_record
from cryocal.store import journal
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep, write_sweep
from cryocal.store.writer import amend_manifest, rejected_file
from cryocal.sweep import Sweep, timestamp
from cryocal_drivers.clock import Clock

if TYPE_CHECKING:
    from cryocal.engine.adapting import Adapter

log = logging.getLogger(__name__)

_RESERVE_BYTES = 1_000_000  # for the journal and the log to say why the run stopped
_SWEEP_BYTES_PER_POINT = 104
_POLL_S = 1.0

OnStep = Callable[[int, Plan], None]


@dataclass(frozen=True)
class Watcher:
    """Whoever follows a run. What they raise is logged, and the run goes on."""

    on_step: OnStep = lambda index, plan: None
    """Hears the index of each step as it begins, and the plan as it then stands."""
    on_event: Callable[[dict[str, Any]], None] = lambda entry: None
    """Hears each entry of the journal."""
    wants_stop: Callable[[], bool] = lambda: False


@dataclass
class Recorder:
    clock: Clock
    watcher: Watcher
    folder: RunFolder | None = None
    """None until the run has one."""

    def note(self, event: str, **details: object) -> None:
        entry = {"event": event, "time": timestamp(self.clock.now()), **details}
        if self.folder is not None:
            journal.append(self.folder, entry)
        self.tell(self.watcher.on_event, entry)

    def tell(self, listener: Callable[..., None], *news: object) -> None:
        try:
            listener(*news)
        except Exception:
            log.exception("Showing progress failed; the run goes on.")

    def stop_if_asked(self) -> None:
        if self.watcher.wants_stop():
            raise KeyboardInterrupt

    def persist(self, doing: str, action: Callable[[], None], bench: Bench, config: Config) -> None:
        """Try again after each passing fault, waiting twice as long each time."""
        retry = 0
        while True:
            try:
                with bench.persisting():
                    return action()
            except PassingFault as fault:
                if (retry := retry + 1) > config.recovery.retries:
                    raise BenchError(
                        f"{fault} Gave up after {retry} {'tries' if retry > 1 else 'try'} to {doing}."
                    ) from fault
                log.warning("Could not %s.", doing, exc_info=True)
                wait_s = config.recovery.wait_s(retry)
                self.note("pause", doing=doing, reason=str(fault), retry=retry, wait_s=wait_s)
            until_s = self.clock.now() + wait_s
            while not self.watcher.wants_stop() and (left_s := until_s - self.clock.now()) > 0:
                self.clock.sleep(min(left_s, _POLL_S))
            self.stop_if_asked()
            self.note("retry", doing=doing)


class _ThruInDoubt(Exception):
    """The thru has no earlier standard to vouch for it, so a later doubt may be about the thru that is stored."""


@dataclass
class Execution:
    config: Config
    simulated: bool
    bench: Bench
    folder: RunFolder
    recorder: Recorder
    plan: Plan
    done: set[int] = field(default_factory=set)
    _last: Sweep | None = None
    _pulses_vetted: int = -1
    _thru_repeated: bool = False
    _lines_resonate: bool = False
    _doubts: list[vetting.Doubt] = field(default_factory=list)

    def finish(self) -> None:
        while (index := self._next()) is not None:  # a step may lengthen the plan
            self.recorder.stop_if_asked()
            try:
                self._carry_out(index)
            except _ThruInDoubt as doubt:
                self._thru_repeated = True
                self.recalibrate(str(doubt))

    def _next(self) -> int | None:
        """A device's sweep that was lost comes last, when its standards are sure to be there."""
        reached = max(self.done, default=-1)

        def is_put_off(index: int) -> bool:
            step = self.plan.steps[index]
            return (
                index < reached
                and isinstance(step, Measure)
                and step.role in ("realization", "power", "repeat", "pilot")
            )

        to_come = [index for index in range(len(self.plan.steps)) if index not in self.done]
        return next((index for index in to_come if not is_put_off(index)), min(to_come, default=None))

    def recalibrate(self, reason: str) -> None:
        self.replan(with_new_standards(self.plan, self.done, self.config.bench))
        self.recorder.note("recalibrate", reason=reason)

    def replan(self, plan: Plan) -> None:
        amend_manifest(self.folder, plan_record(plan))
        self.plan = plan

    def mark_done(self, index: int, pulses: int = 0) -> None:
        self.recorder.note("step", step=index, **as_record(self.plan.steps[index]), pulses=pulses)
        self.done.add(index)

    def _carry_out(self, index: int) -> None:
        doing, pulses = describe(self.plan.steps[index]), self.bench.pulses
        log.info("Step %d of %d: %s", index + 1, len(self.plan.steps), doing)
        self.recorder.tell(self.recorder.watcher.on_step, index, self.plan)
        self._doubts = []
        try:
            self.recorder.persist(doing, lambda: self._attempt(index), self.bench, self.config)
        except InputError as error:  # by now it is the run that has failed, not its input
            raise BenchError(str(error)) from error
        self.mark_done(index, self.bench.pulses - pulses)

    def _attempt(self, index: int) -> None:
        match step := self.plan.steps[index]:
            case Select(path):
                self.bench.select(path)
            case Home():
                self.bench.home()
            case Turn(angle_deg):
                self.bench.turn(angle_deg)
            case Measure():
                self._measure(index, step)
            case Locate():
                self.replan(plan_of(self.config, [*self.plan.steps[:index], _located(step, self.folder)]))
            case Adapt():
                self.replan(self._adapter.adapted(self.plan, index))

    @cached_property
    def _adapter(self) -> "Adapter":
        from cryocal.engine.adapting import Adapter  # SciPy is slow to import

        return Adapter(self.config, self.folder)

    def _measure(self, index: int, step: Measure) -> None:
        settings = step.sweep or self.config.experiment.sweep
        if shutil.disk_usage(self.folder.path).free < settings.points * _SWEEP_BYTES_PER_POINT + _RESERVE_BYTES:
            raise OSError(errno.ENOSPC, "The disk is full", str(self.folder.path))
        # Earlier steps have seen to these, unless a fault or an interruption has come between.
        if (angle_deg := self.plan.angle_deg_at(index)) is not None and self.bench.angle_deg != angle_deg:
            self.bench.turn(angle_deg)
        if self.bench.path != (path := self.plan.path_at(index)):
            self.bench.select(path)
        sweep = self.bench.take(settings, switch_terms=step.switch_terms)
        labels = {"name": step.name, "role": step.role, "calibration": step.calibration, "simulated": self.simulated}
        sweep = dataclasses.replace(sweep, metadata=labels | sweep.metadata)
        for doubt in self._vet(index, step, sweep):
            self._settle(doubt, sweep, opens_visit=isinstance(self.plan.steps[index - 1], Select))
        write_sweep(self.folder.sweep_file(step.name), sweep)
        self._last, self._pulses_vetted = sweep, self.bench.pulses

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
                return read_sweep(self.folder.sweep_file(step.name))
        return None

    def _on_last_path(self, index: int, step: Measure) -> Sweep | None:
        paths = [each.path for each in self.plan.steps[:index] if isinstance(each, Select)]
        last_path = next((path for path in reversed(paths) if path != paths[-1]), None)

        def like(each: Measure) -> tuple[object, ...]:
            settings = each.sweep or self.config.experiment.sweep
            return settings.start_hz, settings.stop_hz, settings.points, settings.source_attenuation_db

        return self._earlier(index, lambda at, other: like(other) == like(step) and self.plan.path_at(at) == last_path)

    def _settle(self, doubt: vetting.Doubt, sweep: Sweep, *, opens_visit: bool) -> None:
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
        rejected = dataclasses.replace(sweep, metadata=sweep.metadata | {"rejected": doubt.text})
        write_sweep(rejected_file(self.folder, sweep.metadata["name"]), rejected)
        self.bench.distrust(switches=doubt.switches)
        if blames_thru:
            raise _ThruInDoubt("a switch may not have moved to the thru")
        if tried >= doubt.repeats:
            raise BenchError(f"{doubt.text} Check it, or if it is sound set recovery.check_movement = false.")
        self.bench.rf_off()
        raise PassingFault(doubt.text)


def _located(step: Locate, folder: RunFolder) -> Locate:
    from cryocal.resonators.search import find_resonances, strongest_resonance  # SciPy is slow to import

    sweep = read_sweep(folder.sweep_file(step.name))
    found = (find_resonances if step.wide else strongest_resonance)(sweep.frequency_hz, sweep.s[:, 1, 0])
    return dataclasses.replace(step, found_hz=[[each.fr_hz, each.linewidth_hz] for each in found])
