"""Write Touchstone files, without replacing any file that cryocal did not write."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.disk import write_whole
from cryocal.errors import InputError


def write_touchstone(path: Path, frequency_hz: Reals, s: Complexes, comments: list[str]) -> None:
    """Write a one- or two-port at full precision. The first comment identifies it for `require_replaceable`."""
    ports = s.shape[1]
    columns = np.ascontiguousarray(s.transpose(0, 2, 1), complex).reshape(len(s), -1).view(float)
    rows = [" ".join(map(repr, row)) for row in np.column_stack([frequency_hz, columns]).tolist()]
    lines = ["# Hz S RI R 50", *rows]
    if not re.fullmatch(r"\.s\dp", path.suffix.lower()):  # version 1 keeps the port count in the name alone
        keywords = [f"[Number of Ports] {ports}"]
        if ports == 2:
            keywords.append("[Two-Port Data Order] 21_12")
        keywords += [f"[Number of Frequencies] {len(rows)}", "[Network Data]"]
        lines = ["[Version] 2.0", lines[0], *keywords, *rows, "[End]"]
    write_whole(path, "\n".join([*map(_comment, comments), *lines, ""]), sync=False)


def write_traces(
    path: Path, frequency_hz: Reals, traces: Mapping[str, Complexes], comments: list[str], axis: str = "Frequency (Hz)"
) -> None:
    """Write named S-parameters as comma-separated columns, under comments like those of a Touchstone file."""
    headings = [axis, *(f"{name} {part}" for name in traces for part in ("real", "imag"))]
    columns = [frequency_hz, *(part for trace in traces.values() for part in (trace.real, trace.imag))]
    rows = [",".join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    write_whole(path, "\n".join([*map(_comment, comments), ",".join(headings), *rows, ""]), sync=False)


def _comment(text: str) -> str:
    return "! " + " ".join(text.split()).encode("ascii", "backslashreplace").decode()


def _was_written_as(path: Path, first_comment: str) -> bool:
    expected = _comment(first_comment).encode()
    try:
        with path.open("rb") as file:
            return file.readline(len(expected) + 2).rstrip() == expected
    except OSError:
        return False


def require_replaceable(targets: Iterable[Path], first_comment: str, flag: str = "--out") -> None:
    """Raise InputError if a target exists and is not an earlier output of the same kind."""
    for target in targets:
        if target.exists() and not _was_written_as(target, first_comment):
            raise InputError(f"{target} exists and holds something else. Give {flag} another folder.")
