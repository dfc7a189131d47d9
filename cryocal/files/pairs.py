"""Infer the number format of two columns when the header does not state it.

Each candidate format (real and imaginary; dB or linear with degrees or radians; either order) turns the columns into a
complex trace. It is scored by how typical the ranges of its values are, and by the likelihood of the columns under the
models in `plausibility`. The best format must win by a margin, or the file is refused.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import UnreadableFile, to_complex
from cryocal.files.headers import Heading
from cryocal.files.options import ReadOptions
from cryocal.files.plausibility import prediction_misfit, resonance_misfit

_FORMS = (("ri", None), ("db", "deg"), ("db", "rad"), ("ma", "deg"), ("ma", "rad"))
_WORDS = {"db": "magnitude in dB", "ma": "linear magnitude", "deg": "phase in degrees", "rad": "phase in radians"}
_MIN_POINTS = 12
_MAX_POINTS = 20_000
_MAX_PAIRS = 4
_NARROW = 0.9
_NEPERS_PER_DB = np.log(10) / 20
# Natural logs of odds. Neither model is exact, so a sweep counts as only this many independent points.
_RESONANCE_WEIGHT, _BROADBAND_WEIGHT = 20, 4
_MARGIN = 4
_CLEAR_MARGIN = 25
_QUICK_POINTS = 100
_SWAPPED_COST = _RADIANS_COST = 2
_OFFSET_COST = 10
_WRAP_BONUS = 40


class _Score(NamedTuple):
    ranges: float
    prediction: float = 0
    resonance: float = 0
    is_resonance: bool = False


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
    stride = len(frequency) // _QUICK_POINTS
    scores = [_score(form, None, first[::stride], second[::stride]) for form in forms]
    costs = [each.ranges + 2 * _RESONANCE_WEIGHT * each.prediction for each in scores]
    own = costs.pop(forms.index(_DB_AND_DEGREES))
    return _DB_AND_DEGREES if all(cost - own > _CLEAR_MARGIN for cost in costs) else None


def _costs(forms: list[PairFormat], frequency: Reals, first: Reals, second: Reals) -> list[float]:
    """Return the negative log odds of each format, up to a constant."""
    scores = [_score(form, frequency, first, second) for form in forms]
    if frequency[0] > _NARROW * frequency[-1] or (len(frequency) > 50 and any(score.is_resonance for score in scores)):
        weight = min(len(frequency) / 4, _RESONANCE_WEIGHT)
        costs = [score.ranges + weight * (score.prediction + score.resonance) for score in scores]
    else:
        weight = min(len(frequency) / 16, _BROADBAND_WEIGHT)
        costs = [score.ranges + weight * score.prediction for score in scores]
    return [cost if np.isfinite(cost) else np.inf for cost in costs]


def _score(form: PairFormat, frequency: Reals | None, first: Reals, second: Reals) -> _Score:
    """Score one format. Without the frequencies, no resonance is fitted."""
    size, phase = form.ordered(first, second)
    if form.number_format == "ma" and size.min() < 0:
        return _Score(np.inf)
    ranges = _phase_cost(phase / (180 if form.phase_unit == "deg" else np.pi)) if form.phase_unit else 0
    if ranges == np.inf:
        return _Score(np.inf)
    z = form.apply(first, second)
    level_db = 20 * np.log10(np.abs(z[z != 0]))
    if len(level_db) < len(z) / 2 or not np.abs(level_db).max() < 1000:
        return _Score(np.inf)
    # The area in the plane of z of a unit square of the two columns: dividing by it makes the readings comparable.
    log_level = level_db.mean() * _NEPERS_PER_DB
    log_area = {"ri": 0, "ma": log_level, "db": 2 * log_level + np.log(_NEPERS_PER_DB)}[form.number_format]
    if form.phase_unit == "deg":
        log_area += np.log(np.pi / 180)
    ranges += _SWAPPED_COST * form.swapped + _RADIANS_COST * (form.phase_unit == "rad")
    ranges += _level_cost(z, level_db) + 2 * log_level - log_area
    resonance, is_resonance = (0.0, False) if frequency is None else resonance_misfit(frequency, z)
    return _Score(ranges, prediction_misfit(z) - log_area, resonance - log_area, is_resonance)


def _level_cost(z: Complexes, level_db: Reals) -> float:
    """Penalise an unusual level. Traces lie between -100 and +20 dB, and many are normalised to 1."""
    typical_db, range_db = float(np.median(level_db)), float(np.ptp(level_db))
    beyond_db = max(0, typical_db - 20) + max(0, -100 - typical_db) + max(0, range_db - 120)
    ends = np.concatenate([z[:5], z[-5:]]).mean()
    return float(min(beyond_db / 2, 30) - 4 * (abs(ends - 1) < 0.1))


def _phase_cost(half_turns: Reals) -> float:
    """Score a column as a phase.

    A phase is wrapped into one turn, or is unwrapped from a start within one turn. Only a phase jumps by a whole turn.
    """
    low, high = half_turns.min(), half_turns.max()
    steps = np.abs(np.diff(half_turns))
    if (low >= -1.001 and high <= 1.001) or (low >= -2.001 and high <= 0.001) or (low >= -0.001 and high <= 2.001):
        return -_WRAP_BONUS if steps.max() > 1.5 and high - low > 1.9 else 0
    if np.mean(steps > 1.001) > 0.01 and high - low > 2.002:
        return np.inf
    return 1 if min(abs(half_turns[0]), abs(half_turns[-1])) <= 1.001 else _OFFSET_COST
