"""Rohde & Schwarz ZNB, ZNA and ZVA network analysers."""

import re
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.analyser import ScpiAnalyser
from cryocal_drivers.analyser_channel import UNLEVELLED, Channel, Setup, lacks_attenuator, lacks_reference_switch
from cryocal_drivers.analyser_traces import WAVES, Loops, Ratio, loops_of
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import SettingError
from cryocal_drivers.plugin import Plugin, Problem, Settings
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.sweep_grid import Piece
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings()

_EVENT_SUMMARY = 32
"""The bit of the status byte that `*OPC` sets, after `*ESE 1`."""

_RAW_LINEAR_SWEEP = (
    "INIT1:CONT OFF",
    "TRIG1:SOUR IMM",
    "FORM REAL,64",
    "FORM:BORD SWAP",
    "SENS1:SWE:TYPE LIN",
    "SENS1:SWE:TIME:AUTO ON",
    "*ESE 1",
)
"""Commands that every model must accept."""

_PLAIN_PORT = {
    # Each of these makes the power at the connector differ from the channel's power, which is what is read back.
    "SOUR1:POW{}:OFFS": "0,CPAD",
    "SOUR1:POW{}:CORR:STAT": "OFF",
    "SOUR1:POW{}:SLOP": "0",
    "SOUR1:POW{}:ATT:AUTO": "OFF",
    "SOUR1:POW{}:ATT": "0",
    "SOUR1:POW{}:STAT": "ON",
    "SOUR1:POW{}:PERM": "OFF",  # the port would also drive while the other one is measured
    # Each of these changes the data.
    "SENS1:CORR:POW{}:STAT": "OFF",
    "SENS1:CORR:OFFS{}:STAT": "OFF",
    "SENS1:PORT{}:ZREF": "50,0",
    "CALC1:TRAN:VNET:SEND:DEEM{}:STAT": "OFF",
    "CALC1:TRAN:VNET:SEND:EMB{}:STAT": "OFF",
}
_PLAIN_CHANNEL = {
    "SENS1:FREQ:CONV": "FUND",
    **{header.format(port): value for port in (1, 2) for header, value in _PLAIN_PORT.items()},
    "SENS1:CORR": "OFF",
    "SENS1:SWE:GEN": "STEP",  # an analog sweep is wrong over long cables
    "SENS1:AVER:MODE": "RED",  # the mean of the complex values; that of magnitudes is too high in noise
    "CALC1:TRAN:VNET:FSIM:STAT": "OFF",
    "CONF:CHAN1:MEAS": "ON",
}
"""Settings that the last user may have changed, and that some models lack."""

_PLAIN_SEGMENTS = {"SENS1:SEGM:POW:CONT": "OFF", "SENS1:SEGM:BWID:CONT": "OFF", "SENS1:SEGM:SWE:TIME:CONT": "OFF"}
"""A segment can have its own power, bandwidth and time, which the channel's readback would not show."""

_WATCHED = ["FORM?", "FORM:BORD?", "TRIG1:SOUR?", "INIT1:CONT?", "*ESE?", "CONF:CHAN:CAT?", "CALC1:PAR:CAT?"]
"""Further queries whose replies must not change between sweeps."""


class _Channel(Channel):
    MODELS = r"(ZNB|ZNA|ZVA)\d+(-\w+)?"
    FAMILY = "a Rohde & Schwarz ZNB, ZNA or ZVA"
    LIMITS: ClassVar[Mapping[str, str]] = {
        "lowest_hz": "SYST:FREQ? MIN",
        "highest_hz": "SYST:FREQ? MAX",
        "most_points": "SENS1:SWE:POIN? MAX",
        "lowest_power_dbm": "SOUR1:POW? MIN",
        "highest_power_dbm": "SOUR1:POW? MAX",
    }
    READBACK: ClassVar[Mapping[str, str]] = {
        "power_dbm": "SOUR1:POW?",
        "if_bandwidth_hz": "SENS1:BWID?",
        "averaging": "SENS1:AVER?",
        "averages": "SENS1:AVER:COUN?",
        "correction": "SENS1:CORR?",
    }
    SOURCE_FAULTS: ClassVar[Mapping[int, str]] = {
        2: "lost its phase lock during the sweep. Check the external frequency reference.",
        4: UNLEVELLED,
    }
    PLAIN = _PLAIN_CHANNEL
    AXIS = "CALC1:DATA:STIM?"
    POWER = "SOUR1:POW"
    MOST_AVERAGES = 1000

    def set_grid(self, piece: Piece) -> None:
        if len(piece) == 1:
            self._set_span("SENS1", *piece[0])
        else:
            self._set_segments_singly(piece)

    def sweep_time_s(self, setup: Setup, piece: Piece) -> float:
        return scpi.number(self.link, "SENS1:SWE:TIME?" if len(piece) == 1 else "SENS1:SEGM:SWE:TIME:SUM?")

    def trigger(self, averages: int) -> None:
        scpi.number(self.link, "*ESR?")  # this clears the mark that the last sweep left
        scpi.send_confirmed(self.link, "SENS1:AVER:CLE")
        scpi.send_confirmed(self.link, "INIT1:IMM;*OPC")

    def is_idle(self) -> bool:
        reply = self.link.query("*STB?", polling=True)
        return reply.isdecimal() and bool(int(reply) & _EVENT_SUMMARY)

    def read_trace(self, name: str, points: int) -> NDArray[np.complex128]:
        scpi.send_confirmed(self.link, f"CALC1:PAR:SEL '{name}'")  # if it were lost, we would read another trace
        return scpi.floats(self.link, "CALC1:DATA? SDAT", 2 * points).view(np.complex128)

    def _define(self, traces: dict[str, Ratio]) -> None:
        # Other people's channels would sweep at their own power. New traces have no smoothing or mathematics.
        scpi_optional.send(self.link, "ABOR")
        scpi.send_confirmed(self.link, "CALC:PAR:DEL:ALL")
        scpi.send_confirmed(self.link, "CONF:CHAN1 ON")
        for name, ratio in traces.items():
            scpi.send_confirmed(self.link, f"CALC1:PAR:SDEF '{name}','{_parameter(ratio)}'")
        scpi.send(self.link, f"CALC1:PAR:SEL '{next(iter(traces))}'")
        for number in self._other_channels():
            scpi.send_confirmed(self.link, f"CONF:CHAN{number} OFF")

    def _other_channels(self) -> list[str]:
        reply = self.link.query("CONF:CHAN:CAT?")
        if not re.fullmatch(r"'\d+,[^,]*(,\d+,[^,]*)*'", reply):  # the number and the name of each
            raise scpi.unexpected(self.link, "CONF:CHAN:CAT?", reply)
        return [number for number in reply.strip("'").split(",")[::2] if number != "1"]

    def _prepare(self, settings: SweepSettings) -> dict[str, str]:
        for command in (*_RAW_LINEAR_SWEEP, f"SENS1:SWE:COUN {settings.averages}"):
            scpi.send_confirmed(self.link, command)
        return scpi_optional.enforce(self.link, _PLAIN_CHANNEL) | self._ask_all([*_WATCHED, "SENS1:SWE:COUN?"])

    def _set_attenuation(self, attenuation_db: float) -> None:
        self._require_no_attenuation(attenuation_db)

    def _pieces(self, settings: SweepSettings) -> list[Piece]:
        if not settings.segments:
            return self._linear_pieces(settings)
        if (most_points := self.limit("most_points")) is not None and settings.points > most_points:
            raise SettingError(f"{self.link.name} takes {most_points:.0f} points in segments, not {settings.points}.")
        return [settings.segments]

    def _confirm_sweep(self, settings: SweepSettings) -> dict[str, str]:
        watched = self._ask_all(["SENS1:SWE:TYPE?"])
        if settings.segments and len(settings.segments) > 1:
            watched |= scpi_optional.enforce(self.link, _PLAIN_SEGMENTS)
        return watched


def _parameter(ratio: Ratio) -> str:
    """Spell a ratio with its driving port, as `A2D1/B2D1`."""
    waves = (f"{WAVES[receiver].upper()}D{ratio.source}" for receiver in (ratio.numerator, ratio.denominator))
    return ratio.s_parameter or "/".join(waves)


class Znb(ScpiAnalyser):
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        super().__init__(_Channel(link, loops), clock)


def _problems(settings: Settings) -> Iterator[Problem]:
    yield from lacks_reference_switch(settings)
    yield from lacks_attenuator(settings)


PLUGIN = Plugin(lambda context: Znb(context.link, context.clock, loops_of(context.settings)), LINE, _problems)
