"""Scattering matrices to impedance matrices."""

import numpy as np

from cryocal.arrays import Complexes, elements, two_port

NOMINAL_LINE_OHM = 50.0


def impedance_ohm(s: Complexes) -> Complexes:
    """Z = Z0 (1 + S)(1 - S)⁻¹, taking the lines as 50 Ω. Not finite where Z does not exist."""
    s11, s12, s21, s22 = elements(s)
    both_ways = s12 * s21
    with np.errstate(all="ignore"):
        scale = NOMINAL_LINE_OHM / ((1 - s11) * (1 - s22) - both_ways)
        return two_port(
            ((1 + s11) * (1 - s22) + both_ways) * scale,
            2 * s12 * scale,
            2 * s21 * scale,
            ((1 - s11) * (1 + s22) + both_ways) * scale,
        )
