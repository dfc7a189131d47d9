"""The commands of an E8364C network analyser."""

from collections.abc import Callable

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.config.root import Config
from cryocal.sim import pna_channel
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.pna_channel import HIGHEST_HZ, LOWEST_HZ, Channel, Trace, receivers_of
from cryocal.sim.scpi import Call, ScpiError, ScpiInstrument
from cryocal_drivers.clock import Clock

_MOST_POINTS = 16001
_IF_BANDWIDTHS_HZ = (
    *(1, 2, 3, 5, 7),
    *(step * decade for decade in (1, 10, 100) for step in (10, 15, 20, 30, 50, 70)),
    *(10e3, 15e3, 20e3, 30e3, 35e3, 40e3),
)
_FLAGS = {
    "SENSe#:AVERage[:STATe]": "averaging",
    "SENSe#:CORRection:EXTension[:STATe]": "port_extension",
    "CALCulate#:FSIMulator:STATe": "fixture",
    "SOURce#:POWer:SLOPe:STATe": "power_slope",
    "SOURce#:POWer:COUPle": "ports_coupled",
}


def _real(value: float) -> str:
    mantissa, exponent = f"{value:+.11E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


class Pna(ScpiInstrument):
    def __init__(
        self, config: Config, cryostat: Cryostat, clock: Clock, events: Events, wait: Callable[[float], None]
    ) -> None:
        super().__init__("Agilent Technologies,E8364C,SIMULATED,A.09.42.12")
        self._cryostat, self._clock, self._events, self._wait = cryostat, clock, events, wait
        self._max_power_dbm = config.bench.vna.max_power_dbm
        self._noise = np.random.default_rng([config.simulator.seed, 1]) if config.simulator.noise else None
        self.restart()
        self._add_system_commands()
        self._add_measurement_commands()
        self._add_stimulus_commands()
        self._add_trigger_commands()

    def restart(self) -> None:
        self._format, self._byte_order = "ASC,0", "NORM"
        self._completion_wanted, self._event_mask = False, 0
        self._last_sent: dict[str, Complexes] = {}
        self._preset()

    def advance(self) -> None:
        for channel in self._channels.values():
            if self._trigger_source != "IMM" and channel.mode != "SING":
                channel.sweep_began_s = self._clock.now()  # waiting for a trigger
            elif channel.advance(self._clock.now()):
                self._events.record("sweep", start_hz=channel.start_hz, stop_hz=channel.stop_hz, points=channel.points)

    def _add_system_commands(self) -> None:
        self.on("*OPT?", lambda call: '"010,014,081,UNL"')
        self.on("*RST", lambda call: self._preset_by_command(ascii_format=True))
        self.on("SYSTem:PRESet", lambda call: self._preset_by_command(ascii_format=False))
        self.on("FORMat[:DATA]", self._set_format)
        self.on("FORMat[:DATA]?", lambda call: self._format)
        self.on("FORMat:BORDer", lambda call: setattr(self, "_byte_order", call.keyword("NORMal", "SWAPped")))
        self.on("FORMat:BORDer?", lambda call: self._byte_order)
        self.on("OUTPut[:STATe]", self._set_output)
        self.on("OUTPut[:STATe]?", lambda call: f"{self._cryostat.rf_on:d}")

    def _add_measurement_commands(self) -> None:
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:DEFine", self._define_superseded)
        self.on("CALCulate#:PARameter:SELect", lambda call: setattr(self._channel(call), "selected", self._named(call)))
        self.on("CALCulate#:PARameter:SELect?", lambda call: f'"{self._selected(call).name}"')
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
        self.on("CALCulate#:PARameter:DELete[:NAME]", self._delete)
        self.on("CALCulate#:PARameter:DELete:ALL", self._delete_all)
        self.on("CALCulate#:SMOothing[:STATe]", lambda call: setattr(self._selected(call), "smoothing", call.flag()))
        self.on(
            "CALCulate#:CORRection:EDELay[:TIME]",
            lambda call: setattr(self._selected(call), "delay_s", call.number(-10, 10)),
        )
        self.on("CALCulate#:DATA?", self._data)
        self.on("SENSe#:X[:VALues]?", lambda call: self._encode(self._channel(call).frequency_hz))
        self.on("SENSe#:CORRection[:STATe]", self._set_correction)
        self.on("SENSe#:CORRection[:STATe]?", lambda call: f"{self._channel(call).correction:d}")
        self._add_setting("ROUTe#:PATH:LOOP:R1", "reference_path", lambda call: call.keyword("INTernal", "EXTernal"))
        for header, name in _FLAGS.items():
            self._add_setting(header, name, Call.flag)

    def _add_stimulus_commands(self) -> None:
        self.on("SENSe#:FREQuency:STARt", self._set_start)
        self.on("SENSe#:FREQuency:STOP", self._set_stop)
        self.on("SENSe#:FREQuency:STARt?", lambda call: self._frequency(call, self._channel(call).start_hz))
        self.on("SENSe#:FREQuency:STOP?", lambda call: self._frequency(call, self._channel(call).stop_hz))
        self.on("SENSe#:SWEep:POINts", lambda call: self._restimulate(call, points=int(call.number(1, _MOST_POINTS))))
        self.on("SENSe#:SWEep:POINts?", lambda call: f"{call.limit_or(self._channel(call).points, 1, _MOST_POINTS):+d}")
        self.on(
            "SENSe#:SWEep:TYPE",
            lambda call: self._restimulate(call, sweep_type=call.keyword("LINear", "LOGarithmic", "POWer", "CW")),
        )
        self.on("SENSe#:SWEep:TYPE?", lambda call: self._channel(call).sweep_type)
        self.on("SENSe#:SWEep:TIME", lambda call: self._restimulate(call, fixed_sweep_time_s=call.number(0, 86400)))
        self.on("SENSe#:SWEep:TIME?", lambda call: _real(self._channel(call).sweep_time_s))
        self.on("SENSe#:SWEep:TIME:AUTO", self._set_automatic_time)
        self.on("SENSe#:BANDwidth|BWIDth[:RESolution]", self._set_bandwidth)
        self.on("SENSe#:BANDwidth|BWIDth[:RESolution]?", lambda call: _real(self._channel(call).if_bandwidth_hz))
        power = "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
        self.on(power, self._set_power)
        self.on(f"{power}?", self._power)
        self.on("SOURce#:POWer#:ATTenuation", self._set_attenuation)
        self.on("SOURce#:POWer#:ATTenuation?", lambda call: _real(self._channel(call).attenuation_db))
        self.on("SOURce#:POWer#:ATTenuation:AUTO", self._set_automatic_attenuation)
        self.on(
            "SOURce#:POWer#:ATTenuation:AUTO?", lambda call: f"{self._channel(call).fixed_attenuation_db is None:d}"
        )
        self.on(
            "SOURce#:POWer#:MODE",
            lambda call: self._channel(call).port_mode.update({self._port(call): call.keyword("AUTO", "ON", "OFF")}),
        )

        self.on("SOURce#:POWer#:MODE?", lambda call: self._channel(call).port_mode[self._port(call)])

    def _add_trigger_commands(self) -> None:
        self._add_setting("SENSe#:AVERage:COUNt", "average_count", lambda call: int(call.number(1, 65536)))
        self._add_setting("SENSe#:AVERage:MODE", "average_mode", lambda call: call.keyword("SWEep", "POINt"))
        self._add_setting("SENSe#:SWEep:GROups:COUNt", "group_count", lambda call: int(call.number(1, 2e6)))
        self.on("SENSe#:AVERage:CLEar", lambda call: self._channel(call).clear_average())
        self.on("SENSe#:SWEep:MODE", self._set_mode)
        self.on("SENSe#:SWEep:MODE?", lambda call: self._channel(call).mode)
        self.on(
            "TRIGger[:SEQuence]:SOURce",
            lambda call: setattr(self, "_trigger_source", call.keyword("IMMediate", "MANual", "EXTernal")),
        )
        self.on("TRIGger[:SEQuence]:SOURce?", lambda call: self._trigger_source)
        self.on("INITiate:CONTinuous", lambda call: setattr(self, "_trigger_source", "IMM" if call.flag() else "MAN"))
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("ABORt", self._abort)
        self.on("*WAI", self._finish_sweeps)
        self.on("*OPC?", self._operation_complete)
        self.on("*OPC", lambda call: setattr(self, "_completion_wanted", True))
        self.on("*ESE", lambda call: setattr(self, "_event_mask", int(call.number(0, 255))))
        self.on("*ESR?", self._read_event_status)
        self.on("*STB?", lambda call: f"{32 * (self._completed & self._event_mask):+d}")

    def _add_setting(self, header: str, name: str, parse: Callable[[Call], object]) -> None:
        def show(call: Call) -> str:
            value = getattr(self._channel(call), name)
            return value if isinstance(value, str) else format(value, "d" if isinstance(value, bool) else "+d")

        self.on(header, lambda call: setattr(self._channel(call), name, parse(call)))
        self.on(f"{header}?", show)

    def _preset(self) -> None:
        trace = Trace("CH1_S11_1", "S11")
        self._channels = {1: Channel(self._cryostat, self._clock.now(), traces=[trace], selected=trace)}
        self._trigger_source = "IMM"
        self._cryostat.rf_on = True

    def _preset_by_command(self, *, ascii_format: bool) -> None:
        self._preset()
        if ascii_format:
            self._format = "ASC,0"
        self._check_power()

    def _channel(self, call: Call) -> Channel:
        if not 1 <= call.numbers[0] <= 32:
            raise ScpiError(-114)
        return self._channels.setdefault(call.numbers[0], Channel(self._cryostat, self._clock.now()))

    def _port(self, call: Call) -> int:
        if call.numbers[1] not in (1, 2):
            raise ScpiError(-114)
        return call.numbers[1]

    def _selected(self, call: Call) -> Trace:
        if (trace := self._channel(call).selected) is None:
            raise ScpiError(103)
        return trace

    def _named(self, call: Call) -> Trace:
        for trace in self._channel(call).traces:
            if trace.name == call.text():
                return trace
        raise ScpiError(106)

    def _define(self, call: Call) -> None:
        receivers_of(call.text(1))
        if any(trace.name == call.text() for channel in self._channels.values() for trace in channel.traces):
            raise ScpiError(104)
        self._channel(call).traces.append(Trace(call.text(), call.text(1)))
        self._restimulate(call)

    def _define_superseded(self, call: Call) -> None:
        if call.argument(1) != call.text(1):
            raise ScpiError(-158)
        self._define(call)

    def _catalogue(self, call: Call) -> str:
        entries = [f"{trace.name},{trace.parameter.replace(',', '_')}" for trace in self._channel(call).traces]
        return f'"{",".join(entries) or "NO CATALOG"}"'

    def _delete(self, call: Call) -> None:
        channel, trace = self._channel(call), self._named(call)
        channel.traces.remove(trace)
        if channel.selected is trace:
            channel.selected = None

    def _delete_all(self, call: Call) -> None:
        for channel in self._channels.values():
            channel.traces, channel.selected = [], None

    def _set_correction(self, call: Call) -> None:
        self._selected(call)
        self._channel(call).correction = call.flag()

    def _set_format(self, call: Call) -> None:
        bits = call.arguments[1].lstrip("+") if len(call.arguments) > 1 else "0"
        chosen = f"{call.keyword('ASCii', 'REAL')},{bits}"
        if chosen not in ("ASC,0", "REAL,32", "REAL,64"):
            raise ScpiError(-224)
        self._format = chosen

    def _data(self, call: Call) -> bytes:
        kind = call.keyword("SDATA", "FDATA")
        trace, faults = self._selected(call), self._cryostat.faults
        data = self._channel(call).data(trace, self._noise)
        if len(self._last_sent.get(trace.name, ())) == len(data) and faults.holds("frozen", "vna"):
            data = self._last_sent[trace.name]
        self._last_sent[trace.name] = data
        if faults.strikes("not_finite", "vna"):
            data = np.where(np.arange(len(data)) % 10 == 5, np.nan, data)
        if kind == "FDATA":
            return self._encode(20 * np.log10(np.abs(data) + 1e-10))
        return self._encode(np.column_stack([data.real, data.imag]).ravel())

    def _encode(self, values: Reals) -> bytes:
        if self._format == "ASC,0":
            return ",".join(map(_real, values)).encode()
        order = ">" if self._byte_order == "NORM" else "<"
        data = values.astype(f"{order}f{8 if self._format == 'REAL,64' else 4}").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def _restimulate(self, call: Call, **changes: object) -> None:
        channel = self._channel(call)
        if not changes or any(getattr(channel, name) != value for name, value in changes.items()):
            vars(channel).update(changes)
            channel.forget_data(self._clock.now())

    def _frequency(self, call: Call, value_hz: float) -> str:
        return _real(call.limit_or(value_hz, LOWEST_HZ, HIGHEST_HZ))

    def _set_start(self, call: Call) -> None:
        channel, start_hz = self._channel(call), round(call.number(LOWEST_HZ, HIGHEST_HZ, clip=True))
        pushed_hz = min(start_hz + channel.stop_hz - channel.start_hz, HIGHEST_HZ)
        self._restimulate(call, start_hz=start_hz, stop_hz=pushed_hz if start_hz > channel.stop_hz else channel.stop_hz)

    def _set_stop(self, call: Call) -> None:
        channel, stop_hz = self._channel(call), round(call.number(LOWEST_HZ, HIGHEST_HZ, clip=True))
        pushed_hz = max(stop_hz - channel.stop_hz + channel.start_hz, LOWEST_HZ)
        self._restimulate(call, stop_hz=stop_hz, start_hz=pushed_hz if stop_hz < channel.start_hz else channel.start_hz)

    def _set_automatic_time(self, call: Call) -> None:
        self._restimulate(call, fixed_sweep_time_s=0.0 if call.flag() else self._channel(call).sweep_time_s)

    def _set_bandwidth(self, call: Call) -> None:
        wanted_hz = call.number(1, _IF_BANDWIDTHS_HZ[-1], clip=True)
        self._restimulate(call, if_bandwidth_hz=next(step for step in _IF_BANDWIDTHS_HZ if step >= wanted_hz))

    def _power(self, call: Call) -> str:
        channel = self._channel(call)
        return _real(call.limit_or(channel.power_dbm[self._port(call)], *channel.power_range_dbm))

    def _set_power(self, call: Call) -> None:
        channel, port = self._channel(call), self._port(call)
        power_dbm = round(call.number(*channel.power_range_dbm, clip=True), 2)
        channel.power_dbm.update(dict.fromkeys((1, 2) if channel.ports_coupled else (port,), power_dbm))
        self._check_power()

    def _set_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        self._port(call)
        channel.fixed_attenuation_db = int(call.number(0, pna_channel.MOST_ATTENUATION_DB)) // 10 * 10
        low_dbm, high_dbm = channel.power_range_dbm
        channel.power_dbm = {port: min(max(power, low_dbm), high_dbm) for port, power in channel.power_dbm.items()}
        self._check_power()

    def _set_automatic_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        channel.fixed_attenuation_db = None if call.flag() else channel.attenuation_db

    def _set_output(self, call: Call) -> None:
        self._cryostat.rf_on = call.flag()
        self._check_power()

    def _check_power(self) -> None:
        for channel in self._channels.values():
            power_dbm = max(channel.power_dbm.values())
            if self._cryostat.rf_on and channel.traces and power_dbm > self._max_power_dbm + 0.005:
                self._events.violation(f"RF is on at {power_dbm:g} dBm, above {self._max_power_dbm:g} dBm")

    def _set_mode(self, call: Call) -> None:
        mode = call.keyword("HOLD", "CONTinuous", "SINGle", "GROups")
        if mode == "SING" and self._trigger_source != "IMM":
            raise ScpiError(-221)
        self._channel(call).trigger(mode, self._clock.now())

    def _initiate(self, call: Call) -> None:
        if self._trigger_source != "MAN":
            raise ScpiError(-213)
        self._channel(call).trigger("SING", self._clock.now())

    def _abort(self, call: Call) -> None:
        for channel in self._channels.values():
            channel.trigger("CONT" if channel.mode == "CONT" else "HOLD", self._clock.now())

    @property
    def _triggered(self) -> list[Channel]:
        return [channel for channel in self._channels.values() if channel.mode in ("SING", "GRO")]

    @property
    def _completed(self) -> bool:
        return self._completion_wanted and not self._triggered

    def _read_event_status(self, call: Call) -> str:
        """Bit 0 only, which reading clears."""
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
