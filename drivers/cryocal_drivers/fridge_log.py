"""The temperature in the last line of a log that the fridge's own software writes. The file is only read."""

import codecs
import contextlib
import itertools
import math
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path

from cryocal_drivers import vcl_log
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.log_files import LogFiles
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings

_TAIL_BYTES = 65_536
_WRITING_S = 2.0  # a line with no end may be half written for this long
_AHEAD_S = 120.0  # the clock of the PC that writes the log may be this far ahead
# In logs of real Bluefors fridges, a live reading stayed the same for under 7 minutes, and a dead one for an hour.
_FROZEN_S, _FROZEN_LINES = 480.0, 8
_FROZEN_DIGITS = 6  # with fewer, a steady fridge can give the same number for hours
_ERROR_BEFORE_S = 65.0  # Bluefors logs at least once a minute, and may not yet have written this reading's error

_BLUEFORS_FILE = re.compile(r"CH(\d+) T (\d\d-\d\d-\d\d\.log)", re.IGNORECASE)
_CALENDAR = re.compile(
    r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[\"T ,;\t]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r"(?:\s*([AP])M)?(?:(Z)|([+-]\d\d:?\d\d)(?![\d.]))?",
    re.IGNORECASE,
)
# A Triton's log that was converted to text has the size and the number of each record before its time.
_UNIX = re.compile(r'(?:\d{1,9}(?:\.0*)?[",;\t ]+){0,2}(\d{10}(?:\.\d+)?)(?!\d)')
_VALUE = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d+)(?:e[+-]?\d+)?)\s*(m?K)?", re.IGNORECASE)


@dataclass(frozen=True)
class FridgeLog:
    pattern: str
    """A path, in which `*` stands for any part of a name. Of several files, the newest counts."""
    column: int | str | None
    """Which value after the time to read, counted from 1, or its name in a `.vcl` file. None if there is only one."""
    unit: str
    max_age_s: float
    utc: bool
    now: Callable[[], float] = time.time
    """The PC's own clock, with which the log's times are compared."""

    def identify(self) -> str:
        self._files()
        return "the fridge's log"

    def temperature_k(self) -> float | None:
        """Return the latest temperature, or None if the value in the log is not valid.

        Raises `InstrumentError` with the reason if the log is missing, stale or frozen, or if it reports an error.
        """
        if self.pattern.lower().endswith(".vcl"):
            return self._vcl_temperature_k()
        lines = self._lines_newest_first()
        if (last := next(lines, None)) is None:
            raise InstrumentError(f"{self.pattern} has no line that begins with a date and time.")
        path, line = last
        try:
            time_s, rest = self._split(line)
        except _Unreadable:
            raise InstrumentError(
                f"The last line of {path} does not begin with a date and time: {line[:80]!r}."
            ) from None
        self._require_fresh(path, time_s)
        self._require_no_error(path, time_s)
        cell = self._cell(path, rest)
        temperature_k = self._value_k(cell)
        if temperature_k is not None and self._is_frozen(path, time_s, cell, lines):
            raise _frozen(path, temperature_k)
        return temperature_k

    def _split(self, line: str) -> tuple[float, str]:
        """Return the time of a line and the rest of it."""
        times_s, rest = _times_s(line, UTC if self.utc else None)
        # Which of day and month comes first need not be known: only the right order gives a recent time.
        now_s = self.now()
        return min(times_s, key=lambda time_s: abs(now_s - time_s)), rest

    def _require_fresh(self, path: Path, time_s: float) -> None:
        age_s = self.now() - time_s
        if -_AHEAD_S <= age_s <= self.max_age_s:
            return
        when = f"{age_s:.0f} s old" if age_s > 0 else f"{-age_s:.0f} s in the future"
        message = f"The last line of {path} is {when}. Check the logging, the clocks and log.utc."
        if age_s > 0 and _BLUEFORS_FILE.fullmatch(path.name):
            message += " A Bluefors log can also stop when the temperature is below the sensor's curve."
        raise InstrumentError(message)

    def _require_no_error(self, path: Path, time_s: float) -> None:
        """Refuse a reading that the Bluefors `Errors` file marks as bad. The channel's own log still shows a number."""
        if (name := _BLUEFORS_FILE.fullmatch(path.name)) is None:
            return
        errors = path.with_name(f"Errors {name[2]}")
        if not errors.exists():
            return
        for line in self._lines_of(errors):
            with contextlib.suppress(_Unreadable):
                error_s, rest = self._split(line)
                if error_s < time_s - _ERROR_BEFORE_S:
                    return
                if error := re.match(rf"\W*Ch\s*0*{int(name[1])}\b\W*(.*)", rest, re.IGNORECASE):
                    raise InstrumentError(
                        f"{errors} reports {error[1][:60]!r} for channel {name[1]}, so its logged value is not a "
                        "measurement. Is the temperature above or below the sensor's curve? "
                        "Check the sensor, or read another channel."
                    )

    def _is_frozen(self, path: Path, time_s: float, cell: str, earlier: Iterator[tuple[Path, str]]) -> bool:
        """Tell whether the value is a dead reading, which the fridge's software repeats with new times."""
        if _digits(cell) < _FROZEN_DIGITS and not _BLUEFORS_FILE.fullmatch(path.name):
            return False
        # An earlier line that cannot be read ends the search, and says nothing against the last one.
        with contextlib.suppress(_Unreadable, InstrumentError):
            for count, (earlier_path, line) in enumerate(earlier, 2):
                earlier_s, rest = self._split(line)
                if self._cell(earlier_path, rest) != cell:
                    break
                if count >= _FROZEN_LINES and time_s - earlier_s >= _FROZEN_S:
                    return True
        return False

    def _files(self) -> list[Path]:
        if not (files := self._search.newest(self.now())):
            raise InstrumentError(f"No file matches {self.pattern}. Check bench.thermometer.log.file.")
        return files

    @cached_property
    def _search(self) -> LogFiles:
        return LogFiles(self.pattern)

    def _vcl_temperature_k(self) -> float | None:
        for path in self._files():
            try:
                readings = list(vcl_log.readings_newest_first(path, self.column))
            except OSError as error:
                raise InstrumentError(f"Cannot read {path}: {error.strerror}.") from error
            if not readings:
                continue
            time_s, temperature_k = readings[0]
            self._require_fresh(path, time_s)
            same = list(next(itertools.groupby(readings, key=lambda reading: reading[1]))[1])
            if not 0 < temperature_k < 500:
                return None
            if len(same) >= _FROZEN_LINES and time_s - same[-1][0] >= _FROZEN_S:
                raise _frozen(path, temperature_k)
            return temperature_k
        raise InstrumentError(f"{self.pattern} has no record yet. Check that the Triton is logging.")

    def _lines_newest_first(self) -> Iterator[tuple[Path, str]]:
        for path in self._files():
            for line in self._lines_of(path):
                yield path, line

    def _lines_of(self, path: Path) -> Iterator[str]:
        """Yield the last lines of a file, newest first, without headings and comments."""
        try:
            *lines, unended = re.split(r"[\r\n]", _tail(path))
            # Bluefors ends every line, so one with no end is cut short, however old the file looks.
            if not _BLUEFORS_FILE.fullmatch(path.name) and self.now() - path.stat().st_mtime > _WRITING_S:
                lines.append(unended)
        except OSError as error:
            raise InstrumentError(f"Cannot read {path}: {error.strerror}.") from error
        for line in (line.strip(' "\t\ufeff\x1a') for line in reversed(lines)):
            if line[:1].isdecimal():
                yield line

    def _cell(self, path: Path, rest: str) -> str:
        cells = _cells(rest)
        if self.column is None and len(cells) > 1:
            raise InstrumentError(f"{path} has {len(cells)} values in a line. Give bench.thermometer.log.column.")
        if len(cells) < (column := int(self.column or 1)):
            raise InstrumentError(f"The last line of {path} has no value number {column} after its time.")
        return cells[column - 1]

    def _value_k(self, cell: str) -> float | None:
        if (match := _VALUE.fullmatch(cell)) is None:
            return None
        temperature_k = float(match[1]) * (1e-3 if (match[2] or self.unit).lower() == "mk" else 1.0)
        return temperature_k if 0 < temperature_k < 500 and math.isfinite(temperature_k) else None


class _Unreadable(Exception):
    pass


def _frozen(path: Path, temperature_k: float) -> InstrumentError:
    return InstrumentError(
        f"{path} has repeated {temperature_k:.6g} K in every digit for at least {_FROZEN_S / 60:.0f} minutes, "
        "so it is not a measurement. Is the temperature below the sensor's curve, or above it? "
        "Check the sensor and the scanner, or read another channel."
    )


def _digits(cell: str) -> int:
    """Count the significant digits that a number is written with."""
    mantissa = cell.lower().partition("e")[0]
    return len(re.sub(r"\D", "", mantissa).lstrip("0"))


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
    """Return each time that the start of a line can mean, and the rest of the line."""
    if match := _CALENDAR.match(line):
        if times_s := list(_readings_s(match, zone)):
            return times_s, line[match.end() :]
    elif match := _UNIX.match(line):
        return [float(match[1])], line[match.end() :]
    raise _Unreadable


def _readings_s(match: re.Match[str], zone: tzinfo | None) -> Iterator[float]:
    first, second, third, hour, minute, seconds = (int(number or 0) for number in match.groups()[:6])
    if match[7]:
        hour = hour % 12 + (12 if match[7].upper() == "P" else 0)
    for year, month, day in ((first, second, third), (third, second, first), (third, first, second)):
        full_year = year + 2000 if year < 100 else year
        for fold in (0, 1):  # the hour that repeats when summer time ends
            with contextlib.suppress(ValueError, OverflowError, OSError):
                stated = UTC if match[8] else datetime.strptime(match[9], "%z").tzinfo if match[9] else zone
                when = datetime(full_year, month, day, hour, minute, seconds, 0, stated, fold=fold)
                yield when.timestamp()


def _cells(rest: str) -> list[str]:
    """Split the values at the separator that follows the time. An empty cell keeps its place."""
    rest = rest.replace('"', "")
    separator = rest.lstrip(" ")[:1]
    if separator in (",", ";", "\t"):
        cells = rest.lstrip(" ")[1:].removesuffix(separator).split(separator)
    else:
        cells = re.sub(r"\s+(m?K)\b", r"\1", rest).split()
    return [cell.strip().replace(",", ".") for cell in cells]


def _make(context: Context) -> FridgeLog:
    log = context.settings["log"]
    return FridgeLog(log["file"], log["column"], log["unit"], log["max_age_s"], log["utc"])


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["channel"] is not None:
        yield "channel", "has no meaning for a log; give log.column"
    if settings["log"] and not re.match(r"[~/\\]|[A-Za-z]:[/\\]", settings["log"]["file"]):
        yield "log.file", "must be a full path, so that a run can be resumed from any folder"
    if (log := settings["log"]) and isinstance(log["column"], str) and not log["file"].lower().endswith(".vcl"):
        yield "log.column", "must be a number, unless log.file ends with .vcl"
    if settings["heater"]:
        yield "heater", "cannot be set through a log. A series.hook can ask the fridge's software"


PLUGIN = Plugin(_make, problems=_problems)
