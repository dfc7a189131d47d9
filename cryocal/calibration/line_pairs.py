"""Solve the thru and lines for the error boxes, in closed form and at all frequencies at once.

In cascade matrices each standard is Mi = A Li B with Li = diag(exp(-γ li), exp(γ li)). For a pair,
Mi Mj⁻¹ - Mj Mi⁻¹ = A diag(d, -d) A⁻¹ with d = -2 sinh γ(li - lj). All pairs share A, so their sum,
each weighted by the conjugate of its d, has A's columns as eigenvectors, and a pair near 0° or 180°
drops out by itself. The products taken in the other order give B's rows.

A matrix here is a tuple of its elements, each an array over a block of frequencies.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Elements, Reals, in_blocks, logarithm, phasor, square_root

# Below this, the lines equal the thru to rounding error and the eigenvectors are noise.
_NO_INFORMATION = 1e-9

Traceless = Sequence[Complexes] | Complexes
"""A matrix of zero trace, given by its elements 11, 12 and 21."""


def cascade(s: Elements) -> Elements:
    """Convert S to the cascade matrix T, defined by [b1, a1] = T [a2, b2]."""
    s11, s12, s21, s22 = s
    t22 = np.reciprocal(s21)
    t21 = -s22 * t22
    return s12 + s11 * t21, s11 * t22, t21, t22


def _determinant(a: Elements) -> Complexes:
    return a[0] * a[3] - a[1] * a[2]


def _quotients(a: Elements, b: Elements) -> tuple[Traceless, Traceless]:
    """Return (a b⁻¹ - b a⁻¹) / 2 and (b⁻¹ a - a⁻¹ b) / 2, each times the common determinant of a and b."""
    (a11, a12, a21, a22), (b11, b12, b21, b22) = a, b
    along, across = 0.5 * (a11 * b22 - a22 * b11), 0.5 * (a21 * b12 - a12 * b21)
    left = along + across, a12 * b11 - a11 * b12, a21 * b22 - a22 * b21
    right = along - across, a12 * b22 - a22 * b12, a21 * b11 - a11 * b21
    return left, right


def _half_trace(a: Traceless, b: Traceless) -> Complexes:
    """Return half the trace of the product a b."""
    result: Complexes = a[0] * b[0] + 0.5 * (a[1] * b[2] + a[2] * b[1])
    return result


def _eigenvalue_squared(a: Traceless) -> Complexes:
    """Return the square of the eigenvalues of a traceless matrix."""
    result: Complexes = a[0] * a[0] + a[1] * a[2]
    return result


def _total(terms: Iterable[Complexes]) -> Complexes:
    result: Complexes = functools.reduce(np.add, terms)
    return result


@dataclass(frozen=True)
class LinePairs:
    """The solution up to one sign at each frequency, which says which eigenvector is which."""

    left: Complexes
    """The three elements of ±A diag(1, -1) A⁻¹."""
    right: Complexes
    """The three elements of ±B⁻¹ diag(1, -1) B, with the same sign as `left`."""
    d: Complexes
    """The values ±d as `(pair, frequency)`, with the same sign as `left`. Pairs with the thru come first."""
    differences_m: Reals
    cosh: Complexes
    """cosh γl of each line, which has no sign ambiguity."""
    asymmetry: Complexes
    """S12/S21 of each line divided by that of the thru, minus 1. It is zero for reciprocal standards."""

    def at(self, indices: np.typing.NDArray[np.intp] | slice) -> "LinePairs":
        left, right, d, cosh, asymmetry = (
            a[:, indices] for a in (self.left, self.right, self.d, self.cosh, self.asymmetry)
        )
        return LinePairs(left, right, d, self.differences_m, cosh, asymmetry)

    @property
    def lengths_m(self) -> Reals:
        return self.differences_m[: len(self.cosh)]

    def against(self, gamma_per_m: Complexes) -> tuple[Reals, Complexes]:
        """Compare the lines with a propagation constant.

        Return the sign that agrees best with the expected phases and losses of all pairs, and the measured minus the
        expected γl of each line, in nepers and radians.
        """
        back_m = -self.lengths_m[:, None]
        transmission = np.exp(back_m * gamma_per_m.real) * phasor(back_m * gamma_per_m.imag)
        along, back = ([1, *each] for each in (transmission, np.reciprocal(transmission)))
        expected = (along[i] * back[j] - along[j] * back[i] for j, i in _pairs(len(transmission)))
        agreement = _total(d * np.conj(each) for d, each in zip(self.d, expected, strict=True))
        sign = np.where(agreement.real < 0, -1.0, 1.0)
        return sign, logarithm((self.cosh - 0.5 * sign * self.d[: len(self.cosh)]) * transmission)

    def boxes(self, sign: Reals) -> Elements:
        """Return A12, A21, B12 and B21, with A and B scaled to ones on their diagonals."""
        informative = ~(np.abs(self.d).max(axis=0) < _NO_INFORMATION)
        a, b = (np.where(informative, np.reciprocal(sign + u[0]), 0) for u in (self.left, self.right))
        return -self.left[1] * a, self.left[2] * a, self.right[1] * b, -self.right[2] * b


def _pairs(lines: int) -> list[tuple[int, int]]:
    """Return the indices of every pair of transmitting standards. The thru has index 0."""
    return list(itertools.combinations(range(lines + 1), 2))


def solve_pairs(points: int, cascades: Callable[[slice], list[Elements]], lengths_m: list[float]) -> LinePairs:
    """Solve all pairs of standards. `cascades` returns a block of the thru and each line, without switch terms."""
    left, right, d, cosh, asymmetry = in_blocks(points, lambda at: _solve_block(*cascades(at)))
    lengths = [0.0, *lengths_m]
    differences_m = np.array([lengths[i] - lengths[j] for j, i in _pairs(len(lengths_m))])
    return LinePairs(left, right, d, differences_m, cosh, asymmetry)


def _solve_block(thru: Elements, *lines: Elements) -> tuple[Complexes, ...]:
    # With equal determinants, the adjugate can replace the inverse, and it always exists.
    unit, standards, ratios = np.reciprocal(_determinant(thru)), [thru], []
    for line in lines:
        ratios.append(_determinant(line) * unit)
        scale = np.reciprocal(square_root(ratios[-1]))
        standards.append((line[0] * scale, line[1] * scale, line[2] * scale, line[3] * scale))
    lefts, rights = zip(*(_quotients(standards[i], standards[j]) for j, i in _pairs(len(lines))), strict=True)

    strongest, strength = lefts[0], np.abs(_eigenvalue_squared(lefts[0]))
    for pair in lefts[1:]:
        stronger = (own := np.abs(_eigenvalue_squared(pair))) > strength
        strongest = [np.where(stronger, new, old) for new, old in zip(pair, strongest, strict=True)]
        strength = np.maximum(own, strength)
    weights = [_half_trace(pair, strongest).conj() for pair in lefts]
    left, right = (
        np.array([_total(map(np.multiply, weights, element)) for element in zip(*side, strict=True)])
        for side in (lefts, rights)
    )
    left_root, right_root = square_root(_eigenvalue_squared(left)), square_root(_eigenvalue_squared(right))
    right_root = np.where((right_root * left_root.conj()).real < 0, -right_root, right_root)
    for total, root in ((left, left_root), (right, right_root)):
        total *= np.reciprocal(np.where(root == 0, 1, root))

    d = np.array([_half_trace(pair, left) for pair in lefts]) * (2 * unit)
    traces = [a[0] * thru[3] + a[3] * thru[0] - a[1] * thru[2] - a[2] * thru[1] for a in standards[1:]]
    return left, right, d, np.array(traces) * (0.5 * unit), np.array(ratios) - 1
