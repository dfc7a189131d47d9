"""Choose the geometry from the name and the shape of a trace.

A hanger and a reflection have the same line shape, and differ only in how the circle's diameter is read. The data
decide only where the circle goes round the origin, which no hanger's does, or where the trace is a peak.
"""

import cmath
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes
from cryocal.resonators.single import Estimate
from cryocal.resonators.terms import Leakage

_LARGEST_REFLECTION, _LARGEST_HANGER = 2.3, 12.0  # diameters, with room for leakage
_CLEARLY_ROUND_ORIGIN = 1.15
_PEAK_OVER_MEDIAN = 2.2
_HANGER_LIKE_PHI_RAD, _REFLECTION_PHI_RAD, _STEEP_PHI_RAD = 0.35, 0.7, 1.2
_ASYMMETRIC = "the dip is more asymmetric than is usual for a reflection"


@dataclass(frozen=True)
class TraceName:
    parameter: str | None = None
    """The S-parameter that the trace is named as, such as S21."""
    is_sure: bool = True

    @property
    def mode(self) -> str:
        """The geometry that the name suggests for a dip."""
        is_reflection = re.fullmatch(r"S(\d+)_?\1", self.parameter or "", re.IGNORECASE)
        return "reflection" if is_reflection else "hanger"


UNNAMED = TraceName()


@dataclass(frozen=True)
class Choice:
    mode: str
    reason: str
    other_mode: str | None = None
    """A geometry that describes the data equally well."""
    is_doubtful: bool = False
    """Whether nothing speaks clearly against `other_mode`."""


def may_be_peak(s: Complexes) -> bool:
    """Return whether to try a peak first. This only saves time."""
    magnitude = np.abs(s)
    top = np.minimum(magnitude[1:], magnitude[:-1]).max()
    return bool(2 * np.count_nonzero(magnitude < top / _PEAK_OVER_MEDIAN) > len(s))


def choose_for_all(found: Sequence[Estimate], name: TraceName) -> Choice:
    """Choose by the strongest resonance. But one that looks like a peak among many dips is a distorted dip."""
    choices = [choose(each, name) for each in found]
    dips = [each for each in choices if each.mode != "transmission"]
    return dips[0] if len(dips) > len(choices) / 2 else choices[0]


def choose(found: Estimate, name: TraceName) -> Choice:
    """Choose from a fit that was made in any geometry."""
    diameter = found.diameter
    if found.model.geometry.is_peak:
        diameter /= complex(*found.p[found.model.place_of(Leakage())]) or 1e-300
    phi_rad, error = abs(cmath.phase(diameter)), found.diameter_err
    is_steep_hanger = abs(diameter) < _LARGEST_HANGER and phi_rad > _STEEP_PHI_RAD
    is_too_large = abs(diameter) > _LARGEST_REFLECTION and (diameter.real > 1 or abs(diameter) > _LARGEST_HANGER)
    if diameter.real < 0 or (is_too_large and not is_steep_hanger):
        if abs(diameter) < 1:
            return Choice("transmission", "the trace is a low peak on a large background", "hanger", is_doubtful=True)
        return Choice("transmission", "the trace is a peak")
    if is_steep_hanger and abs(diameter) > _LARGEST_REFLECTION and name.mode == "hanger":
        return Choice("hanger", "the trace has a dip beside its peak", "transmission", is_doubtful=True)
    is_round_origin = found.model.has_phase and diameter.real > 1 + 3 * error and phi_rad < _REFLECTION_PHI_RAD
    is_clearly_round = is_round_origin and diameter.real > _CLEARLY_ROUND_ORIGIN
    is_asymmetric = phi_rad > _HANGER_LIKE_PHI_RAD + 2 * error / abs(diameter)
    if name.mode == "reflection" and is_asymmetric and not (name.is_sure or is_round_origin):
        return Choice("hanger", _ASYMMETRIC, "reflection", is_doubtful=True)
    if name.mode == "reflection":
        is_doubtful = not (name.is_sure or is_clearly_round)
        return Choice("reflection", f"the trace is named {name.parameter}", "hanger", is_doubtful)
    if is_clearly_round or (is_round_origin and not (name.parameter and name.is_sure)):
        reason = "the circle goes round the origin"
        if name.parameter:
            reason += f", although the trace is named {name.parameter}"
        return Choice("reflection", reason, "hanger", not is_clearly_round)
    if name.parameter:
        return Choice("hanger", f"the trace is a dip named {name.parameter}", "reflection")
    if is_asymmetric:
        return Choice("hanger", _ASYMMETRIC, "reflection")
    return Choice("hanger", "the trace is a dip with no name", "reflection", is_doubtful=True)
