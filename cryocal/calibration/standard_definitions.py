"""What a standard is taken to be: ideal, a model with kit coefficients, or data."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, two_port
from cryocal.calibration.grids import describe_grid
from cryocal.calibration.impedance import NOMINAL_LINE_OHM
from cryocal.errors import InputError
from cryocal.units import frequency_text

IDEAL_KINDS = ("short", "open", "load", "thru")
_LARGEST_INTERPOLATION_ERROR = 0.05


class Definition(Protocol):
    @property
    def source(self) -> str:
        """The name of the definition in messages."""

    def covers(self, frequency_hz: Reals) -> Mask:
        """Return where the standard is defined."""

    def on(self, frequency_hz: Reals) -> Complexes:
        """Return S as `(frequency, port, port)`, or raise InputError if it is not defined everywhere."""

    def error(self, frequency_hz: Reals) -> Reals:
        """Return the rms of the complex error of S, as far as it is known."""


@dataclass(frozen=True)
class ModelDefinition:
    """A termination behind an offset line, with the coefficients of a kit's data sheet in SI units.

    The model is that of Keysight's application note 1287-11. Without coefficients the standard is ideal.
    """

    kind: str
    """One of short, open, load and thru. A thru is the offset line alone."""
    delay_s: float = 0.0
    """The one-way delay of the offset."""
    loss_ohm_per_s: float = 0.0
    """The loss of the offset at 1 GHz."""
    offset_ohm: float = NOMINAL_LINE_OHM
    capacitance: tuple[float, ...] = ()
    """C0 to C3 of an open, in F, F/Hz, F/Hz² and F/Hz³."""
    inductance: tuple[float, ...] = ()
    """L0 to L3 of a short or load, in H, H/Hz, H/Hz² and H/Hz³."""
    load_ohm: float = NOMINAL_LINE_OHM
    uncertainty: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in IDEAL_KINDS:
            raise InputError(f"A standard cannot be a {self.kind!r}. Use one of {', '.join(IDEAL_KINDS)}.")
        sizes = (self.loss_ohm_per_s, self.offset_ohm, self.load_ohm, self.uncertainty)
        if not all(map(math.isfinite, (self.delay_s, *sizes, *self.capacitance, *self.inductance))):
            raise InputError(f"The coefficients of the {self.kind} must be finite numbers.")
        if min(sizes) < 0 or self.offset_ohm == 0:
            raise InputError(f"The {self.kind} needs an impedance above 0, and no negative loss or uncertainty.")
        if any(self.capacitance) and self.kind != "open":
            raise InputError(f"C0 to C3 describe an open, not a {self.kind}. Leave them out.")
        if any(self.inductance) and self.kind not in ("short", "load"):
            raise InputError(f"L0 to L3 describe a short or a load, not the {self.kind}. Leave them out.")

    @property
    def source(self) -> str:
        return f"the {self.kind}"

    def covers(self, frequency_hz: Reals) -> Mask:
        return np.ones(len(frequency_hz), bool)

    def error(self, frequency_hz: Reals) -> Reals:
        return np.full(len(frequency_hz), self.uncertainty)

    def on(self, frequency_hz: Reals) -> Complexes:
        frequency_hz = np.maximum(frequency_hz, 1e-3)  # the skin-effect impedance has no value at 0 Hz
        omega = 2 * np.pi * frequency_hz
        skin_ohm_per_s = (1 + 1j) * self.loss_ohm_per_s * np.sqrt(frequency_hz / 1e9) / 2
        line_ohm = self.offset_ohm - 1j * skin_ohm_per_s / omega
        passage = np.exp(-self.delay_s * (1j * omega + skin_ohm_per_s / self.offset_ohm))
        step = (line_ohm - NOMINAL_LINE_OHM) / (line_ohm + NOMINAL_LINE_OHM)
        bounces = 1 - (step * passage) ** 2
        s11, s21 = step * (1 - passage**2) / bounces, passage * (1 - step**2) / bounces
        if self.kind == "thru":
            return two_port(s11, s21, s21, s11)
        end = self._termination(frequency_hz)
        reflection: Complexes = s11 + s21**2 * end / (1 - s11 * end)
        return reflection[:, None, None]

    def _termination(self, frequency_hz: Reals) -> Complexes:
        coefficients = self.capacitance if self.kind == "open" else self.inductance
        reactive: Complexes = 2j * np.pi * frequency_hz * np.polyval(coefficients[::-1] or [0.0], frequency_hz)
        if self.kind == "open":
            return -_reflection(reactive * NOMINAL_LINE_OHM)  # of an admittance
        return _reflection((reactive + (self.load_ohm if self.kind == "load" else 0)) / NOMINAL_LINE_OHM)


def _reflection(normalised_impedance: Complexes) -> Complexes:
    return np.asarray((normalised_impedance - 1) / (normalised_impedance + 1), complex)


@dataclass(frozen=True, eq=False)
class DataDefinition:
    """A standard given by data, which is interpolated linearly in its real and imaginary parts."""

    source: str
    frequency_hz: Reals
    s: Complexes
    """`(frequency, 1, 1)` or `(frequency, 2, 2)`."""
    uncertainty: float | Reals = 0.0
    """The rms of the complex error, as one number or one for each frequency."""

    def covers(self, frequency_hz: Reals) -> Mask:
        slack_hz = 1e-9 * self.frequency_hz[-1]
        low_hz, high_hz = float(self.frequency_hz[0] - slack_hz), float(self.frequency_hz[-1] + slack_hz)
        return (frequency_hz >= low_hz) & (frequency_hz <= high_hz)

    def on(self, frequency_hz: Reals) -> Complexes:
        if not self.covers(frequency_hz).all():
            raise InputError(
                f"{self.source} has {describe_grid(self.frequency_hz)}, and is needed from "
                f"{frequency_text(frequency_hz.min())} to {frequency_text(frequency_hz.max())}. "
                "A definition is never extrapolated. Use a narrower band."
            )
        if np.median(self._interpolation_error(frequency_hz)) > _LARGEST_INTERPOLATION_ERROR:
            raise InputError(f"{self.source} changes too much between its points to be interpolated. Give more points.")
        columns = [np.interp(frequency_hz, self.frequency_hz, each) for each in self.s.reshape(len(self.s), -1).T]
        return np.column_stack(columns).reshape(-1, *self.s.shape[1:]).astype(complex)

    def error(self, frequency_hz: Reals) -> Reals:
        stated = np.interp(frequency_hz, self.frequency_hz, np.broadcast_to(self.uncertainty, self.frequency_hz.shape))
        error: Reals = np.hypot(stated, self._interpolation_error(frequency_hz))
        return error

    @np.errstate(all="ignore")
    def _interpolation_error(self, frequency_hz: Reals) -> Reals:
        """Estimate the error of a straight line between two points from the curvature of the data."""
        own_hz = self.frequency_hz
        if len(own_hz) < 3:
            return np.zeros(len(frequency_hz))
        slopes = np.diff(self.s, axis=0) / np.diff(own_hz)[:, None, None]
        bends = np.pad(np.abs(np.diff(slopes, axis=0)).max(axis=(1, 2)) / (own_hz[2:] - own_hz[:-2]), 1, mode="edge")
        left = np.clip(np.searchsorted(own_hz, frequency_hz) - 1, 0, len(own_hz) - 2)
        distances = np.abs((frequency_hz - own_hz[left]) * (own_hz[left + 1] - frequency_hz))
        error: Reals = np.nan_to_num(np.minimum(bends[left], bends[left + 1]) * distances)
        return error
