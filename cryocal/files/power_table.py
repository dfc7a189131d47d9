"""Find the power and temperature of each sweep, from its file name or from a table."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from cryocal import units
from cryocal.disk import read_text
from cryocal.errors import InputError

_MAX_BYTES = 10_000_000
_NUMBER = r"(?<![\d.,])(\d+(?:[.,p]\d+)?)"
_MINUS = r"[-\N{MINUS SIGN}\N{EN DASH}]|(?:minus|neg)[ _]?|(?:(?<![a-z])|(?<=(?<![a-z])p))[mn]"
_POWER = re.compile(rf"({_MINUS})?{_NUMBER}[ _]?db(m?)(?![a-z])", re.IGNORECASE)
# A bare K must stand alone: IFBW1K is no temperature.
_TEMPERATURE = re.compile(
    rf"{_NUMBER}[ _]?m[Kk](?![A-Za-z])|(?:(?<![A-Za-z])|(?<=(?<![A-Za-z])T)){_NUMBER}[ _]?K(?![A-Za-z])"
)
_HIGHEST_DBM = 25.0


@dataclass(frozen=True)
class Conditions:
    power_dbm: float | None
    temperature_k: float | None
    others_db: tuple[float, ...] = ()
    """Other values in dB that the name contains."""


def conditions_in_name(path: Path) -> Conditions:
    """Read the conditions from a name such as `r1_-35dB_9mK.csv`, `m12p5dBm.s2p` or `-40 dBm/sweep.csv`.

    A value in dBm takes priority over one in dB, which may be an attenuator.
    """
    for text in (path.name, path.absolute().parent.name):
        everything = list(_POWER.finditer(text))
        found = [match for match in everything if not _is_attenuation(text, match)]
        found = [match for match in found if match[3]] or found
        powers_dbm = {_number(match[2]) * (-1 if match[1] else 1) + 0.0 for match in found}
        if len(powers_dbm) > 1:
            raise InputError(f"The name {text} holds more than one power. Give them in a table with --powers.")
        if any(not match[1] and re.search(r"(?<!\w)-\d+_$|_-\d+_$", text[: match.start()]) for match in found):
            raise InputError(f"The power in the name {text} can be read two ways. Give them in a table with --powers.")
        if max(powers_dbm, default=0) > _HIGHEST_DBM:
            raise InputError(
                f"The name {text} seems to say {max(powers_dbm):+g} dBm, more than an analyser gives. "
                "Is it an attenuation? Give the powers in a table with --powers."
            )
        if powers_dbm:
            break
    kelvins = {_number(milli) * 1e-3 if milli else _number(whole) for milli, whole in _TEMPERATURE.findall(path.name)}
    others_db = tuple(_number(match[2]) for match in everything if match not in found)
    return Conditions(min(powers_dbm, default=None), (kelvins.pop() or None) if len(kelvins) == 1 else None, others_db)


def _is_attenuation(text: str, match: re.Match[str]) -> bool:
    before, after = text[: match.start()].lower(), text[match.end() :].lower()
    return not match[3] and bool(
        re.search(r"att[a-z]*[ _=]?$", before) or re.match(r"[ _]?att[a-z]*(?![ _=-]*\d+db)", after)
    )


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))


class PowerTable:
    """A table of file, source power and optional temperature. A header may give the columns in another order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows: dict[tuple[str, ...], Conditions] = {}
        self._used: set[tuple[str, ...]] = set()
        lines = read_text(path, max_bytes=_MAX_BYTES).split("\n")
        used = {number: line for number, line in enumerate(lines, 1) if _is_row(line)}
        last = next(reversed(used.values()), "")
        delimiter = next((each for each in "\t;," if each in last), " ")
        file_at, power_at, temperature_at, temperature_unit = 0, 1, 2, ""
        for number, line in used.items():
            try:
                cells = [
                    cell.strip()
                    for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
                ]
                if not self._rows and (header := _header(cells)):
                    file_at, power_at, temperature_at, temperature_unit = header
                elif self._rows or len(list(filter(None, cells))) > 1:  # one cell above the data is a title
                    cell = dict(enumerate(cells))
                    temperature = cell.get(temperature_at)
                    self._add(
                        cell.get(file_at, ""),
                        _quantity(cell.get(power_at, ""), units.POWER, "dBm"),
                        _quantity(temperature, units.TEMPERATURE, temperature_unit) if temperature else None,
                    )
            except (InputError, csv.Error) as error:
                raise InputError(f"{path}, line {number}: {error}.") from None
        if not self._rows:
            raise InputError(f"{path} has no rows of a file's name and its source power, as in sweep_1.csv,-30.")

    def _add(self, name: str, power_dbm: float, temperature_k: float | None) -> None:
        if not (key := _parts(name)):
            raise InputError("the file's name is missing")
        if temperature_k is not None and temperature_k <= 0:
            raise InputError("the temperature must be above 0 K")
        if self._rows.setdefault(key, Conditions(power_dbm, temperature_k)) != Conditions(power_dbm, temperature_k):
            raise InputError(f"{name} is listed twice, with different values")

    def of(self, path: Path) -> Conditions:
        """Return a file's conditions, from the longest listed ending of its path, with or without the suffix."""
        spellings = [_parts(str(each)) for each in (path.absolute(), path.absolute().with_suffix(""))]
        endings = (parts[start:] for parts in spellings for start in range(len(parts)))
        key = next((ending for ending in endings if ending in self._rows), ())
        self._used.add(key)
        return self._rows.get(key, Conditions(None, None))

    def unused(self) -> list[str]:
        """Return the listed names that matched no file."""
        return ["/".join(key) for key in self._rows if key not in self._used]


def _parts(name: str) -> tuple[str, ...]:
    return PurePosixPath(name.replace("\\", "/").casefold()).parts


def _header(cells: list[str]) -> tuple[int, int, int, str] | None:
    def column(pattern: str) -> int:
        return next((index for index, cell in enumerate(cells) if re.search(pattern, cell, re.IGNORECASE)), -1)

    if any(re.match(r"[-+\N{MINUS SIGN}.]?\d", cell) for cell in cells) or (power_at := column("power|dbm|^p$")) < 0:
        return None
    if re.search(r"(?<![a-z])[mu]?w\b|watt", cells[power_at], re.IGNORECASE):
        raise InputError("the power must be in dBm")
    temperature_at = column(r"^t(emp|\b|_)")
    unit = re.search(r"(?<![a-z])m?k(?![a-z])", cells[temperature_at], re.IGNORECASE) if temperature_at >= 0 else None
    file_at = column("file|name|path")
    return int(power_at == 0) if file_at < 0 else file_at, power_at, temperature_at, unit[0].lower() if unit else ""


def _quantity(cell: str, kind: units.Kind, unit: str) -> float:
    text = cell.replace(",", ".")
    return units.parse(f"{text} {unit}" if text[-1:].isdecimal() else text, kind)


def _is_row(line: str) -> bool:
    return bool(line.strip().strip(" \t,;")) and not line.lstrip().startswith(("#", "!"))
