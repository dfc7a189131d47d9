"""The analyser's commands for frequency, bandwidth, sweep time and power."""

from collections.abc import Callable
from operator import methodcaller

from cryocal.sim.pna_channel import Channel
from cryocal.sim.pna_models import HIGHEST_HZ, LOWEST_HZ, MOST_ATTENUATION_DB
from cryocal.sim.pna_state import Analyser, Register, add_setting, real
from cryocal.sim.scpi import Call, ScpiError

_BAND_HZ = (LOWEST_HZ, HIGHEST_HZ)
_SPANS_HZ = (0.0, HIGHEST_HZ - LOWEST_HZ)
_LONGEST_SWEEP_S = 86400
_FLAGS = {
    "SOURce#:POWer[:LEVel]:SLOPe:STATe": "power_slope",
    "SOURce#:POWer#:COUPle": "ports_coupled",
    "SENSe#:FOM[:STATe]": "frequency_offset",
    "SENSe#:OFFSet[:STATe]": "frequency_offset",
}
_KEYWORDS = {
    "SENSe#:SWEep:SPEed": ("sweep_speed", ("NORMal", "FAST")),
    "SENSe#:SWEep:GENeration": ("sweep_generation", ("ANALog", "STEPped")),
    "SENSe#:SWEep:TRIGger:MODE": ("trigger_mode", ("CHANnel", "SWEep", "POINt", "TRACe")),
    "ROUTe#:PATH:LOOP[:R1]": ("reference_path", ("INTernal", "EXTernal")),
}
_PORT_SETTINGS: dict[str, tuple[str, Callable[[Call], object]]] = {
    "CORRection[:STATe]": ("power_calibration", Call.flag),
    "CORRection:OFFSet[:MAGNitude]": ("calibration_offset_db", lambda call: float(call.number(-200, 200))),
    "ALC[:MODE]": ("levelling_loop", lambda call: call.keyword("INTernal", "OPENloop")),
    "ALC[:MODE]:RECeiver[:STATe]": ("receiver_levelling", Call.flag),
    "ALC[:MODE]:RECeiver:OFFSet": ("levelling_offset_db", lambda call: float(call.number(-200, 200))),
}
_MOST_RECEIVER_ATTENUATION_DB = 35


class StimulusCommands:
    def __init__(self, analyser: Analyser) -> None:
        self._analyser, self._model, self._channel = analyser, analyser.model, analyser.channel

    def register(self, on: Register) -> None:
        self._register_sweep(on)
        self._register_power(on)

    def _register_sweep(self, on: Register) -> None:
        def number(
            header: str,
            limits: tuple[float, float],
            read: Callable[[Channel], float],
            change: Callable[[Channel, float], None],
        ) -> None:
            on(header, lambda call: change(self._channel(call), call.number(*limits, clip=self._model.clips)))
            on(f"{header}?", lambda call: real(call.limit_or(read(self._channel(call)), *limits)))

        number("SENSe#:FREQuency:STARt", _BAND_HZ, lambda channel: channel.start_hz, self._set_start)
        number("SENSe#:FREQuency:STOP", _BAND_HZ, lambda channel: channel.stop_hz, self._set_stop)
        number("SENSe#:FREQuency:CENTer", _BAND_HZ, lambda channel: channel.centre_hz, self._set_centre)
        number("SENSe#:FREQuency:SPAN", _SPANS_HZ, lambda channel: channel.span_hz, self._set_span)
        number(
            "SENSe#:FREQuency[:CW|FIXed]",
            _BAND_HZ,
            lambda channel: channel.cw_hz,
            lambda channel, value_hz: self._restimulate(channel, cw_hz=round(value_hz)),
        )
        number(
            "SENSe#:BANDwidth|BWIDth[:RESolution]",
            (1, self._model.if_bandwidths_hz[-1]),
            lambda channel: channel.if_bandwidth_hz,
            self._set_bandwidth,
        )
        number("SENSe#:SWEep:TIME[:STOP]", (0, _LONGEST_SWEEP_S), lambda channel: channel.sweep_time_s, self._set_time)
        on("SENSe#:SWEep:TIME:AUTO", self._set_automatic_time)
        on("SENSe#:SWEep:TIME:AUTO?", lambda call: f"{not self._channel(call).fixed_sweep_time_s:d}")
        points = (1, self._model.most_points)
        on("SENSe#:SWEep:POINts", lambda call: self._restimulate(self._channel(call), points=int(call.number(*points))))
        on("SENSe#:SWEep:POINts?", lambda call: f"{call.limit_or(self._channel(call).swept_points, *points):+d}")
        on("SENSe#:SWEep:TYPE", self._set_type)
        on("SENSe#:SWEep:TYPE?", lambda call: self._channel(call).sweep_type)

    def _register_power(self, on: Register) -> None:
        on("OUTPut[:STATe]", self._set_output)
        on("OUTPut[:STATe]?", lambda call: f"{self._analyser.cryostat.rf_on:d}")
        power = "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
        on(power, self._set_power)
        on(f"{power}?", self._power)
        on("SOURce#:POWer#:ATTenuation", self._set_attenuation)
        on(
            "SOURce#:POWer#:ATTenuation?",
            lambda call: real(call.limit_or(self._channel(call).attenuation_db, 0, MOST_ATTENUATION_DB)),
        )
        on("SOURce#:POWer#:ATTenuation:AUTO", self._set_automatic_attenuation)
        on("SOURce#:POWer#:ATTenuation:AUTO?", lambda call: f"{self._channel(call).fixed_attenuation_db is None:d}")
        on(
            "SOURce#:POWer#:MODE",
            lambda call: self._channel(call).port_mode.update({_port(call): call.keyword("AUTO", "ON", "OFF")}),
        )
        on("SOURce#:POWer#:MODE?", lambda call: self._channel(call).port_mode[_port(call)])
        for header, name in _FLAGS.items():
            add_setting(on, header, self._channel, name, Call.flag)
        for header, (name, choices) in _KEYWORDS.items():
            add_setting(on, header, self._channel, name, methodcaller("keyword", *choices))
        for header, (name, parse) in _PORT_SETTINGS.items():
            add_setting(
                on, f"SOURce#:POWer#:{header}", lambda call: self._channel(call).ports[_port(call)], name, parse
            )
        on("SENSe#:POWer:ATTenuator", self._set_receiver_attenuation)
        on("SENSe#:POWer:ATTenuator?", lambda call: real(self._channel(call).receiver_attenuation_db[_receiver(call)]))

    def _restimulate(self, channel: Channel, **changes: object) -> None:
        if any(getattr(channel, name) != value for name, value in changes.items()):
            vars(channel).update(changes)
            channel.forget_data(self._analyser.clock.now())

    def _set_start(self, channel: Channel, value_hz: float) -> None:
        start_hz = round(value_hz)
        stop_hz = min(start_hz + channel.span_hz, HIGHEST_HZ) if start_hz > channel.stop_hz else channel.stop_hz
        self._restimulate(channel, start_hz=start_hz, stop_hz=stop_hz)

    def _set_stop(self, channel: Channel, value_hz: float) -> None:
        stop_hz = round(value_hz)
        start_hz = max(stop_hz - channel.span_hz, LOWEST_HZ) if stop_hz < channel.start_hz else channel.start_hz
        self._restimulate(channel, start_hz=start_hz, stop_hz=stop_hz)

    def _set_centre(self, channel: Channel, centre_hz: float) -> None:
        """Set the centre, and narrow the span if it no longer fits."""
        half_hz = min(channel.span_hz / 2, centre_hz - LOWEST_HZ, HIGHEST_HZ - centre_hz)
        self._restimulate(channel, start_hz=round(centre_hz - half_hz), stop_hz=round(centre_hz + half_hz))

    def _set_span(self, channel: Channel, span_hz: float) -> None:
        """Set the span, and move the centre if the span does not fit around it."""
        start_hz = min(max(channel.centre_hz - span_hz / 2, LOWEST_HZ), HIGHEST_HZ - span_hz)
        self._restimulate(channel, start_hz=round(start_hz), stop_hz=round(start_hz + span_hz))

    def _set_bandwidth(self, channel: Channel, wanted_hz: float) -> None:
        steps_hz = self._model.if_bandwidths_hz
        self._restimulate(channel, if_bandwidth_hz=next(step for step in steps_hz if step >= wanted_hz))

    def _set_type(self, call: Call) -> None:
        channel, kind = self._channel(call), call.keyword("LINear", "LOGarithmic", "POWer", "CW", "SEGMent")
        if kind == "SEGM" and not any(segment.on for segment in channel.segments):
            raise ScpiError(-221)
        self._restimulate(channel, sweep_type=kind)
        self._analyser.check_power()

    def _set_time(self, channel: Channel, time_s: float) -> None:
        """Set the sweep time and keep the data, because scikit-rf sets it between sweeping and reading."""
        if time_s != channel.fixed_sweep_time_s:
            channel.fixed_sweep_time_s, channel.sweep_began_s = time_s, self._analyser.clock.now()

    def _set_automatic_time(self, call: Call) -> None:
        channel = self._channel(call)
        self._set_time(channel, 0.0 if call.flag() else channel.sweep_time_s)

    def _set_output(self, call: Call) -> None:
        self._analyser.cryostat.rf_on = call.flag()
        self._analyser.check_power()

    def _power(self, call: Call) -> str:
        channel, port = self._channel(call), _port(call)
        return real(call.limit_or(channel.power_dbm[port], *channel.power_range_dbm) + channel.ports[port].offset_db)

    def _set_power(self, call: Call) -> None:
        channel, port = self._channel(call), _port(call)
        offset_db, (low_dbm, high_dbm) = channel.ports[port].offset_db, channel.power_range_dbm
        power_dbm = round(call.number(low_dbm + offset_db, high_dbm + offset_db, clip=self._model.clips) - offset_db, 2)
        channel.power_dbm.update(dict.fromkeys((1, 2) if channel.ports_coupled else (port,), power_dbm))
        self._analyser.check_power()

    def _set_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        _port(call)
        channel.fixed_attenuation_db = int(call.number(0, MOST_ATTENUATION_DB)) // 10 * 10
        low_dbm, high_dbm = channel.power_range_dbm
        channel.power_dbm = {port: min(max(power, low_dbm), high_dbm) for port, power in channel.power_dbm.items()}
        self._analyser.check_power()

    def _set_receiver_attenuation(self, call: Call) -> None:
        loss_db = Call(call.numbers, call.arguments[1:]).number(0, _MOST_RECEIVER_ATTENUATION_DB)
        self._channel(call).receiver_attenuation_db[_receiver(call)] = int(loss_db) // 5 * 5

    def _set_automatic_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        channel.fixed_attenuation_db = None if call.flag() else channel.attenuation_db


def _receiver(call: Call) -> str:
    return call.keyword("ARECeiver", "BRECeiver")


def _port(call: Call) -> int:
    if call.numbers[1] not in (1, 2):
        raise ScpiError(-114)
    return call.numbers[1]
