"""Read the input files of one command."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import Band, describe_grid, require_same_grid
from cryocal.errors import InputError
from cryocal.files.reader import Measurement, NoData, ReadOptions, read_measurement
from cryocal.units import bands_text


class Inputs:
    """Reads files, checks that they share the first one's grid, and collects the reader's notes."""

    def __init__(self, first: Path, options: ReadOptions, band_hz: Band | None = None) -> None:
        self._options, self._band_hz = options, band_hz
        self.first = self._in_band(first)
        self._notes, self._warnings = {first: self.first.notes}, {first: self.first.warnings}
        # In computed data, constants are real values and not placeholders for unmeasured parameters.
        self.is_ideal = all(self.first.measured(name) is None for name in ("S11", "S12", "S21", "S22"))

    def read(self, path: Path) -> Measurement:
        found = self._in_band(path)
        require_same_grid(str(path), found.frequency_hz, str(self.first.path), self.first.frequency_hz)
        self._notes[path], self._warnings[path] = found.notes, found.warnings
        return found

    def _in_band(self, path: Path) -> Measurement:
        found = read_measurement(path, self._options)
        if self._band_hz is None:
            return found
        inside = band_mask(found.frequency_hz, self._band_hz, path)
        parameters = {name: values[inside] for name, values in found.parameters.items()}
        return replace(found, frequency_hz=found.frequency_hz[inside], parameters=parameters)

    def two_port(self, path: Path) -> Complexes:
        return self.read(path).two_port(allow_constants=self.is_ideal)

    def warnings(self) -> list[str]:
        return shared_notes({str(path): warnings for path, warnings in self._warnings.items()})

    def notes(self) -> list[str]:
        return shared_notes({str(path): notes for path, notes in self._notes.items()})


def shared_notes(notes_by_file: Mapping[str, list[str]]) -> list[str]:
    """Return each distinct note once, with the files that it concerns."""
    files: dict[str, list[str]] = {}
    for file, notes in notes_by_file.items():
        for note in notes:
            files.setdefault(note, []).append(file)
    return [
        f"{first} and {len(others)} more: {note}" if others else f"{first}: {note}"
        for note, (first, *others) in files.items()
    ]


def holds_no_sweep(path: Path, options: ReadOptions) -> bool:
    """Return whether a file holds no sweep. It raises InputError if it has to read the file and finds it damaged."""
    try:
        if not named_as_sweep(path):
            read_measurement(path, options)
    except NoData:
        return True
    return False


def named_as_sweep(path: Path) -> bool:
    """Return whether the suffix is that of a sweep. Such a file is never skipped, even in a folder."""
    return re.fullmatch(r"\.(s\d+p|ts|cti)", path.suffix.lower()) is not None


def band_mask(frequency_hz: Reals, band_hz: Band | None, file: Path) -> Mask:
    low_hz, high_hz = sorted(band_hz or (-np.inf, np.inf))
    inside = (frequency_hz >= low_hz - 1e-3) & (frequency_hz <= high_hz + 1e-3)  # for the rounding of GHz to Hz
    if not inside.any():
        raise InputError(
            f"--band {bands_text([(low_hz, high_hz)])} holds no data: {file} has {describe_grid(frequency_hz)}."
        )
    return inside
