"""The analyser's commands that process a trace and send it."""

import re
from collections.abc import Callable

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.sim.analyser_channel import Channel, Marker, Trace, receivers_of
from cryocal.sim.analyser_formats import FORMAT_UNITS, formatted
from cryocal.sim.analyser_state import Analyser, Register, add_setting, real
from cryocal.sim.scpi import Call, ScpiError, short

_MOST_MARKERS = 15
_SNP_COLUMNS = {"RI": ("REAL", "IMAG"), "MA": ("MLIN", "PHAS"), "DB": ("MLOG", "PHAS")}
_SNP_OF_DISPLAY = {"MLOG": "DB", "MLIN": "MA"}


class DataCommands:
    def __init__(self, analyser: Analyser, noise: np.random.Generator | None) -> None:
        self._analyser, self._noise = analyser, noise
        self.restart()

    def restart(self) -> None:
        self._last_sent: dict[str, Complexes] = {}

    def register(self, on: Register) -> None:
        analyser = self._analyser
        if analyser.model.selects_traces:
            on("CALCulate#:DATA?", self._selected_data)
        on("SENSe#:X[:VALues]?", lambda call: analyser.encode(analyser.channel(call).frequency_hz))
        on("SENSe#:CORRection[:STATe]", self._set_correction)
        on("SENSe#:CORRection[:STATe]?", lambda call: f"{analyser.channel(call).correction:d}")
        add_setting(on, "SENSe#:CORRection:EXTension[:STATe]", analyser.channel, "port_extension", Call.flag)
        add_setting(on, "CALCulate#:FSIMulator:STATe", analyser.channel, "fixture", Call.flag)
        add_setting(
            on,
            "MMEMory:STORe:TRACe:FORMat:SNP",
            lambda call: analyser,
            "snp_format",
            lambda call: call.keyword(*_SNP_COLUMNS, "AUTO"),
        )
        for prefix, meant in analyser.trace_trees().items():
            self._register_trace(on, prefix, meant)
            self._register_markers(on, f"{prefix}:MARKer#", meant)
        if analyser.model.current_firmware:
            self._register_numbered(on)

    def _register_trace(self, on: Register, prefix: str, meant: Callable[[Call], tuple[Channel, Trace]]) -> None:
        def trace(call: Call) -> Trace:
            return meant(call)[1]

        add_setting(on, f"{prefix}:FORMat", trace, "display_format", lambda call: call.keyword(*FORMAT_UNITS))
        add_setting(on, f"{prefix}:SMOothing[:STATe]", trace, "smoothing", Call.flag)
        add_setting(
            on, f"{prefix}:CORRection:EDELay[:TIME]", trace, "delay_s", lambda call: float(call.number(-10, 10))
        )
        on(f"{prefix}:X[:VALues]?", lambda call: self._analyser.encode(meant(call)[0].frequency_hz))
        on(f"{prefix}:DATA:SNP:PORTs?", lambda call: self._snp(*meant(call), call.text()))

    def _register_numbered(self, on: Register) -> None:
        def meant(call: Call) -> tuple[Channel, Trace]:
            return self._analyser.numbered(call.numbers[1])

        units = {short(kind): unit for kind, unit in FORMAT_UNITS.items()}
        on("CALCulate#:MEASure#:DATA:SDATA?", lambda call: self._send(*meant(call), "SDATA"))
        on("CALCulate#:MEASure#:DATA:FDATA?", lambda call: self._send(*meant(call), "FDATA"))
        on("CALCulate#:MEASure#:X:AXIS:UNIT?", lambda call: "POW" if meant(call)[0].sweep_type == "POW" else "FREQ")
        on("CALCulate#:MEASure#:Y:AXIS:UNIT?", lambda call: units[meant(call)[1].display_format])

    def _register_markers(self, on: Register, prefix: str, meant: Callable[[Call], tuple[Channel, Trace]]) -> None:
        def marker(call: Call) -> Marker:
            channel, trace = meant(call)
            if not 1 <= call.numbers[-1] <= _MOST_MARKERS:
                raise ScpiError(-114)
            return trace.markers.setdefault(call.numbers[-1], Marker(channel.centre_hz))

        def place(call: Call) -> None:
            channel = meant(call)[0]
            marker(call).position_hz = call.number(channel.start_hz, channel.stop_hz, clip=True)

        def read(call: Call) -> str:
            if not marker(call).shown:
                raise ScpiError(-221)
            channel, trace = meant(call)
            axis_hz, at_hz = channel.frequency_hz, marker(call).on_axis_hz(channel.frequency_hz)
            rows = formatted(channel.data(trace, self._noise), axis_hz, trace.display_format)
            values = [float(np.interp(at_hz, axis_hz, column)) for column in rows.T]
            return ",".join(map(real, [*values, 0.0][:2]))

        add_setting(on, f"{prefix}[:STATe]", marker, "shown", Call.flag)
        add_setting(on, f"{prefix}:DISCrete", marker, "discrete", Call.flag)
        on(f"{prefix}:X", place)
        on(f"{prefix}:X?", lambda call: real(marker(call).on_axis_hz(meant(call)[0].frequency_hz)))
        on(f"{prefix}:Y?", read)

    def _set_correction(self, call: Call) -> None:
        if self._analyser.model.selects_traces:
            self._analyser.selected(call)
        self._analyser.channel(call).correction = call.flag()

    def _selected_data(self, call: Call) -> bytes:
        kind = call.keyword("SDATA", "FDATA")
        return self._send(self._analyser.channel(call), self._analyser.selected(call), kind)

    def _send(self, channel: Channel, trace: Trace, kind: str) -> bytes:
        display_format = trace.display_format if kind == "FDATA" else "POL"
        return self._analyser.encode(
            formatted(self._read(channel, trace), channel.frequency_hz, display_format).ravel()
        )

    def _read(self, channel: Channel, trace: Trace, *, displayed: bool = True) -> Complexes:
        faults = self._analyser.cryostat.faults
        data = channel.data(trace, self._noise, displayed=displayed)
        if len(self._last_sent.get(trace.name, ())) == len(data) and faults.holds("frozen", "vna"):
            data = self._last_sent[trace.name]
        self._last_sent[trace.name] = data
        if faults.strikes("not_finite", "vna"):
            data = np.where(np.arange(len(data)) % 10 == 5, np.nan, data)
        return data

    def _snp(self, channel: Channel, selected: Trace, ports_text: str) -> bytes:
        """Send whole columns in the order S11, S21, S12, S22. A parameter that no trace measures is zero."""
        ports = re.split(r"[ ,]+", ports_text.strip())
        if not set(ports) <= {"1", "2"} or len(set(ports)) < len(ports):
            raise ScpiError(-224)
        number_format = self._analyser.snp_format
        if number_format == "AUTO":
            number_format = _SNP_OF_DISPLAY.get(selected.display_format, "RI")
        measured = {receivers_of(trace.parameter): trace for trace in channel.traces}
        columns: list[Reals] = [channel.frequency_hz]
        for wanted in (receivers_of(f"S{out}{into}") for into in ports for out in ports):
            if wanted in measured:
                data = self._read(channel, measured[wanted])
                columns += [formatted(data, columns[0], kind).ravel() for kind in _SNP_COLUMNS[number_format]]
            else:
                columns += [np.zeros(channel.swept_points)] * 2
        return self._analyser.encode(np.concatenate(columns))
