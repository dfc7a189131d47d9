"""Read Touchstone 1 and 2.

scikit-rf is not used: `Network(path)` unpickles its input, and its parser reports no line numbers and mistakes
descending frequencies for noise data. Values are never renormalised to the file's reference impedance, because raw
ratios have none.
"""

import math
import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from cryocal.arrays import Reals
from cryocal.files.contents import (
    MAX_LINE_LENGTH,
    Contents,
    UnreadableFile,
    parameter_name,
    require_whole_last_number,
    to_complex,
)
from cryocal.files.headers import parameter_stated_in
from cryocal.files.options import ReadOptions, frequency_unit_named

_MAX_PORTS = 64
_NOISE_ROW_LENGTH = 5
_SUFFIX = re.compile(r"\.s([1-9]\d?)p", re.IGNORECASE)
_RESISTANCE = re.compile(r"\br\s*=?(?:\s*[-+.(\d][-+.,()\dej]*+)++(?:\s*ohms?)?")
_HASH_LINE = re.compile(r"^[^\S\n]*#([^!\n]*)", re.MULTILINE)
_Rows = list[tuple[int, str]]


@dataclass
class _Layout:
    has_options: bool = False
    frequency_unit: str | None = None
    number_format: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)


def is_touchstone(text: str, suffix: str) -> bool:
    """Return whether the text is Touchstone.

    Without a Touchstone suffix, a full option line is required, because comments in tables also begin with '#'.
    """
    if "#" not in text and "[" not in text:
        return False
    if re.search(r"^[ \t]*\[network data\]", text[:100_000], re.MULTILINE | re.IGNORECASE):
        return True
    if _SUFFIX.fullmatch(suffix) or suffix.lower() == ".ts":
        return _HASH_LINE.search(text) is not None
    return any(_is_full_option_line(match[1]) for match in _HASH_LINE.finditer(text))


def parse_touchstone(text: str, suffix: str, options: ReadOptions) -> Contents | None:
    layout, notes = _Layout(), []
    rows = _data_rows(text, layout)
    if not rows:
        return None
    if any("," in line for _, line in rows) and not any("." in line for _, line in rows):
        rows = [(number, line.replace(",", ".")) for number, line in rows]
        notes.append("Took commas as decimal marks.")
    elif all(re.search(r"\.\d*(?:[eE][-+]?\d+)?\s*[,;]", line) for _, line in rows):
        rows = [(number, re.sub("[,;]", " ", line)) for number, line in rows]
    entries = _entries(ports := _port_count(rows, suffix, layout), layout)
    row_lengths = {len(line.split()) for _, line in rows}
    is_rising = len(row_lengths) == 1 and _first_numbers_rise(rows)
    if is_rising and row_lengths == {5} and ports <= 2:  # an analyser with one source writes S11 and S21
        entries = [(1, 1), (2, 1)]
    elif is_rising and row_lengths == {3} and ports == 2:
        entries = [(1, 1)]
        notes.append("Took the file as a one-port, since it has one pair of numbers for each frequency.")
    table = _records(rows, 1 + 2 * len(entries), any_wrapping="version" in layout.keywords)
    require_whole_last_number(text, [line.split()[-1] for _, line in rows[-200:]], rows[-1][0])
    stated = layout.keywords.get("number of frequencies", str(len(table)))
    if stated.lstrip("0") != str(len(table)):
        reason = f"the file announces {stated[:30]} frequencies and holds {len(table)}. Was it cut off?"
        raise UnreadableFile(reason, rows[-1][0])

    if not layout.frequency_unit and not options.frequency_unit:
        notes.append("The option line names no unit, which in Touchstone means GHz (--frequency-unit overrides this).")
    number_format = layout.number_format or options.number_format or "ma"
    if not layout.number_format and not options.number_format:
        notes.append("The option line names no format, which in Touchstone means MA (--number-format overrides this).")
    elif options.number_format not in (None, number_format):
        notes.append(f"The file states {number_format.upper()}, so --number-format was not applied to it.")
    s = to_complex(table[:, 1::2], table[:, 2::2], number_format)
    parameters = {parameter_name(i, j): values for (i, j), values in zip(entries, s.T, strict=True)}
    if layout.keywords.get("matrix format", "full") != "full":  # half a matrix stands for a symmetric one
        parameters = {parameter_name(j, i): parameters[parameter_name(i, j)] for i, j in entries} | parameters
    if ports == 1 and len(parameters) == 2 and (options.parameter or "").upper() != "S21":
        del parameters["S21"]
        notes.append("Ignored the second pair of numbers in each row (--parameter S21 takes it).")
    has_zero_phase = not table[:, 2].any() and bool(np.ptp(table[:, 1]))
    comments = re.findall(r"!(.*)", text[:10_000]) if len(parameters) == 1 else []
    return Contents(
        table[:, 0],
        layout.frequency_unit or options.frequency_unit or "GHz",
        parameters,
        notes,
        magnitude_only=number_format != "ri" and len(entries) == 1 and has_zero_phase,
        stated_parameter=parameter_stated_in(comments),
    )


def _first_numbers_rise(rows: _Rows) -> bool:
    """Return whether each line begins with a frequency, and so no record is wrapped over several lines."""
    return len(rows) > 3 and bool((np.diff([_numbers(line, number)[0] for number, line in rows[:50]]) > 0).all())


def _option_words(text: str) -> list[str]:
    return _RESISTANCE.sub(" ", text.lower()).split()


def _is_full_option_line(text: str) -> bool:
    words = set(_option_words(text[:200]))
    kinds, formats = words & {"s", "y", "z"}, words & {"ri", "ma", "db"}
    known = all(frequency_unit_named(word) for word in words - kinds - formats)
    return known and bool(formats) and bool(kinds or formats != {"db"} or _RESISTANCE.search(text[:200].lower()))


def _data_rows(text: str, layout: _Layout) -> _Rows:
    """Return the lines of network data with their line numbers, and fill in `layout` from the header."""
    has_full_line = any(_is_full_option_line(match[1]) for match in _HASH_LINE.finditer(text))
    rows: _Rows = []
    in_data = True
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise UnreadableFile("this line is too long for Touchstone. Begin each frequency on a new line.", number)
        line = line.partition("!")[0].strip()
        if line.startswith("#"):
            # The specification ignores further option lines. Some programs also write comments this way.
            if not layout.has_options and (not has_full_line or _is_full_option_line(line[1:])):
                _read_options(line, number, layout)
        elif line.startswith("["):
            in_data = _read_keyword(line, number, layout) == "network data"
        elif line and in_data:
            if not layout.has_options:
                raise UnreadableFile("expected a Touchstone option line such as '# Hz S RI R 50' first.", number)
            rows.append((number, line))
    return rows


def _read_options(line: str, number: int, layout: _Layout) -> None:
    layout.has_options = True
    for word in _option_words(line[1:]):
        if unit := frequency_unit_named(word):
            layout.frequency_unit = unit
        elif word in ("ri", "ma", "db"):
            layout.number_format = word
        elif word in ("y", "z", "g", "h"):
            raise UnreadableFile(f"these are {word.upper()}-parameters. Save S-parameters instead.", number)
        elif word not in ("s", "r"):
            raise UnreadableFile(f"{word[:30]!r} has no meaning in an option line. Start comments with '!'.", number)


def _read_keyword(line: str, number: int, layout: _Layout) -> str:
    name, _, value = (" ".join(part.split()) for part in line[1:].lower().partition("]"))
    layout.keywords[name] = value
    if name == "number of ports" and not (re.fullmatch(r"\d{1,9}", value) and 1 <= int(value) <= _MAX_PORTS):
        raise UnreadableFile(f"{value[:30]!r} is not a number of ports from 1 to {_MAX_PORTS}.", number)
    if name == "two-port data order" and value not in ("12_21", "21_12"):
        raise UnreadableFile("the data order must be 12_21 or 21_12.", number)
    if name == "matrix format" and value not in ("full", "lower", "upper"):
        raise UnreadableFile("the matrix format must be Full, Lower or Upper.", number)
    if name == "mixed-mode order":
        raise UnreadableFile("these are mixed-mode parameters. Save single-ended ones instead.", number)
    return name


def _port_count(rows: _Rows, suffix: str, layout: _Layout) -> int:
    if "number of ports" in layout.keywords:
        return int(layout.keywords["number of ports"])
    if match := _SUFFIX.fullmatch(suffix):
        return int(match[1])
    length = 0
    for _, line in rows:
        count = len(line.split())
        if length and count % 2:
            break
        length += count
    ports = math.isqrt(length // 2)
    if not ports or length != 1 + 2 * ports**2:
        raise UnreadableFile(f"{length} numbers for one frequency fit no number of ports.", rows[0][0])
    return ports


def _entries(ports: int, layout: _Layout) -> list[tuple[int, int]]:
    """Return the two ports of each pair of numbers in a record."""
    entries = [(i + 1, j + 1) for i in range(ports) for j in range(ports)]
    shape = layout.keywords.get("matrix format", "full")
    if shape != "full":
        return [(i, j) for i, j in entries if (i >= j if shape == "lower" else i <= j)]
    if ports == 2 and layout.keywords.get("two-port data order", "21_12") == "21_12":
        return [(j, i) for i, j in entries]
    return entries


def _numbers(line: str, number: int) -> list[float]:
    numbers = []
    for word in line.split():
        try:
            numbers.append(float(word))
        except ValueError:
            advice = " Touchstone needs decimal points, and spaces between numbers." if "," in word else ""
            raise UnreadableFile(f"{word[:30]!r} is not a number.{advice}", number) from None
    return numbers


def _records(rows: _Rows, length: int, *, any_wrapping: bool) -> Reals:
    """Collect the numbers into one row per frequency. A record may span lines, but must begin on a new line."""
    noise_from = len(rows)
    while length == 9 and noise_from and len(rows[noise_from - 1][1].split()) == _NOISE_ROW_LENGTH:
        noise_from -= 1
    any_wrapping = any_wrapping or len(rows[0][1].split()) % 2 == 0
    values, first_line = array("d"), 0
    for index, (number, line) in enumerate(rows):
        row = _numbers(line, number)
        filled = len(values) % length
        if not filled:
            first_line = number
            # One row of five might also be the cut-off end of a descending sweep.
            if values and index >= noise_from and (index < len(rows) - 1 or values[0] <= values[-length] >= row[0]):
                break
            if not 0 <= row[0] < math.inf:
                raise UnreadableFile(f"{row[0]:g} is not a frequency.", number)
        # Where pairs stay together, a new record has an odd count of numbers and a continuation an even one.
        if filled + len(row) > length or (len(row) % 2 == bool(filled) and not any_wrapping):
            advice = " Was the file cut off?" if number == rows[-1][0] else ""
            raise UnreadableFile(
                f"expected {length} numbers per frequency, found {filled or len(row)}.{advice}", first_line
            )
        values.extend(row)
    if filled := len(values) % length:
        raise UnreadableFile(f"expected {length} numbers, found {filled}. Was the file cut off?", first_line)
    return np.frombuffer(values).reshape(-1, length)
