"""How a resonator depends on temperature: through two-level systems, and through thermal quasiparticles.

The conductivity is that of Mattis and Bardeen, Phys. Rev. 111, 412, with the BCS gap. The integrals are evaluated in
full, since the usual expansions are several percent off above a quarter of Tc.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from cryocal.arrays import Reals

GAP_OVER_TC = math.pi * math.exp(-np.euler_gamma)
"""Δ(0) / k Tc, which is 1.764."""

_NODES = (np.arange(48) + 0.5) / 48
_CUTOFF = 40.0  # in kT: there are no quasiparticles this far above the gap


def _quantum_k(fr_hz: float) -> float:
    return float(scipy.constants.h * fr_hz / scipy.constants.k)


def tls_shift(fr_hz: float, temperature_k: Reals) -> Reals:
    """Return δf/f from zero temperature, for F δ0 = 1."""
    ratio = _quantum_k(fr_hz) / (2 * math.pi * temperature_k)
    shift: Reals = (scipy.special.digamma(0.5 + 1j * ratio).real - np.log(ratio)) / math.pi
    return shift


@functools.cache
def _gap_curve() -> Callable[[Reals], Reals]:
    """Return ln(-ln(Δ/Δ0)) against Tc/T. The gap equation is explicit for a given Δ/kT."""
    ratio = np.geomspace(0.05, 60, 400)
    reach = np.arccosh(1 + _CUTOFF / ratio)
    decline = 2 * reach * scipy.special.expit(-ratio * np.cosh(reach * _NODES[:, None])).mean(axis=0)
    curve: Callable[[Reals], Reals] = scipy.interpolate.CubicSpline(
        ratio * np.exp(decline) / GAP_OVER_TC, np.log(decline)
    )
    return curve


def gap_k(temperature_k: Reals, tc_k: float) -> Reals:
    """Return Δ/k. Temperatures above 0.98 Tc count as that."""
    gap: Reals = GAP_OVER_TC * tc_k * np.exp(-np.exp(_gap_curve()(np.clip(tc_k / temperature_k, 1.02, 33))))
    return gap


def conductivity(fr_hz: float, temperature_k: Reals, tc_k: float) -> tuple[Reals, Reals]:
    """Return σ1 and σ2 in units of the normal conductivity, for photons that cannot break a pair."""
    quantum, kt = _quantum_k(fr_hz), temperature_k[:, None]
    gap = np.maximum(gap_k(temperature_k, tc_k), 0.51 * quantum)[:, None]

    def coherence(energy: Reals) -> Reals:
        factor: Reals = (energy**2 + gap**2 + quantum * energy) / np.sqrt((energy + gap) * (energy + quantum + gap))
        return factor

    # Each substitution removes the two square roots that vanish at the ends of its integral.
    reach = np.arcsinh(np.sqrt(_CUTOFF * kt / quantum))
    above = gap + quantum * np.sinh(reach * _NODES) ** 2
    occupied = scipy.special.expit(-above / kt) - scipy.special.expit(-(above + quantum) / kt)
    below = gap - quantum * np.sin(math.pi / 2 * _NODES) ** 2
    return (
        4 / quantum * (reach * occupied * coherence(above)).mean(axis=1),
        math.pi / quantum * (np.tanh((below + quantum) / (2 * kt)) * coherence(below)).mean(axis=1),
    )


def quasiparticles(fr_hz: float, temperature_k: Reals, tc_k: float) -> tuple[Reals, Reals]:
    """Return the loss σ1/σ2, and the relative rise of the kinetic inductance. A thin film has α times each."""
    real, imaginary = conductivity(fr_hz, np.append(temperature_k, tc_k / 1000), tc_k)
    return real[:-1] / imaginary[:-1], imaginary[-1] / imaginary[:-1] - 1
