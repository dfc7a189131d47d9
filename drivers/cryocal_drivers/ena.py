"""The Keysight/Agilent E5071C, and Copper Mountain's analysers, which follow its dialect."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.analyser import ScpiAnalyser
from cryocal_drivers.analyser_channel import Channel, Setup, lacks_attenuator, lacks_reference_switch
from cryocal_drivers.analyser_traces import Loops, Ratio, loops_of
from cryocal_drivers.clock import Clock
from cryocal_drivers.plugin import Plugin, Problem, Settings
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.sweep_grid import Piece, grid_hz, linear_pieces, points_in, require_grid, segment_pieces
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings()

_WAITING_FOR_TRIGGER = 32
_FEWEST_POINTS_HELD = 1601
_MOST_SEGMENTS = 201
_BANDWIDTH_STEPS = (1, 1.5, 2, 3, 5, 7, 10)
_CMT_POINT_OVERHEAD_S = 30e-6
_TEXT_PRECISION = 1e-9  # ten digits
_NO_RECEIVERS = "It may lack the option or the traces for single receivers. Set bench.vna.switch_terms to false."

_RAW_LINEAR_SWEEP = {
    "TRIG:SOUR": "BUS",
    "INIT1:CONT": "ON",
    "TRIG:AVER": "ON",  # one trigger runs all the averages
    "FORM:BORD": "SWAP",
    "SENS1:CORR:STAT": "OFF",
    "SOUR1:POW:PORT:COUP": "ON",
}
"""Settings that every model must accept and report."""

_PLAIN_CHANNEL = {
    # Each of these makes the power at the connector differ from the power that is set and read back.
    "SOUR1:POW:PORT1:CORR": "OFF",
    "SOUR1:POW:PORT2:CORR": "OFF",
    "SOUR1:POW:SLOP:STAT": "OFF",
    # Each of these changes the data, or what a trigger does.
    "SENS1:OFFS": "OFF",
    "SENS1:CORR:EXT": "OFF",
    "CALC1:FSIM:STAT": "OFF",
    "TRIG:POIN": "OFF",
}
"""Settings that the last user may have changed, and that some models lack."""


class _EnaChannel(Channel):
    MODELS = "E5071C"
    FAMILY = "an E5071C"
    LIMITS: ClassVar[Mapping[str, str]] = {
        "lowest_hz": "SERV:SWE:FREQ:MIN?",
        "highest_hz": "SERV:SWE:FREQ:MAX?",
        "most_points": "SERV:SWE:POIN?",
    }
    READBACK: ClassVar[Mapping[str, str]] = {
        "power_dbm": "SOUR1:POW?",
        "if_bandwidth_hz": "SENS1:BWID?",
        "averaging": "SENS1:AVER?",
        "averages": "SENS1:AVER:COUN?",
        "correction": "SENS1:CORR:STAT?",
    }
    ATTENUATORS: ClassVar[Mapping[str, str]] = {"source_attenuation_db": "SOUR1:POW:ATT?"}
    AXIS = "SENS1:FREQ:DATA?"
    POWER = "SOUR1:POW"
    MOST_AVERAGES = 999
    ONE_WINDOW: ClassVar[str] = "D1"
    FORMAT: ClassVar[str] = "REAL"
    PLAIN = _PLAIN_CHANNEL | {"SENS1:SWE:GEN": "STEP", "SENS1:SWE:TIME:AUTO": "ON"}

    def __init__(self, link: Link, loops: Loops | None) -> None:
        super().__init__(link, loops)
        self._numbers: dict[str, list[int]] = {}
        """For each name, the trace of its S-parameter, or those of its two receivers."""
        self._is_segmented = False

    def most_averages(self, *, switch_terms: bool) -> int:
        # A single receiver has a new phase in every sweep, so only the ratio of two can be averaged.
        crossed = self._loops is not None and self._loops.references != ("R1", "R2")
        return 1 if switch_terms or crossed else self.MOST_AVERAGES

    def set_grid(self, piece: Piece) -> None:
        if not self._is_segmented:
            self._set_span("SENS1", *piece[0])
            return
        # The 5 begins a table. The five flags say: start and stop; no bandwidth, power, delay or time of its own.
        rows = ",".join(f"{start_hz:.15g},{stop_hz:.15g},{points}" for start_hz, stop_hz, points in piece)
        scpi.send_confirmed(self.link, "FORM:DATA ASC")  # the table is taken in the format of the data
        self._set(f"SENS1:SEGM:DATA 5,0,0,0,0,0,{len(piece)},{rows}")
        scpi.send_confirmed(self.link, f"FORM:DATA {self.FORMAT}")
        self._set("SENS1:SWE:TYPE SEGM")

    def can_trigger(self) -> bool:
        return self.is_idle()

    def trigger(self, averages: int) -> None:
        # Not TRIG:SING, after which the analyser may answer nothing until the sweep has ended.
        scpi.send_confirmed(self.link, "SENS1:AVER:CLE")
        scpi.send_confirmed(self.link, "*TRG")

    def is_idle(self) -> bool:
        reply = self.link.query("STAT:OPER:COND?", polling=True).removeprefix("+")
        return reply.isdecimal() and bool(int(reply) & _WAITING_FOR_TRIGGER)

    def read_trace(self, name: str, points: int) -> NDArray[np.complex128]:
        traces = []
        for number in self._numbers[name]:
            scpi.send_confirmed(self.link, f"CALC1:PAR{number}:SEL")  # if it were lost, we would read another trace
            traces.append(self._floats("CALC1:SEL:DATA:SDAT?", 2 * points).view(np.complex128))
        if len(traces) == 1:
            return traces[0]
        with np.errstate(divide="ignore", invalid="ignore"):  # such points are refused later
            return scpi.with_nan(traces[0]) / scpi.with_nan(traces[1])

    def _floats(self, query: str, count: int) -> NDArray[np.float64]:
        return scpi.floats(self.link, query, count)

    def _define(self, traces: dict[str, Ratio]) -> None:
        # Only the channels on the screen are swept. Other people's would be, at their own power.
        for command in (f"DISP:SPL {self.ONE_WINDOW}", "DISP:WIND1:ACT"):
            scpi.send_confirmed(self.link, command)
        # This dialect has no ratios, so any that is no S-parameter takes a trace for each receiver.
        definitions: list[list[str]] = []
        self._numbers = {}
        for name, ratio in traces.items():
            first = len(definitions) + 1
            if ratio.s_parameter:
                definitions.append([f"DEF {ratio.s_parameter}"])
            else:
                definitions += [
                    [f"DEF {each}", f"SPOR {ratio.source}"] for each in (ratio.numerator, ratio.denominator)
                ]
            self._numbers[name] = list(range(first, len(definitions) + 1))
        self._set(f"CALC1:PAR:COUN {len(definitions)}", _NO_RECEIVERS)
        for number, commands in enumerate(definitions, 1):
            for command in commands:
                self._set(f"CALC1:PAR{number}:{command}", _NO_RECEIVERS, confirmed=True)

    def _prepare(self, settings: SweepSettings) -> dict[str, str]:
        required = _RAW_LINEAR_SWEEP | {"FORM:DATA": self.FORMAT}
        for command in (*(f"{header} {value}" for header, value in required.items()), "SENS1:SWE:TYPE LIN", "ABOR"):
            scpi.send_confirmed(self.link, command)
        if settings.source_attenuation_db is None:
            self._free_attenuator()
        self._is_segmented = bool(settings.segments)
        traces = [f"CALC1:PAR{number}:DEF?" for numbers in self._numbers.values() for number in numbers]
        sources = [f"CALC1:PAR{n}:SPOR?" for numbers in self._numbers.values() if len(numbers) > 1 for n in numbers]
        queries = [*(f"{header}?" for header in required), "DISP:SPL?", "CALC1:PAR:COUN?", *traces, *sources]
        return scpi_optional.enforce(self.link, self.PLAIN) | self._ask_all(queries)

    def _free_attenuator(self) -> None:
        scpi_optional.send(self.link, "SOUR1:POW:ATT:AUTO ON")

    def _set_attenuation(self, attenuation_db: float) -> None:
        scpi_optional.send(self.link, "SOUR1:POW:ATT:AUTO OFF")
        scpi_optional.send(self.link, f"SOUR1:POW:ATT {attenuation_db:g}")  # the readback shows if it has none

    def _bandwidth_hz(self, wanted_hz: float) -> float:
        """Round up to a step, since the analyser might take the nearest one."""
        decade_hz = 10.0 ** math.floor(math.log10(wanted_hz))
        return next(step * decade_hz for step in _BANDWIDTH_STEPS if step * decade_hz >= wanted_hz * (1 - 1e-9))

    def _pieces(self, settings: SweepSettings) -> list[Piece]:
        most_points = int(self.limit("most_points") or _FEWEST_POINTS_HELD)
        if settings.segments:
            return segment_pieces(settings.segments, most_points, _MOST_SEGMENTS)
        return linear_pieces(settings, most_points)

    def _confirm_sweep(self, settings: SweepSettings) -> dict[str, str]:
        return self._ask_all(["SENS1:SWE:TYPE?"])


class _CmtChannel(_EnaChannel):
    MODELS = r"(M|S|SC|C)\d{4}[A-Z]?"
    FAMILY = "a Copper Mountain analyser of the M, S, SC or Cobalt series"
    LIMITS: ClassVar[Mapping[str, str]] = {
        **_EnaChannel.LIMITS,
        "lowest_power_dbm": "SERV:SWE:POW:MIN?",
        "highest_power_dbm": "SERV:SWE:POW:MAX?",
    }
    ATTENUATORS: ClassVar[Mapping[str, str]] = {}
    ONE_WINDOW = "1"
    FORMAT = "ASC"  # the maker's manual says that binary data cannot be sent over a raw socket
    PLAIN = _PLAIN_CHANNEL | {"SENS1:SWE:POIN:TIME": "0"}

    def sweep_time_s(self, setup: Setup, piece: Piece) -> float:
        """Work the time out, since the analyser does not report it."""
        return points_in(piece) * (1 / setup.readback["if_bandwidth_hz"] + _CMT_POINT_OVERHEAD_S)

    def is_idle(self) -> bool:
        return self.link.query("TRIG:STAT?", polling=True) == "WTRG"

    def read_grid(self, piece: Piece) -> NDArray[np.float64]:
        """Return the grid that was set, once the analyser confirms it. Its own text has too few digits."""
        require_grid(self.link.name, piece, self._floats(self.AXIS, points_in(piece)), precision=_TEXT_PRECISION)
        return grid_hz(piece)

    def _floats(self, query: str, count: int) -> NDArray[np.float64]:
        return scpi.text_floats(self.link, query, count)

    def _free_attenuator(self) -> None:
        """Do nothing, since it has none."""

    def _set_attenuation(self, attenuation_db: float) -> None:
        self._require_no_attenuation(attenuation_db)


class Ena(ScpiAnalyser):
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        super().__init__(_EnaChannel(link, loops), clock)


class CopperMountain(ScpiAnalyser):
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        super().__init__(_CmtChannel(link, loops), clock)


def _cmt_problems(settings: Settings) -> Iterator[Problem]:
    yield from lacks_reference_switch(settings)
    yield from lacks_attenuator(settings)


ENA = Plugin(lambda context: Ena(context.link, context.clock, loops_of(context.settings)), LINE, lacks_reference_switch)
CMT = Plugin(
    lambda context: CopperMountain(context.link, context.clock, loops_of(context.settings)), LINE, _cmt_problems
)
