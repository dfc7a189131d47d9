"""The analyser's commands for its table of segments."""

from collections.abc import Callable
from dataclasses import replace

from cryocal.sim.analyser_channel import Channel, Segment
from cryocal.sim.analyser_state import Analyser, Register, real
from cryocal.sim.scpi import Call, ScpiError

_MOST_POINTS = 20001
_NEW_POINTS = 21


class SegmentCommands:
    def __init__(self, analyser: Analyser) -> None:
        self._analyser, self._model, self._channel = analyser, analyser.model, analyser.channel

    def register(self, on: Register) -> None:
        self._register_table(on)
        on("SENSe#:SEGMent:LIST", self._list)
        self._register_flag(on, "SENSe#:SEGMent:ARBitrary", "arbitrary_segments")

    def _register_table(self, on: Register) -> None:
        on("SENSe#:SEGMent#:ADD", self._add)
        on("SENSe#:SEGMent#:DELete", self._delete)
        on("SENSe#:SEGMent:DELete:ALL", lambda call: self._store(self._channel(call), []))
        on("SENSe#:SEGMent:COUNt?", lambda call: f"{len(self._channel(call).segments):+d}")
        for header, name in {
            "BWIDth|BANDwidth[:RESolution]:CONTrol": "segment_bandwidths",
            "POWer[:LEVel]:CONTrol": "segment_powers",
            "SWEep:TIME:CONTrol": "segment_times",
        }.items():
            self._register_flag(on, f"SENSe#:SEGMent:{header}", name)
        for header, name, parse in (
            (":FREQuency:STARt", "start_hz", self._frequency_hz),
            (":FREQuency:STOP", "stop_hz", self._frequency_hz),
            (":SWEep:POINts", "points", lambda call: int(call.number(1, _MOST_POINTS))),
            (":BWIDth|BANDwidth[:RESolution]", "if_bandwidth_hz", self._bandwidth_hz),
            (":POWer#[:LEVel]", "power_dbm", self._power_dbm),
            ("[:STATe]", "on", Call.flag),
        ):
            self._register_value(on, f"SENSe#:SEGMent#{header}", name, parse)

    def _register_flag(self, on: Register, header: str, name: str) -> None:
        def change(call: Call) -> None:
            setattr(channel := self._channel(call), name, call.flag())
            self._store(channel, channel.segments)

        on(header, change)
        on(f"{header}?", lambda call: f"{getattr(self._channel(call), name):d}")

    def _register_value(self, on: Register, header: str, name: str, parse: Callable[[Call], float]) -> None:
        def change(call: Call) -> None:
            channel, index = self._find(call)
            segments = [replace(each) for each in channel.segments]
            setattr(segments[index], name, parse(call))
            if name in ("start_hz", "stop_hz") and not channel.arbitrary_segments:
                _make_way(segments, 2 * index + (name == "stop_hz"))
            self._store(channel, segments)

        def show(call: Call) -> str:
            channel, index = self._find(call)
            value = getattr(channel.segments[index], name)
            return {"on": "{:d}", "points": "{:+d}"}[name].format(value) if name in ("on", "points") else real(value)

        on(header, change)
        on(f"{header}?", show)

    def _frequency_hz(self, call: Call) -> float:
        return round(call.number(self._model.lowest_hz, self._model.highest_hz, clip=self._model.clips))

    def _bandwidth_hz(self, call: Call) -> float:
        steps_hz = self._model.if_bandwidths_hz
        wanted_hz = call.number(1, steps_hz[-1], clip=self._model.clips)
        return next(step for step in steps_hz if step >= wanted_hz)

    def _power_dbm(self, call: Call) -> float:
        return round(call.number(*self._channel(call).power_range_dbm, clip=self._model.clips), 2)

    def _find(self, call: Call) -> tuple[Channel, int]:
        channel = self._channel(call)
        if not 1 <= call.numbers[1] <= len(channel.segments):
            raise ScpiError(-114)
        return channel, call.numbers[1] - 1

    def _new(self, before: list[Segment]) -> Segment:
        """Make a segment that is off, with the bandwidth and power of the one before it, or else of the preset."""
        if before:
            return replace(before[-1], start_hz=before[-1].stop_hz, points=_NEW_POINTS, on=False)
        model = self._model
        return Segment(model.lowest_hz, model.lowest_hz, _NEW_POINTS, model.preset_bandwidth_hz, model.preset_power_dbm)

    def _add(self, call: Call) -> None:
        channel, index = self._channel(call), call.numbers[1] - 1
        if not 0 <= index <= len(channel.segments):
            raise ScpiError(-114)
        before, after = channel.segments[:index], channel.segments[index:]
        self._store(channel, [*before, self._new(before), *after])

    def _delete(self, call: Call) -> None:
        channel, index = self._find(call)
        self._store(channel, channel.segments[:index] + channel.segments[index + 1 :])

    def _list(self, call: Call) -> None:
        """Set the table from text. A row has state, points, start, stop, and perhaps bandwidth, dwell and power."""
        channel, values = self._channel(call), [Call(call.numbers, [text]) for text in call.arguments[2:]]
        call.keyword("SSTOP")
        count = int(Call(call.numbers, call.arguments[1:]).number(1, _MOST_POINTS))
        width, left_over = divmod(len(values), count)
        if self._analyser.number_format != "ASC,0":
            raise ScpiError(-221)
        if left_over or not 4 <= width <= 7:
            raise ScpiError(-109)
        segments: list[Segment] = []
        for state, points, start, stop, *rest in (values[at : at + width] for at in range(0, len(values), width)):
            segments.append(new := self._new(segments))
            new.on, new.points = bool(state.number(0, 1)), int(points.number(1, _MOST_POINTS))
            new.start_hz, new.stop_hz = self._frequency_hz(start), self._frequency_hz(stop)
            new.if_bandwidth_hz = self._bandwidth_hz(rest[0]) if rest else new.if_bandwidth_hz
            new.power_dbm = self._power_dbm(rest[2]) if len(rest) > 2 else new.power_dbm
        edges_hz = [hz for each in segments for hz in (each.start_hz, each.stop_hz)]
        if edges_hz != sorted(edges_hz) and not channel.arbitrary_segments:
            raise ScpiError(-221)
        self._store(channel, segments)

    def _store(self, channel: Channel, segments: list[Segment]) -> None:
        if sum(each.points for each in segments) > min(_MOST_POINTS, self._model.most_points):
            raise ScpiError(-222)
        channel.segments = segments
        if channel.sweep_type == "SEGM":
            channel.sweep_type = "SEGM" if any(each.on for each in segments) else "LIN"
            channel.forget_data(self._analyser.clock.now())
            self._analyser.check_power()


def _make_way(segments: list[Segment], edge: int) -> None:
    """Move the edges around the one that was just set, as far as needed to keep them in ascending order."""
    edges_hz = [hz for each in segments for hz in (each.start_hz, each.stop_hz)]
    edges_hz = [(min if at < edge else max)(hz, edges_hz[edge]) for at, hz in enumerate(edges_hz)]
    for each, start_hz, stop_hz in zip(segments, edges_hz[::2], edges_hz[1::2], strict=True):
        each.start_hz, each.stop_hz = start_hz, stop_hz
