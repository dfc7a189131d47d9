"""The commands of an EDU36311A supply, with the amplifiers as its load."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from cryocal.sim.cryostat import Cryostat
from cryocal.sim.parts import Parts
from cryocal.sim.scpi import Call, ScpiError, ScpiInstrument
from cryocal_drivers.clock import Clock

_SIX_VOLTS = {"voltage_v": (0, 6.18), "limit_a": (0.002, 5.15), "protection_v": (0.5, 6.6)}
_THIRTY_VOLTS = {"voltage_v": (0, 30.9), "limit_a": (0.001, 1.03), "protection_v": (1.5, 33)}
_CURRENT_OFFSET_A = 0.005
_RANGES = {1: _SIX_VOLTS, 2: _THIRTY_VOLTS, 3: _THIRTY_VOLTS}
_STUCK_V = 0.2
_SETTINGS = {
    "[SOURce:]VOLTage[:LEVel][:IMMediate][:AMPLitude]": "voltage_v",
    "[SOURce:]CURRent[:LEVel][:IMMediate][:AMPLitude]": "limit_a",
    "[SOURce:]VOLTage:PROTection[:LEVel]": "protection_v",
    "OUTPut:DELay:RISE": "rise_delay_s",
    "OUTPut:DELay:FALL": "fall_delay_s",
}


@dataclass
class Output:
    load_ohm: float
    limit_a: float
    protection_v: float
    voltage_v: float = 0.0
    rise_delay_s: float = 0.0
    fall_delay_s: float = 0.0
    commanded_on: bool = False
    connected: bool = False
    obeys_at_s: float = 0.0
    tripped: bool = False
    floor_v: float = 0.0
    """A voltage that something else holds on the terminals."""

    @property
    def terminal_v(self) -> float:
        own_v = min(self.voltage_v, self.limit_a * self.load_ohm) if self.connected and not self.tripped else 0.0
        return max(own_v, self.floor_v)

    @property
    def condition(self) -> int:
        if self.tripped or not self.connected:
            return 3 if self.tripped else 0
        return 1 if self.terminal_v < self.voltage_v else 2


class Supply(ScpiInstrument):
    def __init__(self, cryostat: Cryostat, clock: Clock, *, imperfect: bool, biases: bool = True) -> None:
        self._amplifiers = cryostat.amplifiers if biases else []
        self.coils: tuple[int, Callable[[float, float], None]] | None = None
        """The channel that feeds the switch coils, and the `RelayBoard.feed` that is told its voltage."""
        super().__init__("Keysight Technologies,EDU36311A,SIMULATED,K-01.08.03-01.00-01.08-02.00")
        self._cryostat, self._clock = cryostat, clock
        offset_v = 0.003 if imperfect else 0.0
        self._tripping = False
        self._reset()
        self.on("*RST", lambda call: self._reset())
        self.on("*OPC?", lambda call: "1")
        for header, name in _SETTINGS.items():
            self._add_setting(header, name)
        self.on("OUTPut[:STATe]", self._switch)
        self.on("OUTPut[:STATe]?", lambda call: f"{self._output(call).commanded_on:d}")
        self.on("OUTPut:PROTection:CLEar", lambda call: setattr(self._output(call), "tripped", False))
        self.on("[SOURce:]VOLTage:PROTection:TRIPped?", lambda call: f"{self._output(call).tripped:d}")
        self.on("[SOURce:]CURRent:PROTection:TRIPped?", lambda call: "0")  # never armed: no command for it here
        self.on("MEASure[:SCALar]:VOLTage[:DC]?", lambda call: f"{self._output(call).terminal_v + offset_v:+.8E}")
        self.on("MEASure[:SCALar]:CURRent[:DC]?", self._current)
        self.on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)

    def advance(self) -> None:
        if self._amplifiers:
            self._follow_faults()
        now_s = self._clock.now()
        for output in self.outputs.values():
            if now_s >= output.obeys_at_s:
                output.connected = output.commanded_on
            if output.voltage_v > output.protection_v or output.floor_v > output.protection_v:  # a quick test first
                output.tripped |= output.terminal_v > output.protection_v
        if self.coils and (feeding := self.outputs[self.coils[0]]).connected:
            voltage_v = feeding.terminal_v if feeding.commanded_on else 0.0
            self.coils[1](voltage_v, max(feeding.obeys_at_s - self._clock.now(), 0))
        elif self.coils:
            self.coils[1](0.0, 0.0)
        if self._amplifiers:
            self._cryostat.apply_bias({channel: output.terminal_v for channel, output in self.outputs.items()})

    def _follow_faults(self) -> None:
        faults, drain = self._cryostat.faults, self.outputs[self._amplifiers[0].main.channel]
        stuck = drain.terminal_v >= _STUCK_V and faults.holds("stuck_drain", "supply")
        drain.floor_v = _STUCK_V if stuck else 0.0
        if (tripping := faults.holds("trip", "supply")) != self._tripping:
            self._tripping = drain.tripped = tripping
            if not tripping:  # whoever clears the trip turns the voltage down first
                drain.voltage_v = 0.0

    def _reset(self) -> None:
        loads_ohm = {each.main.channel: each.resistance_ohm for each in self._amplifiers}
        self.outputs = {
            channel: Output(loads_ohm.get(channel, math.inf), ranges["limit_a"][1], ranges["protection_v"][1])
            for channel, ranges in _RANGES.items()
        }

    def _channel(self, call: Call) -> int:
        if not call.arguments or not call.arguments[-1].startswith("("):
            return 1
        if (match := re.fullmatch(r"\(@([123])\)", call.arguments[-1])) is None:
            raise ScpiError(-224)
        return int(match[1])

    def _output(self, call: Call) -> Output:
        return self.outputs[self._channel(call)]

    def _add_setting(self, header: str, name: str) -> None:
        def change(call: Call) -> None:
            low, high = _RANGES[self._channel(call)].get(name, (0, 3600))
            setattr(self._output(call), name, round(call.number(low, high), 3))

        self.on(header, change)
        self.on(f"{header}?", lambda call: f"{getattr(self._output(call), name):+.8E}")

    def _switch(self, call: Call) -> None:
        output = self._output(call)
        output.commanded_on = call.flag()
        output.obeys_at_s = self._clock.now() + (output.rise_delay_s if call.flag() else output.fall_delay_s)

    def _current(self, call: Call) -> str:
        output = self._output(call)
        offset_a = _CURRENT_OFFSET_A if self._cryostat.faults.holds("current_offset", "supply") else 0.0
        return f"{output.terminal_v / output.load_ohm + offset_a:+.8E}"

    def _condition(self, call: Call) -> str:
        if call.numbers[0] not in self.outputs:
            raise ScpiError(-114)
        return f"{self.outputs[call.numbers[0]].condition:+d}"


def build(parts: Parts) -> Supply:
    imperfect, source = parts.config.simulator.imperfections, parts.config.bench.coil_source
    supply = Supply(parts.cryostat, parts.clock, imperfect=imperfect, biases=parts.role == "supply")
    if source is not None and source[0] == parts.role:
        supply.coils = source[1], parts.others["switches"].feed
    return supply
