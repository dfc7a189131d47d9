"""What the thru and lines say of the error boxes, in closed form at every frequency at once.

In cascade matrices each standard is Mi = A Li B with Li = diag(exp(-γ li), exp(γ li)). For a pair,
Mi Mj⁻¹ - Mj Mi⁻¹ = A diag(d, -d) A⁻¹ with d = -2 sinh γ(li - lj). All pairs share A, so their sum,
each weighted by the conjugate of its d, has A's columns as eigenvectors, and a pair near 0° or 180°
drops out by itself. The products taken in the other order give B's rows.

Matrices here are `(2, 2, frequency)`, which keeps each element contiguous.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals, elements

# Below this, the lines equal the thru to rounding error and the eigenvectors are noise.
_NO_INFORMATION = 1e-9


def cascade(s: Complexes) -> Complexes:
    """[b1, a1] = T [a2, b2]."""
    s11, s12, s21, s22 = elements(s)
    matrix: Complexes = np.array([[s12 * s21 - s11 * s22, s11], [-s22, np.ones_like(s11)]]) * (1 / s21)
    return matrix


def product(a: Complexes, b: Complexes) -> Complexes:
    result: Complexes = a[:, :1] * b[0] + a[:, 1:] * b[1]
    return result


def adjugate(a: Complexes) -> Complexes:
    return np.array([[a[1, 1], -a[0, 1]], [-a[1, 0], a[0, 0]]])


def determinant(a: Complexes) -> Complexes:
    result: Complexes = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return result


def _less_its_inverse(a: Complexes) -> Complexes:
    """a - a⁻¹ for a unit determinant. It is traceless, so three elements stand for it: 11, 12, 21."""
    return np.array([a[0, 0] - a[1, 1], 2 * a[0, 1], 2 * a[1, 0]])


def _half_trace(a: Complexes, b: Complexes) -> Complexes:
    """Of the product of two traceless matrices."""
    result: Complexes = a[0] * b[0] + 0.5 * (a[1] * b[2] + a[2] * b[1])
    return result


@dataclass(frozen=True)
class LinePairs:
    """The solution up to one sign at each frequency, which says which eigenvector is which."""

    left: Complexes
    """±A diag(1, -1) A⁻¹, as its three elements."""
    right: Complexes
    """±B⁻¹ diag(1, -1) B, with the same sign."""
    d: Complexes
    """±d, with the same sign; `(pair, frequency)`, the pairs with the thru first."""
    differences_m: Reals
    cosh: Complexes
    """cosh γl of each line, which has no doubtful sign."""
    asymmetry: Complexes
    """S12/S21 of each line over the thru's, less 1. Zero for reciprocal standards."""

    def at(self, indices: np.typing.NDArray[np.intp]) -> "LinePairs":
        left, right, d, cosh, asymmetry = (
            a[:, indices] for a in (self.left, self.right, self.d, self.cosh, self.asymmetry)
        )
        return LinePairs(left, right, d, self.differences_m, cosh, asymmetry)

    @property
    def lengths_m(self) -> Reals:
        return self.differences_m[: len(self.cosh)]

    def sign(self, gamma_per_m: Complexes) -> Reals:
        """The sign that agrees best with the phases and losses expected of all pairs."""
        expected = -np.sinh(self.differences_m[:, None] * gamma_per_m)
        return np.where((self.d * expected.conj()).real.sum(axis=0) < 0, -1.0, 1.0)

    def departure(self, gamma_per_m: Complexes, sign: Reals) -> Complexes:
        """Measured less expected γl of each line, in nepers and radians."""
        measured = self.cosh - 0.5 * sign * self.d[: len(self.cosh)]
        result: Complexes = np.log(measured * np.exp(-self.lengths_m[:, None] * gamma_per_m))
        return result

    def boxes(self, sign: Reals) -> tuple[Complexes, Complexes]:
        """A and B, scaled to ones on their diagonals."""
        informative = ~(np.abs(self.d).max(axis=0) < _NO_INFORMATION)
        one = np.ones(len(sign), complex)
        a, b = (np.where(informative, sign * u[1:] / (1 + sign * u[0]), 0) for u in (self.left, self.right))
        return np.array([[one, -a[0]], [a[1], one]]), np.array([[one, b[0]], [-b[1], one]])


def solve_pairs(thru: Complexes, lines: list[Complexes], lengths_m: list[float]) -> LinePairs:
    """From cascade matrices with switch terms removed."""
    thru_determinant = determinant(thru)
    ratios = np.array([determinant(line) for line in lines]) / thru_determinant
    # With equal determinants, the adjugate stands in for the inverse and cannot fail.
    standards = [thru, *(line / np.sqrt(ratio) for line, ratio in zip(lines, ratios, strict=True))]
    inverses = [adjugate(standard) / thru_determinant for standard in standards[:-1]]
    pairs = list(itertools.combinations(range(len(standards)), 2))
    products = [product(standards[i], inverses[j]) for j, i in pairs]
    lefts = np.stack([_less_its_inverse(each) for each in products], axis=1)
    rights = np.stack([_less_its_inverse(product(inverses[j], standards[i])) for j, i in pairs], axis=1)

    strongest = np.abs(_half_trace(lefts, lefts)).argmax(axis=0)
    weights = _half_trace(lefts, lefts[:, strongest, np.arange(len(strongest))]).conj()
    left, right = (weights * lefts).sum(axis=1), (weights * rights).sum(axis=1)
    left_root, right_root = (np.sqrt(_half_trace(total, total)) for total in (left, right))
    right_root = np.where((right_root * left_root.conj()).real < 0, -right_root, right_root)
    left, right = (total / np.where(root == 0, 1, root) for total, root in ((left, left_root), (right, right_root)))

    lengths = [0.0, *lengths_m]
    return LinePairs(
        left=left,
        right=right,
        d=_half_trace(lefts, left),
        differences_m=np.array([lengths[i] - lengths[j] for j, i in pairs]),
        cosh=np.array([0.5 * (each[0, 0] + each[1, 1]) for each in products[: len(lines)]]),
        asymmetry=ratios - 1,
    )
