"""The S-parameters that each calibration method assumes for its standards.

Arrays are `(frequency, standard, 2, 2)`, with the standards in the order thru, reflect, lines.
"""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.kit import REFLECT_SIGNS, Kit
from cryocal.calibration.sensitivity import REFLECT, least_squares_estimator, trl_estimator
from cryocal.calibration.trl import TrlSolution
from cryocal.calibration.windows import Indices


class TrlDefinitions:
    """The standards as TRL solved them, with the propagation constant and reflection that it found."""

    estimator = staticmethod(trl_estimator)

    def __init__(self, kit: Kit, solution: TrlSolution) -> None:
        self.lengths_m: Reals = np.array(kit.lengths_m)
        self._solution, self._wavenumber_per_m = solution, kit.wavenumber_per_m
        self._eps_eff, self._sign, self._offset_m = kit.eps_eff, REFLECT_SIGNS[kit.reflect_type], kit.reflect_offset_m

    def ideals(self, at: Indices) -> Complexes:
        return self._standards(self._solution.gamma_per_m[at], self._solution.reflection[at])

    def stated(self, at: Indices) -> Complexes:
        """Return the standards as the user described them, with no loss."""
        gamma_per_m = 1j * self._wavenumber_per_m[at] * np.sqrt(self._eps_eff)
        return self._standards(gamma_per_m, self._sign * np.exp(-2 * gamma_per_m * self._offset_m))

    def _standards(self, gamma_per_m: Complexes, reflection: Complexes) -> Complexes:
        standards = np.zeros((len(reflection), 2 + len(self.lengths_m), 2, 2), complex)
        standards[..., 0, 1] = standards[..., 1, 0] = np.exp(-np.outer(gamma_per_m, np.r_[0, 0, self.lengths_m]))
        standards[:, REFLECT] = reflection[:, None, None] * np.eye(2)
        return standards


@dataclass(frozen=True)
class FixedDefinitions:
    """Standards whose S-parameters are given in advance, as the eight-term model requires."""

    standards: Complexes

    lengths_m = None
    estimator = staticmethod(least_squares_estimator)

    def ideals(self, at: Indices) -> Complexes:
        return self.standards[at]

    stated = ideals


Definitions = TrlDefinitions | FixedDefinitions
