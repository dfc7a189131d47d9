"""What a trace may hold beside its resonance: leakage, a background that is not flat, and other resonances."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Protocol

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.resonators.line_shapes import LineShape

Role = Literal["added", "factor", "background"]
LINEAR_SLOPE = "linear_slope"
"""The parameter that takes the place of the slope in dB."""
RESONANCE = ("centre_hz", "linewidth_hz", "coupling_hz", "skew_hz")
"""The first values of a `Neighbour`. Those of its line shape follow."""


class Term(Protocol):
    @property
    def role(self) -> Role:
        """Whether it is added to the resonance or multiplies it. A background multiplies it, and is 1 at x = 0."""
        ...

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of its values. One that ends in `_phase` does not change the magnitude of the trace."""
        ...

    def evaluate(self, values: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        """Return the term, and its derivative by each value as `(value, frequency)`."""
        ...


@dataclass(frozen=True)
class Leakage:
    """A constant path past a transmission resonator."""

    role: ClassVar[Role] = "added"
    parameters: ClassVar[tuple[str, ...]] = ("leakage_re", "leakage_im")

    def evaluate(self, values: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        ones = np.ones(len(offset_hz), complex)
        return complex(*values) * ones, np.array([ones, 1j * ones])


@dataclass(frozen=True)
class Bend:
    """A background whose phase is a polynomial, as is its magnitude: in dB, or else on a linear scale.

    The gain, the phase and the delay are the lowest degrees. So is the slope, which is in dB.
    """

    degree: int
    low_hz: float
    high_hz: float
    is_linear: bool = False
    role: ClassVar[Role] = "background"

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        names = [f"bend_{degree}_{part}" for degree in range(2, self.degree + 1) for part in ("gain", "phase")]
        return (*names, LINEAR_SLOPE) if self.is_linear else tuple(names)

    def evaluate(self, values: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        position = (2 * np.append(offset_hz, 0.0) - self.low_hz - self.high_hz) / (self.high_hz - self.low_hz)
        polynomials = np.polynomial.chebyshev.chebvander(position, self.degree).T[1:]
        basis = polynomials[:, :-1] - polynomials[:, -1:]
        of_phase, of_gain = basis[1:], np.roll(basis, -1, axis=0) if self.is_linear else basis[1:]
        turn, gain = phasor(values[1::2] @ of_phase), values[::2] @ of_gain
        factor = turn * (1 + gain if self.is_linear else np.exp(gain))
        derivatives = np.empty((len(values), len(offset_hz)), complex)
        derivatives[::2], derivatives[1::2] = of_gain * (turn if self.is_linear else factor), of_phase * (1j * factor)
        return factor, derivatives


@dataclass(frozen=True)
class Ripple:
    """A standing wave in the cables: a periodic background. Multiple echoes give it harmonics."""

    number: int
    harmonics: int = 1
    role: ClassVar[Role] = "background"

    @property
    def parameters(self) -> tuple[str, ...]:
        waves = [f"{wave}{harmonic}" for harmonic in range(1, self.harmonics + 1) for wave in ("cos", "sin")]
        names = ["delay_s", *(f"{wave}_{part}" for wave in waves for part in ("gain", "phase"))]
        return tuple(f"ripple_{self.number}_{name}" for name in names)

    def evaluate(self, values: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        turning = 2 * np.pi * np.outer(np.arange(1, self.harmonics + 1), offset_hz)
        cos, sin = np.cos(values[0] * turning), np.sin(values[0] * turning)
        of_cos, of_sin = values[1::4] + 1j * values[2::4], values[3::4] + 1j * values[4::4]
        derivatives = np.empty((len(values), len(offset_hz)), complex)
        derivatives[0] = of_sin @ (turning * cos) - of_cos @ (turning * sin)
        derivatives[1::4], derivatives[3::4] = cos - 1, sin
        derivatives[2::2] = 1j * derivatives[1::2]
        return 1 + of_cos @ (cos - 1) + of_sin @ sin, derivatives


@dataclass(frozen=True)
class Neighbour:
    """Another resonance. Dips multiply, which keeps each one's own zero and so its Qi. Peaks add."""

    number: int
    depth: int
    line_shape: LineShape | None = None

    @property
    def role(self) -> Role:
        return "added" if self.depth < 0 else "factor"

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        own = self.line_shape.parameters if self.line_shape else ()
        return tuple(f"neighbour_{self.number}_{name}" for name in (*RESONANCE, *own))

    def evaluate(self, values: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        detuning_hz, slopes = offset_hz - values[0], np.array([[1.0], [0.0]])
        if self.line_shape is not None:
            detuning_hz, slopes = self.line_shape.detuning(values[4:], detuning_hz, values[1])
        shape = 1 / (values[1] + 2j * detuning_hz)
        unit = -self.depth * shape
        resonant = complex(*values[2:4]) * unit
        by_width = -resonant * shape
        by_drive, more_by_width, *by_own = 2j * by_width * slopes
        derivatives = np.array([-by_drive, by_width + more_by_width, unit, 1j * unit, *by_own])
        return (resonant if self.role == "added" else 1 + resonant), derivatives
