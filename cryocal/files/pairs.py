"""Infer the number format of two columns when the header does not state it.

Each candidate format (real and imaginary; dB or linear with degrees or radians; either order) turns the columns into a
complex trace. It is scored by how typical the ranges of its values are, and by the likelihood of the columns under the
models in `plausibility`. The best format must win by a margin, or the file is refused.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import UnreadableFile, to_complex
from cryocal.files.headers import Heading
from cryocal.files.options import ReadOptions
from cryocal.files.plausibility import one_sidedness, prediction_misfit, resonance_misfit

_FORMS = (("ri", None), ("db", "deg"), ("db", "rad"), ("ma", "deg"), ("ma", "rad"))
_WORDS = {"db": "magnitude in dB", "ma": "linear magnitude", "deg": "phase in degrees", "rad": "phase in radians"}
_MIN_POINTS = 12
_MAX_POINTS = 20_000
_MAX_PAIRS = 4
_NARROW = 0.9
_NEPERS_PER_DB = math.log(10) / 20
# Natural logs of odds. Neither model is exact, so a sweep counts as only this many independent points.
_RESONANCE_WEIGHT, _BROADBAND_WEIGHT = 20, 4
_SHAPE_WEIGHT, _MOST_SHAPE_COST = 120, 14
_MARGIN = 4
_CLEAR_MARGIN = 25
_QUICK_POINTS = 100
_SWAPPED_COST = _RADIANS_COST = 2
_OFFSET_COST = 10
_WRAP_BONUS = 40


class _Column(NamedTuple):
    low: float
    high: float
    nearest_end: float
    """The size of the first or the last value, whichever is smaller."""
    steps: Reals

    @classmethod
    def of(cls, values: Reals) -> "_Column":
        nearest_end = min(abs(values[0]), abs(values[-1]))
        return cls(float(values.min()), float(values.max()), float(nearest_end), np.abs(values[1:] - values[:-1]))


class _Readings(NamedTuple):
    """The traces that two columns give in several formats. Each array has a row for each format."""

    forms: list["PairFormat"]
    z: Complexes
    ranges: Reals
    """The cost of the ranges of the values."""
    log_area: Reals
    """The area in the plane of z of a unit square of the two columns. Dividing by it makes the formats comparable."""


@dataclass(frozen=True)
class PairFormat:
    """One way to interpret two columns as complex numbers."""

    number_format: str
    phase_unit: str | None
    swapped: bool
    """Whether the phase or the imaginary part comes first."""

    def apply(self, first: Reals, second: Reals) -> Complexes:
        return to_complex(*self.ordered(first, second), self.number_format, self.phase_unit)

    def ordered(self, first: Reals, second: Reals) -> tuple[Reals, Reals]:
        return (second, first) if self.swapped else (first, second)

    def __str__(self) -> str:
        parts = (_WORDS[self.number_format], _WORDS[self.phase_unit]) if self.phase_unit else ("real", "imaginary part")
        return " and ".join(parts[:: -1 if self.swapped else 1])


_DB_AND_DEGREES = PairFormat("db", "deg", swapped=False)
_RADIANS_AND_DB = PairFormat("db", "rad", swapped=True)


def candidate_formats(first: Heading, second: Heading, options: ReadOptions) -> list[PairFormat]:
    """Return the formats that the headings allow, narrowed by the flags where the headings leave a choice."""
    forms = []
    for swapped in (False, True):
        one, two = (second, first) if swapped else (first, second)
        for number_format, phase_unit in _FORMS:
            roles = ("magnitude", "phase") if phase_unit else ("re", "im")
            fits = one.role in (None, roles[0]) and two.role in (None, roles[1])
            if fits and one.unit in (None, number_format) and two.unit in (None, phase_unit):
                forms.append(PairFormat(number_format, phase_unit, swapped))
    # Data in the order (imaginary, real) look exactly like (real, imaginary) with the other sign convention.
    if PairFormat("ri", None, False) in forms:
        forms = [form for form in forms if form != PairFormat("ri", None, True)]
    if options.number_format:
        forms = [form for form in forms if form.number_format == options.number_format] or forms
    if options.phase_unit:
        forms = [form for form in forms if form.phase_unit == options.phase_unit] or forms
    return forms


def choose_format(forms: list[PairFormat], frequency: Reals, pairs: list[list[Reals]], places: str) -> PairFormat:
    """Return the most likely format, or raise an error. The rows must be in order of frequency."""
    usable = []
    for first, second in pairs[:_MAX_PAIRS]:
        keep = np.flatnonzero(np.isfinite(first) & np.isfinite(second))
        keep = keep[:: 1 + len(keep) // _MAX_POINTS]
        if len(keep) >= _MIN_POINTS and (np.ptp(first[keep]) or np.ptp(second[keep])):
            usable.append((frequency[keep], first[keep], second[keep]))
    advice = "Say what they are with --number-format and --phase-unit, or with --columns."
    if usable and not any(second.any() for _, _, second in usable):
        raise UnreadableFile(f"the second of columns {places} is a constant 0. Save the phase too, or give --columns.")
    if len(usable) == 1 and (clear := _clear_winner(forms, *usable[0])):
        return clear
    costs = dict.fromkeys(forms, 0.0)
    for each in usable:
        costs = {form: costs[form] + cost for form, cost in zip(forms, _costs(forms, *each), strict=True)}
    best, runner_up, *_ = sorted(forms, key=costs.__getitem__)
    if costs[best] == np.inf:
        raise UnreadableFile(f"the values in columns {places} fit no usual way of writing a trace. {advice}")
    if costs[runner_up] - costs[best] >= _MARGIN:
        return best
    if len({(form.number_format, form.phase_unit) for form in forms}) == 1:
        return forms[0]  # the flags leave only the order open, and they name the magnitude first
    if not usable:
        raise UnreadableFile(f"columns {places} have too few different values to show what they are. {advice}")
    raise UnreadableFile(f"columns {places} could be {best}, or {runner_up}. {advice}")


def better_units(stated: PairFormat, frequency: Reals, pair: list[Reals]) -> PairFormat | None:
    """Return other units for the magnitude and phase if the data clearly contradict the header, or None."""
    if not stated.phase_unit:
        return None
    try:
        best = choose_format([PairFormat(*units, stated.swapped) for units in _FORMS[1:]], frequency, [pair], "")
    except UnreadableFile:
        return None
    return None if best == stated else best


def _clear_winner(forms: list[PairFormat], frequency: Reals, first: Reals, second: Reals) -> PairFormat | None:
    """Recognise dB and degrees, the commonest format, without fitting a resonance. Return None if in doubt."""
    is_narrow = frequency[0] > _NARROW * frequency[-1] and len(frequency) >= _QUICK_POINTS
    # With such ranges, the columns cannot be taken for a phase in radians and a level.
    is_level = first.min() > -160 and first.max() < 0 and (first.max() < -2 * np.pi or second.max() > 45)
    if not (_DB_AND_DEGREES in forms and is_narrow and is_level and np.abs(second).max() <= 180.001):
        return None
    readings = _readings(forms, first, second, stride=len(frequency) // _QUICK_POINTS)
    misfit = 2 * _RESONANCE_WEIGHT * (prediction_misfit(readings.z) - readings.log_area)
    if _RADIANS_AND_DB in readings.forms:  # its noise looks much the same, so the shapes of the columns must decide
        shape_cost = _SHAPE_WEIGHT * (one_sidedness(first) - one_sidedness(second))
        misfit[readings.forms.index(_RADIANS_AND_DB)] += min(shape_cost, _MOST_SHAPE_COST)
    costs = _by_form(forms, readings, misfit)
    own = costs.pop(forms.index(_DB_AND_DEGREES))
    return _DB_AND_DEGREES if all(cost - own > _CLEAR_MARGIN for cost in costs) else None


def _costs(forms: list[PairFormat], frequency: Reals, first: Reals, second: Reals) -> list[float]:
    """Return the negative log odds of each format, up to a constant."""
    readings = _readings(forms, first, second)
    if not readings.forms:
        return [np.inf] * len(forms)
    prediction = prediction_misfit(readings.z) - readings.log_area
    resonance, is_resonance = np.array([resonance_misfit(frequency, z) for z in readings.z]).T
    if frequency[0] > _NARROW * frequency[-1] or (len(frequency) > 50 and is_resonance.any()):
        misfit = min(len(frequency) / 4, _RESONANCE_WEIGHT) * (prediction + resonance - readings.log_area)
    else:
        misfit = min(len(frequency) / 16, _BROADBAND_WEIGHT) * prediction
    return _by_form(forms, readings, misfit)


def _by_form(forms: list[PairFormat], readings: _Readings, misfit: Reals) -> list[float]:
    costs = dict(zip(readings.forms, (readings.ranges + misfit).tolist(), strict=True))
    return [cost if math.isfinite(cost := costs.get(form, np.inf)) else np.inf for form in forms]


def _readings(forms: list[PairFormat], first: Reals, second: Reals, stride: int = 1) -> _Readings:
    """Read the columns in each format that their ranges allow. A phase is judged on every point, whatever `stride`."""
    columns = [_Column.of(first), _Column.of(second)]
    possible, costs = [], []
    for form in forms:
        size, phase = columns[::-1] if form.swapped else columns
        cost = _phase_cost(phase, 180 if form.phase_unit == "deg" else np.pi) if form.phase_unit else 0
        if cost < np.inf and not (form.number_format == "ma" and size.low < 0):
            possible.append(form)
            costs.append(cost + _SWAPPED_COST * form.swapped + _RADIANS_COST * (form.phase_unit == "rad"))
    first, second = first[::stride], second[::stride]
    z = np.array([form.apply(first, second) for form in possible], complex).reshape(len(possible), len(first))
    rows = []
    for index, (form, sizes) in enumerate(zip(possible, np.sort(np.abs(z)), strict=True)):
        level_db = 20 * np.log10(sizes[sizes.searchsorted(0, "right") :])
        if len(level_db) < len(sizes) / 2 or not (level_db[0] > -1000 and level_db[-1] < 1000):
            continue
        log_level = float(level_db.sum()) / len(level_db) * _NEPERS_PER_DB
        log_area = {"ri": 0, "ma": log_level, "db": 2 * log_level + math.log(_NEPERS_PER_DB)}[form.number_format]
        if form.phase_unit == "deg":
            log_area += math.log(np.pi / 180)
        rows.append((index, costs[index] + _level_cost(z[index], level_db) + 2 * log_level - log_area, log_area))
    kept = [index for index, _, _ in rows]
    return _Readings([possible[index] for index in kept], z[kept], *np.array(rows).reshape(-1, 3).T[1:])


def _level_cost(z: Complexes, sorted_db: Reals) -> float:
    """Penalise an unusual level. Traces lie between -100 and +20 dB, and many are normalised to 1."""
    typical_db, range_db = float(sorted_db[len(sorted_db) // 2]), float(sorted_db[-1] - sorted_db[0])
    beyond_db = max(0, typical_db - 20) + max(0, -100 - typical_db) + max(0, range_db - 120)
    ends = sum(z[:5].tolist() + z[-5:].tolist()) / 10
    return float(min(beyond_db / 2, 30) - 4 * (abs(ends - 1) < 0.1))


def _phase_cost(column: _Column, half_turn: float) -> float:
    """Score a column as a phase.

    A phase is wrapped into one turn, or is unwrapped from a start within one turn. Only a phase jumps by a whole turn.
    """
    low, high = column.low / half_turn, column.high / half_turn
    if (low >= -1.001 and high <= 1.001) or (low >= -2.001 and high <= 0.001) or (low >= -0.001 and high <= 2.001):
        return -_WRAP_BONUS if high - low > 1.9 and column.steps.max() > 1.5 * half_turn else 0
    if high - low > 2.002 and np.count_nonzero(column.steps > 1.001 * half_turn) > 0.01 * len(column.steps):
        return np.inf
    return 1 if column.nearest_end <= 1.001 * half_turn else _OFFSET_COST
