"""The trigger system of an E5071C or a Copper Mountain analyser, and the channels on its screen."""

import re

from cryocal.sim.analyser_channel import Channel
from cryocal.sim.analyser_state import Register, add_setting
from cryocal.sim.pna_triggers import TriggerCommands
from cryocal.sim.scpi import Call, ScpiError

_MOST_AVERAGES = 999


class EnaTriggers(TriggerCommands):
    """A channel on the screen waits for a trigger if it is continuous, or was initiated once."""

    def restart(self) -> None:
        super().restart()
        self._is_keysight = self._analyser.model.dialect == "ena"
        self.source, self.scope, self.layout = "INT", "ALL", "D1" if self._is_keysight else "1"
        self.runs_averages = self.by_point = False
        self._continuous, self._initiated = {1}, set[int]()

    def register(self, on: Register) -> None:
        channel = self._analyser.channel
        add_setting(on, "SENSe#:AVERage[:STATe]", channel, "averaging", Call.flag)
        add_setting(on, "SENSe#:AVERage:COUNt", channel, "average_count", _average_count)
        on("SENSe#:AVERage:CLEar", lambda call: channel(call).clear_average())
        for header, name, parse in (
            ("SOURce", "source", lambda call: call.keyword("INTernal", "EXTernal", "MANual", "BUS")),
            ("SCOPe", "scope", lambda call: call.keyword("ALL", "ACTive")),
            ("AVERage", "runs_averages", Call.flag),
            ("POINt", "by_point", Call.flag),
        ):
            add_setting(on, f"TRIGger[:SEQuence]:{header}", lambda call: self, name, parse)
        add_setting(on, "DISPlay:SPLit", lambda call: self, "layout", self._layout)
        on("DISPlay:WINDow#:ACTivate", self._activate)
        on("SERVice:CHANnel:ACTive?", lambda call: str(self._analyser.active_channel))
        on("INITiate#:CONTinuous", self._set_continuous)
        on("INITiate#:CONTinuous?", lambda call: f"{call.numbers[0] in self._continuous:d}")
        on("INITiate#[:IMMediate]", self._initiate)
        for header in ("*TRG", "TRIGger[:SEQuence][:IMMediate]", "TRIGger[:SEQuence]:SINGle"):
            on(header, self._trigger)
        on("ABORt", self._abort)
        if self._is_keysight:
            on("STATus:OPERation:CONDition?", lambda call: {"MEAS": "+16", "WTRG": "+32", "HOLD": "+0"}[self._state])
        else:
            on("TRIGger[:SEQuence]:STATus?", lambda call: self._state)
        self._register_waiting(on)

    def advance(self) -> None:
        for number, channel in self._analyser.channels.items():
            channel.enabled = self.is_shown(number)
            if self.source == "INT" and number in self._initiated:
                self._initiated.remove(number)
                channel.trigger("SING", self._clock.now())
            mode = "CONT" if self.source == "INT" and number in self._continuous else "HOLD"
            if channel.mode in ("CONT", "HOLD") and channel.mode != mode:
                channel.trigger(mode, self._clock.now())
        super().advance()

    def is_shown(self, number: int) -> bool:
        """Say whether a channel is on the screen. Copper Mountain's first layouts hold 1, 2 and 2 channels."""
        return str(number) in self.layout if self._is_keysight else number <= min(int(self.layout), 2)

    @property
    def _waiting(self) -> dict[int, Channel]:
        numbers = [number for number in self._continuous | self._initiated if self.is_shown(number)]
        if self.scope == "ACT":
            numbers = [number for number in numbers if number == self._analyser.active_channel]
        return {number: self._analyser.channel_numbered(number) for number in numbers}

    @property
    def _state(self) -> str:
        if self._triggered or (self._waiting and self.source == "INT"):
            return "MEAS"
        return "WTRG" if self._waiting else "HOLD"

    def _layout(self, call: Call) -> str:
        if not re.fullmatch("D1[1-4_]*" if self._is_keysight else "[1-3]", call.argument().upper()):
            raise ScpiError(-224)
        return call.argument().upper()

    def _activate(self, call: Call) -> None:
        if not self.is_shown(call.numbers[0]):
            raise ScpiError(-221)
        self._analyser.active_channel = call.numbers[0]

    def _set_continuous(self, call: Call) -> None:
        if call.flag():
            self._continuous.add(call.numbers[0])
        else:
            self._continuous.discard(call.numbers[0])

    def _initiate(self, call: Call) -> None:
        if call.numbers[0] in self._continuous:
            raise ScpiError(-213)
        self._initiated.add(call.numbers[0])

    def _trigger(self, call: Call) -> None:
        if self.source != "BUS" or self._state != "WTRG":
            raise ScpiError(-211)
        if self.by_point:  # one point is measured, and the analyser waits again
            return
        for number, channel in self._waiting.items():
            self._initiated.discard(number)
            channel.group_count = channel.average_count if channel.averaging and self.runs_averages else 1
            channel.trigger("GRO", self._clock.now())


def _average_count(call: Call) -> int:
    return int(call.number(1, _MOST_AVERAGES, clip=True))
