"""TRL and pseudo-Open on Touchstone files from anywhere."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.analysis.notes import correction_notes, correction_warnings, says_corrected
from cryocal.arrays import Complexes
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.kit import Kit
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS, solve_pseudo_open
from cryocal.calibration.result import Calibration
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.files.output import require_replaceable, write_touchstone
from cryocal.files.touchstone import read_touchstone

_ORIGIN = "cryocal calibrate: corrected data"


@dataclass(frozen=True)
class KitFiles:
    thru: Path
    reflect: Path
    lines: list[tuple[Path, float]]
    """Each with its length beyond the thru, in metres."""
    switch_terms: tuple[Path, Path] | None
    reflect_type: str
    reflect_offset_m: float
    eps_eff: float

    @property
    def paths(self) -> list[Path]:
        return [self.thru, self.reflect, *(path for path, _ in self.lines), *(self.switch_terms or ())]


def calibrate_files(files: KitFiles, devices: list[Path], out: Path, *, pseudo_open: bool) -> dict[str, Any]:
    """Write each device, corrected, under its own name in `out`. Nothing is written unless all can be read."""
    if pseudo_open and len(devices) < FEWEST_REALIZATIONS:
        raise InputError("--pseudo-open needs a file for each of many realizations of one low-loss device.")
    targets = _targets(devices, files.paths, out)
    calibration = Calibration(_read_kit(files))
    if pseudo_open and (standards := [device for device in devices if _is_among(device, files.paths)]):
        raise InputError(f"{standards[0]} is a standard. With --pseudo-open, give the realizations only.")
    warnings: list[str] = []

    def corrected(device: Path) -> Complexes:
        frequency_hz, s = read_touchstone(device, ports=2)
        require_same_grid(str(device), frequency_hz, str(files.thru), calibration.frequency_hz)
        return calibration.correct(frequency_hz, s)

    def first_pass() -> Iterator[Complexes]:
        for device in devices:
            s = corrected(device)
            if says_corrected(device):
                warnings.append(f"{device} was corrected already, and is now corrected twice.")
            if missing := np.count_nonzero(~np.isfinite(s).all(axis=(1, 2))):
                warnings.append(f"{device} has no result at {missing} of its frequencies; they are written as nan.")
            yield s

    correction = None
    if pseudo_open:
        correction = solve_pseudo_open(first_pass(), calibration.reliable)
    else:
        for _ in first_pass():  # every file is checked before any is written
            pass
    make_folder(out)
    comments = [_ORIGIN, *correction_notes(calibration, correction)]
    for device, target in zip(devices, targets, strict=True):
        s = corrected(device)
        write_touchstone(target, calibration.frequency_hz, correction.apply(s) if correction else s, comments)
    return calibration.summary() | {
        "files": [str(target) for target in targets],
        "pseudo_open": correction.summary() if correction else None,
        "warnings": correction_warnings(calibration, correction) + warnings,
    }


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _targets(devices: list[Path], standards: list[Path], out: Path) -> list[Path]:
    by_name: dict[str, Path] = {}
    for device in devices:
        if (key := device.name.casefold()) in by_name:  # Windows and macOS ignore case
            raise InputError(f"{by_name[key]} and {device} would both be written to {out / device.name}. Rename one.")
        by_name[key] = device
    targets = [out / device.name for device in devices]
    for target in targets:
        if _is_among(target, [*devices, *standards]):
            raise InputError(f"{target} is one of the inputs, which are never overwritten. Give --out another folder.")
    require_replaceable(targets, _ORIGIN)
    return targets


def _read_kit(files: KitFiles) -> Kit:
    frequency_hz, thru = read_touchstone(files.thru, ports=2)

    def on_grid(path: Path, ports: int = 2) -> Complexes:
        own_hz, s = read_touchstone(path, ports=ports)
        require_same_grid(str(path), own_hz, str(files.thru), frequency_hz)
        return s

    terms = [on_grid(path, ports=1)[:, 0, 0] for path in files.switch_terms or ()]
    return Kit(
        frequency_hz=frequency_hz,
        thru=thru,
        reflect=on_grid(files.reflect),
        lines=[on_grid(path) for path, _ in files.lines],
        lengths_m=[length_m for _, length_m in files.lines],
        reflect_type=files.reflect_type,
        reflect_offset_m=files.reflect_offset_m,
        eps_eff=files.eps_eff,
        switch_terms=(terms[0], terms[1]) if terms else None,
    )
