"""One channel of a Lake Shore 370, and its heater. It has one loop, so its commands name no output."""

import math
from collections.abc import Iterator

from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.lakeshore import LakeShore
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\r\n", baud=9600, seven_bits_odd=True)

_CLOSED_LOOP, _KELVIN = 1, "1"


class LakeShore370(LakeShore):
    _READING = "RDGK?"

    def __init__(self, link: Link, clock: Clock, *, channel: str) -> None:
        super().__init__(link, clock, model="370", channel=channel)

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        self.require_loop(output)
        ramping, rate = self._fields("RAMP?", 2)[:2]
        if ramping != "0":  # or the heater would follow the old setpoint, which may be room temperature
            self._send(f"RAMP 0,{rate}")
            if self._fields("RAMP?", 2)[0] != "0":
                raise InstrumentError(f"{self._link.name} still ramps its setpoint. Check the link.")
        self._send(f"SETP {setpoint_k:.5E}")
        if not math.isclose(found_k := self._number("SETP?"), setpoint_k, rel_tol=1e-3):
            raise InstrumentError(f"{self._link.name} has the setpoint {found_k:g} K, not {setpoint_k:g} K.")
        self._set_range(output, heater_range)
        if status := self._number("HTRST?"):
            raise InstrumentError(f"{self._link.name} reports heater error {status:g}. Is the heater open?")

    def heater_range(self, output: int) -> int:
        return round(self._number("HTRRNG?"))

    def require_loop(self, output: int) -> None:
        channel, _, units = self._fields("CSET?", 7)[:3]
        if self._number("CMODE?") != _CLOSED_LOOP or channel.lstrip("0") != self._channel:
            raise InstrumentError(
                f"The heater of {self._link.name} is not a closed loop on channel {self._channel}. "
                "Set that up at the controller, with its PID values."
            )
        if units != _KELVIN:
            raise InstrumentError(f"The setpoint of {self._link.name} is not in kelvin. Set its units.")

    def _range_command(self, output: int, heater_range: int) -> str:
        return f"HTRRNG {heater_range}"


def _make(context: Context) -> LakeShore370:
    return LakeShore370(context.link, context.clock, channel=str(context.settings["channel"]))


def _problems(settings: Settings) -> Iterator[Problem]:
    if not isinstance(settings["channel"], int):
        yield "channel", "a 370 has the channels 1 to 16"
    if settings["heater"] and settings["heater"]["output"] != 0:
        yield "heater.output", "must be 0 on a 370"


PLUGIN = Plugin(_make, LINE, _problems)
