"""Multiline TRL.

The reference plane is the middle of the thru, and the reference impedance that of the lines.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Elements, Mask, Reals, in_blocks, square_root
from cryocal.calibration.band_fits import fit_propagation, fit_reflect_offset, folded_phase
from cryocal.calibration.error_model import ErrorTerms, without_switch_terms
from cryocal.calibration.kit import REFLECT_SIGNS, Kit
from cryocal.calibration.line_pairs import LinePairs, cascade, solve_pairs

REFERENCE = "Reference plane: the middle of the thru. Reference impedance: that of the lines."
MARGIN_DEG = 20.0

# A frequency is unreliable if a standard lies outside these limits there.
LARGEST_DEPARTURE = np.radians(20)
REFLECT_MAGNITUDES = (0.25, 1.5)
_AGREEMENT_BY_CHANCE = 0.25  # a line of the wrong length still fits this fraction of the band
_LARGEST_ASYMMETRY = 0.3
_LARGEST_REFLECT_TURN_RAD = np.radians(80)


@dataclass(frozen=True)
class TrlSolution:
    terms: ErrorTerms
    gamma_per_m: Complexes
    """The lines' propagation constant, smoothed over the band."""
    margins_deg: Reals
    """How far each line's phase lies from a multiple of 180°; `(line, frequency)`."""
    departures: Reals
    """How far each line is from `gamma_per_m`, in nepers and radians together."""
    reflection: Complexes
    """The reflection coefficient of the reflect, at the reference plane."""
    reflect_offset_m: float
    """The offset given by the user, or the fitted one if the given one clearly leads to the wrong sign."""
    reliable: Mask

    @property
    def usable(self) -> Mask:
        """Where each line lies between 20° and 160°, modulo 180°."""
        return self.margins_deg >= MARGIN_DEG


@np.errstate(all="ignore")  # a point with no solution is NaN, and flagged
def solve(kit: Kit) -> TrlSolution:
    def cascades(at: slice) -> list[Elements]:
        return [cascade(without_switch_terms(s, kit.switch_terms, at)) for s in (kit.thru, *kit.lines)]

    points = len(kit.frequency_hz)
    pairs = solve_pairs(points, cascades, kit.lengths_m)
    gamma_per_m = fit_propagation(kit, pairs)
    margins_deg = np.degrees(folded_phase(2 * pairs.lengths_m[:, None] * gamma_per_m.imag)) / 2
    covered = margins_deg.max(axis=0) >= MARGIN_DEG
    directivity, source_match, tracking, squared, departures = in_blocks(
        points, lambda at: _unscaled_terms(kit, pairs.at(at), gamma_per_m[at], at)
    )
    reflection, offset_m, turn_rad = _choose_reflection(kit, squared, gamma_per_m, covered)
    inverse = np.reciprocal(reflection)
    for each in (source_match[0], tracking[0, 0]):
        each *= inverse
    for each in (source_match[1], tracking[1, 1]):
        each *= reflection
    # Transposed views, in which each term stays contiguous.
    terms = ErrorTerms(directivity.T, source_match.T, tracking.transpose(2, 0, 1), kit.switch_terms)
    lines_agree = (departures < LARGEST_DEPARTURE).all(axis=0)
    reliable = (
        covered
        & lines_agree
        & (lines_agree.mean() > _AGREEMENT_BY_CHANCE)
        & (np.abs(pairs.asymmetry) < _LARGEST_ASYMMETRY).all(axis=0)
        & (np.abs(reflection) > REFLECT_MAGNITUDES[0])
        & (np.abs(reflection) < REFLECT_MAGNITUDES[1])
        & (turn_rad < _LARGEST_REFLECT_TURN_RAD)
        & (np.abs(source_match) < 1).all(axis=0)
    )
    return TrlSolution(terms, gamma_per_m, margins_deg, departures, reflection, offset_m, reliable)


def _unscaled_terms(kit: Kit, pairs: LinePairs, gamma_per_m: Complexes, at: slice) -> tuple[Any, ...]:
    """Return one block's directivity, source match, tracking, squared reflection Γ² and line departures.

    The match and reflection tracking are still to be divided by Γ at port 1, and multiplied by it at port 2.
    """
    sign, departure = pairs.against(gamma_per_m)
    a12, a21, b12, b21 = pairs.boxes(sign)

    # The true boxes are A diag(r, 1) and diag(t1 / r, t2) B. The thru gives t1 and t2, from adj(A) M adj(B).
    det_a, det_b = 1 - a12 * a21, 1 - b12 * b21
    m11, m12, m21, m22 = cascade(without_switch_terms(kit.thru, kit.switch_terms, at))
    first = m11 - a12 * m21 - (m12 - a12 * m22) * b21
    inverse_second = np.reciprocal(m22 - a21 * m12 - (m21 - a21 * m11) * b12)

    # The reflect, the same at both ports, gives r Γ and Γ².
    raw_1, _, _, raw_2 = without_switch_terms(kit.reflect, kit.switch_terms, at)
    r = (raw_1 - a12) / (1 - a21 * raw_1)
    ratio_b = first * inverse_second / r
    squared = (raw_2 + b21) / ((1 + b12 * raw_2) * ratio_b)

    directivity, source_match = np.array([a12, -b21]), np.array([-a21 * r, b12 * ratio_b])
    tracking = np.array([[r * det_a, first], [det_a * det_b * inverse_second, ratio_b * det_b]])
    return directivity, source_match, tracking, squared, np.abs(departure)


def _choose_reflection(
    kit: Kit, squared: Complexes, gamma_per_m: Complexes, covered: Mask
) -> tuple[Complexes, float, Reals]:
    """Return the root nearer the expected reflection, the offset used, and its angle from the expected one."""
    root = square_root(squared)
    phase_rad = np.angle(REFLECT_SIGNS[kit.reflect_type] * root)

    def turn_rad(offset_m: float) -> Reals:
        return folded_phase(phase_rad + 2 * offset_m * gamma_per_m.imag)

    offset_m, turn = kit.reflect_offset_m, turn_rad(kit.reflect_offset_m)
    fitted_m = fit_reflect_offset(squared, gamma_per_m, offset_m, covered)
    if fitted_m != offset_m:
        fitted_turn = turn_rad(fitted_m)
        clear = covered & (np.abs(fitted_turn - np.pi / 2) > np.pi / 4)
        if ((turn > np.pi / 2) != (fitted_turn > np.pi / 2))[clear].any():
            offset_m = fitted_m
        turn = fitted_turn
    return np.where(turn > np.pi / 2, -root, root), offset_m, np.minimum(turn, np.pi - turn)
