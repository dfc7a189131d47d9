"""A run as Touchstone files."""

from pathlib import Path

from cryocal.analysis.notes import correction_notes
from cryocal.analysis.run import Run
from cryocal.disk import make_folder
from cryocal.errors import CryocalError, InputError
from cryocal.files.output import require_replaceable, write_touchstone

_SWITCH_TERMS = {
    "switch_forward.s1p": "Forward switch term, a2/b2 driven from port 1.",
    "switch_reverse.s1p": "Reverse switch term, a1/b1 driven from port 2.",
}


def export_run(run: Run, out: Path, stage: str) -> tuple[list[Path], list[str]]:
    """One file per sweep. Returns the files, and a sentence for each sweep that could not be read.

    Switch terms go with raw data only, since every later stage has them applied.
    """
    names = run.realization_names if stage == "pseudo-open" else run.sweep_names
    if not names:
        raise InputError(f"{run.path} has nothing to export at the stage {stage} yet.")
    origin = f"cryocal export of run {run.manifest['id']}, stage {stage}"
    header = [origin, *["Simulated data."] * run.manifest["simulated"]]
    if stage == "raw":
        notes = ["Uncorrected ratios; R 50 is nominal."]
    else:
        notes = correction_notes(run.calibration, run.pseudo_open if stage == "pseudo-open" else None)
    targets = {name: out / f"{name}.s2p" for name in names}
    require_replaceable([*targets.values(), *(out / name for name in _SWITCH_TERMS if stage == "raw")], origin)
    make_folder(out)

    written, problems = [], []
    for name, target in targets.items():
        try:
            sweep, s = run.sweep(name), run.s(name, stage)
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
    return written, problems
