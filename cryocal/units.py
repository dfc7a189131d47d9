"""Convert between quantities as people write them ("3 GHz", "19.4mm") and floats in base units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from cryocal.errors import InputError

Z_95 = 1.959964


@dataclass(frozen=True)
class Kind:
    """A kind of quantity, with its units and an example for error messages."""

    example: str
    scales: dict[str, str]
    """The size of each unit as decimal text, so that "19.4 mm" is exactly 0.0194."""


FREQUENCY = Kind("3 GHz", {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"})
POWER = Kind("-20 dBm", {"dBm": "1"})
ATTENUATION = Kind("70 dB", {"dB": "1"})
TEMPERATURE = Kind("10 mK", {"K": "1", "mK": "1e-3"})
RESISTANCE = Kind("60 ohm", {"ohm": "1", "\N{GREEK CAPITAL LETTER OMEGA}": "1", "kohm": "1e3"})
ENERGY = Kind("25 mJ", {"J": "1", "mJ": "1e-3", "uJ": "1e-6"})
LENGTH = Kind("19.4 mm", {"m": "1", "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "mil": "25.4e-6", "in": "0.0254"})
TIME = Kind("10 s", {"ps": "1e-12", "ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60", "h": "3600"})
VOLTAGE = Kind("0.5 V", {"V": "1", "mV": "1e-3"})
CURRENT = Kind("15 mA", {"A": "1", "mA": "1e-3", "uA": "1e-6"})
ANGLE = Kind("5 deg", {"deg": "1", "°": "1", "rad": repr(180 / math.pi)})
RAMP_RATE = Kind("0.1 V/s", {"V/s": "1", "mV/s": "1e-3"})
TURN_RATE = Kind("5 deg/s", {"deg/s": "1", "°/s": "1"})

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)")
_SAME_SYMBOL = str.maketrans(
    {"µ": "u", "\N{GREEK SMALL LETTER MU}": "u", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "º": "°"}
)
_SPELT_OUT = {"sec": "s", "degree": "deg", "degrees": "deg"}
_WATTS_IN_DBM = {"w": 30, "mw": 0, "uw": -30, "nw": -60, "pw": -90, "fw": -120}
# These differ from another unit only in letter case, so they are refused.
_AMBIGUOUS_UNITS = ("mHz", "MV", "MA", "Ms", "Mm", "MK", "MJ", "MW", "Mw", "Mv", "Mk", "PW")


def parse(text: object, kind: Kind) -> float:
    """Return the value in the kind's base unit: Hz, dBm, dB, K, m, s, V, A or degrees."""
    advice = f'write it like "{kind.example}"'
    match = _QUANTITY.fullmatch(str(text).translate(_SAME_SYMBOL).strip())
    if match is None:
        raise InputError(f"{text!r} is not a number with a unit; {advice}")
    number, unit = match.groups()
    if not unit:
        raise InputError(f"{text!r} has no unit; {advice}")
    if unit.startswith(","):
        raise InputError(f"{text!r} has a comma; use a decimal point and no thousands separator")
    symbol = _SPELT_OUT.get(unit.lower(), re.sub(r"\s*/\s*", "/", unit.lower()))
    if kind is POWER and symbol in _WATTS_IN_DBM and unit not in _AMBIGUOUS_UNITS:
        if not 0 < float(number) < math.inf:
            raise InputError(f"{text!r} is not a power that can be set; {advice}")
        return 10 * math.log10(float(number)) + _WATTS_IN_DBM[symbol]
    scale = {name.lower(): scale for name, scale in kind.scales.items()}.get(symbol)
    if scale is None or unit.partition("/")[0].strip() in _AMBIGUOUS_UNITS:
        raise InputError(f"{text!r} has the unit {unit!r}; use {', '.join(kind.scales)}")
    value = float(Decimal(number) * Decimal(scale))
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def pattern(kind: Kind) -> str:
    """Return a regular expression, for editors, that matches every quantity that `parse` accepts."""
    names = [*kind.scales, *(name for name, unit in _SPELT_OUT.items() if unit in kind.scales)]
    if kind is POWER:
        names += _WATTS_IN_DBM

    def spellings(character: str) -> str:
        same = [chr(code) for code, plain in _SAME_SYMBOL.items() if plain == character]
        choices = "".join(dict.fromkeys([character.lower(), character.upper(), *same]))
        return r"\s*/\s*" if character == "/" else f"[{choices}]"

    symbols = "|".join("".join(map(spellings, name)) for name in names)
    return rf"^\s*[-+\u2212\u2013]?[0-9.]+([eE][-+\u2212\u2013]?[0-9]+)?\s*({symbols})\s*$"


def quantity_text(value: float, kind: Kind) -> str:
    """Write a value in base units as a user would, in the largest usual unit that leaves at least 1."""
    scales = {name: float(scale) for name, scale in kind.scales.items() if name not in ("cm", "mil", "in", "rad")}
    fitting = [name for name, scale in scales.items() if (abs(value) or 1) >= scale]
    unit = max(fitting, key=scales.__getitem__) if fitting else min(scales, key=scales.__getitem__)
    return f"{value / scales[unit]:.10g} {unit}"


def frequency_text(frequency_hz: float, digits: int = 12) -> str:
    for unit, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{_rounded(frequency_hz / scale, digits)} {unit}"
    return f"{_rounded(frequency_hz, digits)} Hz"


def _rounded(value: float, digits: int) -> str:
    """Round to significant digits, and write 310 and not 3.1e+02."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 3)}g}"


def bands_text(bands_hz: Sequence[tuple[float, float]], most: int = 8) -> str:
    texts = [" to ".join(dict.fromkeys(frequency_text(edge, 5) for edge in band)) for band in bands_hz[:most]]
    more = f" and {len(bands_hz) - most} more" if len(bands_hz) > most else ""
    return ", ".join(texts) + more or "none"


def with_interval(value: float | None, err: float | None) -> str:
    """Format a value with its 95% interval, to two digits of the interval. `err` is one standard deviation."""
    if value is None or err is None:
        return ""
    half = Z_95 * err
    if not (value and 0 < half < math.inf):
        return f"{value:.6g}"
    exponent = math.floor(math.log10(abs(value)))
    if -2 < exponent < 3:
        exponent = 0
    decimals = min(max(1 - math.floor(math.log10(half)) + exponent, 0), 6)
    text = f"{value / 10**exponent:.{decimals}f} ± {half / 10**exponent:.{decimals}f}"
    return f"({text})e{exponent}" if exponent else text


def duration_text(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def temperature_text(temperature_k: float | None) -> str:
    if temperature_k is None:
        return "unknown"
    return f"{temperature_k * 1e3:.4g} mK" if temperature_k < 0.99995 else f"{temperature_k:.4g} K"


def size_text(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
