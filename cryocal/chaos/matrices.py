"""Algebra on stacks of 2×2 matrices. NumPy's batched routines are slow at this size, and raise on NaN."""

import numpy as np

from cryocal.arrays import Complexes, Reals

IDENTITY = np.eye(2, dtype=np.float32)


def matrix(a: Complexes, b: Complexes, c: Complexes, d: Complexes) -> Complexes:
    return np.stack([a, b, c, d], axis=-1).reshape(*a.shape, 2, 2)


def determinant(m: Complexes) -> Complexes:
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Complexes) -> Complexes:
    scale = 1 / determinant(m)
    return matrix(m[..., 1, 1] * scale, -m[..., 0, 1] * scale, -m[..., 1, 0] * scale, m[..., 0, 0] * scale)


def product(m: Complexes, n: Complexes) -> Complexes:
    return matrix(*(m[..., i, 0] * n[..., 0, j] + m[..., i, 1] * n[..., 1, j] for i in (0, 1) for j in (0, 1)))


def adjoint(m: Complexes) -> Complexes:
    return m.conj().swapaxes(-1, -2)


def column_norms(s: Complexes) -> Reals:
    """Return U1 and U2 of Yeh and Anlage, as `(..., port)`. They are 1 without loss."""
    power = s.real**2 + s.imag**2
    norms: Reals = np.sqrt(power[..., 0, :] + power[..., 1, :])
    return norms
