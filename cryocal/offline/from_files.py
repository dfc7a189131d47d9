"""Calibrate the user's own files, with TRL or the eight-term model and optionally pseudo-Open."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, two_port
from cryocal.calibration.eight_term import EightTerm
from cryocal.calibration.error_model import SwitchTerms
from cryocal.calibration.kit import Kit, Standards
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS
from cryocal.calibration.result import Correction, TrlCalibration
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.experiments.cavity.ensemble import analyse_ensemble
from cryocal.files.output import require_replaceable, write_touchstone
from cryocal.files.reader import Measurement, ReadOptions, expand_paths
from cryocal.offline import uncertainty_tables
from cryocal.offline.inputs import Inputs, holds_no_sweep
from cryocal.offline.outcome import Outcome
from cryocal.runs.definitions import read_warm
from cryocal.runs.notes import correction_notes, correction_warnings, says_corrected
from cryocal.runs.origin import SIMULATED, any_simulated

_ORIGIN = "cryocal calibrate: corrected data"
_FORMAT_SUFFIX = re.compile(r"\.(s\d+p|snp|csv|tsv|txt|dat|prn|cti|citi|cit)", re.IGNORECASE)


@dataclass(frozen=True)
class KitFiles:
    """The files of the standards, and what the user said about them."""

    thru: Path
    reflect: list[Path]
    """One two-port file, or a one-port file for each port."""
    lines: list[tuple[Path, float | None]]
    """Each line's file and its length minus the thru's, in metres. Only TRL needs the length."""
    switch_terms: list[Path]
    """No file, one two-port file, or the forward and the reverse term."""
    reflect_type: str
    reflect_offset_m: float
    eps_eff: float
    warm: list[Path]
    """The room-temperature thru, reflect and lines for the eight-term model. It is empty for TRL."""
    isolated: bool
    way_scatter: float | None = None

    @property
    def paths(self) -> list[Path]:
        return [self.thru, *self.reflect, *(path for path, _ in self.lines), *self.switch_terms, *self.warm]


def calibrate_files(
    files: KitFiles,
    arguments: list[Path],
    out: Path,
    options: ReadOptions,
    *,
    pseudo_open: bool,
    uncertainty: bool = False,
) -> Outcome:
    """Write each device, corrected, under its own name in `out`. Nothing is written unless all can be read."""
    devices, skipped = _devices(arguments, files.paths, options)
    if pseudo_open and len(devices) < FEWEST_REALIZATIONS:
        raise InputError("--pseudo-open needs a file for each of many realizations of one low-loss device.")
    targets = _targets(devices, files.paths, out)
    tables = [uncertainty_tables.table_of(target) for target in targets]
    if uncertainty:
        uncertainty_tables.require_free(tables)
    inputs = Inputs(files.thru, options)
    calibration = _calibrate(files, inputs, options)
    if pseudo_open and (standards := [device for device in devices if _is_among(device, files.paths)]):
        raise InputError(f"{standards[0]} is a standard. With --pseudo-open, give the realizations only.")
    warnings: list[str] = []

    def corrected(device: Path) -> Complexes:
        return calibration.correct(calibration.frequency_hz, inputs.two_port(device))

    def first_pass() -> Iterator[tuple[str, Complexes]]:
        for device in devices:
            s = corrected(device)
            if says_corrected(device):
                warnings.append(f"{device} was corrected already, and is now corrected twice.")
            if missing := np.count_nonzero(~np.isfinite(s).all(axis=(1, 2))):
                warnings.append(f"{device} has no result at {missing} of its frequencies; they are written as nan.")
            yield str(device), s

    ensemble = None
    if pseudo_open:
        ensemble = analyse_ensemble(calibration.frequency_hz, calibration.reliable, first_pass())
    else:
        for _ in first_pass():  # every file is checked before any is written
            pass
    correction = ensemble.pseudo_open if ensemble else None
    simulated = any_simulated([*files.paths, *devices])
    make_folder(out)
    comments = [_ORIGIN, SIMULATED] if simulated else [_ORIGIN]
    comments += correction_notes(calibration, correction)
    for device, target, table in zip(devices, targets, tables, strict=True):
        s = corrected(device)
        write_touchstone(target, calibration.frequency_hz, correction.apply(s) if correction else s, comments)
        if uncertainty:
            uncertainty_tables.write_table(table, calibration.uncertainty_of(calibration.frequency_hz, s))
        else:
            uncertainty_tables.remove_outdated(table)
    summary = calibration.summary() | {
        "files": [str(target) for target in targets],
        "uncertainty_files": [str(table) for table in tables] if uncertainty else [],
        "pseudo_open": correction.summary() if correction else None,
        "warnings": correction_warnings(calibration, correction) + warnings,
        "notes": inputs.notes() + skipped,
    }
    return Outcome(summary, calibration.frequency_hz, devices, inputs.two_port, simulated, calibration, ensemble)


def _devices(arguments: list[Path], standards: list[Path], options: ReadOptions) -> tuple[list[Path], list[str]]:
    """Return the files to correct, and a note for each other file in the same folders."""
    devices, skipped = [], []
    for path, in_folder in expand_paths(arguments):
        if in_folder and _is_among(path, standards):
            skipped.append(f"{path}: Skipped, as one of the standards.")
        elif in_folder and holds_no_sweep(path, options):
            skipped.append(f"{path}: Skipped, as it holds no sweep.")
        else:
            devices.append(path)
    if not devices:
        raise InputError(f"There is no sweep to correct in {arguments[0]}, other than any standards.")
    return devices, skipped


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _corrected_name(device: Path) -> str:
    if device.suffix.lower() in (".s2p", ".ts"):
        return device.name
    return f"{device.stem if _FORMAT_SUFFIX.fullmatch(device.suffix) else device.name}.s2p"


def _targets(devices: list[Path], standards: list[Path], out: Path) -> list[Path]:
    targets = [out / _corrected_name(device) for device in devices]
    by_name: dict[str, Path] = {}
    for device, target in zip(devices, targets, strict=True):
        if (key := target.name.casefold()) in by_name:  # Windows and macOS ignore case
            raise InputError(f"{by_name[key]} and {device} would both be written to {target}. Rename one.")
        by_name[key] = device
    for target in targets:
        if _is_among(target, [*devices, *standards]):
            raise InputError(f"{target} is one of the inputs, which are never overwritten. Give --out another folder.")
    require_replaceable(targets, _ORIGIN)
    return targets


def _calibrate(files: KitFiles, inputs: Inputs, options: ReadOptions) -> Correction:
    standards = Standards(
        frequency_hz=inputs.first.frequency_hz,
        thru=inputs.first.two_port(allow_constants=inputs.is_ideal),
        reflect=_reflect([inputs.read(path) for path in files.reflect], is_ideal=inputs.is_ideal),
        lines=[inputs.two_port(path) for path, _ in files.lines],
        switch_terms=_switch_terms([inputs.read(path) for path in files.switch_terms]),
        isolated=files.isolated,
        way_scatter=files.way_scatter,
    )
    if files.warm:
        warm = {name: read_warm(path, options) for name, path in zip(standards.by_name, files.warm, strict=True)}
        return EightTerm(standards, warm)
    kit = Kit(
        **vars(standards),
        lengths_m=[length_m or 0.0 for _, length_m in files.lines],
        reflect_type=files.reflect_type,
        reflect_offset_m=files.reflect_offset_m,
        eps_eff=files.eps_eff,
    )
    return TrlCalibration(kit)


def _reflect(files: list[Measurement], *, is_ideal: bool) -> Complexes:
    if len(files) > 2:
        raise InputError("Give --reflect once with a two-port file, or twice: for port 1, then for port 2.")
    if len(files) == 2:
        s11, s22 = files[0].trace("S11"), files[1].trace("S22")
        if np.array_equal(s11, s22) and not is_ideal:
            raise InputError(
                f"{files[0].path} and {files[1].path} hold the same trace. Give --reflect one for each port."
            )
    else:
        (file,) = files
        if len(file.parameters) == 1:
            raise InputError(f"{file.path} holds one port. Give --reflect twice: for port 1, then for port 2.")
        if any(file.measured(name) is None for name in ("S11", "S22")) or file.measured("S21") is not None:
            return file.two_port(allow_constants=is_ideal)
        file.require_two_ports()
        s11, s22 = file.trace("S11"), file.trace("S22")
    return two_port(s11, np.zeros_like(s11), np.zeros_like(s11), s22)


def _switch_terms(files: list[Measurement]) -> SwitchTerms | None:
    if not files:
        return None
    file = files[0]
    if file.path != files[-1].path or (len(files) == 2 and len(file.parameters) == 1):
        return file.trace("S21"), files[1].trace("S12")
    file.require_two_ports()
    for names in (("a2/b2", "a1/b1"), ("S21", "S12"), ("S11", "S22")):
        forward, reverse = map(file.measured, names)
        if forward is not None and reverse is not None:
            file.notes.append(f"Took {names[0]} as the forward switch term and {names[1]} as the reverse.")
            return forward, reverse
    raise InputError(
        f"{file.path} does not hold two switch terms, in S21 and S12 or in S11 and S22. "
        "For a file with each, give --switch-terms FORWARD REVERSE."
    )
