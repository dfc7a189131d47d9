"""What the names of a file and of its folders say about a sweep."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryocal.errors import InputError
from cryocal.files.power_table import Conditions, conditions_in_name

_FREQUENCY = re.compile(r"(?<![\d.,])(?<!\dp)(\d+)(?:[.,p](\d+))?[ _]?([GM])Hz", re.IGNORECASE)
_TIME = re.compile(r"(?<!\d)(?:20)?(\d\d)[-_]?(\d\d)[-_]?(\d\d)[T_ -](\d\d)[-_:h.]?(\d\d)[-_:m.]?(\d\d)(?!\d)")
_COOLDOWN = re.compile(r"(?<![a-z])(cool[ _-]?down|cd|run)[ _#-]*\d+[a-z]?|(?<!\d)(\d{4}-\d\d-\d\d|\d{8}|\d{6})(?!\d)")


@dataclass(frozen=True)
class NamedFrequency:
    hz: float
    step_hz: float
    """The size of its last digit."""


def conditions_in_path(path: Path, root: Path) -> Conditions:
    """Read the power and the temperature from a file's name, or else from the nearest folder up to `root`."""
    power_dbm, temperature_k, others_db = None, None, tuple[float, ...]()
    for name in reversed([root.resolve().name, *path.relative_to(root).parts]):
        try:
            found = conditions_in_name(Path("/", "_", name))
        except InputError:
            if power_dbm is None:
                raise
            continue  # a folder's name often holds the whole range of powers
        if power_dbm is None:
            power_dbm, others_db = found.power_dbm, found.others_db
        temperature_k = temperature_k or found.temperature_k
    return Conditions(power_dbm, temperature_k, others_db)


def frequency_in(name: str) -> NamedFrequency | None:
    """Return the one frequency in a name such as `r1_5p661GHz.csv`. A range such as 4-8GHz is none."""
    found = [match for match in _FREQUENCY.finditer(name) if match[3].upper() == "G" or int(match[1]) >= 100]
    if len(found) != 1 or re.search(r"(?<![a-z\d])\d{1,2}([.,p]\d+)?(-|to)$", name[: found[0].start()].lower()):
        return None
    whole, decimals, prefix = found[0].groups("")
    unit_hz = 1e9 if prefix.upper() == "G" else 1e6
    return NamedFrequency(float(f"{whole}.{decimals}0") * unit_hz, unit_hz / 10 ** len(decimals))


def time_in(name: str) -> float:
    """Return the last date with a time of day in a path, in seconds since 1970, or NaN."""
    for numbers in reversed(_TIME.findall(name)):
        year, month, day, hour, minute, second = map(int, numbers)
        with contextlib.suppress(ValueError):
            return datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    return math.nan


def chip_in(sample: str) -> str:
    """Return a sample's name without the number or the date of its cooldown."""
    return re.sub(r"[\W_]+", " ", _COOLDOWN.sub("", sample.casefold())).strip()


def natural_order(name: str) -> list[str | int]:
    """Return a sort key that puts sweep_2 before sweep_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def order_in_time(time_s: float, name: str) -> tuple[float, list[str | int]]:
    """Return a sort key: the time where it is known, and then the name."""
    return time_s if math.isfinite(time_s) else 0.0, natural_order(name)
