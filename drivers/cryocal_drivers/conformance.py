"""What every driver must do, as functions that raise `AssertionError`. This module is public.

All but `check_manners` work the instrument: use them on a simulation of it, or warm with a dummy load.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError, SettingError
from cryocal_drivers.protocols import Analyser, Instrument, Pulser, Rail, Stage, Supply, SweepSettings, Thermometer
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
    """A link to a function that stands in for an instrument, and gives each command's reply or None."""
    return Link("the stand-in", _Answering(answer))


def check_manners(make: Callable[[Link], Instrument]) -> None:
    """For a driver that uses its link. Needs no instrument."""
    heard: list[str] = []
    silent = make(link_to(heard.append))
    _require(not heard, "making a driver must send nothing")
    _require_raises(InstrumentError, silent.identify, "identify must raise InstrumentError for silence")
    stranger = make(link_to(lambda command: "Acme,Toaster,1,1.0"))
    _require_raises(InstrumentError, stranger.identify, "identify must raise InstrumentError for another model")


def _check_identity(driver: Instrument) -> None:
    identity = driver.identify()
    _require(isinstance(identity, str) and identity and identity == driver.identify(), "identify must give one text")


def check_analyser(analyser: Analyser, settings: SweepSettings) -> None:
    _check_identity(analyser)
    analyser.rf_off()
    analyser.configure(settings)
    _require(not analyser.rf_is_on(), "configure must leave RF off")
    for _ in range(2):
        data = analyser.measure(settings, switch_terms=settings.switch_terms)
        grid_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        _require(data.s.shape == (settings.points, 2, 2) and np.isfinite(data.s).all(), "s must be (points, 2, 2)")
        _require(np.allclose(data.frequency_hz, grid_hz, rtol=0, atol=1), "the frequencies must be those asked for")
        _require((data.switch_terms is not None) == settings.switch_terms, "switch terms must come if asked for")
        _require(abs(data.readback.get("power_dbm", np.inf) - settings.power_dbm) < 0.1, "readback must hold power_dbm")
        analyser.forget_setup()
    _check_segments(analyser, settings)
    _require(analyser.rf_is_on(), "rf_is_on must see the RF that a sweep used")
    analyser.rf_off()
    _require(not analyser.rf_is_on(), "rf_off must switch RF off")
    beyond = replace(settings, stop_hz=1e15)
    _require_raises(SettingError, lambda: analyser.configure(beyond), "a setting out of range must raise SettingError")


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
            "segments must be swept as given or passed over, and must not outlast their sweep",
        )


def check_pulser(pulser: Pulser, channel: int, closed_ways: Callable[[], set[int]]) -> None:
    """`closed_ways` tells the truth, from a simulation or an ohmmeter."""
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
            (supply.fault(rail) is None) == (end_v > 0), "fault must be None just when the output holds its voltage"
        )
        _require(abs(supply.current_a(rail)) <= rail.current_limit_a, "the current must be within its limit")


def check_stage(stage: Stage, tolerance_deg: float = 0.1) -> None:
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
    _check_identity(thermometer)
    temperature_k = thermometer.temperature_k()
    _require(temperature_k is None or 0 < temperature_k < 1000, "a temperature must be in kelvin, or None")
