"""The traces of many sweeps on one grid, of which the reader chooses one. figures.js unpacks them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cryocal.arrays import Reals
from cryocal.calibration.grids import sample
from cryocal.report.plots import packed
from cryocal.report.thinning import Indices, thin

_MOST_MEMBERS = 100
_POINTS_IN_ALL = 1_200_000  # at 4 bytes each, 6.4 MB as text
_POINTS_OF_THE_FIRST = 20_000
_MOST_KNOTS = 10_000
_GAP = 65535


class Member(NamedTuple):
    traces: dict[str, Any]
    most_points: int


class Gallery:
    """A collection of traces whose size is bounded, whatever the number and length of the sweeps."""

    def __init__(self, frequency_hz: Reals, names: Sequence[str], focus: slice | None = None) -> None:
        self._frequency_hz, self._focus, self._given = frequency_hz, focus, len(names)
        self.offered = spread(names, _MOST_MEMBERS)
        self.labels: list[str] = []
        self._members: list[dict[str, Any]] = []
        self._fewest = len(frequency_hz)

    def add(self, label: str, traces: Mapping[str, Reals]) -> None:
        self.keep(label, self.thinned(traces, is_first=not self._members))

    def thinned(self, traces: Mapping[str, Reals], *, is_first: bool) -> Member:
        """Do the slow part of `add`. It changes nothing, so any thread may do it."""
        most = _POINTS_OF_THE_FIRST
        if not is_first:
            most = min(most, _POINTS_IN_ALL // (len(self.offered) * len(traces)))
        return Member({key: _stored(values, thin(values, most, self._focus)) for key, values in traces.items()}, most)

    def keep(self, label: str, member: Member) -> None:
        self._fewest = min(self._fewest, member.most_points)
        self.labels.append(label)
        self._members.append(member.traces)

    @property
    def note(self) -> str:
        """A note that tells the reader which data were left out."""
        fewer = f"The menus offer {len(self.offered)} of the {self._given} sweeps, evenly spread. "
        thinned = f"Traces are thinned to {self._fewest} points or more, keeping the tips of resonances."
        text = fewer if len(self.offered) < self._given else ""
        if self._fewest < len(self._frequency_hz):
            text += thinned
        return text

    def data(self) -> dict[str, Any]:
        frequency_hz = self._frequency_hz
        knots = np.arange(len(frequency_hz))
        if len(knots) > _MOST_KNOTS:  # the page interpolates between even knots, and those where the step jumps
            bends = np.argsort(np.abs(np.diff(frequency_hz, 2)))[-_MOST_KNOTS // 2 :] + 1
            knots = np.union1d(bends, sample(knots >= 0, _MOST_KNOTS // 2))
        grid = {"knots": packed(knots, "u4"), "ghz": packed(frequency_hz[knots] / 1e9, "f8")}
        return grid | {"members": self._members}


def spread(names: Sequence[str], most: int) -> list[str]:
    return [names[index] for index in sample(np.ones(len(names), bool), most)]


def _stored(values: Reals, kept: Indices) -> dict[str, Any]:
    """Pack a trace as the steps between its indices, and its values scaled to 16 bits."""
    steps, values = np.diff(kept, prepend=0), values[kept]
    finite = np.isfinite(values)
    low, high = (float(values[finite].min()), float(values[finite].max())) if finite.any() else (0.0, 0.0)
    unit = (high - low) / (_GAP - 1) or 1.0
    return {
        "steps": packed(steps, f"u{np.min_scalar_type(steps.max()).itemsize}"),
        "levels": packed(np.where(finite, np.rint((values - low) / unit), _GAP), "u2"),
        "low": low,
        "unit": unit,
    }
