"""Multiline TRL.

The reference plane is the middle of the thru, and the reference impedance that of the lines.
"""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, two_port
from cryocal.calibration.band_fits import fit_propagation, fit_reflect_offset
from cryocal.calibration.error_model import ErrorTerms, remove_switch_terms
from cryocal.calibration.kit import REFLECT_SIGNS, Kit
from cryocal.calibration.line_pairs import adjugate, cascade, determinant, product, solve_pairs

REFERENCE = "Reference plane: the middle of the thru. Reference impedance: that of the lines."
MARGIN_DEG = 20.0

# Beyond these, a standard is not what it should be at that frequency.
LARGEST_DEPARTURE = np.radians(20)
REFLECT_MAGNITUDES = (0.25, 1.5)
_AGREEMENT_BY_CHANCE = 0.25  # a line of quite another length still fits this share of the band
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
    """Of the reflect, at the reference plane."""
    reflect_offset_m: float
    """As given, unless the data show clearly that this would give the wrong sign."""
    reliable: Mask

    @property
    def usable(self) -> Mask:
        """Where each line lies between 20° and 160°, modulo 180°."""
        return self.margins_deg >= MARGIN_DEG


@np.errstate(all="ignore")  # a point with no solution is NaN, and flagged
def solve(kit: Kit) -> TrlSolution:
    thru, *lines = (cascade(remove_switch_terms(s, kit.switch_terms)) for s in (kit.thru, *kit.lines))
    pairs = solve_pairs(thru, lines, kit.lengths_m)
    gamma_per_m = fit_propagation(kit, pairs)
    sign = pairs.sign(gamma_per_m)
    a, b = pairs.boxes(sign)
    margins_deg = 90 - np.abs(np.degrees(pairs.lengths_m[:, None] * gamma_per_m.imag) % 180 - 90)
    covered = (margins_deg >= MARGIN_DEG).any(axis=0)

    # The true boxes are A diag(r, 1) and diag(t1 / r, t2) B. The thru gives t1 and t2.
    det_a, det_b = determinant(a), determinant(b)
    middle = product(product(adjugate(a), thru), adjugate(b)) / (det_a * det_b)
    t1, t2 = middle[0, 0], middle[1, 1]

    # The reflect Γ, the same at both ports, gives r up to its own sign.
    reflect = remove_switch_terms(kit.reflect, kit.switch_terms)
    raw_1, raw_2 = reflect[:, 0, 0], reflect[:, 1, 1]
    r_times_reflection = (raw_1 - a[0, 1]) / (1 - a[1, 0] * raw_1)
    squared = r_times_reflection * (raw_2 + b[1, 0]) / (1 + b[0, 1] * raw_2) * t2 / t1
    reflection, offset_m, turn_rad = _choose_reflection(kit, squared, gamma_per_m, covered)
    r = r_times_reflection / reflection

    ratio_b = t1 / (r * t2)
    tracking_1, tracking_2 = r * det_a, ratio_b * det_b
    terms = ErrorTerms(
        directivity=np.stack([a[0, 1], -b[1, 0]], axis=1),
        source_match=np.stack([-a[1, 0] * r, b[0, 1] * ratio_b], axis=1),
        tracking=two_port(tracking_1, tracking_1 * tracking_2 * t2, 1 / t2, tracking_2),
        switch_terms=kit.switch_terms,
    )
    departures = np.abs(pairs.departure(gamma_per_m, sign))
    lines_agree = (departures < LARGEST_DEPARTURE).all(axis=0)
    reliable = (
        covered
        & lines_agree
        & (lines_agree.mean() > _AGREEMENT_BY_CHANCE)
        & (np.abs(pairs.asymmetry) < _LARGEST_ASYMMETRY).all(axis=0)
        & (np.abs(reflection) > REFLECT_MAGNITUDES[0])
        & (np.abs(reflection) < REFLECT_MAGNITUDES[1])
        & (turn_rad < _LARGEST_REFLECT_TURN_RAD)
        & (np.abs(terms.source_match) < 1).all(axis=1)
    )
    return TrlSolution(terms, gamma_per_m, margins_deg, departures, reflection, offset_m, reliable)


def _choose_reflection(
    kit: Kit, squared: Complexes, gamma_per_m: Complexes, covered: Mask
) -> tuple[Complexes, float, Reals]:
    """The root nearer the expected reflection, the offset that was used, and the angle between the two."""
    root = np.sqrt(squared)

    def turn_rad(offset_m: float) -> Reals:
        expected = REFLECT_SIGNS[kit.reflect_type] * np.exp(-2j * gamma_per_m.imag * offset_m)
        return np.abs(np.angle(root * expected.conj()))

    offset_m, turn = kit.reflect_offset_m, turn_rad(kit.reflect_offset_m)
    fitted_m = fit_reflect_offset(squared, gamma_per_m, offset_m, covered)
    if fitted_m != offset_m:
        fitted_turn = turn_rad(fitted_m)
        clear = covered & (np.abs(fitted_turn - np.pi / 2) > np.pi / 4)
        if ((turn > np.pi / 2) != (fitted_turn > np.pi / 2))[clear].any():
            offset_m = fitted_m
        turn = fitted_turn
    return np.where(turn > np.pi / 2, -root, root), offset_m, np.minimum(turn, np.pi - turn)
