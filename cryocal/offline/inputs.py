"""Read the input files of one command."""

import re
from collections.abc import Mapping
from pathlib import Path

from cryocal.arrays import Complexes
from cryocal.calibration.grids import require_same_grid
from cryocal.files.reader import Measurement, NoData, ReadOptions, read_measurement


class Inputs:
    """Reads files, checks that they share the first one's grid, and collects the reader's notes."""

    def __init__(self, first: Path, options: ReadOptions) -> None:
        self._options = options
        self.first = read_measurement(first, options)
        self._notes = {first: self.first.notes}
        # In computed data, constants are real values and not placeholders for unmeasured parameters.
        self.is_ideal = all(self.first.measured(name) is None for name in ("S11", "S12", "S21", "S22"))

    def read(self, path: Path) -> Measurement:
        found = read_measurement(path, self._options)
        require_same_grid(str(path), found.frequency_hz, str(self.first.path), self.first.frequency_hz)
        self._notes[path] = found.notes
        return found

    def two_port(self, path: Path) -> Complexes:
        return self.read(path).two_port(allow_constants=self.is_ideal)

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
