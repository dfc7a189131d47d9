"""What the analyser's groups of commands share: its channels, its transfer format, and ways to find a trace."""

import itertools
from collections.abc import Callable

from cryocal.arrays import Reals
from cryocal.sim.analyser_channel import Channel, Trace
from cryocal.sim.analyser_models import Model
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.scpi import Call, Handler, ScpiError
from cryocal_drivers.clock import Clock

Register = Callable[[str, Handler], None]

_MOST_CHANNELS = 32


def real(value: float) -> str:
    mantissa, _, exponent = f"{value:+.11E}".partition("E")
    return f"{mantissa}E{int(exponent):+04d}" if exponent else "+9.91000000000E+037"  # SCPI's "not a number"


def add_setting(
    on: Register, header: str, owner: Callable[[Call], object], name: str, parse: Callable[[Call], object]
) -> None:
    """Register a command and its query, for an attribute whose change has no other effect."""

    def show(call: Call) -> str:
        value = getattr(owner(call), name)
        if isinstance(value, float):
            return real(value)
        return value if isinstance(value, str) else format(value, "d" if isinstance(value, bool) else "+d")

    on(header, lambda call: setattr(owner(call), name, parse(call)))
    on(f"{header}?", show)


class Analyser:
    def __init__(self, model: Model, cryostat: Cryostat, clock: Clock, events: Events, max_power_dbm: float) -> None:
        self.model, self.cryostat, self.clock, self.events = model, cryostat, clock, events
        self._max_power_dbm = max_power_dbm
        self.number_format, self.byte_order = "ASC,0", "NORM"
        self.preset()

    def preset(self) -> None:
        self.channels: dict[int, Channel] = {}
        self.active_channel, self.windows = 1, {1}
        self.trigger_source, self.snp_format = "IMM", "AUTO"
        self.cryostat.rf_on = True
        self.channels[1] = channel = Channel(self.model, self.cryostat, self.clock.now())
        channel.selected = Trace("CH1_S11_1", "S11", 1, shown_at=(1, 1))
        channel.traces.append(channel.selected)

    @property
    def traces(self) -> list[Trace]:
        return [trace for channel in self.channels.values() for trace in channel.traces]

    @property
    def free_trace_number(self) -> int:
        taken = {trace.number for trace in self.traces}
        return next(number for number in itertools.count(1) if number not in taken)

    def channel(self, call: Call) -> Channel:
        return self.channel_numbered(call.numbers[0])

    def channel_numbered(self, number: int) -> Channel:
        if not 1 <= number <= _MOST_CHANNELS:
            raise ScpiError(-114)
        if number not in self.channels:
            self.channels[number] = Channel(self.model, self.cryostat, self.clock.now())
        return self.channels[number]

    def selected(self, call: Call) -> Trace:
        if (trace := self.channel(call).selected) is None:
            raise ScpiError(103)
        return trace

    def numbered(self, number: int) -> tuple[Channel, Trace]:
        return self._find(lambda trace: trace.number == number)

    def named(self, name: str) -> tuple[Channel, Trace]:
        return self._find(lambda trace: trace.name == name)

    def trace_trees(self) -> dict[str, Callable[[Call], tuple[Channel, Trace]]]:
        """Return each header prefix of the commands for a trace, with the function that finds the trace."""
        trees: dict[str, Callable[[Call], tuple[Channel, Trace]]] = {}
        if self.model.selects_traces:
            trees["CALCulate#"] = lambda call: (self.channel(call), self.selected(call))
        if self.model.current_firmware:
            trees["CALCulate#:MEASure#"] = lambda call: self.numbered(call.numbers[1])
        return trees

    def encode(self, values: Reals) -> bytes:
        if self.number_format == "ASC,0":
            return ",".join(map(real, values)).encode()
        order = ">" if self.byte_order == "NORM" else "<"
        data = values.astype(f"{order}f{8 if self.number_format == 'REAL,64' else 4}").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def check_power(self) -> None:
        for channel in self.channels.values():
            power_dbm = channel.peak_power_dbm
            if self.cryostat.rf_on and channel.traces and channel.enabled and power_dbm > self._max_power_dbm + 0.005:
                self.events.violation(f"RF is on at {power_dbm:g} dBm, above {self._max_power_dbm:g} dBm")

    def _find(self, fits: Callable[[Trace], bool]) -> tuple[Channel, Trace]:
        for channel in self.channels.values():
            for trace in filter(fits, channel.traces):
                return channel, trace
        raise ScpiError(106)
