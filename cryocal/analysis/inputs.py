"""Reading the many files of one command."""

import re
from collections.abc import Mapping
from pathlib import Path

from cryocal.arrays import Complexes
from cryocal.calibration.grids import require_same_grid
from cryocal.files.reader import Measurement, NoData, ReadOptions, read_measurement


class Inputs:
    """Reads every file onto the first one's grid, and keeps what the reader had to say of each."""

    def __init__(self, first: Path, options: ReadOptions) -> None:
        self._options = options
        self.first = read_measurement(first, options)
        self._notes = {first: self.first.notes}
        # Computed data has constants of its own, which are not an analyser's filler.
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
    """Each once, however many files it concerns."""
    files: dict[str, list[str]] = {}
    for file, notes in notes_by_file.items():
        for note in notes:
            files.setdefault(note, []).append(file)
    return [f"{first}{f' and {len(others)} more' * bool(others)}: {note}" for note, (first, *others) in files.items()]


def is_stray(path: Path, options: ReadOptions) -> bool:
    """Raises for a sweep that is damaged."""
    try:
        if not named_as_sweep(path):
            read_measurement(path, options)
    except NoData:
        return True
    return False


def named_as_sweep(path: Path) -> bool:
    """Then a fault in it is an error, even in a folder."""
    return re.fullmatch(r"\.(s\d+p|ts|cti)", path.suffix.lower()) is not None
