"""Passive two-ports, and joining them."""

import numpy as np

from cryocal.arrays import Complexes, Reals, elements, two_port


def join(first: Complexes, *rest: Complexes) -> Complexes:
    """Connect port 2 of each two-port to port 1 of the next, summing the reflections between them."""
    for second in rest:
        a11, a12, a21, a22 = elements(first)
        b11, b12, b21, b22 = elements(second)
        bounces = 1 / (1 - a22 * b11)
        first = two_port(
            a11 + a12 * b11 * a21 * bounces, a12 * b12 * bounces, b21 * a21 * bounces, b22 + b21 * a22 * b12 * bounces
        )
    return first


def flipped(s: Complexes) -> Complexes:
    return s[:, ::-1, ::-1]


def line(frequency_hz: Reals, delay_s: float, loss_db_at_18_ghz: float = 0.0, impedance: float = 1.0) -> Complexes:
    """Return a cable with skin loss. `impedance` is relative to 50 Ω."""
    passed = 10 ** (-loss_db_at_18_ghz * np.sqrt(frequency_hz / 18e9) / 20) * np.exp(
        -2j * np.pi * frequency_hz * delay_s
    )
    step = (impedance - 1) / (impedance + 1)
    bounces = 1 / (1 - (step * passed) ** 2)
    reflected, transmitted = step * (1 - passed**2) * bounces, passed * (1 - step**2) * bounces
    return two_port(reflected, transmitted, transmitted, reflected)


def connector(frequency_hz: Reals, reflection_at_18_ghz: float, contact_loss_at_18_ghz: float = 0.0) -> Complexes:
    """Return a small stray capacitance (an inductance if negative), followed by the contact resistance."""
    x = 1j * abs(reflection_at_18_ghz) * frequency_hz / 18e9
    r = contact_loss_at_18_ghz * np.sqrt(frequency_hz / 18e9) + 0j
    return join(lumped(x, -np.sign(reflection_at_18_ghz)), lumped(r, 1.0))


def lumped(half_size: Complexes, sign: float) -> Complexes:
    """Return an impedance in series (sign +1) or an admittance in shunt (-1), given half its normalised value."""
    passed = 1 / (1 + half_size)
    return two_port(sign * half_size * passed, passed, passed, sign * half_size * passed)


def ends(port_1: Complexes, port_2: Complexes) -> Complexes:
    """Return two terminations with nothing between them."""
    return two_port(port_1, np.zeros_like(port_1), np.zeros_like(port_1), port_2)
