"""First-order sensitivity of corrected S to small errors in the standards.

Seen through the calibration, each way of the switches adds a small two-port at each port: a reflection `a` towards
the analyser, `b` towards the load, a transmission `1 + t`, and an amplifier's gain `1 + g`. Then

    δS = a + S b S + t S + S t + g S

with all four diagonal. Errors of the error terms have the same form with one g fewer, since a common gain is a t.
Here a two-port is flattened to S11, S12, S21, S22, and the standards are the thru, the reflect and the lines.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.error_model import ErrorTerms

S11, S12, S21, S22 = range(4)
A1, A2, B1, B2, T1, T2, G1, G2 = range(8)
TERMS = 7
THRU, REFLECT = 0, 1

MISMATCH, TRANSMISSION, GAIN = range(3)
"""The kinds of scatter between ways."""
_KIND_OF_ERROR = np.eye(3)[[MISMATCH] * 4 + [TRANSMISSION] * 2 + [GAIN] * 2]


def way_error_response(s: Complexes) -> Complexes:
    """Return δS per unit of each error a, b, t, g of a way, as `(..., element, error)` from `(..., 2, 2)`."""
    derivatives = np.zeros((*s.shape, 8), complex)
    for port in (0, 1):
        derivatives[..., port, port, A1 + port] = 1
        derivatives[..., B1 + port] = s[..., :, port, None] * s[..., None, port, :]
        derivatives[..., port, :, T1 + port] = derivatives[..., port, :, G1 + port] = s[..., port, :]
        derivatives[..., :, port, T1 + port] += s[..., :, port]
    return derivatives.reshape(*s.shape[:-2], 4, 8)


def noise_response(terms: ErrorTerms, s: Complexes) -> tuple[Complexes, Reals]:
    """Return δS per unit of noise on each raw element, and that element's variance per unit of each kind.

    The kinds of noise are a floor at each receiver and a fraction of the signal power. Multiple reflections are
    neglected in the signal power.
    """
    left = np.eye(2) - s * terms.source_match[:, None, :]
    right = np.eye(2) - terms.source_match[:, :, None] * s
    derivatives = (
        left[:, :, None, :, None] * right.transpose(0, 2, 1)[:, None, :, None, :] / terms.tracking[:, None, None]
    )
    kinds = np.zeros((len(s), 4, 3))
    kinds[:, [S11, S12], 0] = kinds[:, [S21, S22], 1] = 1
    kinds[..., 2] = np.abs(terms.tracking * s + terms.directivity[:, :, None] * np.eye(2)).reshape(-1, 4) ** 2
    return derivatives.reshape(-1, 4, 4), kinds


def variance_by_noise_kind(response: tuple[Complexes, Reals], weights: Complexes) -> Reals:
    """Return the variance of weighted sums of the elements, per unit of each kind of noise."""
    by_raw = weights @ response[0]
    variance: Reals = (by_raw.real**2 + by_raw.imag**2) @ response[1]
    return variance


def variance_by_scatter_kind(flaws: Complexes) -> Reals:
    """Return the variance per unit of each kind of scatter, from the responses to each error (last axis)."""
    variance: Reals = (flaws.real**2 + flaws.imag**2) @ _KIND_OF_ERROR
    return variance


def trl_estimator(ideals: Complexes) -> Complexes:
    """Return each error term's response to an error in each standard, as `(frequency, standard, term, element)`.

    It follows `line_pairs`: each pair of lines is weighted by the conjugate of its d.
    """
    points, count = ideals.shape[:2]
    k = np.zeros((points, count, TERMS, 4), complex)
    total = np.zeros(points)
    for i, j in itertools.combinations([THRU, *range(REFLECT + 1, count)], 2):
        ratio, both = ideals[:, i, 1, 0] / ideals[:, j, 1, 0], ideals[:, i, 1, 0] * ideals[:, j, 1, 0]
        weight = (ratio - 1 / ratio).conj()
        total += np.abs(weight) ** 2
        for outer, inner, element in ((A1, B2, S11), (A2, B1, S22)):
            k[:, j, outer, element] += weight * ratio
            k[:, i, outer, element] -= weight / ratio
            k[:, i, inner, element] += weight / both
            k[:, j, inner, element] -= weight / both
    k /= total[:, None, None, None]

    # The reflect gives 2 T1 + G1 - 2 T2, and the thru T1 + T2 + G1 and T1 + T2.
    reflection = ideals[:, REFLECT, 0, 0, None, None]
    port_difference = (k[:, :, A2] - k[:, :, A1]) / reflection + (k[:, :, B2] - k[:, :, B1]) * reflection
    port_difference[:, REFLECT] += np.array([1, 0, 0, -1]) / reflection[:, 0]
    k[:, THRU, G1, S12], k[:, THRU, G1, S21] = 1, -1
    k[:, :, T1] = (port_difference - k[:, :, G1]) / 4
    k[:, :, T2] = -k[:, :, T1]
    k[:, THRU, T1 : T2 + 1, S21] += 0.5
    return k


def least_squares_estimator(ideals: Complexes) -> Complexes:
    """Return the responses of `trl_estimator` for the eight-term model, which fits every element."""
    points, count = ideals.shape[:2]
    design = way_error_response(ideals)[..., :TERMS].reshape(points, 4 * count, TERMS)
    adjoint = design.conj().transpose(0, 2, 1)
    k: Complexes = np.linalg.solve(adjoint @ design + 1e-12 * np.eye(TERMS), adjoint)
    return k.reshape(points, TERMS, count, 4).transpose(0, 2, 1, 3)


@dataclass(frozen=True)
class LinearisedCalibration:
    """A calibration linearised at some of its frequencies."""

    terms: ErrorTerms
    ideals: Complexes
    """The S-parameters that it assumes for the standards, as `(frequency, standard, 2, 2)`."""
    estimator: Complexes

    @cached_property
    def _way_response(self) -> Complexes:
        return way_error_response(self.ideals)

    @cached_property
    def _noise_response(self) -> tuple[Complexes, Reals]:
        each = [noise_response(self.terms, s) for s in self.ideals.transpose(1, 0, 2, 3)]
        return np.stack([by_raw for by_raw, _ in each], axis=1), np.stack([kinds for _, kinds in each], axis=1)

    def through_terms(self, by_term: Complexes) -> Complexes:
        """Convert weights of the error terms to weights of the standards.

        The shapes are `(frequency, quantity, term)` and `(frequency, standard, quantity, element)`.
        """
        weights: Complexes = by_term[:, None] @ self.estimator
        return weights

    def of_residuals(self, weights: Complexes) -> Complexes:
        """Return the weights of residuals: a standard's own error minus the part absorbed by the calibration."""
        return weights - self.through_terms((weights @ self._way_response[..., :TERMS]).sum(axis=1))

    def from_ways(self, weights: Complexes) -> Reals:
        """Return each quantity's variance per unit of each kind of scatter, as `(frequency, quantity, kind)`."""
        variance: Reals = variance_by_scatter_kind(weights @ self._way_response).sum(axis=1)
        return variance

    def from_noise(self, weights: Complexes) -> Reals:
        """Return each quantity's variance per unit of each kind of noise."""
        variance: Reals = variance_by_noise_kind(self._noise_response, weights).sum(axis=1)
        return variance
