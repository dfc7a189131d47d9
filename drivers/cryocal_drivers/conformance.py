"""Tests that every driver must pass, as functions that raise `AssertionError`. This module is public.

All but `check_identify` operate the instrument. Use them on a simulation of it, or warm with a dummy load.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError, SettingError
from cryocal_drivers.protocols import (
    Analyser,
    Attenuator,
    CoilSupply,
    Heater,
    Instrument,
    Pulser,
    Pump,
    Rail,
    Readback,
    Stage,
    Supply,
    SweepData,
    SweepSettings,
    Thermometer,
    Tone,
)
from cryocal_drivers.transport import Link


def _require(condition: object, rule: str) -> None:
    if not condition:
        raise AssertionError(rule)


def _require_raises(kind: type[Exception], action: Callable[[], object], rule: str) -> None:
    try:
        action()
    except kind:
        return
    except Exception as error:
        raise AssertionError(f"{rule}, not {error!r}") from error
    raise AssertionError(rule)


class _Answering:
    def __init__(self, answer: Callable[[str], str | bytes | None]) -> None:
        self._answer = answer
        self._pending = b""

    def write(self, data: bytes) -> None:
        if (reply := self._answer(data.decode().strip())) is not None:
            self._pending += (reply.encode() if isinstance(reply, str) else reply) + b"\n"

    def read_line(self, timeout_s: float) -> bytes:
        return self.read_exactly(self._pending.find(b"\n") + 1 or 1, timeout_s)

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        if len(self._pending) < count:
            raise TimeoutError("no reply in time")
        data, self._pending = self._pending[:count], self._pending[count:]
        return data

    def discard(self) -> None:
        self._pending = b""

    def abort(self) -> None:
        """Do nothing, since every command is delivered at once."""

    def close(self) -> None:
        self.discard()


def link_to(answer: Callable[[str], str | bytes | None]) -> Link:
    """Make a link to a function that plays the instrument. It returns each command's reply, or None."""
    return Link("the stand-in", _Answering(answer))


def check_identify(make: Callable[[Link], Instrument]) -> None:
    """Check that a driver sends nothing when it is made, and refuses silence and a wrong model.

    This needs no instrument, and applies only to a driver that uses its link.
    """
    heard: list[str] = []
    silent = make(link_to(heard.append))
    _require(not heard, "making a driver must send nothing")
    _require_raises(InstrumentError, silent.identify, "identify must raise InstrumentError for silence")
    stranger = make(link_to(lambda command: "Acme,Toaster,1,1.0"))
    _require_raises(InstrumentError, stranger.identify, "identify must raise InstrumentError for another model")


check_manners = check_identify
"""The earlier name of `check_identify`."""


def _check_identity(driver: Instrument) -> None:
    identity = driver.identify()
    _require(
        isinstance(identity, str) and identity and identity == driver.identify(),
        "identify must return the same text every time",
    )


def check_analyser(analyser: Analyser, settings: SweepSettings) -> None:
    """Check the RF switch, sweeps, readback and refusal of a bad setting. It sweeps several times."""
    _check_identity(analyser)
    analyser.rf_off()
    analyser.configure(settings)
    _require(not analyser.rf_is_on(), "configure must leave RF off")
    for _ in range(2):
        data = analyser.measure(settings, switch_terms=settings.switch_terms)
        grid_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        _require(data.s.shape == (settings.points, 2, 2), "s must be (points, 2, 2)")
        _require_measured(data, settings)
        _require(np.allclose(data.frequency_hz, grid_hz, rtol=0, atol=1), "the frequencies must be those asked for")
        _require((data.switch_terms is not None) == settings.switch_terms, "switch terms must come if asked for")
        _check_readback(data, settings)
        analyser.forget_setup()
    _check_one_parameter(analyser, settings, data)
    _check_segments(analyser, settings)
    _require(analyser.rf_is_on(), "rf_is_on must see the RF that a sweep used")
    analyser.rf_off()
    _require(not analyser.rf_is_on(), "rf_off must switch RF off")
    beyond = replace(settings, stop_hz=1e15)
    _require_raises(SettingError, lambda: analyser.configure(beyond), "a setting out of range must raise SettingError")


def _require_measured(data: SweepData, settings: SweepSettings) -> None:
    for parameter in settings.parameters:
        trace = data.s[:, int(parameter[1]) - 1, int(parameter[2]) - 1]
        _require(np.isfinite(trace).all(), f"{parameter} was asked for, so it must be finite")


def _check_readback(data: SweepData, settings: SweepSettings) -> None:
    """Only the power is required, since the bench takes the other keys from the request."""
    numbers = {}
    for key, value in data.readback.items():
        if key in Readback.__annotations__ and value is not None:
            if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
                raise AssertionError(f"the readback's {key} must be a finite number, not {value!r}")
            numbers[key] = float(value)
    _require(abs(numbers.get("power_dbm", np.inf) - settings.power_dbm) < 0.1, "readback must hold power_dbm")


def _check_one_parameter(analyser: Analyser, settings: SweepSettings, before: SweepData) -> None:
    alone = replace(settings, parameters=settings.parameters[:1] if len(settings.parameters) < 4 else ("S21",))
    data = analyser.measure(alone)
    _require_measured(data, alone)
    padded = (data.s == 0).all(axis=0) & (before.s != 0).any(axis=0)
    _require(not padded.any(), "a parameter that was not measured must be NaN, not zero")


def _check_segments(analyser: Analyser, settings: SweepSettings) -> None:
    if settings.points < 4:
        return
    settings = replace(settings, points=min(settings.points, 11))
    even_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
    segments = ((settings.start_hz, round(even_hz[1]), settings.points - 2), (round(even_hz[-2]), settings.stop_hz, 2))
    grids_hz = (np.concatenate([np.linspace(*segment) for segment in segments]), even_hz)
    for asked, allowed_hz in ((replace(settings, segments=segments), grids_hz), (settings, grids_hz[1:])):
        swept_hz = analyser.measure(asked).frequency_hz
        _require(
            any(swept_hz.shape == hz.shape and np.allclose(swept_hz, hz, rtol=0, atol=1) for hz in allowed_hz),
            "segments must be swept as given or ignored, and must not be used for the next sweep",
        )


def check_pump(pump: Pump, tone: Tone, true_tone: Callable[[], Tone | None]) -> None:
    """Switch a tone on and off. `true_tone` gives the output, or None if it is off, from a simulation or a meter."""
    _check_identity(pump)
    low, high = pump.limits()
    _require(low.frequency_hz <= tone.frequency_hz <= high.frequency_hz, "limits must give the lowest values first")
    for wanted in (tone, replace(tone, power_dbm=tone.power_dbm - 3)):
        pump.configure(wanted)
        _require(true_tone() is None and not pump.rf_is_on(), "configure must leave the output off")
        pump.rf_on()
        found = true_tone()
        _require(found and found.matches(wanted), "the connector must give the tone that was asked for")
        _require(pump.rf_is_on() and pump.tone().matches(wanted), "rf_is_on and tone must read that back")
    pump.rf_off()
    _require(true_tone() is None and not pump.rf_is_on(), "rf_off must switch the output off")
    beyond = replace(tone, frequency_hz=1e15)
    _require_raises(SettingError, lambda: pump.configure(beyond), "a setting out of range must raise SettingError")


def check_attenuator(attenuator: Attenuator, true_db: Callable[[], Sequence[float]]) -> None:
    """Set both ends of the range, the highest last. `true_db` gives the true setting of each channel in use."""
    _check_identity(attenuator)
    for wanted_db in (0.0, attenuator.most_db()):
        attenuator.set_db(wanted_db)
        _require(set(true_db()) == {wanted_db}, "set_db must set every channel")
        _require(attenuator.settings_db() == list(true_db()), "settings_db must read every channel back")
    beyond_db = attenuator.most_db() + 1
    _require_raises(SettingError, lambda: attenuator.set_db(beyond_db), "too high a setting must raise SettingError")


def check_pulser(pulser: Pulser, channel: int, closed_ways: Callable[[], set[int]]) -> None:
    """Close and open every way. `closed_ways` gives the true state, from a simulation or an ohmmeter."""
    _check_identity(pulser)
    pulser.release()
    pulser.open_all(channel)
    _require(closed_ways() == set(), "open_all must open every way")
    for way in range(1, 7):
        pulser.close_way(channel, way)
        pulser.release()
        _require(closed_ways() == {way}, "close_way must close that way alone, and release must move nothing")
        _require(pulser.believes_closed(channel) in (way, None), "believes_closed must be right, or None")
        pulser.open_way(channel, way)
        _require(closed_ways() == set(), "open_way must open that way")


def check_supply(supply: Supply, rail: Rail, clock: Clock) -> None:
    """Ramp to half of the rail's highest voltage and back, and check the limit, the rate and the readings."""
    _check_identity(supply)
    supply.ramp_off(rail)
    too_high_v, target_v = 1.01 * rail.max_voltage_v, rail.max_voltage_v / 2
    _require_raises(
        SettingError, lambda: supply.ramp_to(rail, too_high_v), "ramp_to must refuse more than max_voltage_v"
    )
    for end_v in (target_v, 0.0):
        began_s = clock.now()
        if end_v:
            supply.ramp_to(rail, end_v)
        else:
            supply.ramp_off(rail)
        _require(clock.now() - began_s > 0.9 * target_v / rail.ramp_rate_v_per_s, "a ramp must keep to its rate")
        _require(abs(supply.voltage_v(rail) - end_v) < 0.02, "a ramp must end at its voltage")
        _require(
            (supply.fault(rail) is None) == (end_v > 0), "fault must be None exactly when the output holds its voltage"
        )
        _require(abs(supply.current_a(rail)) <= rail.current_limit_a, "the current must be within its limit")


def check_coil_supply(
    supply: CoilSupply,
    channel: int,
    *,
    voltage_v: float,
    current_limit_a: float,
    length_s: float,
    is_live: Callable[[], bool],
    pulse_lengths_s: Callable[[], Sequence[float]],
) -> None:
    """Fire two pulses of different lengths, the longer of `length_s`.

    `is_live` and `pulse_lengths_s` give the true state of the output and the length of each pulse so far,
    from a simulation or an oscilloscope. Start with the output live to check that `end_pulse` switches it off.
    """
    supply.end_pulse(channel)
    _require(not is_live(), "end_pulse must switch the output off")
    for wanted_s in (length_s, length_s / 2):
        before = len(pulse_lengths_s())
        supply.arm_pulse(channel, voltage_v, current_limit_a, wanted_s)
        _require(not is_live() and len(pulse_lengths_s()) == before, "arm_pulse must leave the output off")
        supply.fire_pulse(channel, wanted_s)
        _require(not is_live(), "fire_pulse must return only when the pulse is over")
        supply.end_pulse(channel)
        _require(len(pulse_lengths_s()) == before + 1, "fire_pulse must give one pulse, and end_pulse none")
        _require(math.isclose(pulse_lengths_s()[-1], wanted_s, rel_tol=0.2), "a pulse must have the length asked for")


def check_heater(
    heater: Heater, output: int, *, setpoint_k: float, heater_range: int, held_k: Callable[[], float | None]
) -> None:
    """Hold two temperatures, the higher at `setpoint_k`, and leave the heater off.

    `held_k` gives the true setpoint, or None if the heater is off, from a simulation or the front panel.
    """
    try:
        for wanted_k in (setpoint_k, 0.9 * setpoint_k):
            heater.hold_k(wanted_k, output, heater_range)
            found_k = held_k()
            _require(found_k and math.isclose(found_k, wanted_k, rel_tol=0.01), "hold_k must heat to that setpoint")
    finally:
        heater.heater_off(output)
    _require(held_k() is None, "heater_off must switch the heater off")
    heater.heater_off(output)
    _require(held_k() is None, "heater_off must leave a heater off that is off already")


def check_stage(stage: Stage, tolerance_deg: float = 0.1) -> None:
    """Home the stage and move it to 20° and 10°, or as near as its travel allows."""
    _check_identity(stage)
    stage.stop()
    stage.home()
    low_deg, high_deg = stage.travel_deg()
    _require(low_deg < high_deg, "travel_deg must give the lower limit first")
    for angle_deg in (min(max(wanted, low_deg), high_deg) for wanted in (20.0, 10.0)):
        stage.move_to(angle_deg)
        _require(abs(stage.position_deg() - angle_deg) < tolerance_deg, "move_to must return only once it is there")
        stage.home()
        stage.stop()
        _require(abs(stage.position_deg() - angle_deg) < tolerance_deg, "home and stop must not move a homed stage")


def check_thermometer(thermometer: Thermometer) -> None:
    """Take one reading, and check that it is plausible."""
    _check_identity(thermometer)
    temperature_k = thermometer.temperature_k()
    _require(temperature_k is None or 0 < temperature_k < 1000, "a temperature must be in kelvin, or None")
