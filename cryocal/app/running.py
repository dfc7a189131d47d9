"""A whole run: measuring, notices, the live report, and the analysis at its end."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from cryocal.app import changing, steering
from cryocal.app.analysing import Analysis, analyse_run
from cryocal.app.configuration import Setup, read_setup
from cryocal.app.heartbeat import Heartbeat
from cryocal.app.live import LiveReport
from cryocal.app.notify import Notifier
from cryocal.app.opening import open_run, stored_experiment
from cryocal.app.planning import estimate
from cryocal.app.reuse import pending_source
from cryocal.app.wiring import Wiring, wiring_after
from cryocal.bench.manual_amplifiers import left_to_the_user
from cryocal.config.root import Config
from cryocal.config.simulator import is_built_in
from cryocal.engine import run as engine
from cryocal.engine.recorder import Watcher
from cryocal.engine.steering import Change
from cryocal.errors import CryocalError, InputError, explain
from cryocal.plans.demands import Demands, demands_of
from cryocal.plans.steps import Plan
from cryocal.runs.stored import StoredRun
from cryocal.runs.verdict import verification_warnings
from cryocal.shell import quoted
from cryocal.store import requests
from cryocal.store.folder import RunFolder
from cryocal.store.journal import JournalEntry, count_steps, read_status
from cryocal.store.plan import read_plan
from cryocal.store.sweeps import is_readable, measured_names
from cryocal.store.writer import require_new, require_room
from cryocal.units import duration_text, temperature_text

log = logging.getLogger(__name__)


class Listener:
    """Whoever waits for a run. This one writes to the log; the command line has its own."""

    def say(self, text: str) -> None:
        log.info("%s", text)

    def warn(self, texts: list[str]) -> None:
        for text in texts:
            log.warning("%s", text)

    def watching(self, config: Config) -> AbstractContextManager[Watcher]:
        """Return a context that lasts while the run measures."""
        return contextlib.nullcontext(Watcher())

    def failed(self, error: BaseException) -> None:
        """Hear of a failure before the last page is made, because the error may say that the bench is not safe."""


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis
    violations: list[str] | None = None
    """The harm that the built-in simulator recorded. None if it took no part."""

    @property
    def good(self) -> bool:
        return self.analysis.results.good and not self.violations


def start_run(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    calibration: str | os.PathLike[str] | None = None,
    attended: bool = False,
) -> Any:
    """Measure and analyse as `cryocal run` does, and return what `open_run` would.

    `out` is a new folder; by default it is a dated one in runs/. `calibration` is an earlier run whose standards
    are reused. A failure leaves the bench in its safe state and raises `CryocalError`.
    """
    setup = read_setup(path := Path(config).expanduser())
    setup.require_presence(attended=attended)
    folder = dated_folder(path.stem) if out is None else Path(out).expanduser()
    return _opened(start(setup, folder, Path(calibration).expanduser() if calibration else None, Listener()))


def resume_run(
    run: str | os.PathLike[str],
    *,
    config: str | os.PathLike[str] | None = None,
    recalibrate: bool = False,
    attended: bool = False,
) -> Any:
    """Finish a run as `cryocal resume` does, and return what `open_run` would.

    A run that is paused in another process is told to go on, and is returned as it stands.
    """
    folder, config_file = RunFolder(Path(run).expanduser()), Path(config).expanduser() if config else None
    if release(folder, config_file, Listener(), recalibrate=recalibrate):
        return open_run(folder.path)
    return _opened(resume(folder, config_file, Listener(), recalibrate=recalibrate, attended=attended))


def extend_run(run: str | os.PathLike[str], config: str | os.PathLike[str], *, attended: bool = False) -> Any:
    """Measure what a configuration adds to a run, as `cryocal extend` does, and return what `open_run` would."""
    return _opened(extend(RunFolder(Path(run).expanduser()), Path(config).expanduser(), Listener(), attended=attended))


def _opened(outcome: Outcome) -> StoredRun:
    warnings = outcome.analysis.results.summary["warnings"] + (outcome.violations or [])
    if not outcome.good:
        log.warning("The results of %s need attention. %s", outcome.analysis.run.path, " ".join(warnings))
    return outcome.analysis.run


def dated_folder(name: str) -> Path:
    return Path("runs") / f"{datetime.now():%Y-%m-%d-%H%M%S}-{name}"


def start(setup: Setup, out: Path, calibration: Path | None, listener: Listener) -> Outcome:
    planned = estimate(setup, calibration)
    require_new(out)
    require_room(out, (cost := planned.cost).disk_bytes)
    wiring = wiring_after(setup.config, planned.source.folder) if planned.source else Wiring(setup.config)
    duration = f"about {duration_text(cost.duration_s)} of fridge time{' once it is cold' if cost.open_waits else ''}"
    listener.say(f"Measuring on {_bench_text(wiring)}, into {out}")
    listener.say(f"It takes {duration}, in {planned.steps_text('steps')}.")
    job = engine.Job(
        setup.experiment,
        setup.text,
        wiring.simulated,
        planned.definitions,
        source=planned.source,
        decide=changing.decide,
    )
    bench = wiring.bench(f"the run {out.absolute()}", out)
    return _follow(
        setup.config,
        wiring,
        RunFolder(out),
        listener,
        lambda watcher: engine.start_run(job, out, bench, wiring.clock, watcher),
    )


def release(folder: RunFolder, config_file: Path | None, listener: Listener, *, recalibrate: bool) -> bool:
    """Tell a run that is paused on request to go on, and return whether there was one."""
    if not (steering.is_alive(folder) and steering.is_paused_on_request(folder)):
        return False
    if config_file is not None:
        unused = steering.unused_settings(folder, read_setup(config_file))
        listener.warn([f"{unused} A paused run keeps its settings; use `cryocal stop` first to give it others."])
    requests.send(folder, "recalibrate" if recalibrate else "resume")
    listener.say("The run goes on, in its own process.")
    return True


def resume(
    folder: RunFolder, config_file: Path | None, listener: Listener, *, recalibrate: bool, attended: bool
) -> Outcome:
    status = read_status(folder)
    if status.state == "complete" and not _has_lost_sweeps(folder):  # it may have been stopped in its analysis
        listener.say("The run is complete, so it is only analysed.")
        if config_file is not None:
            unused = steering.unused_settings(folder, read_setup(config_file))
            listener.warn([f"{unused} `cryocal extend` measures what a configuration adds."])
        if recalibrate:
            listener.warn(["--recalibrate is not used, since no sweep is left. `cryocal check` can recalibrate."])
        return Outcome(analyse_run(folder.path))
    steering.require_ended(folder)
    setup = read_setup(config_file or folder.latest_config_file)
    setup.require_presence(attended=attended)
    config = setup.config
    if config_file is None and is_built_in(config.bench.vna.address):  # a new simulator would repeat its faults
        config = config.model_copy(update={"simulator": config.simulator.model_copy(update={"faults": []})})
        setup = dataclasses.replace(setup, config=config)
    if recalibrate and config.calibration_method == "none":
        listener.warn(["--recalibrate is not used, since the run has no standards."])
    return _go_on(folder, setup, listener, recalibrate=recalibrate)


def extend(folder: RunFolder, config_file: Path, listener: Listener, *, attended: bool) -> Outcome:
    steering.require_ended(folder)
    setup, plan = read_setup(config_file), read_plan(folder)
    setup.require_presence(attended=attended)
    with folder.naming_damage():
        changing.require_extension(folder, setup)
    demands = demands_of(estimate(setup).plan, setup.config.experiment.sweep)
    if count_steps(folder)[0] < len(plan.steps):
        setup, change = changing.extension_in_waiting(folder, setup, plan)
    elif len((change := changing.extension(folder, setup, plan)).plan.measures) == len(plan.measures):
        listener.warn([f"{steering.unused_settings(folder, setup)} It adds no sweep to those that the run has."])
        return resume(folder, None, listener, recalibrate=False, attended=attended)
    return _go_on(folder, setup, listener, change=change, also_check=demands)


def _go_on(
    folder: RunFolder,
    setup: Setup,
    listener: Listener,
    *,
    recalibrate: bool = False,
    change: Change | None = None,
    also_check: Demands | None = None,
) -> Outcome:
    config, status = setup.config, read_status(folder)
    steering.forget_controls(folder)
    wiring, source, warnings = wiring_after(config, folder), None, []
    try:
        source = None if recalibrate else pending_source(setup.experiment, folder)
    except CryocalError as error:
        warnings.append(f"The standards are measured, as they cannot be borrowed: {error}")
    steps_total = len(change.plan.steps) if change else status.steps_total
    listener.say(f"Resuming after {status.steps_done} of {steps_total} steps, on {_bench_text(wiring)}")
    job = engine.Job(
        setup.experiment,
        setup.text,
        wiring.simulated,
        source=source,
        warnings=warnings,
        decide=changing.decide,
        change=change,
        also_check=also_check,
    )
    bench = wiring.bench(f"the run {folder.path.absolute()}", folder.path)

    def measure(watcher: Watcher) -> None:
        engine.resume_run(job, folder, bench, wiring.clock, watcher, recalibrate=recalibrate)

    return _follow(config, wiring, folder, listener, measure)


def _has_lost_sweeps(folder: RunFolder) -> bool:
    planned = (step.name for step in read_plan(folder).measures)
    return not all(is_readable(folder, name) for name in measured_names(folder, planned))


def _bench_text(wiring: Wiring) -> str:
    return "a simulated bench" if wiring.simulated else "the bench"


def _follow(
    config: Config, wiring: Wiring, folder: RunFolder, listener: Listener, measure: Callable[[Watcher], object]
) -> Outcome:
    notifier = Notifier(config.notify, config.name, folder.path, lambda text: listener.warn([text]))
    state, live, heartbeat = "failed", LiveReport(folder), Heartbeat(folder, config)
    try:
        with live, listener.watching(config) as watcher:
            announcer = _Announcer(folder, listener, notifier, live, heartbeat, watcher)
            measure(Watcher(announcer.on_step, announcer.on_event, watcher.wants_stop))
        state = "complete"
        for sentence in left_to_the_user(config.bench):
            listener.say(sentence)
        listener.say("Analysing")
        outcome = Outcome(analyse_run(folder.path), wiring.simulator.events.violations if wiring.simulator else None)
        verdict = "The run is complete." if outcome.good else "The run is complete, but its results need attention."
        notifier.send("finish", state, f"{verdict} The report is {folder.report_file.absolute()}")
        return outcome
    except BaseException as error:
        if state == "complete":
            error.add_note(f"The sweeps taken are kept in {folder.path}; `cryocal analyze` works on them.")
        elif folder.manifest_file.exists() and not isinstance(error, InputError):
            error.add_note(f"The sweeps taken are kept. To go on: cryocal resume {quoted(folder.path)}")
        state = state if isinstance(error, Exception) or state == "complete" else "interrupted"
        notifier.send("failure", state, explain(error))
        live.update_state()
        if state == "failed":  # whoever interrupts a run is waiting, and gets no last page
            try:
                listener.failed(error)
            finally:
                live.write_last()
        raise
    finally:
        heartbeat.end(is_complete=state == "complete")
        notifier.wait()


@dataclass
class _Announcer:
    """Passes what happens in a run on to the listener and to the notifier."""

    folder: RunFolder
    listener: Listener
    notifier: Notifier
    live: LiveReport
    heartbeat: Heartbeat
    watcher: Watcher
    _told: set[str] = dataclasses.field(default_factory=set)

    def on_step(self, index: int, plan: Plan) -> None:
        self.watcher.on_step(index, plan)
        self.heartbeat.on_step(index, plan)
        if plan.follows_standards(index):  # a bad calibration should be known before the night is spent on it
            config = stored_experiment(self.folder).config  # an extension may have changed it
            part = StoredRun(self.folder.path, config, plan.reach_at(index) if config.series else None)
            warnings = plan.warnings + part.calibration_warnings() + verification_warnings(part)
            if doubts := [text for text in warnings if text not in self._told]:
                self._told.update(doubts)
                self._warn(doubts)

    def on_event(self, entry: JournalEntry) -> None:
        say = self.listener.say
        match entry["event"]:
            case "start" | "resume":  # only now does this process hold the folder
                self.live.begin()
                self.heartbeat.begin()
            case "pause":
                wait = duration_text(entry["wait_s"])
                say(text := f"Could not {entry['doing']}: {entry['reason']} Trying again in {wait}.")
                if entry["retry"] == 1:
                    self.notifier.send("pause", "paused", text)
            case "excursion":
                say(entry["reason"])
                self.notifier.send("pause", "paused", f"{entry['reason']} The run waits for it to settle.")
            case "wait" | "check" | "borrow" | "hold" | "release" | "stop" | "change":
                say(entry["reason"])
            case "settled":
                say(f"The fridge is at {temperature_text(entry['temperature_k'])}.")
            case "warning":
                self._warn([entry["text"]])
            case "recalibrate":
                say(f"Measuring the standards again, because {entry['reason']}.")
        self.heartbeat.on_event(entry)
        self.watcher.on_event(entry)

    def _warn(self, texts: list[str]) -> None:
        self.listener.warn(texts)
        self.notifier.send("warning", "running", " ".join(texts))
