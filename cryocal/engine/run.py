"""One step after another, each on disk before the next begins."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from cryocal.bench.apparatus import Bench
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.disk import make_folder
from cryocal.errors import explain
from cryocal.plans.cost import cost_of
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Home, Locate, Measure, Plan, Select, Step, Turn, as_record, describe
from cryocal.store import journal
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep, write_sweep
from cryocal.store.writer import amend_manifest, create_run, logging_to, require_room
from cryocal.sweep import Sweep, timestamp
from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)

OnStep = Callable[[int, Plan], None]
"""Hears the index of each step as it begins, and the plan as it then stands."""


@dataclass(frozen=True)
class Job:
    config: Config
    config_text: str
    simulated: bool
    """A label for the data. The engine does nothing differently."""
    warm: Mapping[str, Sweep] = field(default_factory=dict)
    """The standards' definitions, which the run keeps so that it needs no other file."""


def carry_out(
    job: Job,
    out: Path,
    bench_context: AbstractContextManager[Bench],
    clock: Clock,
    on_step: OnStep = lambda index, plan: None,
) -> RunFolder:
    """Measure into a new run folder, which is made only once the instruments have accepted the settings."""
    plan = plan_of(job.config)
    require_room(out, cost_of(plan.steps, job.config).disk_bytes)
    folder = None
    with contextlib.ExitStack() as folder_stack:  # outlasts the bench, so the ending includes the safe state
        try:
            with bench_context as bench:
                bench.prepare(_distinct_drives(plan))
                description = _describe(job, bench, clock) | _record(plan)
                folder = folder_stack.enter_context(create_run(out, job.config_text, description))
                folder_stack.enter_context(logging_to(folder.log_file))
                for standard, sweep in job.warm.items():
                    make_folder(folder.warm_file(standard).parent)
                    write_sweep(folder.warm_file(standard), sweep)
                _note(folder, clock, "start")
                index = 0
                while index < len(plan.steps):
                    step = plan.steps[index]
                    log.info("Step %d of %d: %s", index + 1, len(plan.steps), describe(step))
                    _tell(on_step, index, plan)
                    if isinstance(step, Locate):
                        step = _located(step, folder)
                        plan = plan_of(job.config, [*plan.steps[:index], step])
                        amend_manifest(folder, _record(plan))
                    else:
                        _take(step, bench, folder, job)
                    _note(folder, clock, "step", step=index, **as_record(step))
                    index += 1
        except BaseException as error:
            if folder is not None:
                state = "failed" if isinstance(error, Exception) else "interrupted"
                log.exception("The run is %s.", state)
                with contextlib.suppress(OSError):  # a full disk must not hide the first error
                    _note(folder, clock, "end", state=state, reason=explain(error))
            raise
        _note(folder, clock, "end", state="complete")
    return folder


def _distinct_drives(plan: Plan) -> list[SweepConfig]:
    sweeps = (step.sweep for step in plan.steps if isinstance(step, Measure) and step.sweep)
    return list({(sweep.power_dbm, sweep.source_attenuation_db): sweep for sweep in sweeps}.values())


def _take(step: Step, bench: Bench, folder: RunFolder, job: Job) -> None:
    match step:
        case Select(path):
            bench.select(path)
        case Home():
            bench.home()
        case Turn(angle_deg):
            bench.turn(angle_deg)
        case Measure():
            sweep = bench.take(step.sweep or job.config.experiment.sweep, switch_terms=step.switch_terms)
            labels = {"name": step.name, "role": step.role, "calibration": step.calibration, "simulated": job.simulated}
            write_sweep(folder.sweep_file(step.name), dataclasses.replace(sweep, metadata=labels | sweep.metadata))


def _located(step: Locate, folder: RunFolder) -> Locate:
    from cryocal.resonators.search import find_resonances, strongest_resonance  # SciPy is slow to import

    sweep = read_sweep(folder.sweep_file(step.name))
    found = (find_resonances if step.wide else strongest_resonance)(sweep.frequency_hz, sweep.s[:, 1, 0])
    return dataclasses.replace(step, found_hz=[[each.fr_hz, each.linewidth_hz] for each in found])


def _describe(job: Job, bench: Bench, clock: Clock) -> dict[str, object]:
    return {
        "created": timestamp(clock.now()),
        "simulated": job.simulated,
        "instruments": bench.identities,
        "settings": job.config.model_dump(),
    }


def _record(plan: Plan) -> dict[str, object]:
    return {"plan_warnings": plan.warnings, "plan": [as_record(step) for step in plan.steps]}


def _note(folder: RunFolder, clock: Clock, event: str, **details: object) -> None:
    journal.append(folder, {"event": event, "time": timestamp(clock.now()), **details})


def _tell(on_step: OnStep, index: int, plan: Plan) -> None:
    try:
        on_step(index, plan)
    except Exception:
        log.exception("Showing progress failed; the run goes on.")
