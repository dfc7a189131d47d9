"""A run from its start, or from where it was interrupted, to its end."""

import contextlib
import logging
import uuid
from collections.abc import Container, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from cryocal.bench.apparatus import Apparatus
from cryocal.config.load import read_config_text
from cryocal.config.root import Config
from cryocal.disk import write_whole
from cryocal.engine import resumption
from cryocal.engine.execution import Execution
from cryocal.engine.hook import Hook
from cryocal.engine.planner import Planner
from cryocal.engine.recorder import Recorder, Watcher
from cryocal.engine.steering import Change, Decide, journal_changes, store_change
from cryocal.errors import InputError, explain
from cryocal.plans.agenda import Agenda
from cryocal.plans.cost import cost_of
from cryocal.plans.demands import Demands, demands_of
from cryocal.plans.records import plan_record
from cryocal.plans.steps import Plan
from cryocal.store.folder import RunFolder
from cryocal.store.plan import merge_plan_changes
from cryocal.store.writer import create_run, disk_check, hold_run, logging_to, require_new, require_room
from cryocal.sweep import Sweep, timestamp
from cryocal.version import __version__
from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)

_UNWATCHED = Watcher()


class StandardsSource(Protocol):
    """Somewhere to get a run's first standards from, in place of measuring them."""

    @property
    def origin(self) -> Mapping[str, object]:
        """Further keys of run.json."""

    def require_suitable(self, plan: Plan, bench: Apparatus) -> None: ...

    def supply(self, execution: Execution) -> None: ...


@dataclass(frozen=True)
class Job:
    planner: Planner
    config_text: str
    simulated: bool
    """A label for the data. The engine does nothing differently."""
    definitions: Mapping[str, Sweep] = field(default_factory=dict)
    """The definitions of the standards. The run keeps a copy, so that it needs no other file."""
    plan: Plan | None = None
    """A plan to use in place of the experiment's."""
    origin: Mapping[str, object] = field(default_factory=dict)
    """Further keys of run.json."""
    source: StandardsSource | None = None
    warnings: list[str] = field(default_factory=list)
    """Warnings for the journal of a resumed run."""
    decide: Decide | None = None
    """Works out the changes that the user asks for during the run."""
    change: Change | None = None
    """A change to store as the run is resumed. Its settings have been compared with the run's."""
    also_check: Demands | None = None
    """What the instruments must accept before that change is stored."""


def start_run(
    job: Job, out: Path, bench_context: AbstractContextManager[Apparatus], clock: Clock, watcher: Watcher = _UNWATCHED
) -> RunFolder:
    """Measure into a new run folder, which is made only once the instruments have accepted the settings."""
    config, plan, recorder = job.planner.config, job.plan or job.planner.whole_plan(), Recorder(clock, watcher)
    hook = Hook(config, out, simulated=job.simulated)
    hook.require_found()
    require_new(out)
    require_same_disk = disk_check(out)
    require_room(out, cost_of(plan.steps, config).disk_bytes)
    # The folder is held longer than the bench, so that the journal's last entry covers the safe state.
    with contextlib.ExitStack() as folder_stack, _ending(recorder), hook.left_at_final_value(), bench_context as bench:
        _prepare(plan, (), bench, recorder, config)
        if source := job.source:
            recorder.retry("compare the calibration", lambda: source.require_suitable(plan, bench), bench, config)
        description = {
            "created": timestamp(clock.now()),
            "simulated": job.simulated,
            "instruments": bench.identities,
            "settings": config.model_dump(exclude={"notify"}),  # the address of a webhook is a password
            **job.origin,
            **(source.origin if source else {}),
            **plan_record(plan),
        }
        require_same_disk()
        folder = folder_stack.enter_context(create_run(out, job.config_text, job.definitions, description))
        recorder.folder = folder
        folder_stack.enter_context(logging_to(folder.log_file))
        recorder.note("start")
        _execution(job, bench, folder, recorder, plan, hook, set()).finish()
    return folder


def resume_run(
    job: Job,
    folder: RunFolder,
    bench_context: AbstractContextManager[Apparatus],
    clock: Clock,
    watcher: Watcher = _UNWATCHED,
    *,
    recalibrate: bool = False,
) -> None:
    """Finish a run. Nothing is assumed about the instruments: the bench reads each before it acts."""
    config, recorder = job.planner.config, Recorder(clock, watcher)
    if job.change is None:
        with folder.naming_damage():
            resumption.require_same_settings(folder, config, simulated=job.simulated)
    hook = Hook(config, folder.path, simulated=job.simulated)
    hook.require_found()
    with hold_run(folder), logging_to(folder.log_file):
        state = resumption.read_resume_state(folder)
        plan = job.change.plan if job.change else state.plan
        to_come = [step for index, step in enumerate(plan.steps) if index not in state.done]
        require_room(folder.path, cost_of(to_come, config).disk_bytes)
        with _ending(recorder), hook.left_at_final_value(), bench_context as bench:
            resumption.require_same_analyser(folder, bench.identities["vna"], "Start a new run.")
            if demands := job.also_check:
                recorder.retry("set up the instruments", lambda: bench.prepare(demands), bench, config)
            recorder.folder, hook.may_be_set = folder, True
            if job.change is None and job.config_text != read_config_text(folder.latest_config_file):
                write_whole(folder.resumed_config_file, job.config_text)
            recorder.note("resume", instruments=bench.identities, cryocal_version=__version__)
            if job.change:
                store_change(folder, job.change, uuid.uuid4().hex)
            journal_changes(folder, recorder)
            execution = _execution(job, bench, folder, recorder, plan, hook, state.done)
            for index in state.unjournalled:
                execution.mark_done(index)
            for warning in state.warnings + job.warnings:
                recorder.note("warning", text=warning)
            _prepare(plan, state.done, bench, recorder, config)
            execution.policy.after_interruption(recalibrate=recalibrate)
            execution.finish()


def _execution(
    job: Job, bench: Apparatus, folder: RunFolder, recorder: Recorder, plan: Plan, hook: Hook, done: set[int]
) -> Execution:
    supply = job.source.supply if job.source else None
    return Execution(job.planner, job.simulated, bench, folder, recorder, Agenda(plan, done), hook, supply, job.decide)


def _prepare(plan: Plan, done: Container[int], bench: Apparatus, recorder: Recorder, config: Config) -> None:
    demands = demands_of(plan, config.experiment.sweep, done)
    recorder.retry("set up the instruments", lambda: bench.prepare(demands), bench, config)


@contextlib.contextmanager
def _ending(recorder: Recorder) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        state = "failed" if isinstance(error, Exception) else "interrupted"
        log.exception("The run is %s.", state)
        with contextlib.suppress(OSError):  # a full disk must not hide the first error
            _note_end(recorder, state=state, reason=explain(error))
        raise
    _note_end(recorder, state="complete")


def _note_end(recorder: Recorder, **details: str) -> None:
    if recorder.folder is not None:
        with contextlib.suppress(OSError, InputError):  # the plan is whole without this, and readers name any damage
            merge_plan_changes(recorder.folder)
    recorder.note("end", **details)
