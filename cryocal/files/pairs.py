"""What two columns of numbers are, when the header does not say.

Each reading (real and imaginary; dB or linear with degrees or radians; either order) turns the columns into a complex
trace. It is scored by how usual the ranges of its values are, and by the likelihood of the columns under the models
in `plausibility`. A reading must beat every other by a margin, or the file is refused.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import Unreadable, to_complex
from cryocal.files.headers import Heading
from cryocal.files.options import ReadOptions
from cryocal.files.plausibility import prediction_misfit, resonance_misfit

_FORMS = (("ri", None), ("db", "deg"), ("db", "rad"), ("ma", "deg"), ("ma", "rad"))
_WORDS = {"db": "magnitude in dB", "ma": "linear magnitude", "deg": "phase in degrees", "rad": "phase in radians"}
_FEWEST_POINTS = 12
_MOST_POINTS = 20_000
_MOST_PAIRS = 4
_NARROW = 0.9
_NEPERS_PER_DB = np.log(10) / 20
# Natural logs of odds. Neither model is exact, so a sweep counts as only this many independent points.
_RESONANCE_WEIGHT, _BROADBAND_WEIGHT = 20, 4
_MARGIN = 4
_SWAPPED_COST = _RADIANS_COST = 2
_OFFSET_COST = 10
_WRAP_GAIN = 40


class _Score(NamedTuple):
    ranges: float
    prediction: float = 0
    resonance: float = 0
    is_resonance: bool = False


@dataclass(frozen=True)
class Reading:
    number_format: str
    phase_unit: str | None
    swapped: bool
    """The phase or the imaginary part comes first."""

    def apply(self, first: Reals, second: Reals) -> Complexes:
        return to_complex(*self.ordered(first, second), self.number_format, self.phase_unit)

    def ordered(self, first: Reals, second: Reals) -> tuple[Reals, Reals]:
        return (second, first) if self.swapped else (first, second)

    def __str__(self) -> str:
        parts = (_WORDS[self.number_format], _WORDS[self.phase_unit]) if self.phase_unit else ("real", "imaginary part")
        return " and ".join(parts[:: -1 if self.swapped else 1])


def readings_for(first: Heading, second: Heading, options: ReadOptions) -> list[Reading]:
    """Those that the headings allow, narrowed by the flags where the headings leave a choice."""
    readings = []
    for swapped in (False, True):
        one, two = (second, first) if swapped else (first, second)
        for number_format, phase_unit in _FORMS:
            roles = ("magnitude", "phase") if phase_unit else ("re", "im")
            fits = one.role in (None, roles[0]) and two.role in (None, roles[1])
            if fits and one.unit in (None, number_format) and two.unit in (None, phase_unit):
                readings.append(Reading(number_format, phase_unit, swapped))
    # No data can tell imaginary and real from real and imaginary with the other sign convention.
    if Reading("ri", None, False) in readings:
        readings = [reading for reading in readings if reading != Reading("ri", None, True)]
    if options.number_format:
        readings = [reading for reading in readings if reading.number_format == options.number_format] or readings
    if options.phase_unit:
        readings = [reading for reading in readings if reading.phase_unit == options.phase_unit] or readings
    return readings


def choose_reading(readings: list[Reading], frequency: Reals, pairs: list[list[Reals]], places: str) -> Reading:
    """`frequency` ascends, and each pair of columns follows it."""
    usable = []
    for first, second in pairs[:_MOST_PAIRS]:
        keep = np.flatnonzero(np.isfinite(first) & np.isfinite(second))
        keep = keep[:: 1 + len(keep) // _MOST_POINTS]
        if len(keep) >= _FEWEST_POINTS and (np.ptp(first[keep]) or np.ptp(second[keep])):
            usable.append((frequency[keep], first[keep], second[keep]))
    advice = "Say what they are with --number-format and --phase-unit, or with --columns."
    if usable and not any(second.any() for _, _, second in usable):
        raise Unreadable(f"the second of columns {places} is a constant 0. Save the phase too, or give --columns.")
    costs = dict.fromkeys(readings, 0.0)
    for each in usable:
        costs = {
            reading: costs[reading] + cost for reading, cost in zip(readings, _costs(readings, *each), strict=True)
        }
    best, runner_up, *_ = sorted(readings, key=costs.__getitem__)
    if costs[best] == np.inf:
        raise Unreadable(f"the values in columns {places} fit no usual way of writing a trace. {advice}")
    if costs[runner_up] - costs[best] >= _MARGIN:
        return best
    if len({(reading.number_format, reading.phase_unit) for reading in readings}) == 1:
        return readings[0]  # the flags leave only the order open, and they name the magnitude first
    if not usable:
        raise Unreadable(f"columns {places} have too few different values to show what they are. {advice}")
    raise Unreadable(f"columns {places} could be {best}, or {runner_up}. {advice}")


def better_units(stated: Reading, frequency: Reals, pair: list[Reals]) -> Reading | None:
    """A header can be wrong: other units for the same magnitude and phase, if the data clearly call for them."""
    if not stated.phase_unit:
        return None
    try:
        best = choose_reading([Reading(*form, stated.swapped) for form in _FORMS[1:]], frequency, [pair], "")
    except Unreadable:
        return None
    return None if best == stated else best


def _costs(readings: list[Reading], frequency: Reals, first: Reals, second: Reals) -> list[float]:
    """The negative log of the odds of each reading, but for a constant."""
    scores = [_score(reading, frequency, first, second) for reading in readings]
    if frequency[0] > _NARROW * frequency[-1] or (len(frequency) > 50 and any(score.is_resonance for score in scores)):
        weight = min(len(frequency) / 4, _RESONANCE_WEIGHT)
        costs = [score.ranges + weight * (score.prediction + score.resonance) for score in scores]
    else:
        weight = min(len(frequency) / 16, _BROADBAND_WEIGHT)
        costs = [score.ranges + weight * score.prediction for score in scores]
    return [cost if np.isfinite(cost) else np.inf for cost in costs]


def _score(reading: Reading, frequency: Reals, first: Reals, second: Reals) -> _Score:
    size, phase = reading.ordered(first, second)
    z = reading.apply(first, second)
    level_db = 20 * np.log10(np.abs(z[z != 0]))
    ranges = _phase_cost(phase / (180 if reading.phase_unit == "deg" else np.pi)) if reading.phase_unit else 0
    negative = reading.number_format == "ma" and size.min() < 0
    if negative or ranges == np.inf or len(level_db) < len(z) / 2 or not np.abs(level_db).max() < 1000:
        return _Score(np.inf)
    # The area in the plane of z of a unit square of the two columns: dividing by it makes the readings comparable.
    log_level = level_db.mean() * _NEPERS_PER_DB
    log_area = {"ri": 0, "ma": log_level, "db": 2 * log_level + np.log(_NEPERS_PER_DB)}[reading.number_format]
    log_area += np.log(np.pi / 180) * (reading.phase_unit == "deg")
    ranges += _SWAPPED_COST * reading.swapped + _RADIANS_COST * (reading.phase_unit == "rad")
    ranges += _level_cost(z, level_db) + 2 * log_level - log_area
    resonance, is_resonance = resonance_misfit(frequency, z)
    return _Score(ranges, prediction_misfit(z) - log_area, resonance - log_area, is_resonance)


def _level_cost(z: Complexes, level_db: Reals) -> float:
    """Traces lie between -100 and +20 dB, and many are normalised to 1."""
    typical_db, range_db = float(np.median(level_db)), float(np.ptp(level_db))
    beyond_db = max(0, typical_db - 20) + max(0, -100 - typical_db) + max(0, range_db - 120)
    ends = np.concatenate([z[:5], z[-5:]]).mean()
    return float(min(beyond_db / 2, 30) - 4 * (abs(ends - 1) < 0.1))


def _phase_cost(half_turns: Reals) -> float:
    """A phase is wrapped into one turn, or is unwrapped from a start within one. Only a phase jumps by a turn."""
    low, high = half_turns.min(), half_turns.max()
    steps = np.abs(np.diff(half_turns))
    if (low >= -1.001 and high <= 1.001) or (low >= -2.001 and high <= 0.001) or (low >= -0.001 and high <= 2.001):
        return -_WRAP_GAIN if steps.max() > 1.5 and high - low > 1.9 else 0
    if np.mean(steps > 1.001) > 0.01 and high - low > 2.002:
        return np.inf
    return 1 if min(abs(half_turns[0]), abs(half_turns[-1])) <= 1.001 else _OFFSET_COST
