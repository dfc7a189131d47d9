"""Convert a file's frequency column to ascending frequencies in Hz."""

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import UnreadableFile
from cryocal.files.options import HZ_PER_UNIT
from cryocal.units import frequency_text

_LOWEST_HZ, _HIGHEST_HZ = 1e5, 1e13
# Ranges of the highest value. Between them the unit is ambiguous: 5e6 may be 5 MHz, or 5 GHz in kHz.
_LIKELY_UNITS = {"GHz": (0.1, 100), "MHz": (1e3, 1e5), "Hz": (1e8, _HIGHEST_HZ)}
_LEAST_LIKELY_SPAN = 1e-5  # of the centre; with units 1,000 apart, that allows spans up to 1%
_FEW_REPEATS = 0.1
_SCATTER_PER_NOISE = 1.5


def in_hz(frequency: Reals, stated: str | None, given: str | None, notes: list[str]) -> Reals:
    """Convert frequencies to Hz, with the unit `stated` in the file or the one `given` by the user.

    A plausible unit in the file takes priority, so that one flag can be used for a mixed set of files.
    """
    highest = float(frequency.max())
    if stated and given and not _LOWEST_HZ <= highest * HZ_PER_UNIT[stated] <= _HIGHEST_HZ:
        stated = None
    if stated and given not in (None, stated):
        notes.append(f"The file states {stated}, so --frequency-unit {given} was not applied to it.")
    unit = stated or given or next((unit for unit, (low, high) in _LIKELY_UNITS.items() if low <= highest < high), None)
    if unit is None:
        raise UnreadableFile(f"the frequencies reach {highest:.9g} and have no unit. Give --frequency-unit.")
    if highest * HZ_PER_UNIT[unit] > _HIGHEST_HZ:
        raise UnreadableFile(
            f"the frequencies reach {highest:.9g} {unit}, which cannot be right. Give --frequency-unit."
        )
    if not given and highest * HZ_PER_UNIT[unit] < _LOWEST_HZ:
        notes.append(f"The frequencies reach only {highest:.9g} {unit}. If that is wrong, give --frequency-unit.")
    if not stated and not given:
        notes.append(f"Took the frequencies to be in {unit}, from their size (--frequency-unit overrides this).")
    return frequency * HZ_PER_UNIT[unit]


def from_detunings(
    detuning: Reals, unit: str | None, center_hz: float | None, notes: list[str], warnings: list[str]
) -> Reals | None:
    """Add the centre to a column of detunings. Return None if the column holds whole frequencies."""
    if center_hz is None:
        return None
    scales = [HZ_PER_UNIT[unit]] if unit else HZ_PER_UNIT.values()
    if detuning.min() > 0 and any(0.5 < detuning.min() * scale / center_hz < 2 for scale in scales):
        notes.append("The file holds whole frequencies, so --center was not applied to it.")
        return None
    if unit is None:
        share = float(np.ptp(detuning)) / center_hz
        unit = next((name for name, hz in HZ_PER_UNIT.items() if share * hz >= _LEAST_LIKELY_SPAN), "GHz")
        warnings.append(
            f"The detunings have no unit, and were taken to be in {unit}. Every Q is wrong by a factor of 1,000 "
            "or more if they are not. Give --frequency-unit."
        )
    if (frequency_hz := center_hz + detuning * HZ_PER_UNIT[unit]).min() <= 0:
        raise UnreadableFile(f"a detuning of {detuning.min():g} {unit} lies below zero. Check --center and the unit.")
    notes.append(f"Took the frequencies as detunings in {unit} from {frequency_text(center_hz)}.")
    return frequency_hz


def sort_and_merge(
    frequency_hz: Reals, values: Complexes, repeats: str | None, notes: list[str]
) -> tuple[Reals, Complexes]:
    """Sort the rows by frequency and merge repeated frequencies. `values` is `(row, parameter)`."""
    if (frequency_hz[1:] > frequency_hz[:-1]).all():
        return frequency_hz, values
    unique_hz, first, group, counts = np.unique(
        frequency_hz, return_index=True, return_inverse=True, return_counts=True
    )
    if len(unique_hz) == len(frequency_hz):
        if (np.diff(frequency_hz) < 0).any():
            notes.append("Sorted the frequencies into ascending order.")
        return unique_hz, values[first]
    if np.array_equal(values, values[first][group], equal_nan=True):
        notes.append("Dropped rows that repeat another exactly.")
        return unique_hz, values[first]
    repeated = f"{np.count_nonzero(counts > 1)} of {len(unique_hz)} frequencies"
    if repeats in ("first", "last"):
        notes.append(f"Kept the {repeats} value at the {repeated} that are repeated.")
        return unique_hz, values[first if repeats == "first" else np.argsort(group, kind="stable")[counts.cumsum() - 1]]
    with np.errstate(all="ignore"):
        means = np.zeros_like(values[first])
        np.add.at(means, group, values / counts[group, None])
        few = len(values) - len(unique_hz) <= max(1, _FEW_REPEATS * len(values))
        if not (repeats or few or (len(unique_hz) > counts.max() and _agree(values, means[group]))):
            raise UnreadableFile(
                f"{repeated} are repeated with other values, the first at {frequency_text(unique_hz[counts > 1][0])}. "
                "Either it holds several sweeps (split it, or give --repeats mean, first or last), or its frequencies "
                "were saved with too few digits."
            )
    notes.append(f"Averaged the values at the {repeated} that are repeated (--repeats overrides this).")
    return unique_hz, means


def _agree(values: Complexes, means: Complexes) -> bool:
    """Return whether repeated rows differ by no more than the noise between neighbours, and so are one sweep."""
    noise = np.median(np.abs(np.diff(values, 2, axis=0)), axis=0) / 2
    scatter = np.sqrt(np.mean(np.abs(values - means) ** 2, axis=0))
    return bool((scatter <= _SCATTER_PER_NOISE * noise + 1e-12 * np.abs(means).max(axis=0)).all())
