"""Reading the attenuation of the input line from a file."""

import re
from pathlib import Path

import numpy as np

from cryocal.arrays import Reals
from cryocal.disk import read_text
from cryocal.errors import InputError
from cryocal.files.options import HZ_PER_UNIT, ReadOptions, frequency_unit_named
from cryocal.files.reader import read_measurement

_MOST_POINTS = 20_001
_MOST_BYTES = 20_000_000
_MOST_DB = 200.0
_LOWEST_HZ = 1e5
_COMMENT = re.compile(r"\s*(!|#(?![A-Z/0]+[!?]?[,;\t]))")  # a spreadsheet's #VALUE! is no comment
_TOUCHSTONE = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)


def read_attenuation(path: Path) -> list[tuple[float, float]]:
    """Return rising frequencies in Hz, each with its attenuation in dB.

    The file is a Touchstone file of the line, or a table of frequency and attenuation or S21 in dB.
    """
    frequency_hz, loss_db = _from_touchstone(path) if _TOUCHSTONE.fullmatch(path.suffix) else _from_table(path)
    if not 2 <= len(loss_db) <= _MOST_POINTS:
        raise InputError(f"{path} has {len(loss_db)} points. A table of attenuation needs 2 to {_MOST_POINTS}.")
    if (wrong := ~((loss_db >= 0) & (loss_db <= _MOST_DB))).any():
        raise InputError(
            f"{path} gives an attenuation of {loss_db[wrong][0]:.4g} dB at {frequency_hz[wrong][0]:g} Hz, and it "
            f"must be 0 to {_MOST_DB:g} dB. Give the input line alone, with no amplifier."
        )
    return list(zip(frequency_hz.tolist(), loss_db.round(4).tolist(), strict=True))


def _from_touchstone(path: Path) -> tuple[Reals, Reals]:
    found = read_measurement(path, ReadOptions())
    if len(found.file_ports) > 2:
        raise InputError(f"{path} has {len(found.file_ports)} ports. Give a file of the input line alone.")
    # A constant is a real value here, since an ideal attenuator has one.
    values = found.parameters["S21"] if "S21" in found.parameters else next(iter(found.parameters.values()))
    with np.errstate(divide="ignore"):
        return found.frequency_hz, -20 * np.log10(np.abs(values))


def _from_table(path: Path) -> tuple[Reals, Reals]:
    header, rows = "", list[tuple[float, float]]()
    for number, line in enumerate(read_text(path, max_bytes=_MOST_BYTES).splitlines(), 1):
        if (row := _row(line, header)) is not None:
            rows.append(row)
        elif not rows and not re.search(r'(^|[,;\t])\s*"?[-+]?[.\d]+"?\s*($|[,;\t])|^\s*[-+.\d]', line):
            header = line if line.strip() else header
        elif line.strip(" \t,;") and not _COMMENT.match(line):
            raise InputError(f"Line {number} of {path} is not a frequency and a value in dB: {line[:60]!r}.")
    frequency, values = np.array(sorted(rows)).reshape(-1, 2).T
    unit = next(filter(None, map(frequency_unit_named, re.findall("[A-Za-z]+", header))), None)
    frequency_hz = frequency * (HZ_PER_UNIT[unit] if unit else 1.0)
    if rows and not (frequency_hz.max() > _LOWEST_HZ and frequency_hz[0] >= 0):
        raise InputError(f"The frequencies in {path} are not in Hz. Name their unit in a header, as in `GHz,dB`.")
    if (repeated := np.diff(frequency_hz) == 0).any():
        raise InputError(f"{path} has {frequency_hz[1:][repeated][0]:g} Hz twice. Give each frequency once.")
    if rows and "db" not in header.lower() and (np.abs(values) < 1).all():
        raise InputError(f"The values in {path} do not look like dB. If they are, say so in a header, as in `GHz,dB`.")
    return frequency_hz, -values if (values <= 0).all() else values


def _row(line: str, header: str) -> tuple[float, float] | None:
    """Return the frequency and the value of a line, or None. Between semicolons or tabs, a comma is a decimal sign."""
    text = line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip()
    has_decimal_comma = re.search("[;\t]", text) is not None
    cells = re.split(r"\s*[;\t]\s*| +" if has_decimal_comma else r"\s*,\s*| +", text.rstrip(",;"))
    if (columns := _columns(header)) is None and len(cells) != 2:
        return None
    try:
        frequency, value = (float(cells[column].replace(",", ".")) for column in columns or (0, 1))
    except (ValueError, IndexError):
        return None
    return (frequency, value) if np.isfinite(frequency) else None


def _columns(header: str) -> tuple[int, int] | None:
    """Return the columns of the frequency and the value, if the header names exactly one of each."""
    names = re.split("[,;\t]" if re.search("[,;\t]", header) else r" +(?![(\[])", header.lstrip("#! ").lower())
    frequencies = [index for index, name in enumerate(names) if re.search("hz|freq", name)]
    values = [index for index, name in enumerate(names) if re.search("db|atten|loss", name)]
    return (frequencies[0], values[0]) if len(frequencies) == len(values) == 1 and frequencies != values else None
