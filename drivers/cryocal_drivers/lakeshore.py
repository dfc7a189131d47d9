"""One input of a Lake Shore 372 or 336, and the loop that it controls. Reading it changes nothing."""

import math
from collections.abc import Iterator
from functools import partial

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(baud=57600, seven_bits_odd=True)

_REST_S = 0.05  # it needs this between exchanges
_CLOSED_LOOP = {"372": 5, "336": 1}
_KELVIN = 1


class LakeShore:
    _READING = "KRDG?"

    def __init__(self, link: Link, clock: Clock, *, model: str, channel: str) -> None:
        self._link = link
        self._clock = clock
        self._model = model
        self._channel = channel

    def identify(self) -> str:
        return scpi.identify(self._link, f"MODEL{self._model}", f"a Lake Shore {self._model}", rest_s=_REST_S)

    def temperature_k(self) -> float | None:
        if self._channel.isdecimal() and not self._is_scanned():
            return None
        temperature_k = self._number(f"{self._READING} {self._channel}")
        # An input with no curve reads 0 K.
        return temperature_k if self._number(f"RDGST? {self._channel}") == 0 and temperature_k > 0 else None

    def hold_k(self, setpoint_k: float, output: int, heater_range: int) -> None:
        self.require_loop(output)
        ramping, rate = self._fields(f"RAMP? {output}", 2)[:2]
        if ramping != "0":  # or the heater would follow the old setpoint, which may be room temperature
            self._send(f"RAMP {output},0,{rate}")
            if self._fields(f"RAMP? {output}", 2)[0] != "0":
                raise InstrumentError(f"{self._link.name} still ramps the setpoint of output {output}. Check the link.")
        self._send(f"SETP {output},{setpoint_k:.6g}")
        if not math.isclose(found_k := self._number(f"SETP? {output}"), setpoint_k, rel_tol=1e-3):
            raise InstrumentError(f"{self._link.name} has the setpoint {found_k:g} K, not {setpoint_k:g} K.")
        self._set_range(output, heater_range)
        if status := self._number(f"HTRST? {output}"):
            raise InstrumentError(f"{self._link.name} reports heater error {status:g}. Is the heater open or shorted?")

    def heater_off(self, output: int) -> None:
        self._set_range(output, 0)

    def heater_range(self, output: int) -> int:
        return round(self._number(f"RANGE? {output}"))

    def require_loop(self, output: int) -> None:
        """Raise unless the output regulates our input in kelvin. Otherwise a setpoint could mean full power."""
        mode, channel = self._fields(f"OUTMODE? {output}", 3)[:2]
        ours = self._channel if self._model == "372" else str("ABCD".find(self._channel) + 1)
        if (mode.lstrip("0"), channel.lstrip("0")) != (str(_CLOSED_LOOP[self._model]), ours):
            raise InstrumentError(
                f"Output {output} of {self._link.name} is not a closed loop on input {self._channel}. "
                "Set that up at the controller, with its PID values."
            )
        if self._fields(f"INTYPE? {self._channel}", 5)[-1].lstrip("0") != str(_KELVIN):
            raise InstrumentError(f"Input {self._channel} of {self._link.name} is not in kelvin. Set its units.")

    def _set_range(self, output: int, heater_range: int) -> None:
        self._send(self._range_command(output, heater_range))
        if (found := self.heater_range(output)) != heater_range:
            raise InstrumentError(f"{self._link.name} has the heater range {found}, not {heater_range}.")

    def _range_command(self, output: int, heater_range: int) -> str:
        return f"RANGE {output},{heater_range}"

    def _send(self, command: str) -> None:
        self._clock.sleep(_REST_S)
        self._link.write(command)

    def _fields(self, query: str, fewest: int) -> list[str]:
        self._clock.sleep(_REST_S)
        if len(fields := (reply := self._link.query(query)).split(",")) < fewest:
            raise scpi.unexpected(self._link, query, reply)
        return [field.strip() for field in fields]

    def _is_scanned(self) -> bool:
        """Whether the 372's scanner visits our channel. If not, the channel silently keeps its last reading."""
        self._clock.sleep(_REST_S)
        channel, _, automatic = (reply := self._link.query("SCAN?")).partition(",")
        if not (channel.isdecimal() and automatic in ("0", "1")):
            raise scpi.unexpected(self._link, "SCAN?", reply)
        return automatic == "1" or int(channel) == int(self._channel)

    def _number(self, query: str) -> float:
        self._clock.sleep(_REST_S)
        return scpi.number(self._link, query)


def _make(model: str, context: Context) -> LakeShore:
    return LakeShore(context.link, context.clock, model=model, channel=str(context.settings["channel"]))


def _problems_372(settings: Settings) -> Iterator[Problem]:
    if settings["channel"] not in (*range(1, 17), "A"):
        yield "channel", 'a 372 has the channels 1 to 16, and "A"'
    yield from _heater_problems(settings, "372", outputs=(0,), highest_range=8)


def _problems_336(settings: Settings) -> Iterator[Problem]:
    if settings["channel"] not in ("A", "B", "C", "D"):
        yield "channel", 'a 336 has the inputs "A" to "D"'
    yield from _heater_problems(settings, "336", outputs=(1, 2), highest_range=3)


def _heater_problems(settings: Settings, model: str, outputs: tuple[int, ...], highest_range: int) -> Iterator[Problem]:
    """Check the heater against the outputs that can hold a sample's temperature."""
    if (heater := settings["heater"]) is None:
        return
    if heater["output"] not in outputs:
        yield "heater.output", f"must be {' or '.join(map(str, outputs))} on a {model}"
    if heater["range"] > highest_range:
        yield "heater.range", f"must be at most {highest_range} on a {model}"


PLUGIN_372 = Plugin(partial(_make, "372"), LINE, _problems_372)
PLUGIN_336 = Plugin(partial(_make, "336"), LINE, _problems_336)
