"""Read the flags of `cryocal fit` that hold and bound its parameters."""

import math
from collections.abc import Iterator

from cryocal import units
from cryocal.cli.console import quantity
from cryocal.errors import InputError

_QUANTITIES = {
    "fr": ("fr_hz", units.FREQUENCY),
    "ql": ("ql", None),
    "qi": ("qi", None),
    "qc": ("qc", None),
    "phi": ("phi_rad", units.ANGLE),
    "delay": ("delay_s", units.TIME),
    "gain": ("gain_db", units.ATTENUATION),
    "kerr-shift": ("kerr_shift_hz", units.FREQUENCY),
}


def window_hz(ends: tuple[str, str] | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    return quantity(ends[0], units.FREQUENCY, "--window"), quantity(ends[1], units.FREQUENCY, "--window")


def holds(texts: list[str]) -> dict[str, float]:
    return {name: _number(value, kind, "--hold") for name, kind, value in _assignments(texts, "--hold", "qc=2e5")}


def bounds(texts: list[str]) -> dict[str, tuple[float | None, float | None]]:
    found: dict[str, tuple[float | None, float | None]] = {}
    for name, kind, value in _assignments(texts, "--bound", "qc=1e5:3e5"):
        if value.count(":") != 1:
            raise InputError(f"--bound: {value!r} is not a range. Write LOW:HIGH, as in qc=1e5:3e5 or qi=:1e7.")
        low, high = (_number(end, kind, "--bound") if end.strip() else None for end in value.split(":"))
        found[name] = low, high
    return found


def _assignments(texts: list[str], flag: str, example: str) -> Iterator[tuple[str, units.Kind | None, str]]:
    seen = set()
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or (name := name.strip().lower()) not in _QUANTITIES:
            raise InputError(f"{flag}: write {text!r} as in {example}, with one of {', '.join(_QUANTITIES)}.")
        if name in seen:
            raise InputError(f"{flag}: {name} is given twice. Give it once.")
        seen.add(name)
        yield *_QUANTITIES[name], value


def _number(text: str, kind: units.Kind | None, flag: str) -> float:
    try:
        bare = float(text)
    except ValueError:
        if kind is None:
            raise InputError(f"{flag}: {text!r} is not a number.") from None
    else:
        if kind is None or kind is units.ANGLE or bare == 0:  # a bare φ is in radians, as it is printed
            return bare
    value = quantity(text, kind, flag)
    return math.radians(value) if kind is units.ANGLE else value
