"""The commands for frequency, bandwidth, sweep time and power that the dialects share."""

from collections.abc import Callable

from cryocal.sim.analyser_channel import Channel
from cryocal.sim.analyser_state import Analyser, Register, real
from cryocal.sim.scpi import Call, ScpiError

_LONGEST_SWEEP_S = 86400


class Stimulus:
    def __init__(self, analyser: Analyser) -> None:
        self._analyser, self._model, self._channel = analyser, analyser.model, analyser.channel

    def _register_sweep(self, on: Register, *, timed: bool = True) -> None:
        band_hz = (self._model.lowest_hz, self._model.highest_hz)

        def number(
            header: str,
            limits: tuple[float, float],
            read: Callable[[Channel], float],
            change: Callable[[Channel, float], None],
        ) -> None:
            on(header, lambda call: change(self._channel(call), call.number(*limits, clip=self._model.clips)))
            on(f"{header}?", lambda call: real(call.limit_or(read(self._channel(call)), *limits)))

        number("SENSe#:FREQuency:STARt", band_hz, lambda channel: channel.start_hz, self._set_start)
        number("SENSe#:FREQuency:STOP", band_hz, lambda channel: channel.stop_hz, self._set_stop)
        number("SENSe#:FREQuency:CENTer", band_hz, lambda channel: channel.centre_hz, self._set_centre)
        number("SENSe#:FREQuency:SPAN", (0.0, band_hz[1] - band_hz[0]), lambda channel: channel.span_hz, self._set_span)
        number(
            "SENSe#:FREQuency[:CW|FIXed]",
            band_hz,
            lambda channel: channel.cw_hz,
            lambda channel, value_hz: self._restimulate(channel, cw_hz=round(value_hz)),
        )
        number(
            "SENSe#:BANDwidth|BWIDth[:RESolution]",
            (self._model.if_bandwidths_hz[0], self._model.if_bandwidths_hz[-1]),
            lambda channel: channel.if_bandwidth_hz,
            self._set_bandwidth,
        )
        if timed:
            number(
                "SENSe#:SWEep:TIME[:STOP]", (0, _LONGEST_SWEEP_S), lambda channel: channel.sweep_time_s, self._set_time
            )
            on("SENSe#:SWEep:TIME:AUTO", self._set_automatic_time)
            on("SENSe#:SWEep:TIME:AUTO?", lambda call: f"{not self._channel(call).fixed_sweep_time_s:d}")
        points = (1, self._model.most_points)
        on("SENSe#:SWEep:POINts", lambda call: self._restimulate(self._channel(call), points=int(call.number(*points))))
        on("SENSe#:SWEep:POINts?", lambda call: f"{call.limit_or(self._channel(call).swept_points, *points):+d}")
        on("SENSe#:SWEep:TYPE", self._set_type)
        on("SENSe#:SWEep:TYPE?", lambda call: self._channel(call).sweep_type)

    def _restimulate(self, channel: Channel, **changes: object) -> None:
        if any(getattr(channel, name) != value for name, value in changes.items()):
            vars(channel).update(changes)
            channel.forget_data(self._analyser.clock.now())

    def _set_start(self, channel: Channel, value_hz: float) -> None:
        start_hz = round(value_hz)
        stop_hz = (
            min(start_hz + channel.span_hz, self._model.highest_hz) if start_hz > channel.stop_hz else channel.stop_hz
        )
        self._restimulate(channel, start_hz=start_hz, stop_hz=stop_hz)

    def _set_stop(self, channel: Channel, value_hz: float) -> None:
        stop_hz = round(value_hz)
        start_hz = (
            max(stop_hz - channel.span_hz, self._model.lowest_hz) if stop_hz < channel.start_hz else channel.start_hz
        )
        self._restimulate(channel, start_hz=start_hz, stop_hz=stop_hz)

    def _set_centre(self, channel: Channel, centre_hz: float) -> None:
        """Set the centre, and narrow the span if it no longer fits."""
        half_hz = min(channel.span_hz / 2, centre_hz - self._model.lowest_hz, self._model.highest_hz - centre_hz)
        self._restimulate(channel, start_hz=round(centre_hz - half_hz), stop_hz=round(centre_hz + half_hz))

    def _set_span(self, channel: Channel, span_hz: float) -> None:
        """Set the span, and move the centre if the span does not fit around it."""
        start_hz = min(max(channel.centre_hz - span_hz / 2, self._model.lowest_hz), self._model.highest_hz - span_hz)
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
        channel, port = self._channel(call), port_of(call)
        return real(call.limit_or(channel.power_dbm[port], *channel.power_range_dbm) + channel.ports[port].offset_db)

    def _set_power(self, call: Call) -> None:
        channel, port = self._channel(call), port_of(call)
        offset_db, (low_dbm, high_dbm) = channel.ports[port].offset_db, channel.power_range_dbm
        power_dbm = round(call.number(low_dbm + offset_db, high_dbm + offset_db, clip=self._model.clips) - offset_db, 2)
        channel.power_dbm.update(dict.fromkeys((1, 2) if channel.ports_coupled else (port,), power_dbm))
        self._analyser.check_power()

    def _set_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        port_of(call)
        channel.fixed_attenuation_db = int(call.number(0, self._model.most_attenuation_db)) // 10 * 10
        low_dbm, high_dbm = channel.power_range_dbm
        channel.power_dbm = {port: min(max(power, low_dbm), high_dbm) for port, power in channel.power_dbm.items()}
        self._analyser.check_power()

    def _set_automatic_attenuation(self, call: Call) -> None:
        channel = self._channel(call)
        channel.fixed_attenuation_db = None if call.flag() else channel.attenuation_db


def port_of(call: Call) -> int:
    """Return the header's second number, or 1 if it has none."""
    port = call.numbers[1] if len(call.numbers) > 1 else 1
    if port not in (1, 2):
        raise ScpiError(-114)
    return port
