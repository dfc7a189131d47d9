"""Convert scattering matrices to impedance matrices."""

import numpy as np

from cryocal.arrays import Complexes, Elements, elements, two_port_in_blocks

NOMINAL_LINE_OHM = 50.0


@np.errstate(all="ignore")
def impedance_ohm(s: Complexes) -> Complexes:
    """Z = Z0 (1 + S)(1 - S)⁻¹, taking the lines as 50 Ω. Not finite where Z does not exist."""

    def block(at: slice) -> Elements:
        s11, s12, s21, s22 = elements(s[at])
        less_11, less_22 = 1 - s11, 1 - s22
        scale = 2 * NOMINAL_LINE_OHM / (less_11 * less_22 - s12 * s21)
        return less_22 * scale - NOMINAL_LINE_OHM, s12 * scale, s21 * scale, less_11 * scale - NOMINAL_LINE_OHM

    return two_port_in_blocks(len(s), block)
