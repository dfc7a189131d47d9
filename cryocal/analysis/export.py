"""A run as Touchstone files."""

from dataclasses import dataclass, replace
from pathlib import Path

from cryocal.analysis.notes import correction_notes, correction_warnings
from cryocal.analysis.origin import SIMULATED
from cryocal.analysis.run import ENSEMBLE_STAGES, Run
from cryocal.analysis.series import Series
from cryocal.analysis.stored import StoredRun
from cryocal.disk import make_folder
from cryocal.errors import CryocalError, InputError
from cryocal.files.output import require_replaceable, write_touchstone
from cryocal.plans.steps import Measure

_SWITCH_TERMS = {
    "forward": "Forward switch term, a2/b2 driven from port 1.",
    "reverse": "Reverse switch term, a1/b1 driven from port 2.",
}


@dataclass(frozen=True)
class Export:
    files: list[Path]
    warnings: list[str]
    good: bool
    """False if a sweep could not be read, or the correction is reliable nowhere."""


def export_run(run: StoredRun, out: Path, stage: str) -> Export:
    """One file per sweep. Switch terms go with raw data only, since every later stage has them applied."""
    run.require_stage(stage)
    if isinstance(run, Series):
        return _export_series(run, out, stage)
    steps = [run.planned[name] for name in run.sweep_names]
    if stage != "raw":
        steps = [step for step in steps if step.calibration is not None]
    if stage in ENSEMBLE_STAGES:
        steps = [step for step in steps if step.role == "realization"]
    if not steps:
        raise InputError(f"{run.path} has nothing to export at the stage {stage} yet.")
    origin = f"cryocal export of run {run.manifest['id']}, stage {stage}"
    header, pseudo_open = [origin, *[SIMULATED] * run.manifest["simulated"]], None
    if isinstance(run, Run) and stage in ENSEMBLE_STAGES:
        pseudo_open = run.pseudo_open
        if stage == "debiased":
            pseudo_open.debiasing()  # raises before anything is written
            header.append("Debiased: the loss that pseudo-Open erases is put back, from a random-matrix model.")
            pseudo_open = replace(pseudo_open, warnings=run.statistics.warnings)  # the bias is no longer the worry
    if stage != "raw":
        run.calibration_of(steps[0].name)  # likewise
    require_replaceable((path for step in steps for path in _targets(step, out, stage)), origin)
    make_folder(out)

    written, warnings, good = [], [], True
    for step in steps:
        try:
            sweep = run.sweep(step.name)
            s = run.at_stage(sweep, stage)
        except CryocalError as error:
            warnings.append(f"{step.name} is left out: {error}")
            good = False
            continue
        notes = ["Uncorrected ratios; R 50 is nominal."]
        if stage != "raw":
            calibration = run.calibration_of(step.name)
            notes = correction_notes(calibration, pseudo_open)
            warnings += correction_warnings(calibration, pseudo_open)
            good &= bool(calibration.reliable.any())
        angle_deg = sweep.metadata["angle_deg"]
        taken = f"Measured {sweep.metadata['time']}" + ("" if angle_deg is None else f" at {angle_deg:g} deg")
        target, *term_files = targets = _targets(step, out, stage)
        write_touchstone(target, sweep.frequency_hz, s, [*header, taken, *notes])
        for path, meaning, term in zip(term_files, _SWITCH_TERMS.values(), sweep.switch_terms or (), strict=False):
            write_touchstone(path, sweep.frequency_hz, term[:, None, None], [*header, meaning])
        written += targets
    return Export(written, list(dict.fromkeys(warnings)), good)


def _export_series(run: Series, out: Path, stage: str) -> Export:
    """A folder for each condition."""
    parts, warnings, good = [], [], True
    for condition in run.conditions:
        try:
            parts.append(export_run(condition.open(), out / condition.name, stage))
            warnings += [f"At {condition.text}: {warning}" for warning in parts[-1].warnings]
        except CryocalError as error:
            warnings.append(f"{condition.text} is left out: {error}")
            good = False
    if not parts:
        raise InputError(warnings[0] if warnings else f"{run.path} has nothing to export yet.")
    return Export([path for part in parts for path in part.files], warnings, good and all(part.good for part in parts))


def _targets(step: Measure, out: Path, stage: str) -> list[Path]:
    ways = _SWITCH_TERMS if stage == "raw" and step.switch_terms else ()
    return [out / f"{step.name}.s2p", *(out / f"switch_{way}{step.name.removeprefix('thru')}.s1p" for way in ways)]
