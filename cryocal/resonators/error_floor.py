"""An error floor: the scatter that must be added to the error bars for a model to describe the points."""

from collections.abc import Callable

import numpy as np
import scipy

from cryocal.arrays import Reals
from cryocal.units import Z_95

IMPROBABLE = 0.02
"""A χ² less probable than this is not put down to chance."""


def whitening(covariance: Reals) -> Reals:
    """Return the matrix that turns residuals with this covariance into independent ones of unit variance."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    matrix: Reals = vectors.T / np.sqrt(np.maximum(values, values.max() * 1e-14))[:, None] / scale
    return matrix


def floor_for(chi2_with: Callable[[float], float], dof: int, largest: float = 10.0) -> float:
    """Return the floor at which χ² equals its degrees of freedom, as Paule and Mandel do. It is 0 if none is needed."""
    if dof < 1 or not chi2_with(1e-9) > dof:
        return 0.0
    if chi2_with(largest) > dof:
        return largest
    return float(np.exp(scipy.optimize.brentq(lambda x: chi2_with(np.exp(x)) - dof, -21, np.log(largest), xtol=1e-3)))


def is_improbable(chi2: float, dof: int) -> bool:
    return dof > 0 and bool(scipy.special.chdtrc(dof, chi2) < IMPROBABLE)


def student_factor(dof: int) -> float:
    """Return how much wider an interval is if its size was estimated from the scatter of the points."""
    return float(scipy.special.stdtrit(max(dof, 1), 0.975)) / Z_95


def covariance_of(jacobian: Reals) -> Reals:
    """Return the covariance of the parameters. A direction that the data do not fix gets a huge variance."""
    scale = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    _, singular, directions = np.linalg.svd(jacobian / scale, full_matrices=False)
    spread = directions / np.maximum(singular, 1e-12)[:, None] / scale
    covariance: Reals = spread.T @ spread
    return covariance
