"""A run as Touchstone files."""

from dataclasses import dataclass, replace
from pathlib import Path

from cryocal.analysis.notes import correction_notes, correction_warnings
from cryocal.analysis.run import ENSEMBLE_STAGES, Run
from cryocal.disk import make_folder
from cryocal.errors import CryocalError, InputError
from cryocal.files.output import require_replaceable, write_touchstone

_SWITCH_TERMS = {
    "switch_forward.s1p": "Forward switch term, a2/b2 driven from port 1.",
    "switch_reverse.s1p": "Reverse switch term, a1/b1 driven from port 2.",
}


@dataclass(frozen=True)
class Export:
    files: list[Path]
    warnings: list[str]
    good: bool
    """False if a sweep could not be read, or the correction is reliable nowhere."""


def export_run(run: Run, out: Path, stage: str) -> Export:
    """One file per sweep. Switch terms go with raw data only, since every later stage has them applied."""
    names = run.realization_names if stage in ENSEMBLE_STAGES else run.sweep_names
    if not names:
        raise InputError(f"{run.path} has nothing to export at the stage {stage} yet.")
    origin = f"cryocal export of run {run.manifest['id']}, stage {stage}"
    header = [origin, *["Simulated data."] * run.manifest["simulated"]]
    if stage == "raw":
        notes, warnings, reliable = ["Uncorrected ratios; R 50 is nominal."], [], True
    else:
        pseudo_open = run.pseudo_open if stage in ENSEMBLE_STAGES else None
        if pseudo_open and stage == "debiased":
            pseudo_open.debiasing()  # raises before anything is written
            header.append("Debiased: the loss that pseudo-Open erases is put back, from a random-matrix model.")
            pseudo_open = replace(pseudo_open, warnings=run.statistics.warnings)  # the bias is no longer the worry
        notes = correction_notes(run.calibration, pseudo_open)
        warnings, reliable = correction_warnings(run.calibration, pseudo_open), bool(run.calibration.reliable.any())
    targets = {name: out / f"{name}.s2p" for name in names}
    require_replaceable([*targets.values(), *(out / name for name in _SWITCH_TERMS if stage == "raw")], origin)
    make_folder(out)

    written, problems = [], []
    for name, target in targets.items():
        try:
            sweep = run.sweep(name)
            s = run.at_stage(sweep, stage)
        except CryocalError as error:
            problems.append(f"{name} is left out: {error}")
            continue
        angle_deg = sweep.metadata["angle_deg"]
        taken = f"Measured {sweep.metadata['time']}" + ("" if angle_deg is None else f" at {angle_deg:g} deg")
        write_touchstone(target, sweep.frequency_hz, s, [*header, taken, *notes])
        written.append(target)
        if stage == "raw" and sweep.switch_terms is not None:
            for (file_name, meaning), term in zip(_SWITCH_TERMS.items(), sweep.switch_terms, strict=True):
                write_touchstone(out / file_name, sweep.frequency_hz, term[:, None, None], [*header, meaning])
                written.append(out / file_name)
    return Export(written, warnings + problems, good=reliable and not problems)
