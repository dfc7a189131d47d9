"""Parse the text of a table into columns of numbers and their names."""

import csv
import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import MAX_LINE_LENGTH, MOST_GAPS, UnreadableFile, require_whole_last_number
from cryocal.files.headers import find_header, frequency_unit_in, parameter_stated_in

_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#{3,}\s*[,;\t])"  # but not a spreadsheet's #N/A, #DIV/0! or ####
_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|[!%]|//)')
_REMARK = re.compile(rf"(?:{_HASH}|\s!).*")
_COMPLEX = re.compile(r"[\d.][ij]")
_PLAIN_ROW = re.compile(r"^[ \t]*[-+.\d][-+.\deE]*+(?:[ \t,;]++[-+.\d][-+.\deE]*+)++[ \t]*$", re.MULTILINE | re.ASCII)
_PLAIN_BYTES = b"-+.0123456789eE \t,;\n"
_NUMBER_AS_CELL = re.compile(r"""(?:^|[\s,;|"'])(?:[-+(]*[.\d]|nan|inf)""", re.IGNORECASE)
_LONGEST_HEADER = 20_000
_MAX_COLUMNS = 1000
_BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "null", "none")
_Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Block:
    """One table of numbers, with what its header says."""

    columns: dict[int, Reals | Complexes]
    """The numeric columns by position, counted from 0. Empty columns and columns of text are left out."""
    names: list[str] | None
    frequency_unit: str | None
    """The unit of frequency, if a comment above the table states it."""
    width: int
    line_numbers: list[int]
    first_word: str | None
    """The first text cell of the first row, if any column holds text."""
    notes: list[str]
    stated_parameter: str | None = None
    label: str = ""
    power_dbm: float | None = None


@dataclass(frozen=True)
class _Dialect:
    delimiter: str | None
    """The column delimiter, or None for whitespace."""
    decimal: str

    def split(self, line: str) -> list[str]:
        if '"' in line:
            marked = line if self.delimiter else " ".join(line.split())
            cells = next(csv.reader([marked], delimiter=self.delimiter or " ", skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def plain_number(self, cell: str) -> complex | None:
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        try:
            return float(cell.replace(self.decimal, "."))
        except ValueError:
            pass
        try:
            return complex(cell.replace("i", "j").replace("+-", "-")) if _COMPLEX.search(cell) else None
        except ValueError:
            return None

    def number(self, cell: str) -> complex | None:
        """Parse a number, also if a spreadsheet has grouped its digits in threes or marked it as text."""
        if (value := self.plain_number(cell)) is not None:
            return value
        cell = cell.strip().strip("'")
        mark = r"[\s'\N{RIGHT SINGLE QUOTATION MARK}" + ("," if self.decimal == "." else ".") + "]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+(?:[{self.decimal}]\d*)?", cell):
            cell = re.sub(mark, "", cell)
        return self.plain_number(cell)

    def score(self, line: str) -> float:
        """Score how well this dialect parses a line into numbers."""
        cells = [cell for cell in self.split(line)[:_MAX_COLUMNS] if cell.strip()]
        plain = sum(self.plain_number(cell) is not None for cell in cells)
        numbers = sum(self.number(cell) is not None for cell in cells)
        return 0 if numbers < 2 else (numbers + plain / 10) / len(cells) + numbers / 1e6


_DIALECTS = [_Dialect(mark, decimal) for decimal in ".," for mark in (",", ";", "\t", "|", None)]


def read_blocks(text: str) -> list[Block]:
    """Return the file's table, or one for each BEGIN and END of a Keysight file, or none if it has no numbers."""
    if (plain := _plain_block(text)) is not None:
        return [plain]
    outside: _Lines = []
    parts: list[_Lines] = []
    began_on = 0
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip(' \t,;|"\xa0')
        if len(line) > MAX_LINE_LENGTH:
            raise UnreadableFile("this line is too long for a table with one row for each frequency.", number)
        if re.match(r'BEGIN(?: \w+)?(?:$|[",;\t])', bare):
            began_on = number
            parts.append([])
        elif re.match(r'END(?:$|[",;\t])', bare):
            began_on = 0
        elif bare:
            (parts[-1] if began_on else outside).append((number, line))
    has_no_end = bool(began_on and parts[-1])
    if has_no_end and not text.endswith("\n"):
        raise UnreadableFile(f"the block from line {began_on} has no END. Was the file cut off?", parts[-1][-1][0])
    blocks = [block for lines in parts or [outside] if (block := _read_block(lines, text))]
    if has_no_end and blocks:
        blocks[-1].notes.append(f"The block from line {began_on} has no END, so the file may have been cut off.")
    return blocks


def _plain_block(text: str) -> Block | None:
    """Read the commonest kind of table quickly: a few lines of text, then nothing but rows of plain numbers.

    Return None for anything else, which the general reader then takes.
    """
    if (first := _PLAIN_ROW.search(text, 0, _LONGEST_HEADER)) is None or not text.endswith("\n"):
        return None
    head, body = text[: first.start()], text[first.start() :]
    above = [line for line in head.split("\n") if line.strip()]
    has_numbers = any(not _COMMENT.match(line) and _NUMBER_AS_CELL.search(line) for line in above)
    lines, is_plain = body.split("\n")[:-1], body.isascii() and not body.encode().translate(None, _PLAIN_BYTES)
    if has_numbers or "BEGIN" in head or "." not in first[0] or not is_plain:
        return None
    delimiter = next((mark for mark in ",;" if mark in first[0]), None)
    try:
        table = np.loadtxt(lines, delimiter=delimiter, ndmin=2, comments=None)
    except ValueError:
        return None
    rows, width = table.shape
    if rows != len(lines) or width > _MAX_COLUMNS or np.array_equal(table[0], np.arange(width)):
        return None
    names = find_header(above, delimiter or ("\t" if "\t" in first[0] else None), width)
    line_numbers = list(range(start := head.count("\n") + 1, start + rows))
    columns: dict[int, Reals | Complexes] = dict(enumerate(np.ascontiguousarray(table.T)))
    return Block(columns, names, frequency_unit_in(above), width, line_numbers, None, [], parameter_stated_in(above))


def _read_block(lines: _Lines, text: str) -> Block | None:
    rows = [
        (number, _REMARK.sub("", line) if "#" in line or "!" in line else line)
        for number, line in lines
        if not _COMMENT.match(line)
    ]
    likely = [row for row in rows if re.search(r"\d", row[1])]
    sample = [line for _, line in likely[:: 1 + len(likely) // 60]]
    dialect = max(_DIALECTS, key=lambda dialect: sum(map(dialect.score, sample)))
    shapes = Counter(shape for line in sample if len((shape := _shape(line, dialect))[1]) > 1)
    (width, numeric), count = max(shapes.items(), key=lambda item: (item[1], len(item[0][1])), default=((0, ()), 0))
    is_prose = 2 * len(numeric) < width and (dialect.delimiter is None or count < 3)
    if is_prose or not count:
        _refuse_if_meant_as_data(likely)
        return None
    if width > _MAX_COLUMNS:
        raise UnreadableFile(f"it has {width} columns. Save it with one row for each frequency.")

    start, stop = _data_range(rows, dialect, width, numeric)
    above = [line for number, line in lines if number < rows[start][0]]
    notes = ["Took commas as decimal marks."] if dialect.decimal == "," else []
    if stop < len(rows):
        notes.append(f"Ignored the text from line {rows[stop][0]} on.")
    # A header may recur, and a row may hold nothing but a remark.
    data = [(number, line) for number, line in rows[start:stop] if line not in above[-2:] and dialect.split(line)]
    if not data:
        return None
    columns = dict(zip(numeric, _numbers(data, dialect, width, numeric).T, strict=True))
    require_whole_last_number(text, [dialect.split(line)[-1].strip() for _, line in data[-200:]], data[-1][0])
    words = [cell.strip() for index, cell in enumerate(dialect.split(data[0][1])) if index not in numeric]
    names = find_header(above, dialect.delimiter, width)
    if names is None and dialect.delimiter:  # the last columns may have names and no values
        names = find_header(above, dialect.delimiter, data[0][1].count(dialect.delimiter) + 1)
    return Block(
        columns={index: values if values.imag.any() else values.real.copy() for index, values in columns.items()},
        names=names and names[:width],
        frequency_unit=frequency_unit_in(above),
        width=width,
        line_numbers=[number for number, _ in data],
        first_word=next(filter(None, words), None),
        notes=notes,
        stated_parameter=parameter_stated_in(above),
    )


def _refuse_if_meant_as_data(rows: _Lines) -> None:
    """Raise an error if many lines are mostly digits: such a file is an unreadable table, not notes."""
    dense = [(number, line) for number, line in rows[:200] if 2 * sum(map(str.isdigit, line)) > len(line)]
    if len(dense) > 10:
        number, line = dense[0]
        raise UnreadableFile(
            f"expected a frequency and two or more plain numbers, found {line.strip()[:60]!r}.", number
        )


def _shape(line: str, dialect: _Dialect) -> tuple[int, tuple[int, ...]]:
    """Return the number of cells in a line, and the positions of those that are numbers."""
    cells = dialect.split(line)
    return len(cells), tuple(index for index, cell in enumerate(cells) if dialect.number(cell) is not None)


def _data_range(rows: _Lines, dialect: _Dialect, width: int, numeric: tuple[int, ...]) -> tuple[int, int]:
    """Return the range of data rows between title and closing remarks. A damaged first or last row is included."""

    def is_data(index: int, min_numbers: int) -> bool:
        cells, found = _shape(rows[index][1], dialect)
        shared = len(set(found) & set(numeric))
        return shared >= min_numbers and (numeric[0] in found or cells == width)

    start = next(index for index, (_, line) in enumerate(rows) if set(_shape(line, dialect)[1]) >= set(numeric))
    names = [cell.strip() for cell in dialect.split(rows[start][1])]
    while start and is_data(start - 1, 2) and not _is_numbered_header(dialect.split(rows[start - 1][1])):
        start -= 1
    if _is_numbered_header(names) and start + 1 < len(rows):
        start += 1
    for index, (_, line) in enumerate(rows[start : start + 3], start):  # a row of settings above the header
        if not _shape(line, dialect)[1] and index + 1 < len(rows) and find_header([line], dialect.delimiter, width):
            start = index + 1
            break
    stop = len(rows)
    while stop > start + 1 and not is_data(stop - 1, 1) and len(dialect.split(rows[stop - 1][1])) != width:
        stop -= 1
    return start, stop


def _is_numbered_header(cells: list[str]) -> bool:
    """Return whether the cells are 0, 1, 2, ..., the header that pandas writes for unnamed columns."""
    names = [cell.strip() for cell in cells if cell.strip()]
    return names == [str(index) for index in range(len(names))]


def _numbers(rows: _Lines, dialect: _Dialect, width: int, numeric: tuple[int, ...]) -> Complexes:
    """Blank cells become NaN, in up to a tenth of the rows."""
    values, blank_rows = array("d"), set[int]()
    for number, line in rows:
        cells = dialect.split(line)
        if dialect.delimiter and len(cells) < width <= line.count(dialect.delimiter) + 1 and number != rows[-1][0]:
            cells += [""] * (width - len(cells))
        # Remarks may follow in a column of their own, but a further number means that the columns have moved.
        if len(cells) <= numeric[-1] or any(dialect.number(cell) is not None for cell in cells[width:]):
            advice = " Was the file cut off?" if number == rows[-1][0] else ""
            raise UnreadableFile(
                f"expected {width} columns, found {len(cells)} in {line.strip()[:60]!r}.{advice}", number
            )
        for index in numeric:
            if (value := dialect.number(cells[index])) is None:
                blank_rows.add(number)
                if (cell := cells[index].strip()).lower() not in _BLANKS or len(blank_rows) > MOST_GAPS * len(rows):
                    raise UnreadableFile(
                        f"{cell[:30]!r} is not a number." if cell else f"column {index + 1} is empty.", number
                    )
                value = float("nan")
            values.extend((value.real, value.imag))
    return np.frombuffer(values, complex).reshape(len(rows), -1)
