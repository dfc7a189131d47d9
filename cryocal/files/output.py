"""Writing Touchstone, without destroying anything that cryocal did not write."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.disk import write_whole
from cryocal.errors import InputError


def write_touchstone(path: Path, frequency_hz: Reals, s: Complexes, comments: list[str]) -> None:
    """A one- or two-port, with every digit. The first comment says who wrote it; see `require_replaceable`."""
    ports = s.shape[1]
    columns = np.ascontiguousarray(s.transpose(0, 2, 1), complex).reshape(len(s), -1).view(float)
    rows = [" ".join(map(repr, row)) for row in np.column_stack([frequency_hz, columns]).tolist()]
    lines = ["# Hz S RI R 50", *rows]
    if not re.fullmatch(r"\.s\dp", path.suffix.lower()):  # version 1 keeps the port count in the name alone
        keywords = [f"[Number of Ports] {ports}", *["[Two-Port Data Order] 21_12"] * (ports == 2)]
        keywords += [f"[Number of Frequencies] {len(rows)}", "[Network Data]"]
        lines = ["[Version] 2.0", lines[0], *keywords, *rows, "[End]"]
    write_whole(path, "\n".join([*map(_comment, comments), *lines, ""]), sync=False)


def _comment(text: str) -> str:
    return "! " + " ".join(text.split()).encode("ascii", "backslashreplace").decode()


def _was_written_as(path: Path, first_comment: str) -> bool:
    expected = _comment(first_comment).encode()
    try:
        with path.open("rb") as file:
            return file.readline(len(expected) + 2).rstrip() == expected
    except OSError:
        return False


def require_replaceable(targets: Iterable[Path], first_comment: str) -> None:
    """Only an earlier output of the same kind may be replaced."""
    for target in targets:
        if target.exists() and not _was_written_as(target, first_comment):
            raise InputError(f"{target} exists and holds something else. Give --out another folder.")
