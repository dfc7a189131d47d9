"""Read CITIfiles that hold one sweep over frequency."""

import re
from collections.abc import Iterator

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import UNNAMED, Contents, UnreadableFile, to_complex
from cryocal.files.headers import parameter_in

_FORMATS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db", "DB": "db"}
_Lines = Iterator[tuple[int, str]]


def is_citi(text: str) -> bool:
    return re.search(r"^[ \t]*CITIFILE[ \t]+A\.", text[:10_000], re.MULTILINE | re.IGNORECASE) is not None


def parse_citi(text: str) -> Contents:
    stripped = ((number, line.partition("!")[0].strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = ((number, line) for number, line in stripped if line)
    points, frequency_hz = 0, None
    declared: list[tuple[str, str]] = []
    parameters: dict[str, Complexes] = {}
    for number, line in lines:
        keyword, *words = line.upper().split()
        if keyword == "VAR" and (words[-1:] != ["1"] or words[0].startswith("FREQ")):
            if len(words) != 3 or not words[0].startswith("FREQ") or not re.fullmatch(r"[1-9]\d{0,8}", words[2]):
                raise UnreadableFile("only a sweep over frequency alone is read, as in 'VAR FREQ MAG 201'.", number)
            points = int(words[2])
        elif keyword == "DATA":
            if len(words) < 2 or words[-1] not in _FORMATS:
                raise UnreadableFile("expected a name and RI, MAGANGLE or DBANGLE, as in 'DATA S[2,1] RI'.", number)
            name = " ".join(line.split()[1:-1])
            declared.append((parameter_in(name) or (UNNAMED if name.upper() == "S" else name), _FORMATS[words[-1]]))
        elif keyword in ("VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
            listed = keyword == "VAR_LIST_BEGIN"
            found = _block(lines, number, "VAR_LIST_END", 1)[:, 0] if listed else _segments(lines, number, points, text)
            if len(found) == 1 and points != 1:  # a fixed variable, such as the power
                continue
            if not (np.isfinite(found) & (found >= 0)).all():
                raise UnreadableFile("this list holds something that is not a frequency.", number)
            if parameters and frequency_hz is not None and not np.array_equal(found, frequency_hz):
                raise UnreadableFile("a sweep over other frequencies begins. Save each sweep on its own.", number)
            frequency_hz = found
        elif keyword == "BEGIN":
            block = _block(lines, number, "END", 2)
            if not declared or declared[0][0] in parameters:
                raise UnreadableFile("this block has no DATA line with a name of its own.", number)
            if frequency_hz is None:
                raise UnreadableFile("no frequencies are listed before the data. Save the file with them.", number)
            if not len(block) == len(frequency_hz) == points:
                counts = f"{points} points are announced, with {len(frequency_hz)} frequencies and {len(block)} values"
                raise UnreadableFile(f"{counts} in this block.", number)
            name, number_format = declared.pop(0)
            parameters[name] = to_complex(block[:, 0], block[:, 1], number_format)
    if declared or not parameters or frequency_hz is None:
        raise UnreadableFile(
            "the file ends before all its data blocks. Was it cut off?", len(text.rstrip().split("\n"))
        )
    return Contents(frequency_hz, "Hz", parameters, [])


def _block(lines: _Lines, first_line: int, end: str, width: int) -> Reals:
    rows: list[list[float]] = []
    number = first_line
    for number, line in lines:
        if line.upper() == end:
            return np.array(rows).reshape(-1, width)
        try:
            rows.append([float(word) for word in line.upper().removeprefix("SEG").replace(",", " ").split()])
        except ValueError:
            raise UnreadableFile(f"expected numbers or {end}, found {line[:30]!r}.", number) from None
        if len(rows[-1]) != width:
            raise UnreadableFile(f"expected {width} numbers, found {len(rows[-1])}.", number)
    raise UnreadableFile(f"the block from line {first_line} has no {end}. Was the file cut off?", number)


def _segments(lines: _Lines, first_line: int, points: int, text: str) -> Reals:
    segments = _block(lines, first_line, "SEG_LIST_END", 3)
    counts = segments[:, 2]
    # Checked before allocating: each point needs a line of the file.
    if not 0 < counts.sum() == points <= text.count("\n") or (counts < 1).any():
        raise UnreadableFile(f"the segments and the data do not hold the {points} points announced.", first_line)
    return np.concatenate([np.linspace(start, stop, int(count)) for start, stop, count in segments])
