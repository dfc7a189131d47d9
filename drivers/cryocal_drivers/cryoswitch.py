"""The QPhoX CryoSwitch controller, over USB. It times each pulse, and returns the coil's current during it.

The messages and the constants of the circuit are those of the maker's library (github.com/QphoX/CryoSwitchController).
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

log = logging.getLogger(__name__)

LINE = LineSettings(termination="")

_END_OF_TRACE = b"\x00\xff\x00\xff"
_FULL_SCALE_V = 3.3
_AMPERES_PER_COUNT = _FULL_SCALE_V / 255 / 10
_LIMIT_CODES_PER_A = 4095 / _FULL_SCALE_V * 5
_VOLTS_PER_COUNT = 11 * _FULL_SCALE_V / 4095
# By hardware revision: the converter's reference in volts, and the gain and offset of its DAC.
_CONVERTERS = {"3": (1.23, 1.01722519, 0.01721413), **dict.fromkeys("45", (1.24, 1.03418631, 0.11739705))}
# By model of switch: its number, and the lines that close and that open way 1, and those that each pulse uses too.
_SWITCHES = {"R583423141": (1, (0b0110, 0), (0b1001, 0)), "R573423600": (2, (0b10, 0x1000), (0b01, 0x2000))}
_VOLTAGE_TOLERANCE = 0.1
_LIMIT_TOLERANCE = 1.2
_OWN_CURRENT_A = 0.025  # the most that the controller itself adds to the reading
_SETTLING_S = 10.0
_TRIES_TO_ARM = 2
_SMOOTHED_SAMPLES = 8
_LEAST_DIP = 0.1


@dataclass(frozen=True)
class Drive:
    switch_model: str
    voltage_v: float
    length_s: float
    interval_s: float
    current_limit_a: float
    min_current_a: float
    """A pulse that stays below this cannot have moved the switch."""
    require_dip: bool


class CryoSwitch:
    def __init__(self, link: Link, clock: Clock, drive: Drive) -> None:
        self._link = link
        self._clock = clock
        self._drive = drive
        self._revision = ""
        self._is_powered = False

    def identify(self) -> str:
        if "LABP" not in (name := self._text("W:2:A:;")).upper():
            self._link.distrust()
            raise InstrumentError(f"{self._link.name} is {name[:80]!r}, not a QPhoX CryoSwitch. Check the address.")
        hardware = self._text("W:2:D:;")
        if (revision := re.sub(r"\D", "", hardware)) not in _CONVERTERS:
            raise InstrumentError(
                f"{self._link.name} is {hardware[:40]!r}. The driver can set the voltage of revisions 3 to 5 only."
            )
        self._revision = revision
        return f"QPhoX,CryoSwitch {hardware},{self._text('W:2:E:;')},{self._text('W:2:B:;')}"

    def ports(self) -> int:
        """Return the number of switches that the controller can drive."""
        reply = self._text("W:2:F:;")
        return round(scpi.as_number(self._link, "W:2:F:;", reply.rpartition(" ")[2]))

    def believes_closed(self, channel: int) -> None:
        return None

    def open_all(self, channel: int) -> None:
        for way in range(1, 7):
            if way > 1:
                self._clock.sleep(self._drive.interval_s)
            self._pulse(channel, way, close=False)  # most are open already, so no motion is expected

    def open_way(self, channel: int, way: int) -> None:
        self._judge_motion(self._pulse(channel, way, close=False), f"opening way {way} of switch {channel}")

    def close_way(self, channel: int, way: int) -> None:
        self._judge_motion(self._pulse(channel, way, close=True), f"closing way {way} of switch {channel}")

    def release(self) -> None:
        self._set("6:U", 0)

    def _pulse(self, channel: int, way: int, *, close: bool) -> Sequence[float]:
        if not any(self._arm(channel, way, close=close) for _ in range(_TRIES_TO_ARM)):
            raise InstrumentError(
                f"The timing guard of {self._link.name} has cut its power, so a pulse may have been too long. "
                "Find the cause, and then unplug the controller and plug it in again."
            )
        reply = self._link.query_until(fire := "W:3:T:1;", _END_OF_TRACE)
        if not reply.startswith(fire.encode()):
            raise scpi.unexpected(self._link, fire, reply.decode("latin-1"))
        self.release()
        counts = np.frombuffer(reply.removeprefix(fire.encode()).ljust(_SMOOTHED_SAMPLES, b"\0"), np.uint8)
        current_a = np.convolve(counts, np.full(_SMOOTHED_SAMPLES, _AMPERES_PER_COUNT / _SMOOTHED_SAMPLES), "valid")
        log.info("The coil of way %d of switch %d took up to %.0f mA.", way, channel, current_a.max() * 1e3)
        if current_a.max() < self._drive.min_current_a:
            if not self._has_power():
                raise UpsetError(f"{self._link.name} lost its power at a pulse. It may have restarted.")
            raise InstrumentError(
                f"The coil of way {way} of switch {channel} took only {current_a.max() * 1e3:.0f} mA from "
                f"{self._link.name}, and it needs {self._drive.min_current_a * 1e3:g} mA to move. "
                "Below about 25 mA the circuit is open, so check the cable. Otherwise check coil_voltage."
            )
        if np.median(current_a) > self._drive.current_limit_a * _LIMIT_TOLERANCE + _OWN_CURRENT_A:
            raise InstrumentError(
                f"{self._link.name} gave {np.median(current_a) * 1e3:.0f} mA, so its current limit does not work. "
                "Have the controller checked before it sends more pulses."
            )
        return list(current_a)

    def _judge_motion(self, current_a: Sequence[float], doing: str) -> None:
        """A moving actuator induces a voltage, so the current falls for a moment and then rises again."""
        before_a, after_a = np.maximum.accumulate(current_a), np.maximum.accumulate(current_a[::-1])[::-1]
        if (np.minimum(before_a, after_a) - current_a).max() >= _LEAST_DIP * max(current_a):
            return
        text = f"{self._link.name} saw no dip in the coil's current on {doing}, so the switch may not have moved."
        if self._drive.require_dip:
            raise UpsetError(f"{text} Check the switch, or set bench.switches.cryoswitch.require_dip = false.")
        log.warning("%s", text)

    def _arm(self, channel: int, way: int, *, close: bool) -> bool:
        """Set all that decides a pulse, and return whether the controller still has power after that.

        A restart brings back the defaults and switches the power off. So the power is checked last, and the length is
        set after the coil is chosen: a controller that knows which coil to drive also knows for how long.
        """
        if not (self._is_powered and self._has_voltage()):
            self._power_up()
        self._set("8:S", int(self._drive.current_limit_a * _LIMIT_CODES_PER_A))
        self._set("8:T", 1)
        self._set("1:G", 1)  # hold the current at its limit
        self._choose_coil(channel, way, close=close)
        if self._ask("0:A", ticks := round(self._drive.length_s * 1e5) + 100) != ticks:
            self.release()
            raise SettingError(f"{self._link.name} did not take the length of the pulse, so no pulse was sent.")
        if not self._has_power():
            self.release()
        return self._is_powered

    def _choose_coil(self, channel: int, way: int, *, close: bool) -> None:
        model, closing, opening = _SWITCHES[self._drive.switch_model]
        self._set("6:S", model)
        lines, common = closing if close else opening
        chosen = (lines << 2 * (way - 1)) + common
        if self._ask(f"{'ABCD'[channel - 1]}:{'C' if close else 'D'}", way - 1) != (chosen & 0xFF) | (chosen >> 8):
            self.release()
            raise UpsetError(f"{self._link.name} did not confirm way {way} of switch {channel}, so no pulse was sent.")

    def _power_up(self) -> None:
        if not self._revision:
            self.identify()
        self._is_powered = False
        if not any(self._start_converter() for _ in range(_TRIES_TO_ARM)):
            raise SettingError(
                f"{self._link.name} gives {self._voltage_v():.1f} V when asked for {self._drive.voltage_v:g} V, "
                "so no pulse was sent. Check its power supply."
            )
        if self._ask("6:O", 0) != 0:
            raise InstrumentError(f"{self._link.name} could not enable its outputs. Unplug it and plug it in again.")
        self._is_powered = True

    def _start_converter(self) -> bool:
        """Return whether it reaches the voltage."""
        reference_v, gain, offset = _CONVERTERS[self._revision]
        voltage_v = self._drive.voltage_v
        dac_v = reference_v - (voltage_v - reference_v * (1 + 500 / 33)) * 56 / 500
        for switched_on in ("4:T", "1:A", "1:B"):  # the ADC, and the rails of 3.3 V and 5 V
            self._set(switched_on, 1)
        self._set("1:C", int(voltage_v <= 10))  # low voltages need the negative bias
        self._set("5:S", int(dac_v * 4095 / _FULL_SCALE_V / gain - offset))
        for switched_on in ("5:T", "1:E", "1:F"):  # the DAC before the converter, whose voltage is highest without it
            self._set(switched_on, 1)
        self._clock.sleep(2.0)
        return wait_until(self._has_voltage, self._clock, timeout_s=_SETTLING_S, interval_s=0.5)

    def _has_power(self) -> bool:
        """Ask whether the power is on. After a no, the next pulse begins with a whole power-up."""
        self._is_powered = bool(self._ask("1:H", 0))
        return self._is_powered

    def _has_voltage(self) -> bool:
        return abs(self._voltage_v() / self._drive.voltage_v - 1) <= _VOLTAGE_TOLERANCE

    def _voltage_v(self) -> float:
        self._set("4:S", 10)
        self._clock.sleep(0.1)
        return self._ask("4:G", "") * _VOLTS_PER_COUNT

    def _set(self, header: str, value: int) -> None:
        """Send a setting. Only the header of the reply is checked, as in the maker's library."""
        if not (reply := self._text(command := f"W:{header}:{value};")).startswith(f"W:{header}:"):
            raise scpi.unexpected(self._link, command, reply)

    def _ask(self, header: str, value: int | str) -> int:
        reply = self._text(command := f"W:{header}:{value};")
        if (match := re.fullmatch(rf"W:{header}:(\d{{1,9}})", reply)) is None:
            raise scpi.unexpected(self._link, command, reply)
        return int(match[1])

    def _text(self, command: str) -> str:
        return self._link.query_until(command, b";").decode("latin-1").strip()


def _make(context: Context) -> CryoSwitch:
    settings = context.settings
    pulse = (settings["coil_voltage_v"], settings["pulse_length_s"], settings["pulse_interval_s"])
    own = settings["cryoswitch"]
    drive = Drive(own["switch_model"], *pulse, own["current_limit_a"], own["min_current_a"], own["require_dip"])
    return CryoSwitch(context.link, context.clock, drive)


def _problems(settings: Settings) -> Iterator[Problem]:
    if max(settings["channels"] or [1]) > 4:
        yield "channels", "must be 1 to 4, for the controller's ports A to D"
    if settings["reset"] == "global":
        yield "reset", "the CryoSwitch opens each way by its own pulse"
    if not 5 <= (settings["coil_voltage_v"] or 5) <= 28:
        yield "warm.coil_voltage" if settings["drive"] == "warm" else "coil_voltage", "must be 5 to 28 V"
    if settings["cryoswitch"]["min_current_a"] >= settings["cryoswitch"]["current_limit_a"]:
        yield "cryoswitch.min_current", "must be below current_limit"


PLUGIN = Plugin(_make, LINE, _problems)
