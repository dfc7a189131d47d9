"""Array types, and working through long ones. Two-port data is `(frequency, 2, 2)`, and `s[:, 1, 0]` is S21."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Mask: TypeAlias = NDArray[np.bool_]
Elements: TypeAlias = tuple[Complexes, Complexes, Complexes, Complexes]
"""S11, S12, S21 and S22."""

_BLOCK_POINTS = 16_384  # a formula's intermediate results then stay in the cache


def two_port(s11: Complexes, s12: Complexes, s21: Complexes, s22: Complexes) -> Complexes:
    return np.stack([s11, s12, s21, s22], axis=-1).reshape(-1, 2, 2)


def elements(s: Complexes) -> Elements:
    return s[:, 0, 0], s[:, 0, 1], s[:, 1, 0], s[:, 1, 1]


def blocks(points: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK_POINTS) for start in range(0, max(points, 1), _BLOCK_POINTS))


def in_blocks(points: int, formula: Callable[[slice], Sequence[NDArray[Any]]]) -> list[NDArray[Any]]:
    """The arrays that `formula` gives for some of the points, for all of them. The points lie along the last axis."""
    results: list[NDArray[Any]] = []
    for at in blocks(points):
        parts = formula(at)
        results = results or [np.empty((*part.shape[:-1], points), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[..., at] = part
    return results


def two_port_in_blocks(points: int, formula: Callable[[slice], Elements]) -> Complexes:
    s: Complexes = np.empty((points, 2, 2), complex)
    for at in blocks(points):
        s[at, 0, 0], s[at, 0, 1], s[at, 1, 0], s[at, 1, 1] = formula(at)
    return s


# NumPy's exp, log and sqrt of complex numbers are not vectorised. These three save a third of a TRL solution.


def phasor(phase_rad: Reals) -> Complexes:
    """Return exp(j phase), from the tangent of half the angle."""
    result: Complexes = np.reciprocal(np.tan(0.5 * phase_rad) * -0.5j + 0.5) - 1
    return result


def logarithm(values: Complexes) -> Complexes:
    result = np.empty_like(values)
    result.real, result.imag = np.log(np.abs(values)), np.angle(values)
    return result


def square_root(values: Complexes) -> Complexes:
    """Return the principal root."""
    larger = np.sqrt(0.5 * (np.abs(values) + np.abs(values.real)))
    smaller = 0.5 * np.abs(values.imag) / np.maximum(larger, 1e-300)
    result, is_left = np.empty_like(values), values.real < 0
    result.real = np.where(is_left, smaller, larger)
    result.imag = np.copysign(np.where(is_left, larger, smaller), values.imag)
    return result
