"""A Rohde & Schwarz ZNB, ZNA or ZVA. The ZVA lacks the commands that the maker's list does not give for it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from cryocal.sim.analyser import SimulatedAnalyser
from cryocal.sim.analyser_channel import Channel, Segment, Trace
from cryocal.sim.analyser_formats import FORMAT_UNITS
from cryocal.sim.analyser_models import Model, model_for
from cryocal.sim.analyser_state import Register, add_setting, real
from cryocal.sim.analyser_stimulus import Stimulus, port_of
from cryocal.sim.parts import Parts
from cryocal.sim.pna_data import DataCommands
from cryocal.sim.pna_segments import SegmentCommands
from cryocal.sim.pna_triggers import TriggerCommands
from cryocal.sim.scpi import Call, ScpiError

_MOST_AVERAGES = 1000
_DELAY = "SENSe#:CORRection:EDELay#[:TIME]"
_PORT_FLAGS = (
    "SOURce#:POWer#:PERManent[:STATe]",
    "SENSe#:CORRection:POWer#:STATe",
    "CALCulate#:TRANsform:VNETworks:SENDed:DEEMbedding#[:STATe]",
    "CALCulate#:TRANsform:VNETworks:SENDed:EMBedding#[:STATe]",
)
"""Settings that spoil the data while they are on."""


class _Stimulus(Stimulus):
    def register(self, on: Register) -> None:
        channel = self._channel
        # This comes first, to take the place of the shared query: here the time covers both source ports.
        on("SENSe#:SWEep:TIME?", self._whole_time)
        on("SENSe#:SEGMent:SWEep:TIME:SUM?", self._whole_time)
        self._register_sweep(on)
        on("OUTPut#[:STATe]", self._set_output)
        on("OUTPut#[:STATe]?", lambda call: f"{self._analyser.cryostat.rf_on:d}")
        power = "SOURce#:POWer#[:LEVel][:IMMediate]"
        on(f"{power}[:AMPLitude]", self._set_power)
        on(f"{power}[:AMPLitude]?", self._power)
        on(f"{power}:OFFSet", self._set_offset)
        on(f"{power}:OFFSet?", lambda call: f"{channel(call).ports[port_of(call)].port_offset_db:g},CPAD")
        on("SOURce#:POWer#:STATe", self._set_port_state)
        on("SOURce#:POWer#:STATe?", lambda call: f"{channel(call).port_mode[port_of(call)] != 'OFF':d}")
        add_setting(
            on,
            "SOURce#:POWer#:CORRection:STATe",
            lambda call: channel(call).ports[port_of(call)],
            "power_calibration",
            Call.flag,
        )
        add_setting(
            on, "SENSe#:SWEep:GENeration", channel, "sweep_generation", lambda call: call.keyword("ANALog", "STEPped")
        )
        on("SENSe#:FREQuency:CONVersion", self._set_conversion)
        on("SENSe#:FREQuency:CONVersion?", lambda call: "ARB" if channel(call).frequency_offset else "FUND")
        band_hz = (self._model.lowest_hz, self._model.highest_hz)
        on("SYSTem:FREQuency?", lambda call: real(call.limit_or(band_hz[1], *band_hz)))

    def _whole_time(self, call: Call) -> str:
        channel = self._channel(call)
        return real(max(len(channel.sources), 1) * channel.sweep_time_s)

    def _set_offset(self, call: Call) -> None:
        Call(call.numbers, call.arguments[1:]).keyword("CPADd")  # a fixed power for one port, ONLY, is not simulated
        self._channel(call).ports[port_of(call)].port_offset_db = call.number(-300, 300)
        self._analyser.check_power()

    def _set_port_state(self, call: Call) -> None:
        self._channel(call).port_mode[port_of(call)] = "AUTO" if call.flag() else "OFF"

    def _set_conversion(self, call: Call) -> None:
        self._channel(call).frequency_offset = call.keyword("FUNDamental", "ARBitrary") == "ARB"


class _Segments(SegmentCommands):
    def register(self, on: Register) -> None:
        self._register_table(on)

    def _new(self, before: list[Segment]) -> Segment:
        """Make a segment that is on, and runs from the last stop to the top of the range."""
        return replace(super()._new(before), stop_hz=self._model.highest_hz, points=51, on=True)


class _Triggers(TriggerCommands):
    def register(self, on: Register) -> None:
        analyser, channel = self._analyser, self._analyser.channel
        add_setting(on, "SENSe#:AVERage[:STATe]", channel, "averaging", Call.flag)
        add_setting(
            on, "SENSe#:AVERage:COUNt", channel, "average_count", lambda call: int(call.number(1, _MOST_AVERAGES))
        )
        add_setting(on, "SENSe#:SWEep:COUNt", channel, "group_count", lambda call: int(call.number(1, 100000)))
        on("SENSe#:AVERage:CLEar", lambda call: channel(call).clear_average())
        add_setting(
            on,
            "TRIGger#[:SEQuence]:SOURce",
            lambda call: analyser,
            "trigger_source",
            lambda call: call.keyword("IMMediate", "MANual", "EXTernal"),
        )
        on("INITiate#:CONTinuous", lambda call: self._set_continuous(call, [channel(call)]))
        on("INITiate#:CONTinuous?", lambda call: f"{channel(call).mode == 'CONT':d}")
        on("INITiate#[:IMMediate]", self._initiate)
        on("ABORt", self._abort)
        if analyser.model.current_firmware:
            on("INITiate#:CONTinuous:ALL", lambda call: self._set_continuous(call, list(analyser.channels.values())))
            add_setting(on, "CONFigure:CHANnel#:MEASure[:STATe]", channel, "enabled", Call.flag)
        self._register_waiting(on)

    def _set_continuous(self, call: Call, channels: list[Channel]) -> None:
        for channel in channels:
            channel.trigger("CONT" if call.flag() else "HOLD", self._clock.now())

    def _initiate(self, call: Call) -> None:
        if (channel := self._analyser.channel(call)).mode == "CONT":
            raise ScpiError(-213)
        channel.trigger("GRO", self._clock.now())


class _Data(DataCommands):
    def register(self, on: Register) -> None:
        analyser = self._analyser
        on("CALCulate#:DATA?", self._selected_data)
        on("CALCulate#:DATA:STIMulus?", self._axis)
        add_setting(on, "SENSe#:CORRection[:STATe]", analyser.channel, "correction", Call.flag)
        add_setting(
            on,
            "CALCulate#:FORMat",
            analyser.selected,
            "display_format",
            lambda call: call.keyword(*FORMAT_UNITS, "COMPlex"),
        )
        for header in _PORT_FLAGS:
            self._register_processing(on, header, "0", lambda call: f"{call.flag():d}")
        self._register_processing(
            on, "SOURce#:POWer#[:LEVel][:IMMediate]:SLOPe", "0", lambda call: f"{call.number(-40, 40):g}"
        )
        self._register_processing(
            on, "SENSe#:PORT#:ZREFerence", "50,0", lambda call: f"{call.number(0, 1e7):g},{call.argument(1)}"
        )
        self._register_processing(on, _DELAY, "0", lambda call: f"{call.number(-10, 10):g}")
        on("SENSe#:CORRection:OFFSet#[:STATe]", self._reset_delay)
        on(
            "SENSe#:CORRection:OFFSet#[:STATe]?",
            lambda call: f"{f'{_DELAY}{port_of(call)}' in analyser.channel(call).other_processing:d}",
        )
        if analyser.model.current_firmware:
            add_setting(on, "CALCulate#:TRANsform:VNETworks:FSIMulator[:STATe]", analyser.channel, "fixture", Call.flag)
            modes = ("REDuce", "FLATten", "MOVing", "AUTO")  # the preset is really AUTO, which goes by the display
            self._register_processing(on, "SENSe#:AVERage:MODE", "RED", lambda call: call.keyword(*modes))

    def _register_processing(self, on: Register, header: str, preset: str, parse: Callable[[Call], str]) -> None:
        """Register a setting that spoils the data unless it is at its preset."""

        def change(call: Call) -> None:
            settings, key = self._analyser.channel(call).other_processing, f"{header}{port_of(call)}"
            settings[key] = parse(call)
            if settings[key] == preset:
                del settings[key]

        def show(call: Call) -> str:
            return self._analyser.channel(call).other_processing.get(f"{header}{port_of(call)}", preset)

        on(header, change)
        on(f"{header}?", show)

    def _reset_delay(self, call: Call) -> None:
        if not call.flag():
            self._analyser.channel(call).other_processing.pop(f"{_DELAY}{port_of(call)}", None)

    def _axis(self, call: Call) -> bytes:
        self._analyser.selected(call)
        return self._analyser.encode(self._analyser.channel(call).frequency_hz)

    def _selected_data(self, call: Call) -> bytes:
        kind = "FDATA" if call.keyword("SDATa", "FDATa") == "FDAT" else "SDATA"
        trace = self._analyser.selected(call)
        return self._send(self._analyser.channel(call), trace, "SDATA" if trace.display_format == "COMP" else kind)


class Znb(SimulatedAnalyser):
    def __init__(self, model: Model, parts: Parts) -> None:
        super().__init__(model, parts)
        analyser, on = self._analyser, self.on
        self._triggers, self._data = _Triggers(analyser, parts.wait), _Data(analyser, self._noise)
        for group in (_Stimulus(analyser), _Segments(analyser), self._triggers, self._data):
            group.register(on)
        self._register_status_and_format()
        on("*OPT?", lambda call: model.options or "0")
        on("*RST", self._reset)
        on("INSTrument:PORT:COUNt?", lambda call: "2")
        on("CALCulate#:PARameter:SDEFine", self._define)
        on("CALCulate#:PARameter:SELect", self._select)
        on("CALCulate#:PARameter:MEASure?", lambda call: f"'{self._named(call).label}'")
        on("CALCulate#:PARameter:CATalog?", self._catalogue)
        on("CALCulate#:PARameter:DELete:ALL", self._delete_all)
        on("CONFigure:CHANnel#[:STATe]", self._set_channel)
        on("CONFigure:CHANnel#:CATalog?", lambda call: _listed(f"{n},Ch{n}" for n in sorted(analyser.channels)))
        for header in ("SYSTem:DISPlay:UPDate", "DISPlay:LAYout[:GRID]", "DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:AUTO"):
            on(header, lambda call: None)  # there is no screen
        self._forget_settings()
        self._take_leftovers()

    def _forget_settings(self) -> None:
        super()._forget_settings()
        trace = self._analyser.traces[0]
        trace.name, trace.parameter, trace.label = "TRC1", "S21", "S21"

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        """Write numbers as these analysers do, with no sign and no needless digits."""
        reply = super()._execute(header, arguments)
        if not isinstance(reply, str):
            return reply
        return f"{float(reply):.15g}" if re.fullmatch(r"[+-][\d.]+(E[+-]\d+)?", reply) else reply.removeprefix("+")

    def _define(self, call: Call) -> None:
        name, label, channel = call.text().upper(), call.text(1).upper(), self._analyser.channel(call)
        if ratio := re.fullmatch(r"([AB][12])D([12])/([AB][12])D\2(SAM)?", label):
            parameter = f"{ratio[1].lower()}/{ratio[3].lower()},{ratio[2]}"
        elif re.fullmatch(r"S[12][12]", label):
            parameter = label
        else:
            raise ScpiError(-224)
        if any(trace.name == name for trace in self._analyser.traces):
            raise ScpiError(-221)
        channel.selected = Trace(name, parameter, self._analyser.free_trace_number, label=label)
        channel.traces.append(channel.selected)
        channel.forget_data(self._analyser.clock.now())

    def _named(self, call: Call) -> Trace:
        for trace in self._analyser.channel(call).traces:
            if trace.name == call.text().upper():
                return trace
        raise ScpiError(-222)

    def _select(self, call: Call) -> None:
        self._analyser.channel(call).selected = self._named(call)

    def _catalogue(self, call: Call) -> str:
        return _listed(f"{trace.name},{trace.label}" for trace in self._analyser.channel(call).traces)

    def _delete_all(self, call: Call) -> None:
        for channel in self._analyser.channels.values():
            channel.traces, channel.selected = [], None

    def _set_channel(self, call: Call) -> None:
        if call.flag():
            self._analyser.channel(call)
        elif list(self._analyser.channels) == call.numbers:  # the last one cannot be deleted
            raise ScpiError(-221)
        else:
            self._analyser.channels.pop(call.numbers[0], None)


def _listed(items: Iterable[str]) -> str:
    return f"'{','.join(items)}'"


def build(parts: Parts) -> Znb:
    return Znb(model_for("znb", parts.config.simulator.analyser), parts)
