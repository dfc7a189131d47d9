"""Simulated ensembles of known α, and the faults that real files have. None of it shares code with the analysis."""

import functools

import numpy as np

from cryocal.experiments.cavity.ensemble import analyse_ensemble
from cryocal.sim.cavity import Cavity
from cryocal.sim.circuits import flipped, join

WEAK, STRONG = 0.15 + 1.5j, 0.6 + 0.8j
F = np.linspace(14e9, 16e9, 256)


@functools.lru_cache(maxsize=2)
def _billiard(seed, angles_deg):
    """The simulator's modes, which depend on neither loss nor coupling and take most of the time."""
    cavity = Cavity(np.random.default_rng(seed), 1.0)
    return {angle_deg: cavity._solve_modes(angle_deg) for angle_deg in angles_deg}


@functools.lru_cache(maxsize=8)
def simulated(alpha, radiation, *, seed=0, angles_deg=tuple(range(0, 360, 5))):
    """The simulator's cavity, in which neighbouring angles are correlated. Copy it before changing it."""
    cavity = Cavity(np.random.default_rng(seed), alpha, radiation)
    cavity._modes = _billiard(seed, angles_deg).__getitem__
    return np.array([cavity.s(F, angle_deg) for angle_deg in angles_deg])


def goe_levels(rng, size):
    """At unit mean spacing, about 0."""
    matrix = rng.standard_normal((size, size))
    x = np.clip(np.linalg.eigvalsh(matrix + matrix.T) / np.sqrt(8 * size), -1, 1)
    return size * (x * np.sqrt(1 - x**2) + np.arcsin(x)) / np.pi


def random_matrix_xi(alpha, *, seed=0, count=72, points=256, modes=80):
    """The sum over modes as it is written, with new levels and couplings for each realization."""
    rng, size = np.random.default_rng(seed), 2 * modes + 80
    k = np.linspace(-modes / 2, modes / 2, points)[:, None] - 1j * np.reshape(alpha, (-1, 1))
    beyond = 1 - (np.log(k + size / 2) - np.log(k - size / 2)) / (1j * np.pi)  # the levels left out, as a continuum
    found = []
    for _ in range(count):
        w = rng.standard_normal((size, 2))
        terms = (w[:, :, None] * w[:, None, :]).reshape(size, 4)
        found.append((1 / (k - goe_levels(rng, size)) @ terms / (1j * np.pi)).reshape(-1, 2, 2))
    return np.array(found) + beyond[:, :, None] * np.eye(2)


def scattering(xi, radiation):
    """`radiation` is one impedance, or one for each port."""
    z = np.broadcast_to(radiation, 2)
    z = np.sqrt(np.outer(z.real, z.real)) * xi + 1j * np.diag(z.imag)
    return np.linalg.solve(z + np.eye(2), z - np.eye(2))


_cached_xi = functools.lru_cache(maxsize=8)(random_matrix_xi)


def random_matrix(alpha, radiation, **options):
    return scattering(_cached_xi(alpha, **options), radiation)


def analysed(s, frequency_hz=F, windows=None):
    """Each realization is named by its index."""
    named = ((str(index), each) for index, each in enumerate(s))
    return analyse_ensemble(frequency_hz, np.ones(len(frequency_hz), bool), named, windows)


def delayed(s, delays_s=(3.1e-9, 7.7e-9), frequency_hz=F):
    turn = np.exp(-2j * np.pi * np.outer(frequency_hz, delays_s))
    return s * turn[:, :, None] * turn[:, None, :]


def noisy(s, rms, seed=0):
    return s + rms * (np.random.default_rng(seed).standard_normal((*s.shape, 2)) @ [1, 1j]) / np.sqrt(2)


def miscalibrated(s, size, seed=0, frequency_hz=F):
    """Behind what TRL leaves of the error boxes: rippling directivity, match and tracking errors of about `size`."""
    rng, boxes = np.random.default_rng(seed), []
    for _ in range(2):
        delays_s, phases = rng.uniform(1e-9, 4e-9, 3), rng.uniform(0, 2 * np.pi, 3)
        directivity, match, tracking = size * np.exp(1j * (phases - 2 * np.pi * np.outer(frequency_hz, delays_s))).T
        through = np.sqrt(1 + tracking)
        boxes.append(np.stack([directivity, through, through, match], axis=-1).reshape(-1, 2, 2))
    return np.array([join(boxes[0], each, flipped(boxes[1])) for each in s])


def true_bias(s):
    return 1 - np.linalg.norm(s, axis=2).max(axis=0).mean()


def normalised_s11(s, radiation):
    """|s11|, with the true radiation impedance."""
    one = np.eye(2)
    xi = (np.linalg.solve(one - s, one + s) - 1j * radiation.imag * one) / radiation.real
    return np.abs(np.linalg.solve(xi + one, xi - one)[..., 0, 0])
