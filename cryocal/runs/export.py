"""A run as Touchstone files, or as tables where Touchstone cannot say what was measured."""

from dataclasses import dataclass
from pathlib import Path

from cryocal.config.experiment import PARAMETERS
from cryocal.disk import make_folder
from cryocal.errors import CryocalError, InputError
from cryocal.files.output import require_replaceable, write_touchstone, write_traces
from cryocal.files.stamp import conditions_comment
from cryocal.runs.origin import SIMULATED
from cryocal.runs.series import Series
from cryocal.runs.stored import StoredRun
from cryocal.sweep import trace_of

_SWITCH_TERMS = {
    "forward": "Forward switch term, a2/b2 driven from port 1.",
    "reverse": "Reverse switch term, a1/b1 driven from port 2.",
}


@dataclass(frozen=True)
class Export:
    files: list[Path]
    warnings: list[str]
    good: bool
    """False if a sweep is lost or cannot be read, or if its correction is reliable nowhere."""


def export_run(run: StoredRun, out: Path, stage: str) -> Export:
    """Write one file for each sweep. Switch terms go with raw data only, since later stages have them applied."""
    run.require_stage(stage)
    if isinstance(run, Series):
        return _export_series(run, out, stage)
    if not (names := run.names_at(stage)):
        if stage != "raw" and run.config.calibration_method == "none":
            raise InputError(f"{run.path} was measured without standards, so it has no {stage} data. Use --stage raw.")
        raise InputError(f"{run.path} has nothing to export at the stage {stage} yet.")
    origin = f"cryocal export of run {run.folder.id}, stage {stage}"
    header = [origin, SIMULATED] if run.is_simulated else [origin]
    run.notes_at(names[0], stage)  # raises before anything is written, if the stage cannot be reached
    require_replaceable((path for name in names for path in _targets(run, name, out, stage)), origin)
    make_folder(out)

    written: list[Path] = []
    warnings = [f"{name} is left out, because its file is gone." for name in run.lost_sweep_names]
    good = not warnings
    for name in names:
        try:
            sweep = run.sweep(name)
            s = run.at_stage(sweep, stage)
        except CryocalError as error:
            warnings.append(f"{name} is left out: {error}")
            good = False
            continue
        notes, own_warnings = run.notes_at(name, stage)
        warnings += own_warnings
        good &= stage == "raw" or bool(run.calibration_of(name).reliable.any())
        angle_deg = sweep.info.angle_deg
        taken = f"Measured {sweep.info.time}" + ("" if angle_deg is None else f" at {angle_deg:g} deg")
        if sweep.info.attenuator_db is not None:
            taken += f", behind {sweep.info.attenuator_db:g} dB of programmable attenuation"
        comments = [*header, taken, *notes, conditions_comment(run.conditions_of(sweep))]
        target, *term_files = targets = _targets(run, name, out, stage)
        if target.suffix == ".s2p":
            write_touchstone(target, sweep.frequency_hz, s, comments)
        elif target.suffix == ".s1p":
            write_touchstone(target, sweep.frequency_hz, s[:, :1, :1], comments)
        else:
            write_traces(target, sweep.frequency_hz, {each: trace_of(s, each) for each in sweep.parameters}, comments)
        for path, meaning, term in zip(term_files, _SWITCH_TERMS.values(), sweep.switch_terms or (), strict=False):
            write_touchstone(path, sweep.frequency_hz, term[:, None, None], [*header, meaning])
        written += targets
    return Export(written, list(dict.fromkeys(warnings)), good)


def _export_series(run: Series, out: Path, stage: str) -> Export:
    """Write a folder for each condition."""
    parts, warnings, good = [], [], not run.lost_sweep_names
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


def _targets(run: StoredRun, name: str, out: Path, stage: str) -> list[Path]:
    """Touchstone has no way to leave a parameter out, so most subsets are written as a table."""
    step = run.planned[name]
    parameters = tuple((step.sweep or run.config.experiment.sweep).parameters)
    suffix = {PARAMETERS: "s2p", ("S11",): "s1p"}.get(parameters, "csv")
    directions = _SWITCH_TERMS if stage == "raw" and step.switch_terms else ()
    ending = name.removeprefix(run.paths[name])
    return [out / f"{name}.{suffix}", *(out / f"switch_{direction}{ending}.s1p" for direction in directions)]
