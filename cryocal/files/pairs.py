"""What two columns of numbers are, when the header does not say.

Each reading (real and imaginary; dB or linear with degrees or radians; either order) turns the columns into a complex
trace. The right one gives a trace that is easy to predict from its earlier points, with errors alike in every direction
of the plane: receiver noise has no direction, and causality gives both parts of a response the same structure.
So each reading is scored by the likelihood of the columns under linear prediction, with the Jacobian of the reading
to make the scores comparable. A reading must beat all others by a margin, or the file is refused.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import Unreadable, to_complex
from cryocal.files.headers import Heading
from cryocal.files.options import ReadOptions

_FORMS = (("ri", None), ("db", "deg"), ("db", "rad"), ("ma", "deg"), ("ma", "rad"))
_WORDS = {"db": "magnitude in dB", "ma": "linear magnitude", "deg": "phase in degrees", "rad": "phase in radians"}
_FEWEST_POINTS = 12
_MARGIN = 0.1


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


def choose_reading(readings: list[Reading], pairs: list[list[Reals]], places: str) -> Reading:
    """`pairs` are in order of frequency."""
    costs = {reading: float(np.mean([_cost(reading, *pair) for pair in pairs])) for reading in readings}
    best, second, *_ = sorted(readings, key=costs.__getitem__)
    if not costs[second] - costs[best] > _MARGIN:
        raise Unreadable(f"columns {places} could be {best}, or {second}. Say which with --columns.")
    return best


def _cost(reading: Reading, first: Reals, second: Reals) -> float:
    size, phase = reading.ordered(first, second)
    if reading.phase_unit:
        half = 180 if reading.phase_unit == "deg" else np.pi
        if np.ptp(phase) > 2.01 * half and np.abs(np.diff(phase)).max() > 1.01 * half:
            return np.inf
        if size.min() < 0 if reading.number_format == "ma" else size.max() > 80:
            return np.inf
    z = reading.apply(first, second)
    area = np.abs(z) ** {"ri": 0, "ma": 1, "db": 2}[reading.number_format]
    area = (
        area
        * (np.log(10) / 20 if reading.number_format == "db" else 1)
        * (np.pi / 180 if reading.phase_unit == "deg" else 1)
    )
    windows = sliding_window_view(z, 5)
    error = windows[:, -1] - windows[:, :-1] @ np.linalg.lstsq(windows[:, :-1], windows[:, -1])[0]
    return float(np.log(np.mean(np.abs(error) ** 2)) - np.mean(np.log(area))) + 0.2 * reading.swapped
