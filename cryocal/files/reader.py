"""Read sweeps from files that other programs wrote. Files are only parsed as text, never executed."""

from pathlib import Path

import numpy as np

from cryocal.disk import NotText, read_text
from cryocal.errors import InputError
from cryocal.files.citi import is_citi, parse_citi
from cryocal.files.contents import Contents, NoData, UnreadableFile
from cryocal.files.frequencies import in_hz, sort_and_merge
from cryocal.files.measurement import Measurement
from cryocal.files.options import ReadOptions
from cryocal.files.paths import expand_paths
from cryocal.files.tables import parse_table
from cryocal.files.touchstone import is_touchstone, parse_touchstone

__all__ = ["Measurement", "NoData", "ReadOptions", "expand_paths", "read_measurement"]

_MAX_BYTES = 1_000_000_000
_INFER = ReadOptions()


def read_measurement(path: Path, options: ReadOptions = _INFER) -> Measurement:
    """Read Touchstone, a CITIfile or a table, recognised by content. Raise `NoData` if it holds no sweep."""
    try:
        contents = _parse(path, options)
        if contents is None:
            raise NoData(f"{path} holds no data: it has no rows of a frequency and two or more values.")
        notes = list(contents.notes)
        frequency_hz = in_hz(contents.frequency, contents.frequency_unit, options.frequency_unit, notes)
        values = np.column_stack(list(contents.parameters.values()))
        frequency_hz, values = sort_and_merge(frequency_hz, values, options.repeats, notes)
    except NotText as error:
        raise NoData(str(error)) from None
    except UnreadableFile as error:
        raise InputError(f"{path}{error}") from None
    if missing := np.count_nonzero(~np.isfinite(values).all(axis=1)):
        notes.append(f"Values are nan or infinite at {missing} of {len(values)} frequencies.")
    parameters = dict(zip(contents.parameters, np.ascontiguousarray(values.T), strict=True))
    return Measurement(path, frequency_hz, notes, parameters, options)


def _parse(path: Path, options: ReadOptions) -> Contents | None:
    text = read_text(path, max_bytes=_MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    with np.errstate(all="ignore"):  # a damaged file can hold any number
        if is_citi(text):
            return parse_citi(text)
        if is_touchstone(text, path.suffix):
            return parse_touchstone(text, path.suffix, options)
        return parse_table(text, options)
