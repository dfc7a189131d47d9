"""Keysight/Agilent analysers that take the PNA's commands: E836x, N52xx, E5080, P937x and P500x.

Old and new PNA firmware share the `CALC:PAR` commands. Keysight's help gives only `CALC:MEAS` for the E5080 and
the P500x, so those get that.
"""

import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.analyser import ScpiAnalyser
from cryocal_drivers.analyser_channel import UNLEVELLED, Channel
from cryocal_drivers.analyser_traces import WAVES, Loops, Ratio, loops_of
from cryocal_drivers.clock import Clock
from cryocal_drivers.plugin import Plugin
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.sweep_grid import Piece
from cryocal_drivers.transport import LineSettings, Link

__all__ = ["LINE", "PLUGIN", "Loops", "Pna"]

LINE = LineSettings()

_WITH_LOOPS = r"E83[56]\d[A-C]|N52\d\d[A-C]"
_NUMBERED = r"E5080[AB]|P500\d[AB]"

_RAW_LINEAR_SWEEP = (
    "SENS1:SWE:MODE HOLD",
    "TRIG:SOUR IMM",
    "FORM REAL,64",
    "FORM:BORD SWAP",
    "SENS1:CORR OFF",
    "SENS1:SWE:TYPE LIN",
    "SENS1:SWE:TIME:AUTO ON",
    "SOUR1:POW:COUP ON",
)
"""Commands that every model must accept."""

_PLAIN_SOURCE = {
    "MODE": "AUTO",
    # Each of these makes the power at the connector differ from the power that is set and read back.
    "CORR": "OFF",
    "CORR:OFFS": "0",
    "ALC:REC": "OFF",
    "ALC:REC:OFFS": "0",
    "ALC": "INT",
}
_PLAIN_CHANNEL = {
    **{f"SOUR1:POW{port}:{header}": value for port in (1, 2) for header, value in _PLAIN_SOURCE.items()},
    "SOUR1:POW:SLOP:STAT": "OFF",
    "SENS1:SWE:SPE": "NORM",  # a fast sweep lets the power spike
    "SENS1:SWE:GEN": "STEP",  # an analog sweep is wrong over long cables
    "SENS1:SWE:TRIG:MODE": "CHAN",
    "SENS1:FOM": "OFF",
    "SENS1:OFFS:STAT": "OFF",  # frequency offset on older firmware
    "SENS1:AVER:MODE": "SWE",
    "SENS1:CORR:EXT": "OFF",
    "CALC1:FSIM:STAT": "OFF",
}
"""Settings that the last user may have changed, and that some firmware lacks."""

_PLAIN_SEGMENTS = {"SENS1:SEGM:POW:CONT": "OFF", "SENS1:SEGM:BWID:CONT": "OFF", "SENS1:SEGM:SWE:TIME:CONT": "OFF"}
"""A segment can have its own power, bandwidth and time, which the channel's readback would not show."""

_WATCHED = ("FORM?", "FORM:BORD?", "TRIG:SOUR?", "CALC1:PAR:CAT:EXT?")
"""Further queries whose replies must not change between sweeps."""


class _Channel(Channel):
    MODELS = rf"{_WITH_LOOPS}|{_NUMBERED}|P937\d[AB]"
    FAMILY = "a PNA (E836x or N52xx), E5080, P937x or P500x"
    LIMITS: ClassVar[Mapping[str, str]] = {
        "lowest_hz": "SENS1:FREQ:STAR? MIN",
        "highest_hz": "SENS1:FREQ:STOP? MAX",
        "most_points": "SENS1:SWE:POIN? MAX",
        "lowest_power_dbm": "SOUR1:POW1? MIN",
        "highest_power_dbm": "SOUR1:POW1? MAX",
    }
    READBACK: ClassVar[Mapping[str, str]] = {
        "power_dbm": "SOUR1:POW1?",
        "port_2_power_dbm": "SOUR1:POW2?",
        "if_bandwidth_hz": "SENS1:BWID?",
        "averaging": "SENS1:AVER?",
        "averages": "SENS1:AVER:COUN?",
        "correction": "SENS1:CORR?",
    }
    SOURCE_FAULTS: ClassVar[Mapping[int, str]] = {
        2: "lost its phase lock during the sweep. Check the jumper and the switch of the R1 path.",
        4: UNLEVELLED,
    }
    PLAIN = _PLAIN_CHANNEL
    AXIS = "SENS1:X?"
    MOST_AVERAGES = 65536

    def __init__(self, link: Link, loops: Loops | None) -> None:
        super().__init__(link, loops)
        self._has_loops, self._is_numbered = True, False
        self._numbers: dict[str, int] = {}
        self._segments: Piece | None = None

    def identify(self) -> str:
        identity = super().identify()
        model = identity.split(",")[1].strip()
        self._has_loops = re.fullmatch(_WITH_LOOPS, model) is not None
        self._is_numbered = re.fullmatch(_NUMBERED, model) is not None
        return identity

    def attenuator_is_held(self) -> bool:
        return scpi_optional.number(self.link, "SOUR1:POW1:ATT:AUTO?") == 0

    def power_offset_db(self) -> float:
        replies = scpi_optional.ask_all(self.link, ["SOUR1:POW1:CORR:OFFS?", "SOUR1:POW1:ALC:REC:OFFS?"])
        return sum(scpi.as_number(self.link, query, reply) for query, reply in replies.items())

    def set_grid(self, piece: Piece) -> None:
        if len(piece) == 1:
            self._set_span("SENS1", *piece[0])
        else:
            self._set_segments_singly(piece)  # old firmware may lack SEGM:LIST

    def trigger(self, averages: int) -> None:
        # Averaging sends no triggers of its own, and keeps old sweeps until it is cleared.
        for command in ("SENS1:AVER:CLE", f"SENS1:SWE:GRO:COUN {averages}", "SENS1:SWE:MODE GRO"):
            scpi.send_confirmed(self.link, command)

    def is_idle(self) -> bool:
        return self.link.query("SENS1:SWE:MODE?", polling=True) == "HOLD"

    def read_trace(self, name: str, points: int) -> NDArray[np.complex128]:
        if self._is_numbered:
            # Without a line between two blocks, a second copy of one would pass for the next.
            scpi.check_errors(self.link, "reading the sweep")
            query = f"CALC1:MEAS{self._numbers[name]}:DATA:SDATA?"
        else:
            scpi.send_confirmed(self.link, f"CALC1:PAR:SEL '{name}'")  # if it were lost, we would read another trace
            query = "CALC1:DATA? SDATA"
        return scpi.floats(self.link, query, 2 * points).view(np.complex128)

    def _define(self, traces: dict[str, Ratio]) -> None:
        # Other people's channels would sweep at their own power. New traces have no smoothing or delay.
        if self._is_numbered:
            scpi.send_confirmed(self.link, "CALC:MEAS:DEL:ALL")
            self._numbers = {name: number for number, name in enumerate(traces, 1)}
            for name, number in self._numbers.items():
                scpi.send_confirmed(self.link, f"CALC1:MEAS{number}:DEF 'S11'")
                scpi.send_confirmed(self.link, f"CALC1:MEAS{number}:PAR '{self._parameter(traces[name])}'")
            return
        scpi.send_confirmed(self.link, "CALC:PAR:DEL:ALL")
        for name, ratio in traces.items():
            scpi.send(self.link, f"CALC1:PAR:DEF:EXT '{name}','{self._parameter(ratio)}'")
        scpi.send(self.link, f"CALC1:PAR:SEL '{next(iter(traces))}'")

    def _parameter(self, ratio: Ratio) -> str:
        if ratio.s_parameter and not (self._loops and self._has_loops):
            return ratio.s_parameter
        if self._has_loops:
            return f"{ratio.numerator}/{ratio.denominator},{ratio.source}"
        return f"{WAVES[ratio.numerator]}/{WAVES[ratio.denominator]},{ratio.source}"

    def _prepare(self, settings: SweepSettings) -> dict[str, str]:
        for command in _RAW_LINEAR_SWEEP:
            scpi.send(self.link, command)
        if settings.source_attenuation_db is None:  # only then, because the attenuator is mechanical and wears
            scpi_optional.send(self.link, "SOUR1:POW1:ATT:AUTO ON")
        self._segments = settings.segments
        if self._segments and not scpi.send(self.link, "SENS1:SEGM:DEL:ALL", may_be_unknown=True):
            self._segments = None

        wanted = _PLAIN_CHANNEL | (_PLAIN_SEGMENTS if self._segments else {})
        path = self._loops.reference_path if self._loops else None
        if path == "external" or (path == "internal" and self._has_loops):
            wanted["ROUT1:PATH:LOOP:R1"] = path[:3].upper()
            self._set(f"ROUT1:PATH:LOOP:R1 {path[:3].upper()}", "Does it have a switch in its R1 path?")
        parameters = [f"CALC1:MEAS{number}:PAR?" for number in self._numbers.values()]
        return scpi_optional.enforce(self.link, wanted) | scpi_optional.ask_all(self.link, [*_WATCHED, *parameters])

    def _set_attenuation(self, attenuation_db: float) -> None:
        for port in (1, 2):
            command = f"SOUR1:POW{port}:ATT {attenuation_db:g}"
            if attenuation_db:
                self._set(command, "Does it have such an attenuator?")
            else:  # a model with no attenuator is at 0 dB already
                scpi_optional.send(self.link, command)

    def _pieces(self, settings: SweepSettings) -> list[Piece]:
        return [self._segments] if self._segments else self._linear_pieces(settings)


class Pna(ScpiAnalyser):
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        super().__init__(_Channel(link, loops), clock)


PLUGIN = Plugin(lambda context: Pna(context.link, context.clock, loops_of(context.settings)), LINE)
