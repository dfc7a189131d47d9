"""The comments in which an exported sweep states its run and its conditions."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from cryocal.sweep import time_s

_HEAD_BYTES = 20_000


@dataclass(frozen=True)
class Stamp:
    """What a file from `cryocal export` says of itself. Those of earlier releases have no conditions."""

    run_id: str
    is_simulated: bool
    time_s: float
    conditions: Mapping[str, str]

    def number(self, key: str) -> float | None:
        try:
            value = float(self.conditions.get(key, "nan"))
        except ValueError:
            return None
        return value if math.isfinite(value) else None


def conditions_comment(conditions: Mapping[str, object]) -> str:
    return "Conditions: " + " ".join(f"{key}={value}" for key, value in conditions.items() if value is not None)


def read_stamp(path: Path) -> Stamp | None:
    """Return the stamp of a file that cryocal exported, or None for any other file."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode("utf-8-sig", "replace")
    except OSError:
        return None
    if not (origin := re.match(r"! cryocal export of run ([^\s,]+)", head)):
        return None
    taken_s = math.nan
    if taken := re.search(r"^! Measured (\S+)", head, re.MULTILINE):
        with contextlib.suppress(ValueError):
            taken_s = time_s(taken[1])
    stated = re.search(r"^! Conditions: (.*)", head, re.MULTILINE)
    conditions = dict(re.findall(r"(\w+)=(\S+)", stated[1])) if stated else {}
    return Stamp(origin[1], re.search(r"^! SIMULATED", head, re.M | re.I) is not None, taken_s, conditions)
