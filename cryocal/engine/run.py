"""A run from its start, or from where it was interrupted, to its end."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from cryocal.bench.apparatus import Apparatus
from cryocal.config.load import read_config_text
from cryocal.config.root import Config
from cryocal.disk import write_whole
from cryocal.engine import resumption
from cryocal.engine.borrowing import BorrowingExecution, Lender, lender_of
from cryocal.engine.hook import Hook
from cryocal.engine.recorder import Recorder, Watcher
from cryocal.errors import CryocalError, explain
from cryocal.plans.cost import cost_of
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Measure, Plan, Step, plan_record
from cryocal.store.folder import RunFolder
from cryocal.store.writer import create_run, hold_run, logging_to, require_new, require_room
from cryocal.sweep import Sweep, timestamp
from cryocal.version import __version__
from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)

_UNWATCHED = Watcher()


@dataclass(frozen=True)
class Job:
    config: Config
    config_text: str
    simulated: bool
    """A label for the data. The engine does nothing differently."""
    warm: Mapping[str, Sweep] = field(default_factory=dict)
    """The standards' definitions, which the run keeps so that it needs no other file."""
    plan: Plan | None = None
    """In place of the experiment's."""
    origin: Mapping[str, object] = field(default_factory=dict)
    """Further keys of run.json."""
    lender: Lender | None = None
    """Whose standards to use in place of the first that the plan has."""


def carry_out(
    job: Job, out: Path, bench_context: AbstractContextManager[Apparatus], clock: Clock, watcher: Watcher = _UNWATCHED
) -> RunFolder:
    """Measure into a new run folder, which is made only once the instruments have accepted the settings."""
    plan, recorder = job.plan or plan_of(job.config), Recorder(clock, watcher)
    hook = Hook(job.config, out, simulated=job.simulated)
    hook.require_found()
    require_new(out)
    require_room(out, cost_of(plan.steps, job.config).disk_bytes)
    # The folder outlasts the bench, so that the ending includes the safe state.
    with contextlib.ExitStack() as folder_stack, _ending(recorder), hook.left_at_final_value(), bench_context as bench:
        _prepare(plan.steps, bench, recorder, job.config)
        if lender := job.lender:
            recorder.persist("compare the calibration", lambda: lender.require_suitable(plan, bench), bench, job.config)
        description = {
            "created": timestamp(clock.now()),
            "simulated": job.simulated,
            "instruments": bench.identities,
            "settings": job.config.model_dump(exclude={"notify"}),  # a webhook's address is a password
            **job.origin,
            **(lender.origin if lender else {}),
        }
        folder = folder_stack.enter_context(create_run(out, job.config_text, job.warm, description | plan_record(plan)))
        recorder.folder = folder
        folder_stack.enter_context(logging_to(folder.log_file))
        recorder.note("start")
        BorrowingExecution(job.config, job.simulated, bench, folder, recorder, plan, hook, lender=lender).finish()
    return folder


def carry_on(
    job: Job,
    folder: RunFolder,
    bench_context: AbstractContextManager[Apparatus],
    clock: Clock,
    watcher: Watcher = _UNWATCHED,
    *,
    recalibrate: bool = False,
) -> None:
    """Finish a run. Nothing is assumed of the instruments: the bench reads each before it acts."""
    config, manifest, recorder = job.config, folder.read_manifest(), Recorder(clock, watcher)
    resumption.require_same_settings(manifest, config, simulated=job.simulated)
    hook = Hook(config, folder.path, simulated=job.simulated)
    hook.require_found()
    with hold_run(folder), logging_to(folder.log_file):
        standing = resumption.take_stock(folder)
        to_come = [step for index, step in enumerate(standing.plan.steps) if index not in standing.done]
        require_room(folder.path, cost_of(to_come, config).disk_bytes)
        with _ending(recorder), hook.left_at_final_value(), bench_context as bench:
            resumption.require_same_analyser(manifest, bench.identities["vna"])
            recorder.folder, hook.may_be_set = folder, True
            if job.config_text != read_config_text(folder.latest_config_file):
                write_whole(folder.resumed_config_file, job.config_text)
            recorder.note("resume", instruments=bench.identities, cryocal_version=__version__)
            execution = BorrowingExecution(
                config, job.simulated, bench, folder, recorder, standing.plan, hook, standing.done
            )
            for index in standing.unjournalled:
                execution.mark_done(index)
            for warning in standing.warnings:
                recorder.note("warning", text=warning)
            _prepare(to_come, bench, recorder, config)
            try:
                execution.lender = None if recalibrate else lender_of(folder, config, simulated=job.simulated)
            except CryocalError as error:
                recorder.note("warning", text=f"The standards are measured, as they cannot be borrowed: {error}")
            execution.rules.after_interruption(recalibrate=recalibrate)
            execution.finish()


def _prepare(steps: list[Step], bench: Apparatus, recorder: Recorder, config: Config) -> None:
    sweeps = (step.sweep for step in steps if isinstance(step, Measure) and step.sweep)
    distinct = {(sweep.power_dbm, sweep.source_attenuation_db): sweep for sweep in sweeps}
    recorder.persist("set up the instruments", lambda: bench.prepare(distinct.values()), bench, config)


@contextlib.contextmanager
def _ending(recorder: Recorder) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        state = "failed" if isinstance(error, Exception) else "interrupted"
        log.exception("The run is %s.", state)
        with contextlib.suppress(OSError):  # a full disk must not hide the first error
            recorder.note("end", state=state, reason=explain(error))
        raise
    recorder.note("end", state="complete")
