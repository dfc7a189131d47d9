"""The temperature in the last line of a log that the fridge's own software writes. The file is only read."""

import codecs
import contextlib
import glob
import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from cryocal_drivers.errors import InstrumentError

_TAIL_BYTES = 16_384
_WRITING_S = 2.0  # a line with no end may be half written for this long
_AHEAD_S = 120.0  # of another PC's clock
_NEWEST_FILES = 3  # just after midnight, the day's file may be empty

_CALENDAR = re.compile(
    r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[\"T ,;\t]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r"(?:\s*([AP])M)?(?:(Z)|([+-]\d\d:?\d\d)(?![\d.]))?",
    re.IGNORECASE,
)
_UNIX = re.compile(r"\d{10}(?:\.\d+)?(?!\d)")
_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(m?K)?", re.IGNORECASE)


@dataclass(frozen=True)
class FridgeLog:
    pattern: str
    """A path, in which `*` stands for any part of a name. Of several files, the newest counts."""
    column: int | None
    """Among the values after the time, from 1. None if there is only one."""
    unit: str
    max_age_s: float
    utc: bool
    now: Callable[[], float] = time.time
    """The PC's own clock, which the log's times go by."""

    def identify(self) -> str:
        self._files()
        return "the fridge's log"

    def temperature_k(self) -> float | None:
        """Raises, with the reason, where a person could mend what makes it unknown."""
        path, line = self._last_line()
        with contextlib.suppress(_Unreadable):
            times_s, rest = _times_s(line, UTC if self.utc else None)
            # Which of day and month comes first need not be known: only the right order gives the present time.
            age_s = min((self.now() - time_s for time_s in times_s), key=abs)
            if not -_AHEAD_S <= age_s <= self.max_age_s:
                when = f"{age_s:.0f} s old" if age_s > 0 else f"{-age_s:.0f} s in the future"
                raise InstrumentError(f"The last line of {path} is {when}. Check the logging, the clocks and log.utc.")
            return self._value_k(path, rest)
        raise InstrumentError(f"The last line of {path} does not begin with a date and time: {line[:80]!r}.")

    def _files(self) -> list[Path]:
        pattern = "*".join(map(glob.escape, str(Path(self.pattern).expanduser()).split("*")))
        changed_s = {}
        for path in map(Path, glob.iglob(pattern)):  # noqa: PTH207
            with contextlib.suppress(OSError):
                changed_s[path] = path.stat().st_mtime
        if not changed_s:
            raise InstrumentError(f"No file matches {self.pattern}. Check bench.thermometer.log.file.")
        return sorted(changed_s, key=lambda path: (changed_s[path], path), reverse=True)

    def _last_line(self) -> tuple[Path, str]:
        for path in self._files()[:_NEWEST_FILES]:
            try:
                *lines, unended = re.split(r"[\r\n]", _tail(path))
                lines += [unended] * (self.now() - path.stat().st_mtime > _WRITING_S)
            except OSError as error:
                raise InstrumentError(f"Cannot read {path}: {error.strerror}.") from error
            for line in (line.strip(' "\t\ufeff\x1a') for line in reversed(lines)):
                if line[:1].isdecimal():  # not a heading or a comment
                    return path, line
        raise InstrumentError(f"{self.pattern} has no line that begins with a date and time.")

    def _value_k(self, path: Path, rest: str) -> float | None:
        cells = _cells(rest)
        if self.column is None and len(cells) > 1:
            raise InstrumentError(f"{path} has {len(cells)} values in a line. Give bench.thermometer.log.column.")
        if len(cells) < (column := self.column or 1):
            raise InstrumentError(f"The last line of {path} has no value number {column} after its time.")
        if (match := _VALUE.fullmatch(cells[column - 1])) is None:
            return None
        temperature_k = float(match[1]) * (1e-3 if (match[2] or self.unit).lower() == "mk" else 1.0)
        return temperature_k if 0 < temperature_k < 500 and math.isfinite(temperature_k) else None


class _Unreadable(Exception):
    pass


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(2)
        start = max(file.seek(0, 2) - _TAIL_BYTES, 0) // 2 * 2
        file.seek(start)
        data = file.read()
    little, big = head == codecs.BOM_UTF16_LE or head[1:] == b"\0", head == codecs.BOM_UTF16_BE or head[:1] == b"\0"
    text = data.decode("utf-16-le" if little else "utf-16-be" if big else "utf-8", "replace")
    return re.sub(r"^[^\r\n]*", "", text) if start else text


def _times_s(line: str, zone: tzinfo | None) -> tuple[list[float], str]:
    """Each time that the start of a line can mean, and the rest of the line."""
    if match := _CALENDAR.match(line):
        if times_s := list(_readings_s(match, zone)):
            return times_s, line[match.end() :]
    elif match := _UNIX.match(line):
        return [float(match[0])], line[match.end() :]
    raise _Unreadable


def _readings_s(match: re.Match[str], zone: tzinfo | None) -> Iterator[float]:
    first, second, third, hour, minute, seconds = (int(number or 0) for number in match.groups()[:6])
    if match[7]:
        hour = hour % 12 + 12 * (match[7].upper() == "P")
    for year, month, day in ((first, second, third), (third, second, first), (third, first, second)):
        for fold in (0, 1):  # the hour that repeats when summer time ends
            with contextlib.suppress(ValueError, OverflowError, OSError):
                stated = UTC if match[8] else datetime.strptime(match[9], "%z").tzinfo if match[9] else zone
                when = datetime(year + 2000 * (year < 100), month, day, hour, minute, seconds, 0, stated, fold=fold)
                yield when.timestamp()


def _cells(rest: str) -> list[str]:
    """What separates the time from the first value separates the others too. An empty cell keeps its place."""
    rest = rest.replace('"', "")
    separator = rest.lstrip(" ")[:1]
    if separator in (",", ";", "\t"):
        cells = rest.lstrip(" ")[1:].removesuffix(separator).split(separator)
    else:
        cells = re.sub(r"\s+(m?K)\b", r"\1", rest).split()
    return [cell.strip().replace(",", ".") for cell in cells]
