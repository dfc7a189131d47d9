"""A run at the terminal: progress, Ctrl-C, notices, and the analysis at its end."""

import os
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from cryocal.analysis.stored import StoredRun
from cryocal.analysis.warm import warm_standards
from cryocal.cli.console import FAILED, first_interrupt_asking, reporting_errors, say, show_warnings
from cryocal.cli.progress import show_progress
from cryocal.cli.results import analyse_and_show
from cryocal.config.load import parse_config, read_config_text
from cryocal.config.root import Config
from cryocal.config.simulator import is_built_in
from cryocal.engine.borrowing import lender
from cryocal.engine.notify import Notifier
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, carry_on, carry_out
from cryocal.errors import InputError, explain
from cryocal.plans.borrowing import without_first_standards
from cryocal.plans.cost import cost_of
from cryocal.plans.experiment import plan_of
from cryocal.plans.steps import Plan
from cryocal.report.live import LiveReport
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_status
from cryocal.store.writer import require_new, require_room
from cryocal.units import duration_text, temperature_text
from cryocal.wiring import Wiring, wiring_after


def start_run(text: str, source: str, beside: Path, out: Path, calibration: Path | None = None) -> None:
    config = parse_config(text, source)
    warm, plan = warm_standards(config, beside), plan_of(config)
    lent = lender(config, RunFolder(calibration), simulated=config.is_simulated) if calibration else None
    cost = cost_of((without_first_standards(plan) if lent else plan).steps, config)
    require_new(out)
    require_room(out, cost.disk_bytes)
    wiring = wiring_after(config, lent.folder) if lent else Wiring(config)
    duration = f"about {duration_text(cost.duration_s)} of fridge time{' once it is cold' * bool(cost.open_waits)}"
    say(f"{cost.sweeps} sweeps on {_bench(wiring)}, {duration}, into {out}")
    job, bench = Job(config, text, wiring.simulated, warm, lender=lent), wiring.bench(f"the run {out.absolute()}")
    _follow(config, wiring, RunFolder(out), lambda watcher: carry_out(job, out, bench, wiring.clock, watcher))


def resume_run(folder: RunFolder, config_file: Path | None, *, recalibrate: bool) -> None:
    status = read_status(folder)
    if status.state == "complete":  # it may have been stopped in its analysis
        say("The run is complete, so it is only analysed.")
        if not analyse_and_show(folder.path, as_json=False):
            raise typer.Exit(FAILED)
        return
    if status.state in ("running", "paused"):
        raise InputError(f"The run in {folder.path} is still going, in another process.")
    text = read_config_text(source := config_file or folder.latest_config_file)
    config = parse_config(text, str(source))
    if config_file is None and is_built_in(config.bench.vna.address):  # a new simulator would stage them again
        config = config.model_copy(update={"simulator": config.simulator.model_copy(update={"faults": []})})
    wiring = wiring_after(config, folder)
    say(f"Resuming after {status.steps_done} of {status.steps_total} steps, on {_bench(wiring)}")
    job, bench = Job(config, text, wiring.simulated), wiring.bench(f"the run {folder.path.absolute()}")
    _follow(
        config,
        wiring,
        folder,
        lambda watcher: carry_on(job, folder, bench, wiring.clock, watcher, recalibrate=recalibrate),
    )


def _bench(wiring: Wiring) -> str:
    return "a simulated bench" if wiring.simulated else "the bench"


def _follow(config: Config, wiring: Wiring, folder: RunFolder, measure: Callable[[Watcher], object]) -> None:
    notifier = Notifier(config.notify, config.name, folder.path, lambda text: show_warnings([text]))
    state, live, told = "failed", LiveReport(folder), set[str]()
    try:
        with live, first_interrupt_asking() as wants_stop, show_progress(config) as (advance, show_reading):

            def on_step(index: int, plan: Plan) -> None:
                advance(index, plan)
                if plan.follows_standards(index):  # while there is still a night to save
                    part = StoredRun(folder.path, plan.reach_at(index) if config.series else None)
                    found = plan.warnings + part.calibration_warnings()
                    if doubts := [text for text in found if text not in told]:
                        told.update(doubts)
                        show_warnings(doubts)
                        notifier.send("warning", "running", " ".join(doubts))

            def on_event(entry: dict[str, Any]) -> None:
                _announce(entry, notifier)
                if entry["event"] == "temperature":
                    show_reading(entry["temperature_k"])
                if entry["event"] in ("start", "resume"):  # only now is the folder ours
                    live.begin()

            measure(Watcher(on_step, on_event, wants_stop))
        state = "complete"
        say("Analysing")
        good = analyse_and_show(folder.path, as_json=False)
        if wiring.simulator is not None:
            violations = wiring.simulator.events.violations
            print(f"The simulator recorded {len(violations)} violations.", *violations, sep="\n  ")
            good = good and not violations
        verdict = "The run is complete" + ("." if good else ", but its results need attention.")
        notifier.send("finish", state, f"{verdict} The report is {folder.report_file.absolute()}")
    except BaseException as error:
        if state == "complete":
            error.add_note(f"The sweeps taken are kept in {folder.path}; `cryocal analyze` works on them.")
        elif folder.manifest_file.exists() and not isinstance(error, InputError):
            error.add_note(f"The sweeps taken are kept. To go on: cryocal resume {quoted(folder.path)}")
        state = state if isinstance(error, Exception) or state == "complete" else "interrupted"
        notifier.send("failure", state, explain(error))
        live.restate()
        if state != "failed":  # whoever interrupts is waiting for the prompt
            raise
        try:
            with reporting_errors():  # before the analysis: the error may say that the bench is not safe
                raise
        finally:
            live.write_last()
    finally:
        notifier.wait()
    if not good:
        raise typer.Exit(FAILED)


def _announce(entry: dict[str, Any], notifier: Notifier) -> None:
    if entry["event"] == "pause":
        text = f"Could not {entry['doing']}: {entry['reason']} Trying again in {duration_text(entry['wait_s'])}."
        say(text)
        if entry["retry"] == 1:
            notifier.send("pause", "paused", text)
    elif entry["event"] == "excursion":
        say(entry["reason"])
        notifier.send("pause", "paused", f"{entry['reason']} The run waits for it to settle.")
    elif entry["event"] in ("wait", "check", "borrow"):
        say(entry["reason"])
    elif entry["event"] == "settled":
        say(f"The fridge is at {temperature_text(entry['temperature_k'])}.")
    elif entry["event"] == "warning":
        show_warnings([entry["text"]])
        notifier.send("warning", "running", entry["text"])
    elif entry["event"] == "recalibrate":
        say(f"Measuring the standards again, because {entry['reason']}.")


def quoted(path: Path) -> str:
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))
