"""Keysight EDU36311A triple supply, for the bias of amplifiers and the pulses of switch coils.

The driver never resets the supply, which would drop a live output, and never clears a trip, which may energise one.
The lowest over-voltage setting can lie above what a HEMT survives, so the driver enforces the limits as well.
Every setting is read back, because a command that is lost on its way leaves nothing in the error queue.
"""

import math
from collections.abc import Iterator

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.plugin import Plugin, Problem, Settings
from cryocal_drivers.protocols import Rail
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings()

_RATINGS = {1: (6.18, 0.002, 5.15), 2: (30.9, 0.001, 1.03), 3: (30.9, 0.001, 1.03)}
"""By channel: the highest voltage, and the lowest and highest current limit."""

_LOWEST_OVP_V = {1: 0.5, 2: 1.5, 3: 1.5}
_OVP_HEADROOM = 1.05
_READBACK_TOLERANCE_V = 0.05
_SETTING_TOLERANCE = 0.0011  # volts or amperes: one step of the supply
_OVP_TOLERANCE_V = 0.05
_TRIES_TO_SET = 3
_FAULTS = {0: "is off or unregulated", 1: "is at its current limit", 3: "has tripped"}
_CONSTANT_VOLTAGE = 2
_DEAD_V = 0.3
_DISCHARGE_S = 1.0


def _coil_rail(channel: int, voltage_v: float = 0.0, current_limit_a: float = 0.0) -> Rail:
    return Rail(channel, voltage_v, current_limit_a, ramp_step_v=math.inf, ramp_rate_v_per_s=math.inf)


class Edu36311a:
    def __init__(self, link: Link, clock: Clock) -> None:
        self._link = link
        self._clock = clock
        self._armed: dict[int, dict[str, float]] = {}

    def identify(self) -> str:
        return scpi.identify(self._link, "EDU36311A", "an EDU36311A")

    def ramp_to(self, rail: Rail, voltage_v: float) -> None:
        if not 0 <= voltage_v <= rail.max_voltage_v:
            raise SettingError(
                f"{voltage_v:g} V is outside 0 to {rail.max_voltage_v:g} V, "
                f"the limits for channel {rail.channel} of {self._link.name}."
            )
        self._link.write("*CLS")
        self._require_untripped(rail)
        present_v = self._take_over(rail)
        if present_v is None:
            self._set(rail, "VOLT", 0)
            self._arm_limits(rail)
            # A leftover delay would connect the output in the middle of the ramp.
            self._set(rail, "OUTP:DEL:RISE", 0)
            self._set(rail, "OUTP", 1)
            present_v = 0.0
        else:
            if present_v > rail.max_voltage_v:  # arming the protection now would trip it
                self._ramp(rail, present_v, voltage_v)
                present_v = voltage_v
            self._arm_limits(rail)
        self._ramp(rail, present_v, voltage_v, watch=True)

    def ramp_off(self, rail: Rail) -> None:
        self._link.write("*CLS")
        present_v = self._take_over(rail)
        if present_v is not None:
            self._ramp(rail, present_v, 0.0)
        self._set(rail, "VOLT", 0)
        self._set(rail, "OUTP", 0)

    def voltage_v(self, rail: Rail) -> float:
        return self._get(rail, "MEAS:VOLT?")

    def current_a(self, rail: Rail) -> float:
        return self._get(rail, "MEAS:CURR?")

    def fault(self, rail: Rail) -> str | None:
        query = f"STAT:QUES:INST:ISUM{rail.channel}:COND?"
        if (condition := int(scpi.number(self._link, query))) != _CONSTANT_VOLTAGE:
            condition = int(scpi.sure_number(self._link, query))
        return None if condition == _CONSTANT_VOLTAGE else _FAULTS.get(condition, f"is in state {condition}")

    def arm_pulse(self, channel: int, voltage_v: float, current_limit_a: float, length_s: float) -> None:
        rail = _coil_rail(channel, voltage_v, current_limit_a)
        self.end_pulse(channel)
        self._require_untripped(rail)
        self._arm_limits(rail)
        self._set(rail, "VOLT", voltage_v)
        self._set(rail, "OUTP:DEL:RISE", 0)
        self._set(rail, "OUTP:DEL:FALL", length_s)
        self._armed[channel] = {"CURR": current_limit_a, "VOLT": voltage_v, "OUTP:DEL:FALL": length_s}

    def fire_pulse(self, channel: int, length_s: float) -> None:
        # One message, and the turn-off delay for a timer, so that no crash of the PC can come between on and off.
        # The reply to *OPC? proves that the message arrived. It is never sent twice.
        command = f"OUTP 1, (@{channel});:OUTP 0, (@{channel});*OPC?"
        self._require_armed(channel)
        scpi.number(self._link, command)
        scpi.check_errors(self._link, command)
        self._clock.sleep(length_s)
        self._await_dead(_coil_rail(channel))
        self._require_armed(channel)

    def end_pulse(self, channel: int) -> None:
        rail = _coil_rail(channel)
        self._link.write("*CLS")
        self._set(rail, "OUTP:DEL:FALL", 0)
        self._set(rail, "OUTP", 0)
        self._await_dead(rail)

    def _require_armed(self, channel: int) -> None:
        """A supply that restarts loses its settings. Its pulse would then move nothing, or have no current limit."""
        rail = _coil_rail(channel)
        for header, value in self._armed[channel].items():
            if abs(self._get(rail, f"{header}?") - value) <= _SETTING_TOLERANCE:
                continue
            if abs((found := self._get_sure(rail, f"{header}?")) - value) > _SETTING_TOLERANCE:
                raise UpsetError(
                    f"{header} of channel {channel} of {self._link.name} changed from {value:g} to {found:g} "
                    "around a pulse. The supply may have restarted."
                )

    def _await_dead(self, rail: Rail) -> None:
        if not wait_until(
            lambda: abs(self.voltage_v(rail)) < _DEAD_V, self._clock, timeout_s=_DISCHARGE_S, interval_s=0.05
        ):
            raise InstrumentError(
                f"Channel {rail.channel} of {self._link.name} was switched off, but its voltage did not fall. "
                "Check the supply."
            )

    def _require_untripped(self, rail: Rail) -> None:
        for protection in ("VOLT", "CURR"):
            if self._get(rail, query := f"{protection}:PROT:TRIP?") and self._get_sure(rail, query):
                raise InstrumentError(
                    f"Channel {rail.channel} of {self._link.name} has tripped. "
                    "Find the cause, set its voltage to zero, and clear the trip at the front panel."
                )

    def _take_over(self, rail: Rail) -> float | None:
        """Make the set point equal to the voltage on the terminals, and return it. None if the output is off."""
        commanded_on, set_v = self._get_sure(rail, "OUTP?"), self._get_sure(rail, "VOLT?")
        measured_v = max(self._get_sure(rail, "MEAS:VOLT?", _READBACK_TOLERANCE_V), 0.0)
        if not commanded_on and measured_v < _READBACK_TOLERANCE_V:
            return None
        if measured_v < set_v - _READBACK_TOLERANCE_V:
            # Current-limited or delayed: the output would leap to the set point once that ends.
            self._set(rail, "VOLT", measured_v)
            set_v = measured_v
        if not commanded_on:  # still live, in a turn-off delay that would end with a drop
            self._set(rail, "OUTP", 1)
        return set_v

    def _arm_limits(self, rail: Rail) -> None:
        self._set(rail, "CURR", rail.current_limit_a)
        self._set(
            rail, "VOLT:PROT", max(rail.max_voltage_v * _OVP_HEADROOM, _LOWEST_OVP_V[rail.channel]), _OVP_TOLERANCE_V
        )

    def _ramp(self, rail: Rail, start_v: float, end_v: float, *, watch: bool = False) -> None:
        steps = math.ceil(abs(end_v - start_v) / rail.ramp_step_v - 1e-9)
        for step in range(1, steps + 1):
            self._set(rail, "VOLT", start_v + (end_v - start_v) * step / steps)
            self._clock.sleep(abs(end_v - start_v) / steps / rail.ramp_rate_v_per_s)
            if watch and (fault := self.fault(rail)):
                raise InstrumentError(
                    f"Channel {rail.channel} of {self._link.name} {fault} on the way to {end_v:g} V. "
                    "Check the amplifier and its wiring."
                )

    def _set(self, rail: Rail, header: str, value: float, tolerance: float = _SETTING_TOLERANCE) -> None:
        """Send a setting until it reads back. Sending the same value twice does no harm."""
        for _ in range(_TRIES_TO_SET):
            scpi.send(self._link, f"{header} {round(value, 4) + 0.0:g}, (@{rail.channel})")
            if abs((found := self._get(rail, f"{header}?")) - value) <= tolerance:
                return
        raise SettingError(
            f"{self._link.name} set {header} of channel {rail.channel} to {found:g}, not {value:g}. "
            "Check the link, and that no other program uses the supply."
        )

    def _get(self, rail: Rail, query: str) -> float:
        return scpi.number(self._link, f"{query} (@{rail.channel})")

    def _get_sure(self, rail: Rail, query: str, tolerance: float = 0.0) -> float:
        """A ramp that starts from a garbled reading would begin with a leap."""
        return scpi.sure_number(self._link, f"{query} (@{rail.channel})", tolerance)


def _problems(settings: Settings) -> Iterator[Problem]:
    for load in settings["loads"]:
        if (channel := load["channel"]) not in _RATINGS:
            yield load["channel_key"], f"must be at most {len(_RATINGS)}"
            continue
        most_v, least_a, most_a = _RATINGS[channel]
        if load["voltage_v"] > most_v:
            yield load["voltage_key"], f"channel {channel} of the supply gives at most {most_v:g} V"
        if not least_a <= load["current_limit_a"] <= most_a:
            yield load["current_key"], f"channel {channel} of the supply takes {least_a:g} to {most_a:g} A"


PLUGIN = Plugin(lambda context: Edu36311a(context.link, context.clock), LINE, _problems)
