"""The resonators of a run, as the run itself fits them."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cryocal.app.opening import open_run
from cryocal.config.choices import Choices, ChoicesFile
from cryocal.errors import CryocalError, InputError
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.report.check_history import failures
from cryocal.resonators.fitting import SweepData, data_of
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.runs.series import Series
from cryocal.runs.verdict import run_verdict
from cryocal.store.checks import read_checks
from cryocal.studies.jobs import sketch_of
from cryocal.studies.sample import Block, Origin, Request, Sample
from cryocal.sweep import time_s


def run_visits(path: Path, sample: Sample, request: Request) -> list[list[Block]]:
    """Return the blocks of each condition of a run."""
    run = open_run(path)
    if run.config.experiment.kind != "resonator":
        raise InputError(f"{path} is a run of the kind {run.config.experiment.kind!r}. A study needs resonators.")
    own = Choices.in_folder(path)
    sample.choices += [f"{path.name}: {text}" for text in own.listed]
    sample.is_simulated |= run.is_simulated
    sample.failed |= {name: f"{name} was measured, but its file is gone." for name in run.lost_sweep_names}
    if (state := run.status.state) != "complete":
        sample.warnings.append(f"The run {path.name} is {state}, so sweeps may be missing.")
    sample.warnings += [f"In the run {path.name}: {text}" for text in failures(read_checks(run.folder))]

    choices = request.choices.over(_flag_choices(request).over(own))
    inputs, flag = run.config.bench.inputs, request.attenuation
    if flag and flag.curve:
        sample.warnings.append("A run keeps its own attenuation, so the file of attenuation was not applied to it.")
    elif flag and inputs and flag.value_db != inputs.attenuation_db:
        sample.warnings.append(
            f"The run states {inputs.attenuation_db:g} dB, and {flag.value_db:g} dB was given for it."
        )
    prefix = "" if path == sample.path else f"{path.relative_to(sample.path).as_posix()}/"
    parts = [(each.open(), each.value or "") for each in run.conditions] if isinstance(run, Series) else [(run, "")]
    visits = []
    for part, setting in parts:
        assert isinstance(part, ResonatorRun)
        part.choices, part.sample = choices, sample.name
        sample.warnings += part.inputs[1]
        if (verdict := run_verdict(part)) and verdict.grade == "poor":
            sample.warnings.append(f"The calibration of the run {path.name} is {verdict.text}")
        chosen = set(part.chosen_sweep_names())
        sample.excluded += [
            prefix + name for name in part.sweep_names if part.planned[name].resonator and name not in chosen
        ]
        repeats = {1: part.resonators}
        for name, numbered in part.repeats.items():
            for number, sweep in numbered.items():
                repeats.setdefault(number, {})[name] = sweep
        for sweeps in repeats.values():
            blocks = [_block(part, name, sweep, prefix, sample) for name, sweep in sweeps.items()]
            visits.append([replace(block, setting=setting) for block in blocks])
    return visits


def _flag_choices(request: Request) -> Choices:
    if (flag := request.attenuation) is None or flag.curve:
        return Choices()
    values: dict[str, Any] = {"attenuation_db": flag.value_db}
    if flag.err_db:
        values["attenuation_error_db"] = flag.err_db
    return Choices([ChoicesFile.model_construct(**values)])


def _block(run: ResonatorRun, resonator: str, sweep: PowerSweep, prefix: str, sample: Sample) -> Block:
    rules = run.rules_of(resonator)
    for point in sweep.points:
        read, refit = partial(_read, run, point.name), partial(_refit, run, point.name)
        sample.origins[prefix + point.name] = Origin(time_s(run.time_of(point.name)), read, refit, sketch_of(point.fit))
    # Sweeps are compared by their power, so it is taken behind a programmable attenuator.
    added_db = run.config.bench.attenuator_db
    points = [replace(each, name=prefix + each.name, power_dbm=each.power_dbm - added_db) for each in sweep.points]
    return Block(replace(sweep, points=points), rules)


def _read(run: ResonatorRun, name: str) -> SweepData:
    sweep = run.sweep(name)
    s = sweep.s
    with contextlib.suppress(CryocalError):  # without a calibration, the fit takes the raw data too
        s = run.at_stage(sweep, "calibrated")
    return data_of(sweep.frequency_hz, run.readout.trace(s), run.settings.geometry)


def _refit(run: ResonatorRun, name: str, options: Mapping[str, Any]) -> ResonatorFit:
    return run.refit(name, **options)
