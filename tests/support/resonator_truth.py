"""Resonators whose truth is known, written from the papers' equations and with none of cryocal's fitting code."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from cryocal.arrays import Complexes, Reals


@dataclass(frozen=True)
class Truth:
    """By default, the case in Probst et al."""

    fr_hz: float = 5e9
    loss: float = 1e-4
    qc: float = 1e3
    phi_rad: float = 0.03 * np.pi
    gain: float = 0.1
    phase_rad: float = 0.4 * np.pi
    delay_s: float = 50e-9
    depth: int = 1
    """2 for a reflection."""

    @property
    def ql(self) -> float:
        return 1 / (self.loss + 1 / self.qc)

    def grid_hz(self, linewidths: float = 4, off_centre: float = 0.0, points: int = 801) -> Reals:
        return self.fr_hz * (1 + linewidths / self.ql * (np.linspace(-0.5, 0.5, points) + off_centre))

    def s(self, frequency_hz: Reals) -> Complexes:
        outer = self.gain * np.exp(1j * self.phase_rad - 2j * np.pi * (frequency_hz - frequency_hz[0]) * self.delay_s)
        diameter = self.depth * self.ql / (self.qc * np.cos(self.phi_rad))
        s: Complexes = outer * (
            1 - diameter * np.exp(1j * self.phi_rad) / (1 + 2j * self.ql * (frequency_hz / self.fr_hz - 1))
        )
        return s

    def noise(self, snr: float) -> float:
        """Per quadrature."""
        return float(self.gain * self.depth * self.ql / (self.qc * np.cos(self.phi_rad)) / 2 / snr)

    def bound(self, frequency_hz: Reals, snr: float) -> float:
        """Cramér and Rao's, on 1/Qi, with all seven parameters unknown."""
        steps = {"loss": 1 / self.ql, "fr_hz": self.fr_hz / self.ql, "qc": self.qc, "phi_rad": 1.0}
        steps |= {"gain": self.gain, "phase_rad": 1.0, "delay_s": 1 / float(np.ptp(frequency_hz))}
        rows = []
        for name, step in steps.items():
            above, below = (replace(self, **{name: getattr(self, name) + sign * 1e-4 * step}) for sign in (1, -1))
            rows.append(((above.s(frequency_hz) - below.s(frequency_hz)) / 2e-4).view(float))
        information = np.array(rows) @ np.array(rows).T
        return float(self.noise(snr) * np.sqrt(np.linalg.inv(information)[0, 0]) / self.ql)


def noisy(s: Complexes, sigma: float, rng: np.random.Generator) -> Complexes:
    return s + sigma * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))


def drawn(rng: np.random.Generator) -> tuple[Truth, Reals]:
    """Qi/Qc from 0.2 to 10, |φ| up to 1, 4 to 20 linewidths, off centre."""
    qc = 10 ** rng.uniform(3.3, 6)
    truth = Truth(
        fr_hz=rng.uniform(4e9, 8e9),
        loss=1 / (qc * 0.2 * 50 ** rng.uniform()),
        qc=qc,
        phi_rad=rng.uniform(-1, 1),
        gain=10 ** rng.uniform(-3, 1),
        phase_rad=rng.uniform(-np.pi, np.pi),
        delay_s=rng.uniform(0, 100e-9),
    )
    return truth, truth.grid_hz(rng.uniform(4, 20), rng.uniform(-0.3, 0.3))


def on_junction(
    truth: Truth,
    frequency_hz: Reals,
    *,
    asymmetry_rad: float = 0.0,
    cables_s: tuple[float, float] = (0.0, 0.0),
    conductance: float = 0.0,
    phi_slope_per_hz: float = 0.0,
) -> Complexes:
    """The two-port of a series resonator on the third arm of a lossless T (Pitten's Eq. 3, 6 and 19).

    `conductance` shunts the resonator, and `truth.qc` is that of the lossless coupler.
    """
    z = truth.qc * (truth.loss + 2j * (frequency_hz / truth.fr_hz - 1))
    termination = (1 - conductance - 1 / z) / (1 + conductance + 1 / z)
    arms = np.array([[1, -1, 0], [1, 1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
    in_modes = np.zeros((len(z), 3, 3), complex)
    in_modes[:, 0, 0] = -np.exp(-2j * (truth.phi_rad + phi_slope_per_hz * (frequency_hz - truth.fr_hz)))
    in_modes[:, 1, 2] = in_modes[:, 2, 1] = 1
    turn = scipy.linalg.expm(asymmetry_rad * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]))
    t = turn @ arms.T @ in_modes @ arms @ turn.T
    s = t[:, :2, :2] + t[:, :2, 2:] * t[:, 2:, :2] * (termination / (1 - t[:, 2, 2] * termination))[:, None, None]
    cables = np.exp(-2j * np.pi * np.outer(frequency_hz, cables_s))
    two_port: Complexes = cables[:, :, None] * s * cables[:, None, :]
    return two_port


def asymmetry_for(mu_db: float, phi_rad: float) -> float:
    """The turn that gives this μ off resonance, where it is cos φ sin 2η."""
    return float(np.arcsin(10 ** (mu_db / 20) / np.cos(phi_rad)) / 2)
