"""One thermometer of an Oxford Triton, and its control loop, through the fridge's own software."""

import math
from collections.abc import Iterator

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.heater_ranges import CURRENTS_A, range_of
from cryocal_drivers.plugin import Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\r\n")

_NO_VALUE = ("NOT_FOUND", "INVALID", "N/A", "DENIED")


class Triton:
    def __init__(self, link: Link, channel: int) -> None:
        self._link = link
        self._channel = channel
        self._device = f"DEV:T{channel}:TEMP"

    def identify(self) -> str:
        identity = scpi.sure_identity(self._link, lambda: self._link.query("*IDN?"))
        # Oxford's Mercury controllers give an identity of the same form, but have no dilution unit.
        if not identity.upper().startswith("IDN:") or self._read("SYS:DR:STATUS") is None:
            self._link.distrust()
            raise InstrumentError(f"{self._link.name} is {identity[:80]!r}, not an Oxford Triton. Check the address.")
        self._link.recognise("*IDN?", identity)
        return ",".join(identity.split(":")[1:])

    def temperature_k(self) -> float | None:
        if self._read(f"{self._device}:MEAS:ENAB") != "ON":  # a channel that is off keeps its last reading
            return None
        temperature_k = self._number("SIG:TEMP", "K")
        return temperature_k if temperature_k is not None and 0 < temperature_k < 500 else None

    def require_loop(self, output: int) -> None:
        if self._read(f"{self._device}:LOOP:HTR") != f"H{output}":
            raise InstrumentError(
                f"Heater {output} of {self._link.name} is not in a loop with channel {self._channel}. "
                "Set that up in the Triton's software, with its PID values."
            )

    def heater_range(self, output: int) -> int:
        return range_of((self._number("LOOP:RANGE", "mA") or 0.0) / 1e3)

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        self.require_loop(output)
        # The setpoint is sent before and after the loop is closed, since closing it may change the setpoint.
        setpoint = f"TSET:{setpoint_k:.6g}"
        for setting in ("RANGE:0", "RAMP:ENAB:OFF", setpoint, "MODE:ON", setpoint):
            self._set(setting)
        self._require("RAMP:ENAB", "OFF")
        self._require("MODE", "ON")
        if not math.isclose(found_k := self._number("LOOP:TSET", "K") or 0.0, setpoint_k, rel_tol=1e-3, abs_tol=5e-5):
            raise InstrumentError(f"{self._link.name} has the setpoint {found_k:g} K, not {setpoint_k:g} K.")
        self._set(f"RANGE:{CURRENTS_A[heater_range] * 1e3:g}")
        self._require_range(output, heater_range)

    def heater_off(self, output: int) -> None:
        self._set("RANGE:0")
        self._set("MODE:OFF")
        self._require("MODE", "OFF")
        self._require_range(output, 0)

    def _require_range(self, output: int, heater_range: int) -> None:
        if (found := self.heater_range(output)) != heater_range:
            raise InstrumentError(f"{self._link.name} has the heater range {found}, not {heater_range}.")

    def _require(self, name: str, value: str) -> None:
        if (found := self._read(f"{self._device}:LOOP:{name}")) != value:
            raise InstrumentError(
                f"{self._link.name} has {name} of the loop on channel {self._channel} at {found}, not {value}. "
                "Check the loop in the Triton's software, and that it allows remote changes."
            )

    def _set(self, setting: str) -> None:
        """Send a setting of the loop. Whether it took effect is judged by reading it back."""
        if not (reply := self._link.query(command := f"SET:{self._device}:LOOP:{setting}")).startswith("STAT:"):
            raise scpi.unexpected(self._link, command, reply)

    def _number(self, name: str, unit: str) -> float | None:
        text = self._read(path := f"{self._device}:{name}")
        return None if text is None else scpi.as_number(self._link, f"READ:{path}", text.removesuffix(unit))

    def _read(self, path: str) -> str | None:
        reply = self._link.query(f"READ:{path}", polling=True)
        if reply.endswith(_NO_VALUE):
            return None
        if not reply.startswith(prefix := f"STAT:{path}:"):
            raise scpi.unexpected(self._link, f"READ:{path}", reply)
        return reply.removeprefix(prefix)


def _problems(settings: Settings) -> Iterator[Problem]:
    if not isinstance(settings["channel"], int):
        yield "channel", "a Triton has the channels 1 to 16. Write 8 for T8"
    if settings["heater"] and settings["heater"]["output"] not in (1, 2):
        yield "heater.output", "must be 1 or 2 on a Triton, for H1 or H2"


PLUGIN = Plugin(lambda context: Triton(context.link, context.settings["channel"]), LINE, _problems)
