"""Read sweeps from files that other programs wrote. Files are only parsed, never executed."""

from pathlib import Path

import numpy as np

from cryocal.disk import NotText, read_text
from cryocal.errors import InputError
from cryocal.files.array_tables import parse_arrays
from cryocal.files.citi import is_citi, parse_citi
from cryocal.files.containers import read_arrays
from cryocal.files.contents import Contents, NoData, UnreadableFile
from cryocal.files.frequencies import from_detunings, in_hz, sort_and_merge
from cryocal.files.measurement import Measurement
from cryocal.files.options import ReadOptions
from cryocal.files.paths import expand_paths
from cryocal.files.tables import parse_table
from cryocal.files.touchstone import is_touchstone, parse_touchstone

__all__ = ["Measurement", "NoData", "ReadOptions", "expand_paths", "read_measurement", "read_measurements"]

_MAX_BYTES = 1_000_000_000
_INFER = ReadOptions()
_MOST_LISTED = 6


def read_measurement(path: Path, options: ReadOptions = _INFER, *, needs_phase: bool = True) -> Measurement:
    """Read a file that holds one sweep, or the one that `options.sweep` picks."""
    found, *others = sweeps = read_measurements(path, options)
    if others:
        labels = [f"{number}: {each.label}" for number, each in enumerate(sweeps[:_MOST_LISTED], 1)]
        listed = "; ".join([*labels, "..."] if len(sweeps) > _MOST_LISTED else labels)
        raise InputError(f"{path} holds {len(sweeps)} sweeps ({listed}). Pick one by its number, as in --sweep 1.")
    if needs_phase and found.magnitude_only:
        raise InputError(
            f"{path} holds a magnitude with no phase. This needs three columns: the frequency, then magnitude and "
            "phase or real and imaginary parts. Save the phase too."
        )
    return found


def read_measurements(path: Path, options: ReadOptions = _INFER) -> list[Measurement]:
    """Read every sweep in a file. The format is recognised by content. Raise `NoData` if there is no sweep."""
    try:
        with np.errstate(all="ignore"):  # a damaged file can hold any number
            if not (sweeps := _parse(path, options)):
                raise NoData(f"{path} holds no data: it has no rows of a frequency and two or more values.")
            if options.sweep is not None and len(sweeps) > 1:
                if options.sweep > len(sweeps):
                    raise UnreadableFile(f"it holds {len(sweeps)} sweeps, and no sweep {options.sweep}.")
                sweeps = [sweeps[options.sweep - 1]]
            return [_measurement(path, contents, options) for contents in sweeps]
    except NotText as error:
        raise NoData(str(error)) from None
    except UnreadableFile as error:
        raise InputError(f"{path}{error}") from None


def _parse(path: Path, options: ReadOptions) -> list[Contents]:
    if (arrays := read_arrays(path)) is not None:
        return parse_arrays(arrays, options)
    text = read_text(path, max_bytes=_MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    if is_citi(text):
        return [parse_citi(text)]
    if is_touchstone(text, path.suffix):
        return [found] if (found := parse_touchstone(text, path.suffix, options)) else []
    return parse_table(text, options)


def _measurement(path: Path, contents: Contents, options: ReadOptions) -> Measurement:
    notes, warnings = list(contents.notes), list[str]()
    frequency, stated, given = contents.frequency, contents.frequency_unit, options.frequency_unit
    frequency_hz = from_detunings(frequency, stated or given, options.center_hz, notes, warnings)
    if frequency_hz is None:
        frequency_hz = in_hz(frequency, stated, given, notes)
    values = np.column_stack(list(contents.parameters.values()))
    frequency_hz, values = sort_and_merge(frequency_hz, values, options.repeats, notes)
    if missing := np.count_nonzero(~np.isfinite(values).all(axis=1)):
        notes.append(f"Values are nan or infinite at {missing} of {len(values)} frequencies.")
    parameters = dict(zip(contents.parameters, np.ascontiguousarray(values.T), strict=True))
    return Measurement(
        path,
        frequency_hz,
        notes,
        parameters,
        options,
        warnings=warnings,
        label=contents.label,
        power_dbm=contents.power_dbm,
        magnitude_only=contents.magnitude_only,
        stated_parameter=contents.stated_parameter,
    )
