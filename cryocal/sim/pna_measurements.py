"""The analyser's commands that make, choose, list, show and delete measurements."""

import itertools
import re
from collections.abc import Iterable

from cryocal.sim.analyser_channel import Channel, Trace, receivers_of
from cryocal.sim.analyser_state import Analyser, Register
from cryocal.sim.scpi import Call, ScpiError


def _listed(items: Iterable[object], empty: str = "") -> str:
    return f'"{",".join(map(str, items)) or empty}"'


class MeasurementCommands:
    def __init__(self, analyser: Analyser) -> None:
        self._analyser = analyser

    def register(self, on: Register) -> None:
        analyser = self._analyser
        on("CALCulate#:PARameter[:DEFine]:EXTended", lambda call: self._define(call, call.text(1)))
        on("CALCulate#:PARameter[:DEFine]", lambda call: self._define(call, self._superseded_parameter(call, 1)))
        on("CALCulate#:PARameter:MODify:EXTended", lambda call: self._modify_selected(call, call.text()))
        on("CALCulate#:PARameter:MODify", lambda call: self._modify_selected(call, self._superseded_parameter(call, 0)))
        if analyser.model.selects_traces:
            on("CALCulate#:PARameter:SELect", lambda call: self._select(call, analyser.named(call.text())[1]))
        on("CALCulate#:PARameter:SELect?", lambda call: self._selected_name(analyser.channel(call)))
        on(
            "CALCulate#:PARameter:MNUMber[:SELect]",
            lambda call: self._select(call, analyser.numbered(int(call.number()))[1]),
        )
        on("CALCulate#:PARameter:MNUMber[:SELect]?", lambda call: f"{analyser.selected(call).number:+d}")
        on("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
        on("CALCulate#:PARameter:DELete[:NAME]", lambda call: self._delete(*analyser.named(call.text())))
        on("CALCulate#:PARameter:DELete:ALL", self._delete_all)

        on("SYSTem:ACTive:CHANnel?", lambda call: f"{analyser.active_channel:+d}")
        on("SYSTem:ACTive:MEASurement?", lambda call: self._selected_name(self._active))
        on(
            "SYSTem:CHANnels:CATalog?",
            lambda call: _listed(n for n, c in sorted(analyser.channels.items()) if c.traces),
        )
        on("SYSTem:CHANnels:DELete", self._delete_channel)
        on("SYSTem:MEASurement:CATalog?", self._measurement_numbers)
        on("SYSTem:MEASurement#:NAME?", lambda call: f'"{analyser.numbered(call.numbers[0])[1].name}"')

        on("DISPlay:CATalog?", lambda call: _listed(sorted(analyser.windows), "EMPTY"))
        on("DISPlay:WINDow#[:STATe]", self._set_window)
        on("DISPlay:WINDow#[:STATe]?", lambda call: f"{call.numbers[0] in analyser.windows:d}")
        on("DISPlay:WINDow#:CATalog?", lambda call: _listed(sorted(self._shown_in(call.numbers[0])), "EMPTY"))
        on("DISPlay:WINDow#:TRACe#:FEED", self._feed)
        on("DISPlay:WINDow#:TRACe#:DELete", self._hide)
        on("DISPlay:WINDow#[:TRACe#]:Y[:SCALe]:AUTO", self._autoscale)
        if analyser.model.current_firmware:
            self._register_numbered(on)

    def _register_numbered(self, on: Register) -> None:
        def meant(call: Call) -> tuple[Channel, Trace]:
            return self._analyser.numbered(call.numbers[1])

        on("CALCulate#:MEASure#:DEFine", self._define_numbered)
        on("CALCulate#:MEASure#:PARameter", lambda call: self._modify(*meant(call), call.text()))
        on("CALCulate#:MEASure#:PARameter?", lambda call: f'"{meant(call)[1].parameter}"')
        on("CALCulate#:MEASure#:DELete", lambda call: self._delete(*meant(call)))
        on("CALCulate#:MEASure:DELete:ALL", self._delete_all)
        on("DISPlay:TRACe#[:STATe]", self._set_trace)

    @property
    def _active(self) -> Channel:
        return self._analyser.channel_numbered(self._analyser.active_channel)

    def _superseded_parameter(self, call: Call, index: int) -> str:
        """Read the parameter of the older command, which spells `A/R1,2` as `AR1,2`. Old firmware refuses quotes."""
        word = call.text(index).upper()
        if call.argument(index) != call.text(index) and not self._analyser.model.current_firmware:
            raise ScpiError(-158)
        if match := re.fullmatch(r"(A|B|R[12])(A|B|R[12])?", word):
            port = call.arguments[index + 1 :] or ["1"]
            return f"{'/'.join(filter(None, match.groups()))},{port[0]}"
        return word

    def _define(self, call: Call, parameter: str) -> None:
        self._add(self._analyser.channel(call), Trace(call.text(), parameter, self._analyser.free_trace_number))

    def _define_numbered(self, call: Call) -> None:
        self._add_unnamed(call.numbers[0], call.numbers[1], call.text())

    def _add_unnamed(self, channel_number: int, number: int, parameter: str) -> Trace:
        if any(trace.number == number for trace in self._analyser.traces):
            raise ScpiError(110)
        trace = Trace(f"CH{channel_number}_{parameter.replace(',', '_')}_{number}", parameter, number)
        self._add(self._analyser.channel_numbered(channel_number), trace)
        return trace

    def _add(self, channel: Channel, trace: Trace) -> None:
        if any(other.name == trace.name for other in self._analyser.traces):
            raise ScpiError(104)
        self._modify(channel, trace, trace.parameter)
        channel.traces.append(trace)

    def _modify_selected(self, call: Call, parameter: str) -> None:
        self._modify(self._analyser.channel(call), self._analyser.selected(call), parameter)

    def _modify(self, channel: Channel, trace: Trace, parameter: str) -> None:
        receivers_of(parameter)
        if not self._analyser.model.has_loops and parameter[0] in "ABR":
            raise ScpiError(-224)
        trace.parameter = parameter
        channel.clear_average()
        channel.sweep_began_s = self._analyser.clock.now()

    def _select(self, call: Call, trace: Trace) -> None:
        if len(call.arguments) > 1 + self._analyser.model.current_firmware:  # which takes `,fast`
            raise ScpiError(-108)
        channel = self._analyser.channel(call)
        if trace not in channel.traces:
            raise ScpiError(106)
        channel.selected, self._analyser.active_channel = trace, call.numbers[0]

    def _selected_name(self, channel: Channel) -> str:
        return f'"{channel.selected.name if channel.selected else ""}"'

    def _catalogue(self, call: Call) -> str:
        traces = self._analyser.channel(call).traces
        return _listed((f"{trace.name},{trace.parameter.replace(',', '_')}" for trace in traces), "NO CATALOG")

    def _measurement_numbers(self, call: Call) -> str:
        owner = self._analyser.channel_numbered(int(call.number())) if call.arguments else self._analyser
        return _listed(sorted(trace.number for trace in owner.traces))

    def _delete(self, channel: Channel, trace: Trace) -> None:
        channel.traces.remove(trace)
        if channel.selected is trace:
            channel.selected = None

    def _delete_all(self, call: Call) -> None:
        for channel in self._analyser.channels.values():
            channel.traces, channel.selected = [], None

    def _delete_channel(self, call: Call) -> None:
        channels = self._analyser.channels
        if channels.pop(int(call.number()), None) is None:
            raise ScpiError(-222)
        if self._analyser.active_channel not in channels:
            self._analyser.active_channel = min(channels, default=1)

    def _shown_in(self, window: int) -> dict[int, Trace]:
        if window not in self._analyser.windows:
            raise ScpiError(101)
        return {
            trace.shown_at[1]: trace
            for trace in self._analyser.traces
            if trace.shown_at and trace.shown_at[0] == window
        }

    def _set_window(self, call: Call) -> None:
        window = call.numbers[0]
        if call.flag():
            self._analyser.windows.add(window)
        elif window in self._analyser.windows:
            for trace in self._shown_in(window).values():
                trace.shown_at = None
            self._analyser.windows.remove(window)

    def _feed(self, call: Call) -> None:
        window, place = call.numbers
        if place in self._shown_in(window):
            raise ScpiError(110)
        channel, trace = self._analyser.named(call.text())
        trace.shown_at, channel.selected = (window, place), channel.selected or trace

    def _hide(self, call: Call) -> None:
        if (trace := self._shown_in(call.numbers[0]).get(call.numbers[1])) is None:
            raise ScpiError(106)
        trace.shown_at = None

    def _autoscale(self, call: Call) -> None:
        """Check that the window exists. There is no screen to scale."""
        self._shown_in(call.numbers[0])

    def _set_trace(self, call: Call) -> None:
        """Make and show an S11 trace with that number, or delete it."""
        number = call.numbers[0]
        if not call.flag():
            self._delete(*self._analyser.numbered(number))
        elif all(trace.number != number for trace in self._analyser.traces):
            self._analyser.windows.add(1)
            place = next(place for place in itertools.count(1) if place not in self._shown_in(1))
            self._add_unnamed(self._analyser.active_channel, number, "S11").shown_at = (1, place)
