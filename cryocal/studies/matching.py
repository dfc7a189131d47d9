"""Tell which resonances are the same resonator: within a temperature, from one to the next, and across cooldowns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cryocal.resonators.result import ResonatorFit

_SAME_LINEWIDTHS = 3.0
_MAX_COUPLING_RATIO = 3.0
# Quasiparticles move a resonance by up to about ten times the width that they add, and TLS by up to about F δ0.
_WARMER_LINEWIDTHS, _WARMER_SHARE = 30.0, 5e-5
_NOTABLY_WARMER_K = 0.005
_SAME_CHIP_SHARE, _UNNAMED_CHIP_SHARE, _UNNAMED_CHIP_COUPLING = 5e-3, 2e-4, 1.3


@dataclass(frozen=True)
class Line:
    fr_hz: float
    width_hz: float
    qc: float

    @classmethod
    def of(cls, fit: ResonatorFit) -> "Line":
        return cls(fit.fr_hz, fit.fr_hz / fit.ql, fit.qc)

    def couples_like(self, other: "Line", ratio: float) -> bool:
        return not (self.qc > ratio * other.qc or other.qc > ratio * self.qc)  # true where Qc is unknown


def same_at_one_temperature(lines: Sequence[Line], powers_dbm: Sequence[float]) -> list[list[int]]:
    """Group lines, given with the clearest first. A line may match any member, since it can drift."""
    groups: list[list[int]] = []
    for index, line in enumerate(lines):
        near = []
        for group in groups:
            nearest = min(group, key=lambda other: abs(lines[other].fr_hz - line.fr_hz))
            distance_hz, widths_hz = abs(lines[nearest].fr_hz - line.fr_hz), (line.width_hz, lines[nearest].width_hz)
            # A resonator has one frequency at one power, so two that lie apart there are neighbours.
            alike = [abs(lines[each].fr_hz - line.fr_hz) for each in group if powers_dbm[each] == powers_dbm[index]]
            is_neighbour = min(alike, default=0) > 2 * min(widths_hz)
            is_close = distance_hz < _SAME_LINEWIDTHS * max(widths_hz)
            if is_close and not is_neighbour and line.couples_like(lines[group[0]], _MAX_COUPLING_RATIO):
                near.append((distance_hz, group))
        if near:
            min(near)[1].append(index)
        else:
            groups.append([index])
    return groups


def _pairs(old: Sequence[Line], new: Sequence[Line], may_match: Callable[[int, int], bool]) -> dict[int, int]:
    """Return the old line of each new one that has a partner."""
    by_frequency = [sorted(range(len(lines)), key=[each.fr_hz for each in lines].__getitem__) for lines in (old, new)]
    if len(old) == len(new) and all(
        map(may_match, *by_frequency)
    ):  # they may all have moved by more than their spacing
        return dict(zip(by_frequency[1], by_frequency[0], strict=True))
    pairs: dict[int, int] = {}
    distances = [(abs(one.fr_hz - other.fr_hz), i, j) for i, one in enumerate(old) for j, other in enumerate(new)]
    for _, i, j in sorted(distances):
        if j not in pairs and i not in pairs.values() and may_match(i, j):
            pairs[j] = i
    return pairs


def through_temperatures(visits: Sequence[tuple[float, Sequence[Line]]]) -> list[list[int]]:
    """Number the resonators. Each visit is a temperature and the lines seen there; the result has the same layout."""
    last: list[tuple[float, Line]] = []
    numbers: list[list[int]] = [[] for _ in visits]
    for at in sorted(range(len(visits)), key=lambda at: visits[at][0]):
        temperature_k, lines = visits[at]

        def may_match(i: int, j: int, temperature_k: float = temperature_k, lines: Sequence[Line] = lines) -> bool:
            (before_k, old), new = last[i], lines[j]
            width_hz = max(old.width_hz, new.width_hz)
            reach_hz = _SAME_LINEWIDTHS * width_hz
            if temperature_k - before_k > _NOTABLY_WARMER_K:
                reach_hz = _WARMER_LINEWIDTHS * width_hz + _WARMER_SHARE * new.fr_hz
            return abs(old.fr_hz - new.fr_hz) < reach_hz and old.couples_like(new, _MAX_COUPLING_RATIO)

        pairs = _pairs([line for _, line in last], lines, may_match)
        for j, line in enumerate(lines):
            numbers[at].append(number := pairs.get(j, len(last)))
            last[number : number + 1] = [(temperature_k, line)]
    return numbers


def across_cooldowns(samples: Sequence[tuple[str, bool, Sequence[Line]]]) -> list[list[int]]:
    """Number the resonators of samples, each given as its chip, whether the user named that, and its lines.

    A chip's resonances move by up to a few megahertz between cooldowns, and so do those of two chips of one design.
    So where nothing says that the chip is the same, the frequency and the coupling must agree closely.
    """
    last: list[tuple[str, bool, Line]] = []
    numbers = []
    for chip, is_stated, lines in samples:

        def may_match(i: int, j: int, own: tuple[str, bool, Sequence[Line]] = (chip, is_stated, lines)) -> bool:
            (other_chip, was_stated, old), new = last[i], own[2][j]
            share = abs(math.log(old.fr_hz / new.fr_hz))
            if other_chip == own[0]:
                return share < _SAME_CHIP_SHARE and old.couples_like(new, _MAX_COUPLING_RATIO)
            is_alike = share < _UNNAMED_CHIP_SHARE and old.couples_like(new, _UNNAMED_CHIP_COUPLING)
            return is_alike and not (was_stated or own[1])

        pairs, own_numbers = _pairs([line for *_, line in last], lines, may_match), []
        for j, line in enumerate(lines):
            own_numbers.append(number := pairs.get(j, len(last)))
            last[number : number + 1] = [(chip, is_stated, line)]
        numbers.append(own_numbers)
    return numbers
