"""Run a drift check: measure, write the page, recalibrate if wanted, and put the switches back."""

import contextlib
import itertools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from cryocal.app.check_baseline import CheckBaseline, baseline_of, check_against, probes_for
from cryocal.app.check_pages import show_check
from cryocal.app.configuration import Setup
from cryocal.app.opening import open_run
from cryocal.bench.apparatus import Apparatus
from cryocal.bench.restoring import connected_path, returning
from cryocal.check.result import Check
from cryocal.engine.recorder import Recorder, Watcher
from cryocal.engine.run import Job, start_run
from cryocal.errors import CryocalError
from cryocal.experiments.registry import experiment_of
from cryocal.plans.checking import plan_recalibration
from cryocal.plans.steps import Plan
from cryocal.runs.definitions import definition_files
from cryocal.store.checks import link_to
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.writer import require_new, require_room
from cryocal.sweep import Sweep
from cryocal_drivers.clock import Clock

_UNWATCHED = Watcher()
_CONDITIONS = ("fridge", "series")  # a recalibration is made at once, in the present conditions


@dataclass(frozen=True)
class Request:
    setup: Setup
    baseline: CheckBaseline
    out: Path
    """The folder for a recalibration, which uses the standards' definitions in `warm`."""
    warm: Mapping[str, Sweep]


def prepare_check(setup: Setup, run: Path, out: Path | None) -> Request:
    """Validate everything about a check that needs no instrument."""
    earlier = baseline_of(setup.experiment, RunFolder(run))
    if out is not None:
        require_new(out)
        require_room(out, 0)
    return Request(setup, earlier, out or _recalibration_path(run), _definitions(setup, earlier.folder))


def check_bench(
    request: Request,
    bench: Apparatus,
    clock: Clock,
    wants_recalibration: Callable[[Check], bool],
    watcher: Watcher = _UNWATCHED,
    on_verdict: Callable[[Check], None] = lambda check: None,
) -> Check:
    """Run the check. Any recalibration comes before the switches go back, so it starts at the connected standard."""
    recorder, pulses, check = Recorder(clock, watcher), bench.pulses, None
    try:
        probes = probes_for(request.baseline, bench, recorder)
        with returning(bench) as place:
            check = check_against(request.baseline, probes, bench, recorder)
            show_check(check, request.setup, request.baseline.folder)
            on_verdict(check)
            if check.verdict != "good" and wants_recalibration(check):
                # If the check was too noisy to confirm the switches' position, only the thru may come first.
                first = None if check.power_too_low else connected_path(bench)
                sweeps = {key: probe.sweep for key, probe in probes.items()}
                plan = plan_recalibration(request.setup.config, sweeps, first)
                check.calibration = _recalibrate(request, plan, bench, clock, watcher)
                check.warnings += open_run(check.calibration).calibration_warnings()
    except BaseException as error:
        if check is not None:
            show_check(check, request.setup, request.baseline.folder, error)
        raise
    check.warnings += place.notes
    check.restored, check.total_pulses = place.way is not None, bench.pulses - pulses
    if check.report is not None and (place.notes or check.calibration):
        show_check(check, request.setup, request.baseline.folder)
    return check


def _recalibrate(request: Request, plan: Plan, bench: Apparatus, clock: Clock, watcher: Watcher) -> Path:
    setup, out = request.setup, request.out
    config, document = setup.config.model_copy(update=dict.fromkeys(_CONDITIONS)), tomlkit.parse(setup.text)
    for table in _CONDITIONS:
        document.pop(table, None)
    job = Job(
        experiment_of(config),
        tomlkit.dumps(document),
        setup.config.is_simulated,
        request.warm,
        plan,
        link_to(request.baseline.folder),
    )
    try:
        return start_run(job, out, contextlib.nullcontext(bench), clock, watcher).path
    except BaseException as error:
        if RunFolder(out).manifest_file.exists():
            error.add_note(f"The standards measured so far are kept in {out}; `cryocal resume` finishes them.")
        raise


def _recalibration_path(run: Path) -> Path:
    """Return a new path next to the run, or in runs/ if nothing can be written there."""
    run = run if run.name not in ("", "..") else run.resolve()
    parent = run.parent if os.access(run.parent, os.W_OK) else Path("runs")
    stem, dash, number = run.name.rpartition("-cal")
    stem = stem if dash and number.isdecimal() else run.name
    return next(path for count in itertools.count(2) if not os.path.lexists(path := parent / f"{stem}-cal{count}"))


def _definitions(setup: Setup, run: RunFolder) -> dict[str, Sweep]:
    """Return the configuration's definitions of the standards, or the run's copies if those files are gone."""
    try:
        return setup.definitions()
    except CryocalError:
        if not all(run.warm_file(name).exists() for name in definition_files(setup.config)):
            raise
        return {name: read_sweep(run.warm_file(name)) for name in definition_files(setup.config)}
