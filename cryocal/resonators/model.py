"""The line shape, and its derivatives.

    S = exp(g + jα + (slope - 2πjτ) x) [1 - m (κc + jκs) / (κi + κc + 2j (x - xr))]

x is the frequency from an origin, each κ is fr / Q in Hz, and κs = κc tan φ. m is 1 for a hanger and 2 for
a reflection. This is Probst's Eq. 1 with Pitten's real Qc, written so that the loss κi is itself a parameter.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Reals, phasor
from cryocal.errors import InputError

LOG_GAIN, PHASE, SLOPE, DELAY, CENTRE, INTERNAL, COUPLING, SKEW, PHI_SLOPE = range(PARAMETERS := 9)
MODES = ("hanger", "reflection", "erm")


@dataclass(frozen=True)
class Model:
    mode: str = "hanger"
    sloping_background: bool = False
    varying_phi: bool = False
    lossy_coupler: bool = False
    delay_s: float | None = None
    """The cable delay if it is known. With None it is fitted."""

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f"There is no mode called {self.mode!r}. Choose from {', '.join(MODES)}.")
        if self.varying_phi and self.mode == "reflection":
            raise InputError("A φ that varies over the band belongs to a hanger's junction, not to a reflection.")
        if self.varying_phi and self.sloping_background:
            raise InputError("A varying φ and a sloping background look alike in the data. Choose one.")
        if self.lossy_coupler and self.mode == "hanger":
            raise InputError("S21 alone cannot tell a lossy coupler from internal loss. Use the mode erm.")
        if self.delay_s is not None and not math.isfinite(self.delay_s):
            raise InputError(f"The delay must be a number of seconds, not {self.delay_s!r}.")

    @property
    def depth(self) -> int:
        return 1 if self.mode == "hanger" else 2

    @cached_property
    def free(self) -> list[int]:
        optional = {
            SLOPE: self.sloping_background,
            DELAY: self.delay_s is None,
            PHI_SLOPE: self.varying_phi and self.mode == "hanger",
        }
        return [index for index in range(PARAMETERS) if optional.get(index, True)]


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


def response(p: Reals, offset_hz: Reals, model: Model) -> tuple[Complexes, Complexes]:
    """Return S and its derivative with respect to each parameter, as `(parameter, frequency)`."""
    env, shape = environment(p, offset_hz), lorentzian(p, offset_hz)
    jacobian = np.zeros((PARAMETERS, len(offset_hz)), complex)
    unit = env * shape
    resonant = unit * (model.depth * complex(p[COUPLING], p[SKEW]))
    s = env - resonant
    d_loss = np.multiply(resonant, shape, out=jacobian[INTERNAL])
    np.multiply(d_loss, -2j, out=jacobian[CENTRE])
    np.subtract(d_loss, unit if model.depth == 1 else model.depth * unit, out=jacobian[COUPLING])
    np.multiply(unit, -1j * model.depth, out=jacobian[SKEW])
    if PHI_SLOPE in model.free:
        # Pitten's Eq. 15: the differential mode turns, and the resonant term stays as it is.
        detuning_hz, tan_phi = offset_hz - p[CENTRE], p[SKEW] / p[COUPLING]
        turned = np.exp(-2j * p[PHI_SLOPE] * detuning_hz)
        change = env * (turned - 1) / 2
        s += (1 - 1j * tan_phi) * change
        d_angle = -1j * (1 - 1j * tan_phi) * env * turned
        jacobian[PHI_SLOPE] = d_angle * detuning_hz
        jacobian[CENTRE] -= d_angle * p[PHI_SLOPE]
        jacobian[SKEW] -= 1j * change / p[COUPLING]
        jacobian[COUPLING] += 1j * change * tan_phi / p[COUPLING]
    jacobian[LOG_GAIN] = s
    np.multiply(s, 1j, out=jacobian[PHASE])
    np.multiply(np.multiply(s, offset_hz, out=jacobian[SLOPE]), -2j * np.pi, out=jacobian[DELAY])
    return s, jacobian


def parameters_of(background: complex, residue: complex, pole_hz: complex, delay_s: float, model: Model) -> Reals:
    """Return the parameters of S = exp(-2πjτx) [background + residue / (κ + 2j (x - xr))].

    The pole is xr + jκ/2.
    """
    p = np.zeros(PARAMETERS)
    log_gain, strength_hz = np.log(np.complex128(background)), -residue / np.complex128(background * model.depth)
    p[LOG_GAIN], p[PHASE], p[DELAY], p[CENTRE] = log_gain.real, log_gain.imag, delay_s, pole_hz.real
    p[INTERNAL], p[COUPLING], p[SKEW] = 2 * pole_hz.imag - strength_hz.real, strength_hz.real, strength_hz.imag
    return p
