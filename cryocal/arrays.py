"""Array types. Two-port data is `(frequency, 2, 2)`, and `s[:, 1, 0]` is S21."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Mask: TypeAlias = NDArray[np.bool_]


def two_port(s11: Complexes, s12: Complexes, s21: Complexes, s22: Complexes) -> Complexes:
    return np.stack([s11, s12, s21, s22], axis=-1).reshape(-1, 2, 2)


def elements(s: Complexes) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """S11, S12, S21 and S22."""
    return s[:, 0, 0], s[:, 0, 1], s[:, 1, 0], s[:, 1, 1]
