"""A two-port chaotic billiard in the random coupling model.

z = jX + R^½ ξ R^½, with ξ = -(j/π) Σ w wᵀ / (k - λ - jα) and k the mean number of modes below
the frequency. The modes λ and couplings w come from a GOE matrix that turns with the wedge.
"""

import functools
import math

import numpy as np
from threadpoolctl import ThreadpoolController

from cryocal.arrays import Complexes, Reals

LIGHT_M_PER_S = 299_792_458.0

_AREA_M2 = 0.04
_MODES = 512  # reaches 19 GHz, where the billiard stops being two-dimensional; the sequence then repeats
_TURNING_SHARE = 0.8  # 5° then moves a mode by most of a spacing
# Short antennas, weakly coupled: both parts of the radiation impedance grow with frequency.
_RADIATION_AT_15_GHZ = np.array([0.15 + 1.5j, 0.17 + 1.3j])
_BLOCK_POINTS = 128
_THREAD_POOLS = ThreadpoolController()


class Cavity:
    def __init__(self, rng: np.random.Generator, loss_parameter: float, radiation: complex | None = None) -> None:
        """Draw a cavity. `radiation` replaces the antennas by ports with that impedance at every frequency."""
        self._loss_parameter = loss_parameter
        self._radiation = radiation
        draws = rng.standard_normal((3, _MODES, _MODES))
        self._fixed, self._cosine, self._sine = (draws + draws.transpose(0, 2, 1)) / math.sqrt(2)
        self._modes = functools.lru_cache(maxsize=4)(self._solve_modes)

    def radiation_impedance(self, frequency_hz: Reals) -> Complexes:
        """Return the radiation impedance as `(frequency, port)`, in units of the line impedance."""
        if self._radiation is not None:
            return np.full((len(frequency_hz), 2), self._radiation, complex)
        return np.outer(frequency_hz / 15e9, _RADIATION_AT_15_GHZ)

    def s(self, frequency_hz: Reals, angle_deg: float) -> Complexes:
        radiation = self.radiation_impedance(frequency_hz)
        root = np.sqrt(radiation.real)
        # BLAS threads gain nothing at this size, and on a busy PC they triple the time by waiting for each other.
        with _THREAD_POOLS.limit(limits=1, user_api="blas"):
            z = root[:, :, None] * self._normalised_impedance(frequency_hz, angle_deg) * root[:, None, :]
        z += 1j * radiation.imag[:, :, None] * np.eye(2)
        s: Complexes = np.linalg.solve(z + np.eye(2), z - np.eye(2))
        return s

    def _solve_modes(self, angle_deg: float) -> tuple[Reals, Reals]:
        turning = math.cos(math.radians(angle_deg)) * self._cosine + math.sin(math.radians(angle_deg)) * self._sine
        values, vectors = np.linalg.eigh(math.sqrt(1 - _TURNING_SHARE**2) * self._fixed + _TURNING_SHARE * turning)
        x = np.clip(values / (2 * math.sqrt(_MODES)), -1, 1)
        unfolded = _MODES * (0.5 + (x * np.sqrt(1 - x**2) + np.arcsin(x)) / np.pi)  # Wigner's semicircle
        w = math.sqrt(_MODES) * vectors[:2].T
        return unfolded, (w[:, :, None] * w[:, None, :]).reshape(_MODES, 4)

    def _normalised_impedance(self, frequency_hz: Reals, angle_deg: float) -> Complexes:
        # Repeating the modes for ever leaves no edge to the spectrum, and sums to a cotangent:
        # ξ = mean over modes of w wᵀ (u + v) / (u - v), with u and v the points below on the unit circle.
        modes, couplings = self._modes(round(angle_deg % 360, 6))
        k = np.pi * _AREA_M2 * (frequency_hz / LIGHT_M_PER_S) ** 2  # Weyl's law
        u = np.exp(2j * np.pi * (k - 1j * self._loss_parameter) / _MODES)
        v = np.exp(2j * np.pi * modes / _MODES)
        residues = 2 * v[:, None] * couplings / _MODES
        xi = np.empty((len(u), 4), complex)
        for start in range(0, len(u), _BLOCK_POINTS):
            block = slice(start, start + _BLOCK_POINTS)
            xi[block] = np.reciprocal(u[block, None] - v) @ residues
        total: Complexes = xi + couplings.mean(axis=0)
        return total.reshape(-1, 2, 2)
