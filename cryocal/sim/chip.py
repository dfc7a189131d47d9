"""A chip of resonators behind unequal cables: hangers on one feedline, or in reflection or transmission.

S = U (1 - K)(1 + K)⁻¹ Uᵀ, with K = Σ κc e eᵀ / (κi + 2j (f - fr)) over the resonators. U Uᵀ is the bare
feedline, whose mismatch makes the Fano asymmetry. Each e is turned a little by the resonator's place along
the line, which makes its junction asymmetric. With κi = 0 the chip is exactly lossless.
In reflection and transmission there is no feedline, and U holds the cables alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.sim.film import CRITICAL_K, quasiparticles

_PLANCK_J_S, _BOLTZMANN_J_PER_K = 6.62607015e-34, 1.380649e-23
_BAND_HZ = (4.6e9, 5.4e9)
_RESONATORS = 3
_NOMINAL_K = 0.01


@dataclass(frozen=True)
class Resonator:
    fr_hz: float
    qc: float
    place_rad: float
    f_delta_0: float
    n_c: float
    beta: float
    q_other: float
    ports: int = 2
    """The number of ports that it is coupled to, equally."""
    kerr_hz: float = 0.0

    def frequency_hz(self, temperature_k: float) -> float:
        """Return the resonance frequency, which is `fr_hz` at 10 mK. TLS raise it, and quasiparticles lower it."""
        if temperature_k == _NOMINAL_K:
            return self.fr_hz
        from scipy.special import digamma  # slow to import

        ratios = self._half_quantum_k / (np.pi * np.array([temperature_k, _NOMINAL_K]))
        now, nominal = digamma(0.5 + 1j * ratios).real - np.log(ratios)
        return float(
            self.fr_hz * (1 + self.f_delta_0 / math.pi * (now - nominal) - self._quasiparticles(temperature_k)[1])
        )

    @property
    def _half_quantum_k(self) -> float:
        return _PLANCK_J_S * self.fr_hz / (2 * _BOLTZMANN_J_PER_K)

    def _quasiparticles(self, temperature_k: float) -> tuple[float, float]:
        return quasiparticles(2 * self._half_quantum_k, temperature_k)

    def loss(self, power_w: float, temperature_k: float) -> float:
        """Return 1/Qi at the photon number of a drive on resonance. The same value is used across a sweep."""
        quantum_j = _PLANCK_J_S * self.fr_hz
        unsaturated = self.f_delta_0 * math.tanh(quantum_j / (2 * _BOLTZMANN_J_PER_K * temperature_k))
        other = 1 / self.q_other + self._quasiparticles(temperature_k)[0]
        low, high = other, other + unsaturated
        for _ in range(60):
            loss = (low + high) / 2
            photons = self.photons(power_w, loss)
            too_high = loss > unsaturated / (1 + photons / self.n_c) ** self.beta + other
            low, high = (low, loss) if too_high else (loss, high)
        return loss

    def loss_at_one_photon(self, temperature_k: float) -> float:
        unsaturated = self.f_delta_0 * math.tanh(self._half_quantum_k / temperature_k)
        other = 1 / self.q_other + self._quasiparticles(temperature_k)[0]
        return float(unsaturated / (1 + 1 / self.n_c) ** self.beta + other)

    def photons(self, power_w: float, loss: float) -> float:
        """Return the mean photon number for a drive on resonance, if 1/Qi is `loss`."""
        # With two ports, half of the power is in the common mode. The resonator dissipates what it does not reflect.
        absorbed_w = power_w / self.ports * (1 - ((loss * self.qc - 1) / (loss * self.qc + 1)) ** 2)
        return absorbed_w / (2 * math.pi * self.fr_hz * loss * (_PLANCK_J_S * self.fr_hz))

    def admittance(self, frequency_hz: Reals, power_w: float, temperature_k: float) -> Complexes:
        """Return its term of K. The Kerr shift follows the photon number at each frequency."""
        loss, detuning = self.loss(power_w, temperature_k), frequency_hz / self.frequency_hz(temperature_k) - 1
        if self.kerr_hz:
            width = loss + 1 / self.qc
            shift = self.kerr_hz * self.photons(power_w, loss) / self.fr_hz
            detuning = detuning - shift * _filling(detuning / width, shift / width)
        term: Complexes = 1 / self.qc / (loss + 2j * detuning)
        return term


def _filling(detuning: Reals, shift: float) -> Reals:
    """Solve n (1 + 4 (detuning - shift n)²) = 1 for the photon number over its peak. Both are in linewidths.

    Where there are three solutions, this is the one that a rising sweep follows.
    """
    companion = np.zeros((len(detuning), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    # The cubic in 1/n stays well scaled however small the shift is.
    companion[:, 0] = np.column_stack(
        [1 + 4 * detuning**2, -8 * detuning * shift, np.full_like(detuning, 4 * shift**2)]
    )
    roots = np.linalg.eigvals(companion)
    inverse = np.where((roots.imag == 0) & (roots.real > 0.5), roots.real, np.nan)
    filling: Reals = 1 / (np.nanmax if shift < 0 else np.nanmin)(inverse, axis=1)
    return filling


class Chip:
    def __init__(
        self,
        rng: np.random.Generator,
        resonances_hz: list[float] | None,
        *,
        imperfect: bool,
        model: str = "chip",
        kerr_hz: float = 0.0,
    ) -> None:
        self.model = model
        self.phi_rad = rng.uniform(0.2, 0.6) * rng.choice([-1, 1])
        self.cable_delays_s = rng.uniform(0.5e-9, 1.2e-9, 2)
        loss_db_per_ns = 0.05 if imperfect else 0.0
        self._cable_loss = 10 ** (-self.cable_delays_s / 1e-9 * loss_db_per_ns / 20)
        slots = (np.arange(_RESONATORS) + rng.uniform(0.2, 0.8, _RESONATORS)) / _RESONATORS
        drawn_hz: list[float] = np.interp(slots, (0, 1), _BAND_HZ).tolist()
        self.resonators = [
            Resonator(
                fr_hz=fr_hz,
                qc=rng.uniform(2.5e5, 6e5),
                place_rad=rng.uniform(-0.15, 0.15),
                f_delta_0=rng.uniform(1.5e-6, 3e-6),
                n_c=10 ** rng.uniform(0.3, 1.5),
                beta=rng.uniform(0.3, 0.5),
                q_other=rng.uniform(1.5e6, 4e6),
                ports=1 if model.startswith("reflection") else 2,
                kerr_hz=kerr_hz,
            )
            for fr_hz in (drawn_hz if resonances_hz is None else resonances_hz)
        ]

    def resonators_at(self, temperature_k: float) -> list[Resonator]:
        """Return the resonators that resonate at this temperature: none if the film is not superconducting."""
        return self.resonators if temperature_k < CRITICAL_K else []

    def s(self, frequency_hz: Reals, power_w: float, temperature_k: float) -> Complexes:
        k = np.zeros((len(frequency_hz), 2, 2), complex)
        for each in self.resonators_at(temperature_k):
            angle_rad = {"chip": each.place_rad, "transmission": math.pi / 4}.get(self.model, 0.0)
            e = np.array([math.cos(angle_rad), math.sin(angle_rad)])
            k += each.admittance(frequency_hz, power_w, temperature_k)[:, None, None] * np.outer(e, e)
        modes = np.linalg.solve(np.eye(2) + k, np.eye(2) - k).astype(complex)
        if self.model.startswith("reflection"):  # it is seen from either port, or from the other by a circulator
            layout = np.eye(2) if self.model == "reflection" else np.array([[0, 1], [1, 0]])
            modes = modes[:, :1, :1] * layout
        cables = self._cable_loss * np.exp(-2j * np.pi * np.outer(frequency_hz, self.cable_delays_s))
        feedline = np.array([[1, 1], [1, -1]]) * np.array([1, 1j * np.exp(-1j * self.phi_rad)]) / math.sqrt(2)
        u = cables[:, :, None] * (feedline if self.model == "chip" else np.eye(2))
        s: Complexes = u @ modes @ u.transpose(0, 2, 1)
        return s
