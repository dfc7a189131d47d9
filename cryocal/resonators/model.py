"""The model of a trace, built from a geometry, a line shape and further terms.

    S = exp(g + jα + (slope - 2πjτ) x) [1 - m (κc + jκs) / (κi + κc + 2j (x - xr))]

x is the frequency from an origin, each κ is fr / Q in Hz, and κs = κc tan φ. m is 1 for a hanger and 2 for
a reflection. This is Probst's Eq. 1 with Pitten's real Qc, written so that the loss κi is itself a parameter.
A transmission peak has m = -1, no κs, and its leakage in place of the 1.

Every model begins with these eight parameters. Those of its parts follow, and are found by name.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.errors import InputError
from cryocal.resonators.geometry import GEOMETRIES, Geometry
from cryocal.resonators.line_shapes import LineShape
from cryocal.resonators.terms import LINEAR_SLOPE, Leakage, Term

_COMMON = ("log_gain", "phase_rad", "slope", "delay_s", "centre_hz", "internal_hz", "coupling_hz", "skew_hz")
LOG_GAIN, PHASE, SLOPE, DELAY, CENTRE, INTERNAL, COUPLING, SKEW = range(len(_COMMON))
LIMITED = {
    **dict.fromkeys(("fr_hz", "ql", "qi", "qc"), (0.0, math.inf)),
    "phi_rad": (-math.pi / 2, math.pi / 2),
    **dict.fromkeys(("delay_s", "gain_db", "kerr_shift_hz"), (-math.inf, math.inf)),
}
"""The quantities that can be held or bounded, with the range that each can have."""


class ResonatorModel(Protocol):
    """What least squares needs of a model."""

    @property
    def parameters(self) -> tuple[str, ...]: ...

    @property
    def free(self) -> list[int]:
        """The indices of the parameters that are fitted."""
        ...

    def response(self, p: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        """Return S and its derivative with respect to each parameter, as `(parameter, frequency)`."""
        ...


@dataclass(frozen=True)
class Limit:
    """The bounds of one quantity. If they are equal, it is held."""

    name: str
    low: float
    high: float

    def __post_init__(self) -> None:
        if self.name not in LIMITED:
            raise InputError(f"{self.name!r} cannot be held or bounded. Choose from {', '.join(LIMITED)}.")
        least, most = LIMITED[self.name]
        if not (self.low <= self.high and self.low < most and self.high > least):
            raise InputError(
                f"{self.name} cannot lie from {self.low:g} to {self.high:g}. "
                f"Give the lower value first, and stay between {least:g} and {most:g}."
            )


@dataclass(frozen=True)
class Model:
    mode: str = "hanger"
    sloping_background: bool = False
    varying_phi: bool = False
    lossy_coupler: bool = False
    delay_s: float | None = None
    """The cable delay if it is known. With None it is fitted."""
    thru_db: float | None = None
    """For a transmission, the level of |S21| with a thru in place of the resonator. Qi and Qc need it."""
    kerr: bool | None = None
    """Whether to fit Kerr nonlinearity. With None the data decide."""
    isolation_db: float | None = None
    """How far the signal that leaks past the resonator lies below the wanted one."""
    limits: tuple[Limit, ...] = ()
    line_shape: LineShape | None = None
    terms: tuple[Term, ...] = ()
    magnitude_noise: float | None = None
    """For a trace without phase, the noise in one quadrature, which lifts the bottom of a dip. Otherwise None."""

    def __post_init__(self) -> None:
        if self.mode not in GEOMETRIES:
            raise InputError(f"There is no mode called {self.mode!r}. Choose from {', '.join(GEOMETRIES)}.")
        if self.varying_phi and self.mode not in ("hanger", "erm"):
            raise InputError(f"A φ that varies over the band belongs to a hanger's junction, not to a {self.mode}.")
        if self.varying_phi and self.sloping_background:
            raise InputError("A varying φ and a sloping background look alike in the data. Choose one.")
        if self.lossy_coupler and self.geometry.trace_name == "S21":
            raise InputError("S21 alone cannot tell a lossy coupler from internal loss. Use the mode erm.")
        if self.delay_s is not None and not math.isfinite(self.delay_s):
            raise InputError(f"The delay must be a number of seconds, not {self.delay_s!r}.")
        if self.thru_db is not None and not abs(self.thru_db) < 300:
            raise InputError(f"The level of the thru must be a number of dB, not {self.thru_db!r}.")
        if self.isolation_db is not None and not 0 < self.isolation_db < 300:
            raise InputError(f"The isolation is {self.isolation_db:g} dB. Give it as a positive number, as in 15 dB.")
        for limit in self.limits:
            if self.geometry.is_peak and limit.name in ("qi", "qc", "phi_rad", "gain_db"):
                raise InputError(
                    f"{limit.name} cannot be held or bounded for a peak. Use ql, or the level of the thru."
                )

    @property
    def geometry(self) -> Geometry:
        return GEOMETRIES[self.mode]

    @property
    def depth(self) -> int:
        return self.geometry.depth

    @property
    def has_phase(self) -> bool:
        return self.magnitude_noise is None

    @property
    def thru_level(self) -> float:
        return 1.0 if self.thru_db is None else 10 ** (self.thru_db / 20)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        names = [*_COMMON, *(self.line_shape.parameters if self.line_shape else ())]
        if self.varying_phi and self.mode == "hanger":
            names.append("phi_slope")
        return (*names, *(name for term in self._all_terms for name in term.parameters))

    @cached_property
    def free(self) -> list[int]:
        held = set() if self.sloping_background and LINEAR_SLOPE not in self.parameters else {"slope"}
        if self.delay_s is not None:
            held.add("delay_s")
        if self.geometry.is_peak:  # the gain and the phase stand for these, and `rates` separates them
            held |= {"coupling_hz", "skew_hz"}
        if not self.has_phase:
            held |= {"phase_rad", "delay_s", *(name for name in self.parameters if name.endswith("_phase"))}
        return [index for index, name in enumerate(self.parameters) if name not in held]

    @cached_property
    def _all_terms(self) -> list[Term]:
        leakage: list[Term] = [Leakage()] if self.geometry.is_peak else []
        return sorted([*leakage, *self.terms], key=lambda term: term.role != "added")

    def place_of(self, part: Term | LineShape) -> slice:
        """Return where a part's values are among the parameters."""
        first = self.parameters.index(part.parameters[0])
        return slice(first, first + len(part.parameters))

    def named(self, p: Reals) -> dict[str, float]:
        return dict(zip(self.parameters, p.tolist(), strict=True))

    def vector(self, values: Mapping[str, float]) -> Reals:
        """Return the parameters from their names. Those that are not named are zero."""
        return np.array([values.get(name, 0.0) for name in self.parameters])

    def background(self, p: Reals, offset_hz: Reals) -> Complexes:
        """Return the environment, with any bend and ripple."""
        factor = environment(p, offset_hz)
        for term in self.terms:
            if term.role == "background":
                factor = factor * term.evaluate(p[self.place_of(term)], offset_hz)[0]
        return factor

    def radius(self, p: Reals) -> float:
        """Return the radius of the resonance circle, in the units of the data."""
        strength_hz = np.hypot(p[COUPLING], p[SKEW])
        return float(np.exp(p[LOG_GAIN]) * abs(self.depth) * strength_hz / np.float64(2 * linewidth_hz(p)))

    def rates(self, p: Reals) -> tuple[Reals, Reals]:
        """Return κi and κc in Hz, and their derivatives as `(rate, parameter)`. A peak has equal ports."""
        derivatives = np.zeros((2, len(p)))
        derivatives[0, INTERNAL] = derivatives[1, COUPLING] = 1
        if not self.geometry.is_peak:
            return p[INTERNAL : COUPLING + 1], derivatives
        coupling_hz = p[COUPLING] * np.exp(p[LOG_GAIN] + p[SLOPE] * p[CENTRE]) / self.thru_level
        derivatives[:, LOG_GAIN] = -coupling_hz, coupling_hz
        derivatives[:, SLOPE] = derivatives[:, LOG_GAIN] * p[CENTRE]
        derivatives[:, CENTRE] = derivatives[:, LOG_GAIN] * p[SLOPE]
        derivatives[:, COUPLING] = 1 - coupling_hz / p[COUPLING], coupling_hz / p[COUPLING]
        return np.array([linewidth_hz(p) - coupling_hz, coupling_hz]), derivatives

    def response(self, p: Reals, offset_hz: Reals) -> tuple[Complexes, Complexes]:
        """Return S and its derivative with respect to each parameter, as `(parameter, frequency)`."""
        env, jacobian = environment(p, offset_hz), np.zeros((len(p), len(offset_hz)), complex)
        s = self._resonance(p, offset_hz, env, jacobian)
        if "phi_slope" in self.parameters:
            s += _turn_of_junction(p, self.parameters.index("phi_slope"), offset_hz, env, jacobian)
        for term in self._all_terms:
            place = self.place_of(term)
            value, derivatives = term.evaluate(p[place], offset_hz)
            if term.role == "added":
                s, jacobian[place] = s + env * value, env * derivatives
            else:
                jacobian[CENTRE : place.start] *= value
                s, jacobian[place] = s * value, s * derivatives
        jacobian[LOG_GAIN] = s
        np.multiply(s, 1j, out=jacobian[PHASE])
        np.multiply(np.multiply(s, offset_hz, out=jacobian[SLOPE]), -2j * np.pi, out=jacobian[DELAY])
        if self.magnitude_noise is None:
            return s, jacobian
        magnitude: Reals = np.sqrt(np.abs(s) ** 2 + self.magnitude_noise**2) + 1e-300
        return magnitude.astype(complex), (jacobian * (s.conj() / magnitude)).real.astype(complex)

    def _resonance(self, p: Reals, offset_hz: Reals, env: Complexes, jacobian: Complexes) -> Complexes:
        """Return the resonance on its direct path, and write its derivatives into `jacobian`."""
        depth = self.depth
        if self.line_shape is None:
            shape = lorentzian(p, offset_hz)
        else:
            place = self.place_of(self.line_shape)
            detuning_hz, slopes = self.line_shape.detuning(p[place], offset_hz - p[CENTRE], linewidth_hz(p))
            shape = np.reciprocal(linewidth_hz(p) + 2j * detuning_hz)
        unit = env * shape
        resonant = unit * (depth * complex(p[COUPLING], p[SKEW]))
        d_loss = np.multiply(resonant, shape, out=jacobian[INTERNAL])
        np.multiply(d_loss, -2j, out=jacobian[CENTRE])
        if self.line_shape is not None:
            by_detuning = -jacobian[CENTRE]
            jacobian[CENTRE] *= slopes[0]
            d_loss += by_detuning * slopes[1]
            jacobian[place] = by_detuning * slopes[2:]
        np.subtract(d_loss, unit if depth == 1 else depth * unit, out=jacobian[COUPLING])
        np.multiply(unit, -1j * depth, out=jacobian[SKEW])
        return -resonant if depth < 0 else env - resonant


def _turn_of_junction(p: Reals, index: int, offset_hz: Reals, env: Complexes, jacobian: Complexes) -> Complexes:
    """Return the change in S from a φ that varies, and add its derivatives to `jacobian`.

    This is Pitten's Eq. 15: the differential mode turns, and the resonant term stays as it is.
    """
    detuning_hz, tan_phi = offset_hz - p[CENTRE], p[SKEW] / p[COUPLING]
    turned = np.exp(-2j * p[index] * detuning_hz)
    change = env * (turned - 1) / 2
    d_angle = -1j * (1 - 1j * tan_phi) * env * turned
    jacobian[index] = d_angle * detuning_hz
    jacobian[CENTRE] -= d_angle * p[index]
    jacobian[SKEW] -= 1j * change / p[COUPLING]
    jacobian[COUPLING] += 1j * change * tan_phi / p[COUPLING]
    total: Complexes = (1 - 1j * tan_phi) * change
    return total


def linewidth_hz(p: Reals) -> float:
    return float(p[INTERNAL] + p[COUPLING])


def lorentzian(p: Reals, offset_hz: Reals) -> Complexes:
    """Return 1 / (κ + 2j (x - xr))."""
    shape: Complexes = np.reciprocal(2j * offset_hz + complex(linewidth_hz(p), -2 * p[CENTRE]))
    return shape


def environment(p: Reals, offset_hz: Reals) -> Complexes:
    level = np.exp(p[LOG_GAIN] + p[SLOPE] * offset_hz if p[SLOPE] else p[LOG_GAIN])
    factor: Complexes = level * phasor(p[PHASE] - 2 * np.pi * p[DELAY] * offset_hz)
    return factor


def response(p: Reals, offset_hz: Reals, model: ResonatorModel) -> tuple[Complexes, Complexes]:
    return model.response(p, offset_hz)


def parameters_of(background: complex, residue: complex, pole_hz: complex, delay_s: float, model: Model) -> Reals:
    """Return the parameters of S = exp(-2πjτx) [background + residue / (κ + 2j (x - xr))].

    The pole is xr + jκ/2.
    """
    p, gain = np.zeros(len(model.parameters)), np.complex128(background)
    if model.geometry.is_peak:
        gain = model.thru_level * np.exp(1j * np.angle(residue))
        p[model.place_of(Leakage())] = (background / gain).real, (background / gain).imag
    log_gain, strength_hz = np.log(gain), -residue / (gain * model.depth)
    p[LOG_GAIN], p[PHASE], p[DELAY], p[CENTRE] = log_gain.real, log_gain.imag, delay_s, pole_hz.real
    p[INTERNAL], p[COUPLING], p[SKEW] = 2 * pole_hz.imag - strength_hz.real, strength_hz.real, strength_hz.imag
    return p
