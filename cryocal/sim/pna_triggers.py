"""The analyser's commands for averaging, triggering and waiting."""

from collections.abc import Callable

from cryocal.sim.analyser_channel import Channel
from cryocal.sim.analyser_state import Analyser, Register, add_setting
from cryocal.sim.scpi import Call, ScpiError

_TRACES_PER_REGISTER = 14


class TriggerCommands:
    def __init__(self, analyser: Analyser, wait: Callable[[float], None]) -> None:
        self._analyser, self._clock, self._wait = analyser, analyser.clock, wait
        self.restart()

    def restart(self) -> None:
        self._completion_wanted, self._event_mask = False, 0

    def register(self, on: Register) -> None:
        analyser, channel = self._analyser, self._analyser.channel
        add_setting(on, "SENSe#:AVERage[:STATe]", channel, "averaging", Call.flag)
        add_setting(on, "SENSe#:AVERage:COUNt", channel, "average_count", lambda call: int(call.number(1, 65536)))
        add_setting(on, "SENSe#:AVERage:MODE", channel, "average_mode", lambda call: call.keyword("SWEep", "POINt"))
        add_setting(on, "SENSe#:SWEep:GROups:COUNt", channel, "group_count", lambda call: int(call.number(1, 2e6)))
        on("SENSe#:AVERage:CLEar", lambda call: channel(call).clear_average())
        on("STATus:OPERation:AVERaging#:CONDition?", self._averaged_traces)
        on("SENSe#:SWEep:MODE", self._set_mode)
        on("SENSe#:SWEep:MODE?", lambda call: channel(call).mode)
        add_setting(
            on,
            "TRIGger[:SEQuence]:SOURce",
            lambda call: analyser,
            "trigger_source",
            lambda call: call.keyword("IMMediate", "MANual", "EXTernal"),
        )
        on("INITiate#:CONTinuous", lambda call: setattr(analyser, "trigger_source", "IMM" if call.flag() else "MAN"))
        on("INITiate#:CONTinuous?", lambda call: f"{analyser.trigger_source == 'IMM':d}")
        on("INITiate#[:IMMediate]", self._initiate)
        on("ABORt", self._abort)
        self._register_waiting(on)

    def _register_waiting(self, on: Register) -> None:
        on("*WAI", self._finish_sweeps)
        on("*OPC?", self._operation_complete)
        on("*OPC", lambda call: setattr(self, "_completion_wanted", True))
        add_setting(on, "*ESE", lambda call: self, "_event_mask", lambda call: int(call.number(0, 255)))
        on("*ESR?", self._read_event_status)
        on("*STB?", lambda call: "+32" if self._completed and self._event_mask & 1 else "+0")

    def advance(self) -> None:
        for channel in self._analyser.channels.values():
            if self._analyser.trigger_source != "IMM" and channel.mode != "SING":
                channel.sweep_began_s = self._clock.now()  # waiting for a trigger
            elif channel.advance(self._clock.now()):
                first, last = channel.swept[0], channel.swept[-1]
                self._analyser.events.record(
                    "sweep", start_hz=first.start_hz, stop_hz=last.stop_hz, points=channel.swept_points
                )

    def _averaged_traces(self, call: Call) -> str:
        first = _TRACES_PER_REGISTER * (call.numbers[0] - 1)
        channels = [channel for channel in self._analyser.channels.values() if channel.average_is_complete]
        bits = [trace.number - first for channel in channels for trace in channel.traces]
        return f"{sum(1 << bit for bit in bits if 1 <= bit <= _TRACES_PER_REGISTER):+d}"

    def _set_mode(self, call: Call) -> None:
        mode = call.keyword("HOLD", "CONTinuous", "SINGle", "GROups")
        if mode == "SING" and self._analyser.trigger_source != "IMM":
            raise ScpiError(-221)
        self._analyser.channel(call).trigger(mode, self._clock.now())

    def _initiate(self, call: Call) -> None:
        if self._analyser.trigger_source != "MAN":
            raise ScpiError(-213)
        self._analyser.channel(call).trigger("SING", self._clock.now())

    def _abort(self, call: Call) -> None:
        for channel in self._analyser.channels.values():
            channel.trigger("CONT" if channel.mode == "CONT" else "HOLD", self._clock.now())

    @property
    def _triggered(self) -> list[Channel]:
        return [channel for channel in self._analyser.channels.values() if channel.mode in ("SING", "GRO")]

    @property
    def _completed(self) -> bool:
        return self._completion_wanted and not self._triggered

    def _read_event_status(self, call: Call) -> str:
        """Return and clear the event status register. Only bit 0, operation complete, is simulated."""
        completed = self._completed
        self._completion_wanted &= not completed
        return f"{completed:+d}"

    def _finish_sweeps(self, call: Call) -> None:
        ends_s = [channel.sweep_began_s + channel.sweeps_left * channel.cycle_s for channel in self._triggered]
        if ends_s:
            self._wait(max(ends_s) - self._clock.now() + 1e-3)

    def _operation_complete(self, call: Call) -> str:
        self._finish_sweeps(call)
        return "+1"
