"""A Keysight E5071C, or a Copper Mountain analyser, which follows its dialect."""

import re
from collections.abc import Callable

import numpy as np

from cryocal.arrays import Reals
from cryocal.sim.analyser import SimulatedAnalyser
from cryocal.sim.analyser_channel import Channel, Segment, Trace, receivers_of
from cryocal.sim.analyser_formats import FORMAT_UNITS, formatted
from cryocal.sim.analyser_models import Model, model_for
from cryocal.sim.analyser_state import Analyser, Register, add_setting, real
from cryocal.sim.analyser_stimulus import Stimulus, port_of
from cryocal.sim.ena_triggers import EnaTriggers
from cryocal.sim.parts import Parts
from cryocal.sim.pna_data import DataCommands
from cryocal.sim.scpi import Call, ScpiError

_MOST_TRACES = 9
_MOST_SEGMENTS = 201
_FORMATS = {"ASC": "ASC,0", "REAL": "REAL,64", "REAL32": "REAL,32"}


class _Stimulus(Stimulus):
    def register(self, on: Register) -> None:
        model, channel, is_keysight = self._model, self._channel, self._model.dialect == "ena"
        self._register_sweep(on, timed=is_keysight)
        on("OUTPut[:STATe]", self._set_output)
        on("OUTPut[:STATe]?", lambda call: f"{self._analyser.cryostat.rf_on:d}")
        for power in ("SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", "SOURce#:POWer:PORT#[:LEVel]"):
            on(power, self._set_power)
            on(f"{power}?", lambda call: self._power(Call(call.numbers, [])))
        on("SOURce#:POWer:PORT:COUPle", self._set_coupling)
        on("SOURce#:POWer:PORT:COUPle?", lambda call: f"{channel(call).ports_coupled:d}")
        add_setting(
            on,
            "SOURce#:POWer:PORT#:CORRection[:STATe]",
            lambda call: channel(call).ports[port_of(call)],
            "power_calibration",
            Call.flag,
        )
        add_setting(on, "SOURce#:POWer[:LEVel]:SLOPe:STATe", channel, "power_slope", Call.flag)
        add_setting(on, "SENSe#:OFFSet[:STATe]", channel, "frequency_offset", Call.flag)
        on("SENSe#:SEGMent:DATA", self._set_segments)
        on("SERVice:SWEep:FREQuency:MINimum?", lambda call: real(model.lowest_hz))
        on("SERVice:SWEep:FREQuency:MAXimum?", lambda call: real(model.highest_hz))
        on("SERVice:SWEep:POINts?", lambda call: str(model.most_points))
        if is_keysight:
            on("SOURce#:POWer:ATTenuation[:DATA]", self._set_attenuation)
            on("SOURce#:POWer:ATTenuation[:DATA]?", lambda call: f"{channel(call).attenuation_db:+d}")
            on("SOURce#:POWer:ATTenuation:AUTO", self._set_automatic_attenuation)
            generation = ("ANALog", "STEPped")
            add_setting(
                on, "SENSe#:SWEep:GENeration", channel, "sweep_generation", lambda call: call.keyword(*generation)
            )
        else:
            on("SERVice:SWEep:POWer:MINimum?", lambda call: real(model.levels_dbm[0]))
            on("SERVice:SWEep:POWer:MAXimum?", lambda call: real(model.levels_dbm[1]))
            add_setting(
                on, "SENSe#:SWEep:POINt:TIME", channel, "point_delay_s", lambda call: float(call.number(0, 0.3))
            )

    def _set_coupling(self, call: Call) -> None:
        channel = self._channel(call)
        channel.ports_coupled = call.flag()
        if channel.ports_coupled:
            channel.power_dbm[2] = channel.power_dbm[1]

    def _set_segments(self, call: Call) -> None:
        """Take a table of start, stop and points. Segments with settings of their own are not simulated."""
        channel, model = self._channel(call), self._model
        if model.dialect == "ena" and self._analyser.number_format != "ASC,0":
            raise ScpiError(-221)
        values = [Call([], [text]).number() for text in call.arguments]
        head, rows = values[:7], values[7:]
        if head[:6] != [5, 0, 0, 0, 0, 0] or len(head) < 7 or len(rows) != 3 * head[6]:
            raise ScpiError(-224)
        segments = [
            Segment(round(start_hz), round(stop_hz), int(points), channel.if_bandwidth_hz, 0.0, on=True)
            for start_hz, stop_hz, points in zip(rows[::3], rows[1::3], rows[2::3], strict=True)
        ]
        in_band = all(model.lowest_hz <= each.start_hz <= each.stop_hz <= model.highest_hz for each in segments)
        if not in_band or not 1 <= len(segments) <= _MOST_SEGMENTS or sum(rows[2::3]) > model.most_points:
            raise ScpiError(-222)
        channel.segments = segments
        channel.forget_data(self._analyser.clock.now())


class _Data(DataCommands):
    """The traces, which are numbered within their channel."""

    def __init__(self, analyser: Analyser, noise: np.random.Generator | None, is_shown: Callable[[int], bool]) -> None:
        super().__init__(analyser, noise)
        self._is_shown = is_shown

    def register(self, on: Register) -> None:
        channel = self._channel
        on("CALCulate#:PARameter:COUNt", self._set_count)
        on("CALCulate#:PARameter:COUNt?", lambda call: str(len(channel(call).traces)))
        on("CALCulate#:PARameter#:DEFine", self._define)
        on("CALCulate#:PARameter#:DEFine?", lambda call: self._numbered(call).parameter.partition(",")[0])
        on("CALCulate#:PARameter#:SPORt", self._set_source_port)
        on("CALCulate#:PARameter#:SPORt?", lambda call: str(receivers_of(self._numbered(call).parameter)[0] + 1))
        on("CALCulate#:PARameter#:SELect", lambda call: setattr(channel(call), "selected", self._numbered(call)))
        on("SERVice:CHANnel#:TRACe:ACTive?", lambda call: str(self._selected(call).number))
        on("SERVice:CHANnel:COUNt?", lambda call: "9")
        on("SENSe#:FREQuency:DATA?", lambda call: self._encode(channel(call).frequency_hz))
        add_setting(on, "SENSe#:CORRection:STATe", channel, "correction", Call.flag)
        add_setting(on, "SENSe#:CORRection:EXTension[:STATe]", channel, "port_extension", Call.flag)
        add_setting(on, "CALCulate#:FSIMulator:STATe", channel, "fixture", Call.flag)
        self._register_trace_tree(on, "CALCulate#[:SELected]", self._selected)
        self._register_trace_tree(on, "CALCulate#:TRACe#", self._numbered)
        if self._analyser.model.dialect == "cmt":
            on("SENSe#:DATA:CORRdata?", self._by_parameter)
            on("CALCulate#[:SELected]:CORRection:EDELay:DISTance:UNIT", lambda call: None)  # it is only for display

    def _register_trace_tree(self, on: Register, prefix: str, trace: Callable[[Call], Trace]) -> None:
        add_setting(on, f"{prefix}:FORMat", trace, "display_format", lambda call: call.keyword(*FORMAT_UNITS))
        add_setting(on, f"{prefix}:CORRection:EDELay:TIME", trace, "delay_s", lambda call: float(call.number(-10, 10)))
        on(f"{prefix}:DATA:SDATa?", lambda call: self._complex(self._channel(call), trace(call)))
        on(f"{prefix}:DATA:FDATa?", lambda call: self._displayed(self._channel(call), trace(call)))

    def _channel(self, call: Call) -> Channel:
        """Return the channel, which always has a trace."""
        channel = self._analyser.channel(call)
        if not channel.traces:
            channel.selected = Trace(f"{call.numbers[0]}_1", "S11", 1)
            channel.traces, channel.enabled = [channel.selected], self._is_shown(call.numbers[0])
        return channel

    def _selected(self, call: Call) -> Trace:
        self._channel(call)
        return self._analyser.selected(call)

    def _numbered(self, call: Call) -> Trace:
        traces = self._channel(call).traces
        if not 1 <= call.numbers[1] <= len(traces):
            raise ScpiError(-114)
        return traces[call.numbers[1] - 1]

    def _set_count(self, call: Call) -> None:
        channel, count = self._channel(call), int(call.number(1, _MOST_TRACES))
        added = [Trace(f"{call.numbers[0]}_{n}", "S11", n) for n in range(len(channel.traces) + 1, count + 1)]
        channel.traces = [*channel.traces[:count], *added]
        if channel.selected not in channel.traces:
            channel.selected = channel.traces[0]

    def _define(self, call: Call) -> None:
        trace, word = self._numbered(call), call.argument().upper()
        if not re.fullmatch(r"S[12][12]|A|B|R[12]", word):
            raise ScpiError(-224)
        trace.parameter = word if word.startswith("S") else f"{word},{receivers_of(trace.parameter)[0] + 1}"
        self._channel(call).clear_average()

    def _set_source_port(self, call: Call) -> None:
        trace, port = self._numbered(call), int(call.number(1, 2))
        if "," in trace.parameter:
            trace.parameter = f"{trace.parameter[:-1]}{port}"

    def _by_parameter(self, call: Call) -> bytes:
        parameter = call.keyword("S11", "S21", "S12", "S22")
        return self._complex(self._channel(call), Trace(parameter, parameter, 0))

    def _complex(self, channel: Channel, trace: Trace) -> bytes:
        data = self._read(channel, trace, displayed=False)
        if "," in trace.parameter:  # a lone receiver has the phase of the source, which is new in every sweep
            data = data * np.exp(1j * (channel.sweep_began_s * 1e3 % 7) * np.arange(1, len(data) + 1))
        return self._encode(formatted(data, channel.frequency_hz, "POL").ravel())

    def _displayed(self, channel: Channel, trace: Trace) -> bytes:
        """Send two numbers for each point. The second is zero if the format has only one."""
        rows = formatted(self._read(channel, trace), channel.frequency_hz, trace.display_format)
        return self._encode(np.pad(rows, ((0, 0), (0, 2 - rows.shape[1]))).ravel())

    def _encode(self, values: Reals) -> bytes:
        if self._analyser.model.dialect == "cmt":  # as on a raw socket: text, whatever format was chosen
            return ",".join(f"{value:+.9E}" for value in np.nan_to_num(values, nan=9.91e37).tolist()).encode()
        reply = self._analyser.encode(values)
        if not reply.startswith(b"#"):
            return reply
        data = reply[2 + int(reply[1:2]) :]
        return b"#6%06d" % len(data) + data


class Ena(SimulatedAnalyser):
    def __init__(self, model: Model, parts: Parts) -> None:
        super().__init__(model, parts)
        analyser, on = self._analyser, self.on
        self._triggers = triggers = EnaTriggers(analyser, parts.wait)
        self._data = _Data(analyser, self._noise, triggers.is_shown)
        for group in (_Stimulus(analyser), self._triggers, self._data):
            group.register(on)
        on("*RST", self._reset)
        on("SYSTem:PRESet", self._preset)
        if model.options:
            on("*OPT?", lambda call: model.options)
        on("FORMat:DATA", self._set_format)
        on("FORMat:DATA?", lambda call: next(word for word in _FORMATS if _FORMATS[word] == analyser.number_format))
        add_setting(
            on, "FORMat:BORDer", lambda call: analyser, "byte_order", lambda call: call.keyword("NORMal", "SWAPped")
        )
        self.handle("CALC2:PAR:COUN 1")
        self._take_leftovers()

    def _forget_settings(self) -> None:
        super()._forget_settings()
        self._triggers.restart()

    def _set_format(self, call: Call) -> None:
        self._analyser.number_format = _FORMATS[call.keyword("ASCii", "REAL", "REAL32")]


def build(parts: Parts) -> Ena:
    return Ena(model_for("ena", parts.config.simulator.analyser), parts)


def build_copper_mountain(parts: Parts) -> Ena:
    return Ena(model_for("cmt", parts.config.simulator.analyser), parts)
