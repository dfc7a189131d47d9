"""The commands of a 202Q-lab switch matrix. It has no error queue: what it cannot read, it ignores."""

import re
from dataclasses import dataclass

from cryocal.config.switches import SwitchesConfig
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.parts import Parts
from cryocal_drivers.clock import Clock

_COMMAND = re.compile(r"SW(?:ITCH)?(\d+):(PORT|PULSE?|INV(?:ERT)?|\*RST)(\?| +\d{1,9})?")


@dataclass
class _Output:
    remembered_way: int = 0
    pulse_ms: int = 10
    inverted: int = 0


class Pulser:
    def __init__(self, config: SwitchesConfig, cryostat: Cryostat, clock: Clock) -> None:
        self._config, self._cryostat, self._clock = config, cryostat, clock
        self.restart()

    def restart(self) -> None:
        """Forget all settings and positions, as when its USB port is opened. The switches do not move."""
        self._outputs = {channel: _Output() for channel in range(1, max(3, *self._config.outputs) + 1)}

    def advance(self) -> None:
        """Nothing happens between commands."""

    def handle(self, message: str) -> bytes:
        reply = self._execute(message.strip().upper())
        return b"" if reply is None else f"{reply}\r\n".encode()

    def _execute(self, command: str) -> str | int | None:
        if command == "*IDN?":
            return "202Q-lab,Switch Controller,SIMULATED,0.0.1"
        if command == "*RST":
            for channel in self._outputs:
                self._open_all(channel)
        match = _COMMAND.fullmatch(command)
        if match is None or int(match[1]) not in self._outputs:
            return None
        channel, header, argument = int(match[1]), match[2][:3], match[3]
        if header == "*RS":
            self._open_all(channel)
            return "TRUE"
        name = {"POR": "remembered_way", "PUL": "pulse_ms", "INV": "inverted"}[header]
        if argument == "?":
            return int(getattr(self._outputs[channel], name))
        if argument and header == "POR":
            self._select(channel, int(argument))
        elif argument and (header == "PUL" or int(argument) <= 1):
            setattr(self._outputs[channel], name, int(argument))
        return None

    def _select(self, channel: int, way: int) -> None:
        output = self._outputs[channel]
        if way == output.remembered_way or way > 6:
            return
        if output.remembered_way:
            self._fire(channel, output.remembered_way, close=False)
        if way:
            self._fire(channel, way, close=True)
        output.remembered_way = way

    def _open_all(self, channel: int) -> None:
        for way in range(1, 7):
            self._fire(channel, way, close=False)
        self._outputs[channel].remembered_way = 0

    def _fire(self, channel: int, way: int, *, close: bool) -> None:
        output = self._outputs[channel]
        if channel in self._config.outputs:
            backwards = bool(output.inverted) != bool(self._config.invert)
            port = self._config.outputs.index(channel) + 1
            self._cryostat.pulse(port, way, close=close != backwards, length_s=output.pulse_ms / 1e3)
        self._clock.sleep(output.pulse_ms / 1e3)


def build(parts: Parts) -> Pulser:
    assert parts.config.bench.switches is not None
    return Pulser(parts.config.bench.switches.in_force, parts.cryostat, parts.clock)
