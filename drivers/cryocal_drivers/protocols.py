"""What the bench needs of each kind of instrument.

This module is public: a lab's own driver fits one of these, as docs/drivers.md describes.
Making a driver sends nothing. `identify` comes first, changes nothing, and raises for a wrong model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray


class Instrument(Protocol):
    def identify(self) -> str: ...


@dataclass(frozen=True)
class SweepSettings:
    start_hz: float
    stop_hz: float
    points: int
    power_dbm: float
    if_bandwidth_hz: float
    averages: int
    switch_terms: bool
    """Whether the test set has meaningful switch terms to set up."""
    source_attenuation_db: float | None = None
    """Left to the analyser, unless given."""
    segments: tuple[tuple[float, float, int], ...] | None = None
    """The start and stop in Hz and the number of points of each segment, in ascending order.

    Together they match `start_hz`, `stop_hz` and `points`. A driver that has no segment sweep may ignore them.
    """
    parameters: tuple[str, ...] = ("S11", "S21", "S12", "S22")
    """The S-parameters to measure. A driver may ignore this and measure all four."""


class Readback(TypedDict, total=False):
    """The settings of a sweep as the analyser reports them.

    A driver must give `power_dbm`. The bench fills in whatever else is left out from the request.
    """

    start_hz: float
    stop_hz: float
    points: float
    power_dbm: float
    port_2_power_dbm: float
    if_bandwidth_hz: float
    averaging: float
    """1 if averaging is on, and otherwise 0."""
    averages: float
    correction: float
    """1 if the analyser's own error correction is on. It should be 0."""
    source_attenuation_db: float
    receiver_a_attenuation_db: float
    receiver_b_attenuation_db: float


@dataclass(frozen=True)
class SweepData:
    frequency_hz: NDArray[np.float64]
    s: NDArray[np.complex128]
    """Uncorrected, (frequency, 2, 2); `s[:, 1, 0]` is S21. What was not measured is NaN."""
    switch_terms: tuple[NDArray[np.complex128], NDArray[np.complex128]] | None
    """Forward (a2/b2) and reverse (a1/b1). The term of a direction that was not driven is NaN."""
    readback: Readback | Mapping[str, float]
    """The settings as the analyser reports them. Keys beyond those of `Readback` are stored too."""


@dataclass(frozen=True)
class AnalyserLimits:
    """None where the analyser does not say."""

    options: str
    lowest_hz: float | None
    highest_hz: float | None
    most_points: float | None
    lowest_power_dbm: float | None
    highest_power_dbm: float | None
    attenuator_is_held: bool
    """The limits of the power are then those of its present setting."""
    rf_on: bool


class Analyser(Instrument, Protocol):
    def capabilities(self) -> AnalyserLimits | None:
        """By questions alone."""

    def rf_off(self) -> None:
        """Switch the source off and confirm it."""

    def rf_is_on(self) -> bool: ...

    def configure(self, settings: SweepSettings) -> None:
        """Set up from any state with RF off, or raise `SettingError`. Sends nothing if that is done already."""

    def forget_setup(self) -> None:
        """Set everything up afresh for the next sweep. Sends nothing."""

    def measure(self, settings: SweepSettings, *, switch_terms: bool = False) -> SweepData:
        """Switch RF on and take one fresh, fully averaged sweep."""


class Pulser(Instrument, Protocol):
    """Drives the coils of latching switches. Each call returns once its pulse is over, and none is ever repeated."""

    def believes_closed(self, channel: int) -> int | None:
        """The way that the pulser itself last closed; 0 for none, None if it keeps no such record."""

    def open_all(self, channel: int) -> None: ...

    def open_way(self, channel: int, way: int) -> None: ...

    def close_way(self, channel: int, way: int) -> None: ...

    def release(self) -> None:
        """Make sure that no coil is energised, from any state, and pulse nothing."""


@dataclass(frozen=True)
class Rail:
    """One supply output, and the limits of what hangs on it."""

    channel: int
    max_voltage_v: float
    current_limit_a: float
    ramp_step_v: float
    ramp_rate_v_per_s: float


class Supply(Instrument, Protocol):
    def ramp_to(self, rail: Rail, voltage_v: float) -> None:
        """Arm the limits and ramp from wherever the output is."""

    def ramp_off(self, rail: Rail) -> None:
        """Ramp to zero from wherever the output is, then switch it off."""

    def voltage_v(self, rail: Rail) -> float:
        """Measured, not the set point."""

    def current_a(self, rail: Rail) -> float: ...

    def fault(self, rail: Rail) -> str | None:
        """Why the output is not holding its set voltage, if it is not."""


class CoilSupply(Protocol):
    """A supply that times a pulse by itself."""

    def arm_pulse(self, channel: int, voltage_v: float, current_limit_a: float, length_s: float) -> None:
        """Leaves the output off, and confirms that."""

    def fire_pulse(self, channel: int, length_s: float) -> None: ...

    def end_pulse(self, channel: int) -> None:
        """Switch the output off from any state, and confirm it."""


class Stage(Instrument, Protocol):
    def travel_deg(self) -> tuple[float, float]: ...

    def home(self) -> None:
        """Make the stage ready to move, homing it only if it has lost its reference."""

    def move_to(self, angle_deg: float) -> None:
        """Return once the stage stands still."""

    def position_deg(self) -> float: ...

    def stop(self) -> None: ...


class Thermometer(Instrument, Protocol):
    def temperature_k(self) -> float | None:
        """None if the reading is invalid or stale."""


class Heater(Protocol):
    """A thermometer's controller that also holds a temperature."""

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        """Regulate at this temperature, and confirm it. Raises before any heat flows if the loop is not fit for it."""

    def heater_off(self, output: int) -> None:
        """From any state, and confirm it."""
