"""What the bench needs of each kind of instrument.

This module is public: a lab's own driver fits one of these, as docs/development/own-driver.md describes.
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
    """Whether the test set can measure switch terms, so that they should be set up."""
    source_attenuation_db: float | None = None
    """The setting of the source attenuator, or None to let the analyser choose."""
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
    """What an analyser reports about its limits. A limit that it does not report is None."""

    options: str
    lowest_hz: float | None
    highest_hz: float | None
    most_points: float | None
    lowest_power_dbm: float | None
    highest_power_dbm: float | None
    attenuator_is_held: bool
    """Whether the source attenuator is fixed. If so, the power limits hold for its present setting only."""
    rf_on: bool


class Analyser(Instrument, Protocol):
    def capabilities(self) -> AnalyserLimits | None:
        """Ask for the analyser's limits, and change no setting."""

    def rf_off(self) -> None:
        """Switch the source off and confirm it."""

    def rf_is_on(self) -> bool: ...

    def configure(self, settings: SweepSettings) -> None:
        """Set up from any state with RF off, or raise `SettingError`. Sends nothing if that is done already."""

    def forget_setup(self) -> None:
        """Make the next sweep set everything up again. This sends nothing."""

    def measure(self, settings: SweepSettings, *, switch_terms: bool = False) -> SweepData:
        """Switch RF on and take one fresh, fully averaged sweep."""


@dataclass(frozen=True)
class Tone:
    """What a signal generator gives at its connector."""

    frequency_hz: float
    power_dbm: float

    def __str__(self) -> str:
        return f"{self.frequency_hz / 1e9:.10g} GHz at {self.power_dbm:g} dBm"

    def matches(self, other: "Tone") -> bool:
        """Return whether the two differ by no more than a generator's rounding."""
        return abs(self.frequency_hz - other.frequency_hz) <= 1 and abs(self.power_dbm - other.power_dbm) <= 0.011


class Pump(Instrument, Protocol):
    """A generator of one steady tone, such as the pump of a parametric amplifier."""

    def limits(self) -> tuple[Tone, Tone]:
        """Ask for the lowest and the highest frequency and power, and change no setting."""

    def rf_off(self) -> None:
        """Switch the output off and confirm it."""

    def rf_is_on(self) -> bool: ...

    def configure(self, tone: Tone) -> None:
        """Set up from any state and leave the output off, or raise `SettingError`."""

    def rf_on(self) -> None:
        """Switch the output on and confirm it."""

    def tone(self) -> Tone:
        """Read back the tone that is set, without any offset that the display adds."""


class Attenuator(Instrument, Protocol):
    """A programmable attenuator with one channel for each input line. All channels are set alike."""

    def most_db(self) -> float: ...

    def set_db(self, attenuation_db: float) -> None:
        """Set every channel and confirm it, or raise `SettingError`."""

    def settings_db(self) -> list[float]:
        """Read back the setting of each channel."""


class Pulser(Instrument, Protocol):
    """Drives the coils of latching switches. Each call returns once its pulse is over, and none is ever repeated."""

    def believes_closed(self, channel: int) -> int | None:
        """Return the way that the pulser last closed: 0 for none, and None if it keeps no such record."""

    def open_all(self, channel: int) -> None: ...

    def open_way(self, channel: int, way: int) -> None: ...

    def close_way(self, channel: int, way: int) -> None: ...

    def release(self) -> None:
        """Make sure that no coil is energised, from any state, and pulse nothing."""


@dataclass(frozen=True)
class Rail:
    """One supply output, and the limits of the load that is connected to it."""

    channel: int
    max_voltage_v: float
    current_limit_a: float
    ramp_step_v: float
    ramp_rate_v_per_s: float


class Supply(Instrument, Protocol):
    def ramp_to(self, rail: Rail, voltage_v: float) -> None:
        """Set the current and voltage limits, then ramp from the present voltage."""

    def ramp_off(self, rail: Rail) -> None:
        """Ramp to zero from wherever the output is, then switch it off."""

    def voltage_v(self, rail: Rail) -> float:
        """Return the measured voltage, not the set point."""

    def current_a(self, rail: Rail) -> float: ...

    def fault(self, rail: Rail) -> str | None:
        """Return why the output does not hold its set voltage, or None if it does."""


class CoilSupply(Protocol):
    """A supply that times a pulse by itself."""

    def arm_pulse(self, channel: int, voltage_v: float, current_limit_a: float, length_s: float) -> None:
        """Prepare a pulse. Leave the output off, and confirm that."""

    def fire_pulse(self, channel: int, length_s: float) -> None:
        """Send the prepared pulse once, and return when it is over."""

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
        """Return the temperature, or None if the reading is invalid or stale."""


class Heater(Protocol):
    """A temperature controller that can also regulate."""

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        """Regulate at this temperature, and confirm it. Raise before heating if the loop is set up wrongly."""

    def heater_off(self, output: int) -> None:
        """Switch the heater off from any state, and confirm it."""
