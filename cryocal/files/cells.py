"""The text of a table, to columns of numbers and the names above them."""

import csv
import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Reals
from cryocal.files.contents import Unreadable, require_whole_last_number
from cryocal.files.headers import find_header

_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#{3,}\s*[,;\t])"  # but not a spreadsheet's #N/A, #DIV/0! or ####
_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|[!%]|//)')
_REMARK = re.compile(rf"(?:{_HASH}|\s!).*")
_MOST_COLUMNS = 1000
_LONGEST_LINE = 100_000
_Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Block:
    columns: dict[int, Reals]
    """By position from 0. Columns that are empty or hold text are left out."""
    names: list[str] | None
    width: int
    line_numbers: list[int]
    notes: list[str]


@dataclass(frozen=True)
class _Dialect:
    delimiter: str | None
    """None for spaces."""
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

    def plain_number(self, cell: str) -> float | None:
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        try:
            return float(cell.replace(self.decimal, "."))
        except ValueError:
            return None

    def number(self, cell: str) -> float | None:
        """Also with its digits grouped in threes, or marked as text, as spreadsheets do."""
        if (value := self.plain_number(cell)) is not None:
            return value
        cell = cell.strip().strip("'")
        mark = r"[\s'\N{RIGHT SINGLE QUOTATION MARK}" + ("," if self.decimal == "." else ".") + "]"
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+(?:[{self.decimal}]\d*)?", cell):
            cell = re.sub(mark, "", cell)
        return self.plain_number(cell)

    def merit(self, line: str) -> float:
        cells = [cell for cell in self.split(line)[:_MOST_COLUMNS] if cell.strip()]
        plain = sum(self.plain_number(cell) is not None for cell in cells)
        numbers = sum(self.number(cell) is not None for cell in cells)
        return 0 if numbers < 2 else (numbers + plain / 10) / len(cells) + numbers / 1e6


_DIALECTS = [_Dialect(mark, decimal) for decimal in ".," for mark in (",", ";", "\t", "|", None)]


def read_blocks(text: str) -> list[Block]:
    """One block, or one for each BEGIN and END of a Keysight file. None if there are no rows of numbers."""
    parts: list[_Lines] = [[]]
    began_on = 0
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip(' \t,;|"\xa0')
        if len(line) > _LONGEST_LINE:
            raise Unreadable("this line is too long for a table with one row for each frequency.", number)
        if re.fullmatch(r"BEGIN(?: \w+)?", bare):
            began_on = number
            parts.append([])
        elif bare == "END":
            began_on = 0
            parts.append([])
        elif bare:
            parts[-1].append((number, line))
    blocks = [block for lines in parts if (block := _read_block(lines, text))]
    if began_on and blocks:
        raise Unreadable(
            f"the block from line {began_on} has no END. Was the file cut off?",
            parts[-1][-1][0] if parts[-1] else began_on,
        )
    return blocks


def _read_block(lines: _Lines, text: str) -> Block | None:
    rows = [(number, _REMARK.sub("", line)) for number, line in lines if not _COMMENT.match(line)]
    likely = [line for _, line in rows if re.search(r"\d", line)]
    sample = likely[:: 1 + len(likely) // 60]
    dialect = max(_DIALECTS, key=lambda dialect: sum(map(dialect.merit, sample)))
    shapes = Counter(shape for line in sample if len((shape := _shape(line, dialect))[1]) > 1)
    if not shapes:
        return None
    (width, numeric), count = max(shapes.items(), key=lambda item: (item[1], len(item[0][1])))
    if 2 * len(numeric) < width and (dialect.delimiter is None or count < 3):  # prose with a few numbers in it
        return None
    if width > _MOST_COLUMNS:
        raise Unreadable(f"it has {width} columns. Save it with one row for each frequency.")

    start, stop = _extent(rows, dialect, width, numeric)
    above = [line for number, line in lines if number < rows[start][0]]
    notes = ["Took commas as decimal marks."] * (dialect.decimal == ",")
    if stop < len(rows):
        notes.append(f"Ignored the text from line {rows[stop][0]} on.")
    data = [(number, line) for number, line in rows[start:stop] if line not in above[-2:]]  # a header may recur
    if not data:
        return None
    table = _numbers(data, dialect, width, numeric)
    require_whole_last_number(text, [dialect.split(line)[-1].strip() for _, line in data[-200:]], data[-1][0])
    names = find_header(above, dialect.delimiter, width)
    return Block(dict(zip(numeric, table.T, strict=True)), names, width, [number for number, _ in data], notes)


def _shape(line: str, dialect: _Dialect) -> tuple[int, tuple[int, ...]]:
    """The number of cells, and which of them are numbers."""
    cells = dialect.split(line)
    return len(cells), tuple(index for index, cell in enumerate(cells) if dialect.number(cell) is not None)


def _extent(rows: _Lines, dialect: _Dialect, width: int, numeric: tuple[int, ...]) -> tuple[int, int]:
    """Where the data lies between title and closing remarks. A damaged row at either end counts as data."""

    def is_data(index: int, fewest_numbers: int) -> bool:
        cells, found = _shape(rows[index][1], dialect)
        shared = len(set(found) & set(numeric))
        return shared >= fewest_numbers and (numeric[0] in found or cells == width)

    start = next(index for index, (_, line) in enumerate(rows) if set(_shape(line, dialect)[1]) >= set(numeric))
    names = [cell.strip() for cell in dialect.split(rows[start][1])]
    while start and is_data(start - 1, 2) and not _counts_columns(dialect.split(rows[start - 1][1])):
        start -= 1
    if _counts_columns(names) and start + 1 < len(rows):
        start += 1
    stop = len(rows)
    while stop > start + 1 and not is_data(stop - 1, 1) and len(dialect.split(rows[stop - 1][1])) != width:
        stop -= 1
    return start, stop


def _counts_columns(cells: list[str]) -> bool:
    """The header that pandas gives to columns without names."""
    names = [cell.strip() for cell in cells if cell.strip()]
    return names == [str(index) for index in range(len(names))]


def _numbers(rows: _Lines, dialect: _Dialect, width: int, numeric: tuple[int, ...]) -> Reals:
    values = array("d")
    for number, line in rows:
        cells = dialect.split(line)
        # Remarks may follow in a column of their own, but a further number means that the columns have moved.
        if len(cells) <= numeric[-1] or any(dialect.number(cell) is not None for cell in cells[width:]):
            advice = " Was the file cut off?" if number == rows[-1][0] else ""
            raise Unreadable(f"expected {width} columns, found {len(cells)} in {line.strip()[:60]!r}.{advice}", number)
        for index in numeric:
            if (value := dialect.number(cells[index])) is None:
                cell = cells[index].strip()
                raise Unreadable(f"{cell[:30]!r} is not a number." if cell else f"column {index + 1} is empty.", number)
            values.append(value)
    return np.frombuffer(values).reshape(len(rows), -1)
