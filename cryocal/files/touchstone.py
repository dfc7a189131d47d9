"""Reading Touchstone 1 and 2.

Not through scikit-rf: `Network(path)` unpickles what it is given, and its parser names no line and
takes descending frequencies for noise data. The numbers are kept as they stand, whatever reference
impedance the file names, because raw ratios have none.
"""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.disk import read_text
from cryocal.errors import InputError

_MAX_BYTES = 1_000_000_000
_MOST_PORTS = 64
_HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_NOISE_ROW_LENGTH = 5


class _Unreadable(Exception):
    def __init__(self, line_number: int, reason: str) -> None:
        super().__init__(f"line {line_number}: {reason}")


@dataclass
class _Layout:
    ports: int | None
    hz_per_unit: float | None = None
    number_format: str = "ma"
    keywords: dict[str, str] = field(default_factory=dict)


def read_touchstone(path: Path, *, ports: int) -> tuple[Reals, Complexes]:
    """Frequencies in Hz, ascending, and `(frequency, ports, ports)` S-parameters."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    suffix = re.fullmatch(r"\.s(\d{1,2})p", path.suffix.lower())
    layout = _Layout(int(suffix[1]) if suffix else None)
    try:
        values = _gather(_data_rows(text, layout), layout, ports)
    except _Unreadable as error:
        raise InputError(f"{path}, {error}") from None
    if not values:
        raise InputError(f"{path} holds no data.")
    table = np.frombuffer(values).reshape(-1, 1 + 2 * ports**2)
    stated = layout.keywords.get("number of frequencies", str(len(table)))
    if stated.lstrip("0") != str(len(table)):
        raise InputError(f"{path} announces {stated} frequencies and holds {len(table)}. Was it cut off?")

    table = table[np.argsort(table[:, 0], kind="stable")]
    first, second = table[:, 1::2], table[:, 2::2]
    with np.errstate(all="ignore"):
        if layout.number_format == "ri":
            s = first + 1j * second
        else:
            s = (first if layout.number_format == "ma" else 10 ** (first / 20)) * np.exp(1j * np.radians(second))
    s = s.reshape(-1, ports, ports)
    if ports == 2 and layout.keywords.get("two-port data order", "21_12") == "21_12":
        s = s.transpose(0, 2, 1)
    assert layout.hz_per_unit is not None
    return table[:, 0] * layout.hz_per_unit, s


def _data_rows(text: str, layout: _Layout) -> Iterator[tuple[int, list[float]]]:
    """The numbers on each line of network data. Fills in `layout` from the header on the way."""
    in_data = True
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("!")[0].strip()
        if line.startswith("#"):
            if layout.hz_per_unit is None:  # the specification ignores further option lines
                _read_options(line, number, layout)
        elif line.startswith("["):
            in_data = _read_keyword(line, number, layout) == "network data"
        elif line and in_data:
            if layout.hz_per_unit is None:
                raise _Unreadable(number, "expected a Touchstone option line such as '# Hz S RI R 50' first.")
            yield number, _numbers(line, number)


def _read_options(line: str, number: int, layout: _Layout) -> None:
    layout.hz_per_unit = 1e9
    for word in re.sub(r"\br(\s*[-+.\d][-+.,\dej]*)+", " ", line[1:].lower()).split():
        if word in _HZ_PER_UNIT:
            layout.hz_per_unit = _HZ_PER_UNIT[word]
        elif word in ("ri", "ma", "db"):
            layout.number_format = word
        elif word in ("y", "z", "g", "h"):
            raise _Unreadable(number, f"these are {word.upper()}-parameters. Save S-parameters instead.")
        elif word != "s":
            raise _Unreadable(number, f"{word[:30]!r} has no meaning in an option line. Start comments with '!'.")


def _read_keyword(line: str, number: int, layout: _Layout) -> str:
    name, _, value = (part.strip() for part in line[1:].lower().partition("]"))
    layout.keywords[name] = value
    if name == "number of ports":
        if not value.isdecimal() or not 1 <= int(value[:9]) <= _MOST_PORTS:
            raise _Unreadable(number, f"{value[:30]!r} is not a number of ports.")
        layout.ports = int(value)
    if name == "two-port data order" and value not in ("12_21", "21_12"):
        raise _Unreadable(number, "the data order must be 12_21 or 21_12.")
    if name == "mixed-mode order" or (name == "matrix format" and value != "full"):
        raise _Unreadable(number, "only full, single-ended matrices are read.")
    return name


def _numbers(line: str, number: int) -> list[float]:
    numbers = []
    for word in line.split():
        try:
            numbers.append(float(word))
        except ValueError:
            advice = " Touchstone needs decimal points, and spaces between numbers." if "," in word else ""
            raise _Unreadable(number, f"{word[:30]!r} is not a number.{advice}") from None
    return numbers


def _gather(rows: Iterator[tuple[int, list[float]]], layout: _Layout, ports: int) -> "array[float]":
    """One record after another. A record may wrap, but begins on a line of its own."""
    length = 1 + 2 * ports**2
    values, began_on = array("d"), 0
    for number, row in rows:
        if layout.ports not in (None, ports):
            raise _Unreadable(number, f"this is {layout.ports}-port data, and {ports}-port data is needed here.")
        filled = len(values) % length
        if not filled:
            began_on = number
            if values and ports == 2 and len(row) == _NOISE_ROW_LENGTH and row[0] <= values[-length]:
                rest = [row for _, row in rows]
                if all(len(each) == _NOISE_ROW_LENGTH for each in rest):
                    break
                raise _Unreadable(number, "network data and noise data are mixed from here on.")
            if not 0 <= row[0] < math.inf:
                raise _Unreadable(number, f"{row[0]:g} is not a frequency.")
        # A new record has an odd count of numbers, a continuation an even one.
        if filled + len(row) > length or len(row) % 2 == bool(filled):
            raise _Unreadable(began_on, f"expected {length} numbers for this frequency, found {filled or len(row)}.")
        values.extend(row)
    if filled := len(values) % length:
        raise _Unreadable(began_on, f"expected {length} numbers, found {filled}. Was the file cut off?")
    return values
