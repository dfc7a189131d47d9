"""A Monte Carlo of the normalised scattering matrix of a time-reversal invariant cavity.

The model is ξ = -(j/π) Σ w wᵀ / (k - λ - jα) over GOE levels λ, and s = (ξ - 1)(ξ + 1)⁻¹. With infinitely many
levels, s = V diag(√r) Vᵀ, where V is a uniformly random unitary matrix and the reflection eigenvalues r have a known
joint density. Drawing these needs no diagonalisation and leaves no error from a finite matrix.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.chaos.matrices import IDENTITY, inverse, matrix, product

BLOCK = 4096
"""The number of matrices in one draw."""

# With γ = 4πα and u = γ r / 2(1 - r), the density is |u1 - u2| exp(-u1 - u2) [A + B (u1 + u2) + C u1 u2]. In the
# smaller u and the gap above it, that is a mixture of five products of gamma densities, with these shapes.
_SHAPES = np.array([(1, 2), (2, 2), (1, 3), (3, 2), (2, 3)])


def _mixture(gamma: float) -> Reals:
    if gamma < 1:  # the closed forms cancel up to the fifth order
        n = np.arange(3, 20)
        terms = (n - 2) * gamma**n / np.array([math.factorial(each) for each in n], float)
        a, b, c = (terms * (n - 3) * (n - 4)).sum(), 2 * (terms * (n - 3)).sum(), 4 * terms.sum()
    else:
        decay = math.exp(-gamma)
        a = gamma**3 - 6 * gamma**2 + 18 * gamma - 24 + (24 + 6 * gamma) * decay
        b = 2 * (gamma**2 - 4 * gamma + 6 - (6 + 2 * gamma) * decay)
        c = 4 * (gamma - 2 + (2 + gamma) * decay)
    weights: Reals = np.array([a, b, 2 * b, c / 2, c])
    return weights / float(weights.sum())


@functools.cache
def _random_numbers(block: int) -> tuple[Reals, Reals, Complexes, Complexes, Complexes]:
    """Return the random numbers for the mixture, its gamma densities, and V = phase × [[a, b], [-b*, a*]]."""
    rng = np.random.default_rng(block)
    choice, share, *turns = rng.random((5, BLOCK), np.float32)
    waits = rng.standard_exponential((3, 2, BLOCK), np.float32)
    overall, p, q = (np.cos(2 * np.pi * turn) + 1j * np.sin(2 * np.pi * turn) for turn in turns)
    return choice, waits, overall, np.sqrt(share) * p, np.sqrt(1 - share) * q


def draw(alpha: float, block: int = 0) -> Complexes:
    """Draw `BLOCK` independent matrices. A block uses the same random numbers at every α, so fits are smooth."""
    gamma, (choice, waits, overall, a, b) = 4 * math.pi * alpha, _random_numbers(block)
    shapes = _SHAPES[np.searchsorted(np.cumsum(_mixture(gamma))[:-1], choice)].T
    twice_smaller, gap = waits[0] + waits[1] * (shapes > 1) + waits[2] * (shapes > 2)
    first, second = (np.sqrt(2 * u / (2 * u + gamma)) for u in (twice_smaller / 2, twice_smaller / 2 + gap))
    first, second = first * overall, second * overall
    across = second * b * a.conj() - first * a * b.conj()
    return matrix(first * a**2 + second * b**2, across, across, first * b.conj() ** 2 + second * a.conj() ** 2)


@functools.cache
def _unit_noise() -> Complexes:
    parts = np.random.default_rng([0, 1]).standard_normal((BLOCK, 2, 4), np.float32)
    noise: Complexes = parts.view(np.complex64) * math.sqrt(0.5)
    return noise


@dataclass(frozen=True)
class PortModel:
    """The coupling and noise that turn the normalised matrix into the measured one.

    Phases are omitted, because they change no statistic.
    """

    reflection: Reals
    """The magnitudes of the mean S11 and the mean S22."""
    noise: Reals
    """The rms noise of each element of S."""

    @property
    def _mirror(self) -> Reals:
        return np.minimum(self.reflection, 0.9995).astype(np.float32)

    def without(self, gain: Reals) -> "PortModel":
        """Return the model with a constant gain in each column of S removed."""
        return PortModel(self.reflection / gain, self.noise / gain)

    def couple(self, s: Complexes) -> Complexes:
        return _through_mirror(s, self._mirror)

    def measure(self, s: Complexes) -> Complexes:
        """Apply the coupling and the noise to one block."""
        return self.couple(s) + self.noise.astype(np.float32) * _unit_noise()

    def blur(self, s: Complexes) -> Complexes:
        """Return one block as it would be after measuring and normalising it."""
        return _through_mirror(self.measure(s), -self._mirror)


def _through_mirror(s: Complexes, reflection: Reals) -> Complexes:
    """Return r + t s (1 + r s)⁻¹ t, for a lossless partial mirror at each port."""
    transmission = np.sqrt(1 - reflection**2)
    inside = product(s, inverse(IDENTITY + reflection[:, None] * s))
    coupled: Complexes = np.diag(reflection) + np.outer(transmission, transmission) * inside
    return coupled
