"""One step after another, each on disk before the next begins."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from cryocal.bench.apparatus import Bench
from cryocal.config.root import Config
from cryocal.errors import explain
from cryocal.plans.cost import cost_of
from cryocal.plans.steps import Home, Measure, Select, Step, Turn, as_record, describe
from cryocal.store import journal
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_sweep
from cryocal.store.writer import create_run, logging_to, require_room
from cryocal.sweep import timestamp
from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    config: Config
    config_text: str
    steps: list[Step]
    simulated: bool
    """A label for the data. The engine does nothing differently."""


def carry_out(
    job: Job,
    out: Path,
    bench_context: AbstractContextManager[Bench],
    clock: Clock,
    on_step: Callable[[int], None] = lambda index: None,
) -> RunFolder:
    """Measure into a new run folder. `on_step` hears the index of each step as it begins.

    The folder is made only once the instruments have answered and accepted the settings.
    """
    require_room(out, cost_of(job.steps, job.config).disk_bytes)
    folder = None
    with contextlib.ExitStack() as folder_stack:  # outlasts the bench, so the ending includes the safe state
        try:
            with bench_context as bench:
                bench.prepare()
                folder = folder_stack.enter_context(create_run(out, job.config_text, _describe(job, bench, clock)))
                folder_stack.enter_context(logging_to(folder.log_file))
                _note(folder, clock, "start")
                for index, step in enumerate(job.steps):
                    log.info("Step %d of %d: %s", index + 1, len(job.steps), describe(step))
                    _tell(on_step, index)
                    _take(step, bench, folder, simulated=job.simulated)
                    _note(folder, clock, "step", step=index, **as_record(step))
        except BaseException as error:
            if folder is not None:
                state = "failed" if isinstance(error, Exception) else "interrupted"
                log.exception("The run is %s.", state)
                with contextlib.suppress(OSError):  # a full disk must not hide the first error
                    _note(folder, clock, "end", state=state, reason=explain(error))
            raise
        _note(folder, clock, "end", state="complete")
    return folder


def _take(step: Step, bench: Bench, folder: RunFolder, *, simulated: bool) -> None:
    match step:
        case Select(path):
            bench.select(path)
        case Home():
            bench.home()
        case Turn(angle_deg):
            bench.turn(angle_deg)
        case Measure(name, role, switch_terms):
            sweep = bench.measure(switch_terms=switch_terms)
            metadata = {"name": name, "role": role, "simulated": simulated, **sweep.metadata}
            write_sweep(folder.sweep_file(name), dataclasses.replace(sweep, metadata=metadata))


def _describe(job: Job, bench: Bench, clock: Clock) -> dict[str, object]:
    return {
        "created": timestamp(clock.now()),
        "simulated": job.simulated,
        "instruments": bench.identities,
        "settings": job.config.model_dump(),
        "plan": [as_record(step) for step in job.steps],
    }


def _note(folder: RunFolder, clock: Clock, event: str, **details: object) -> None:
    journal.append(folder, {"event": event, "time": timestamp(clock.now()), **details})


def _tell(on_step: Callable[[int], None], index: int) -> None:
    try:
        on_step(index)
    except Exception:
        log.exception("Showing progress failed; the run goes on.")
