"""Keysight/Agilent PNA network analysers, from the E836x to the N52xx.

Uses the `CALC:PAR` tree, which old and new firmware share, and never presets:
a preset turns RF on at full power.
"""

import contextlib
import logging
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError, UpsetError
from cryocal_drivers.protocols import AnalyserLimits, SweepData, SweepSettings
from cryocal_drivers.readback import require_as_requested
from cryocal_drivers.transport import LineSettings, Link

log = logging.getLogger(__name__)

LINE = LineSettings()

_S_TRACES = {"cryocal_s11": "S11", "cryocal_s12": "S12", "cryocal_s21": "S21", "cryocal_s22": "S22"}
_SWITCH_TRACES = {"cryocal_forward": "R2/B,1", "cryocal_reverse": "R1/A,2"}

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
# Firmware that lacks one of these cannot have been left with it on.
_WHERE_KNOWN = (
    "SOUR1:POW1:MODE AUTO",
    "SOUR1:POW2:MODE AUTO",
    "SENS1:AVER:MODE SWE",
    "SENS1:CORR:EXT OFF",
    "CALC1:FSIM:STAT OFF",
    "SOUR1:POW:SLOP:STAT OFF",
)
# A segment may have a power, bandwidth and time of its own, which no readback of the channel's would show.
_PLAIN_SEGMENTS = ("SENS1:SEGM:POW:CONT OFF", "SENS1:SEGM:BWID:CONT OFF", "SENS1:SEGM:SWE:TIME:CONT OFF")
_NO_SEGMENTS = "SENS1:SEGM:DEL:ALL"
_WATCHED = ("FORM?", "FORM:BORD?", "TRIG:SOUR?", "CALC1:PAR:CAT:EXT?")
_ATTENUATION = "SOUR1:POW1:ATT?"
_READBACK = {
    "power_dbm": "SOUR1:POW1?",
    "port_2_power_dbm": "SOUR1:POW2?",
    "if_bandwidth_hz": "SENS1:BWID?",
    "averaging": "SENS1:AVER?",
    "averages": "SENS1:AVER:COUN?",
    "correction": "SENS1:CORR?",
}

# SWE:TIME? leaves out retrace, band changes and attenuator settling.
_DEADLINE_FACTOR = 2.0
_DEADLINE_PER_SWEEP_S = 1.0
_DEADLINE_MARGIN_S = 10.0


class _SwitchedOff(InstrumentError):
    """Never repeated: whoever switched RF off may have had a reason."""


@dataclass(frozen=True)
class Loops:
    """Sources and receivers split at the configurable test set. The tuples go by port."""

    receivers: tuple[str, ...]
    references: tuple[str, ...]
    reference_path: str | None
    """`internal` or `external`; None for an analyser with no switch in its R1 path."""

    @property
    def traces(self) -> dict[str, str]:
        return {
            f"cryocal_s{out}{into}": f"{receiver}/{reference},{into}"
            for out, receiver in enumerate(self.receivers, 1)
            for into, reference in enumerate(self.references, 1)
        }


_Piece = tuple[tuple[float, float, int], ...]
"""What one trigger sweeps: a linear grid as its start, stop and points, or several as segments."""


@dataclass(frozen=True)
class _Setup:
    settings: SweepSettings
    traces: dict[str, str]
    pieces: list[_Piece]
    readback: dict[str, float]
    watched: dict[str, str]
    """Queries whose replies must stay as they are."""


def _traces_for(settings: SweepSettings, loops: Loops | None) -> dict[str, str]:
    """Return the measurements to define, by name. The analyser drives only the ports that they need."""
    if not settings.parameters or not set(settings.parameters) <= set(_S_TRACES.values()):
        raise SettingError(f"Cannot measure {settings.parameters!r}. Choose from S11, S21, S12 and S22.")
    measured = _S_TRACES if loops is None else loops.traces
    traces = {name: measured[name] for name, parameter in _S_TRACES.items() if parameter in settings.parameters}
    if settings.switch_terms:
        driven = {parameter[-1] for parameter in settings.parameters}
        traces |= {name: ratio for name, ratio in _SWITCH_TRACES.items() if ratio[-1] in driven}
    return traces


class Pna:
    def __init__(self, link: Link, clock: Clock, loops: Loops | None = None) -> None:
        self._loops = loops
        self._link = link
        self._clock = clock
        self._setup: _Setup | None = None
        self._last_points: dict[str, complex] = {}

    def identify(self) -> str:
        return scpi.identify(self._link, r"E83[56]\d[A-C]|N52\d\d[A-C]", "a PNA (E836x or N52xx)")

    def capabilities(self) -> AnalyserLimits:
        """Queries only. If one is rejected, the error queue is read empty."""
        return AnalyserLimits(
            options=(self._ask_if_known("*OPT?") or "").strip('"'),
            lowest_hz=self._number_if_known("SENS1:FREQ:STAR? MIN"),
            highest_hz=self._number_if_known("SENS1:FREQ:STOP? MAX"),
            most_points=self._number_if_known("SENS1:SWE:POIN? MAX"),
            lowest_power_dbm=self._number_if_known("SOUR1:POW1? MIN"),
            highest_power_dbm=self._number_if_known("SOUR1:POW1? MAX"),
            attenuator_is_held=self._number_if_known("SOUR1:POW1:ATT:AUTO?") == 0,
            rf_on=self.rf_is_on(),
        )

    def rf_off(self) -> None:
        # Confirmed by readback, since an old entry in the error queue must not stand in the way.
        self._link.write("OUTP OFF")
        if self.rf_is_on():
            raise InstrumentError(f"{self._link.name} did not switch RF off. Switch it off by hand.")

    def rf_is_on(self) -> bool:
        return scpi.number(self._link, "OUTP?") != 0

    def configure(self, settings: SweepSettings) -> None:
        self._setup_for(settings)

    def measure(self, settings: SweepSettings, *, switch_terms: bool = False) -> SweepData:
        setup = self._setup_for(settings)
        try:
            try:
                return self._measure(setup, switch_terms)
            except SettingError as error:
                log.warning("%s Setting it up again and repeating the sweep.", error)
                return self._measure(self._configure(settings), switch_terms)
        except InstrumentError as error:
            self.forget_setup()
            if isinstance(error, LinkError | _SwitchedOff):
                raise
            raise UpsetError(str(error)) from error  # it took these very settings before

    def forget_setup(self) -> None:
        self._setup = None

    def _setup_for(self, settings: SweepSettings) -> _Setup:
        if self._setup is not None and self._setup.settings == settings:
            return self._setup
        return self._configure(settings)

    def _configure(self, settings: SweepSettings) -> _Setup:
        self._setup = None
        traces = _traces_for(settings, self._loops)
        self.rf_off()
        self._link.write("*CLS")
        # Other people's channels would sweep at their own power. New traces carry no smoothing or delay.
        scpi.send(self._link, "CALC:PAR:DEL:ALL")
        for name, parameter in traces.items():
            scpi.send(self._link, f"CALC1:PAR:DEF:EXT '{name}','{parameter}'")
        scpi.send(self._link, f"CALC1:PAR:SEL '{next(iter(traces))}'")
        for command in _RAW_LINEAR_SWEEP:
            scpi.send(self._link, command)
        if settings.source_attenuation_db is None:  # not otherwise: it is mechanical, and wears
            self._link.write("SOUR1:POW1:ATT:AUTO ON")
            self._pass_over_errors("SOUR1:POW1:ATT:AUTO ON")  # there may be none; the power is read back either way
        segments = settings.segments
        if segments and not scpi.send(self._link, _NO_SEGMENTS, may_be_unknown=True):
            segments = None
        optional = (*_WHERE_KNOWN, *(_PLAIN_SEGMENTS if segments else ()))
        known = [command for command in optional if scpi.send(self._link, command, may_be_unknown=True)]
        if self._loops is not None and self._loops.reference_path is not None:
            known.append(f"ROUT1:PATH:LOOP:R1 {self._loops.reference_path[:3].upper()}")
            self._set(known[-1], "Does it have a switch in its R1 path?")
        queries = (*_WATCHED, *(f"{command.split()[0]}?" for command in known))
        watched = {query: reply for query in queries if (reply := self._ask_if_known(query)) is not None}

        self._require_within("start", settings.start_hz, "SENS1:FREQ:STAR? MIN", None, "Hz")
        self._require_within("stop", settings.stop_hz, None, "SENS1:FREQ:STOP? MAX", "Hz")
        if settings.source_attenuation_db is not None:  # first, since it moves the limits of the power
            for port in (1, 2):
                self._set(f"SOUR1:POW{port}:ATT {settings.source_attenuation_db:g}", "Does it have such an attenuator?")
        self._require_within("power", settings.power_dbm, "SOUR1:POW1? MIN", "SOUR1:POW1? MAX", "dBm")
        self._set(f"SOUR1:POW1 {settings.power_dbm:g}")
        self._set(f"SENS1:BWID {settings.if_bandwidth_hz:.15g}")
        scpi.send(self._link, f"SENS1:AVER:COUN {settings.averages}")
        scpi.send(self._link, f"SENS1:AVER {'ON' if settings.averages > 1 else 'OFF'}")
        attenuation_db = 0.0  # of an analyser that has no attenuator to ask about
        if (reply := self._ask_if_known(_ATTENUATION)) is not None:
            watched[_ATTENUATION], attenuation_db = reply, self._as_number(_ATTENUATION, reply)
        readback = self._read_back() | {"source_attenuation_db": attenuation_db}
        require_as_requested(self._link.name, settings, readback)

        pieces = [segments] if segments else self._linear_pieces(settings)
        for piece in pieces:  # a grid that the analyser will not take must stop the run before it starts
            self._set_grid(piece)
            self._read_grid(piece)
        self._setup = _Setup(settings, traces, pieces, readback, watched)
        return self._setup

    def _linear_pieces(self, settings: SweepSettings) -> list[_Piece]:
        grid_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        parts_hz = np.array_split(grid_hz, math.ceil(settings.points / self._most_points()))
        return [((float(hz[0]), float(hz[-1]), len(hz)),) for hz in parts_hz]

    def _ask_if_known(self, query: str) -> str | None:
        """A rejected query gets no reply, so it rides behind one that always does and no timeout is waited out."""
        message = f"FORM:BORD?;{'' if query.startswith('*') else ':'}{query}"
        reply = self._link.query(message)
        byte_order, _, answer = reply.partition(";")
        if byte_order not in ("NORM", "SWAP"):
            raise scpi.unexpected(self._link, message, reply)
        if not answer:
            self._pass_over_errors(query)
        return answer or None

    def _number_if_known(self, query: str) -> float | None:
        return None if (reply := self._ask_if_known(query)) is None else self._as_number(query, reply)

    def _as_number(self, query: str, reply: str) -> float:
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(reply)):
                return value
        raise scpi.unexpected(self._link, query, reply)

    def _pass_over_errors(self, after: str) -> None:
        try:
            scpi.check_errors(self._link, after)
        except LinkError:
            raise
        except InstrumentError as error:
            log.info("%s Going on without it.", error)

    def _most_points(self) -> float:
        if (most_points := self._number_if_known("SENS1:SWE:POIN? MAX")) is not None:
            return most_points
        scpi.send(self._link, "SENS1:SWE:POIN MAX")
        return scpi.number(self._link, "SENS1:SWE:POIN?")

    def _set(self, command: str, advice: str = "Choose a value that it supports.") -> None:
        """For a value that the user chose, which an analyser may refuse rather than clip."""
        try:
            scpi.send(self._link, command)
        except LinkError:
            raise
        except InstrumentError as error:
            raise SettingError(f"{error} {advice}") from error

    def _require_within(self, name: str, value: float, low: str | None, high: str | None, unit: str) -> None:
        """A limit that the analyser will not tell is left to the readback, with RF still off."""
        for query, sign, side in ((low, -1, "below"), (high, 1, "above")):
            limit = None if query is None else self._number_if_known(query)
            if limit is not None and sign * (value - limit) > 0:
                raise SettingError(
                    f"The sweep's {name} of {value:g} {unit} is {side} the limit of {self._link.name}, "
                    f"{limit:g} {unit}."
                )

    def _read_back(self) -> dict[str, float]:
        return {name: scpi.number(self._link, query) for name, query in _READBACK.items()}

    def _set_grid(self, piece: _Piece) -> None:
        if len(piece) == 1:
            self._set_span("SENS1", *piece[0])
            return
        # One at a time, since old firmware may lack SEGM:LIST.
        scpi.send(self._link, _NO_SEGMENTS)
        for number, segment in enumerate(piece, 1):
            self._set(f"SENS1:SEGM{number}:ADD")
            self._set_span(f"SENS1:SEGM{number}", *segment)
            self._set(f"SENS1:SEGM{number}:STAT ON")
        self._set("SENS1:SWE:TYPE SEGM")

    def _set_span(self, of: str, start_hz: float, stop_hz: float, points: int) -> None:
        # Start first: it may push the stop up, which the next command mends.
        self._set(f"{of}:FREQ:STAR {start_hz:.15g}")
        self._set(f"{of}:FREQ:STOP {stop_hz:.15g}")
        self._set(f"{of}:SWE:POIN {points}")

    def _read_grid(self, piece: _Piece) -> NDArray[np.float64]:
        piece_hz = np.concatenate([np.linspace(*segment) for segment in piece])
        axis_hz = self._read_floats("SENS1:X?", len(piece_hz))
        tolerance_hz = min(1.0, (piece_hz[1] - piece_hz[0]) / 4)  # the synthesiser steps in 1 Hz
        if not np.all(np.abs(axis_hz - piece_hz) <= tolerance_hz):
            raise SettingError(
                f"{self._link.name} sweeps {axis_hz[0]:.15g} to {axis_hz[-1]:.15g} Hz, not the "
                f"{'linear' if len(piece) == 1 else 'segmented'} grid "
                f"from {piece_hz[0]:.15g} to {piece_hz[-1]:.15g} Hz that was set."
            )
        return axis_hz

    def _read_floats(self, query: str, count: int) -> NDArray[np.float64]:
        block = self._link.query_block(query)
        if len(block) != 8 * count:
            self._link.distrust()  # it may be a second copy of the block before
            raise SettingError(f"{self._link.name} sent {len(block)} bytes for {query!r}, not {8 * count}.")
        return np.frombuffer(block, "<f8").astype(np.float64)

    def _require_unchanged(self, setup: _Setup) -> None:
        for name, value in self._read_back().items():
            if value != setup.readback[name]:
                raise SettingError(f"On {self._link.name}, {name} changed from {setup.readback[name]:g} to {value:g}.")

        for query, expected in setup.watched.items():
            if (reply := self._link.query(query)) != expected:
                raise SettingError(f"On {self._link.name}, {query} changed from {expected} to {reply}.")

    def _measure(self, setup: _Setup, switch_terms: bool) -> SweepData:
        self._link.write("*CLS")
        self._require_unchanged(setup)  # before RF goes on: someone may have raised the power
        scpi.send(self._link, "OUTP ON")
        names = [name for name in setup.traces if switch_terms or name in _S_TRACES]
        axes_hz, blocks = [], []
        for piece in setup.pieces:
            if len(piece) == 1:  # a table of segments stands since the set-up, and a change shows in the axis
                self._set_grid(piece)
            points = sum(segment[2] for segment in piece)
            traces = self._acquire(setup, names, points)
            if self._ends_in_old_data(traces):
                log.warning("A sweep of %s ended as the one before did. Repeating it.", self._link.name)
                traces = self._acquire(setup, names, points)
            self._last_points = {name: trace[-1] for name, trace in traces.items()}
            blocks.append(traces)
            axes_hz.append(self._read_grid(piece))
        if not self.rf_is_on():
            raise _SwitchedOff(f"RF on {self._link.name} was switched off during the sweep.")
        scpi.check_errors(self._link, "reading the sweep")

        frequency_hz = np.concatenate(axes_hz)
        traces = {name: np.full(len(frequency_hz), complex(np.nan, np.nan)) for name in (*_S_TRACES, *_SWITCH_TRACES)}
        traces |= {name: np.concatenate([block[name] for block in blocks]) for name in names}
        grid = {"start_hz": float(frequency_hz[0]), "stop_hz": float(frequency_hz[-1]), "points": len(frequency_hz)}
        return SweepData(
            frequency_hz=frequency_hz,
            s=np.stack([traces[name] for name in _S_TRACES], axis=1).reshape(-1, 2, 2),
            switch_terms=(traces["cryocal_forward"], traces["cryocal_reverse"]) if switch_terms else None,
            readback=grid | setup.readback,
        )

    def _ends_in_old_data(self, traces: dict[str, NDArray[np.complex128]]) -> bool:
        """Detect a sweep that was stopped with Hold. It looks finished, but its last point is old or zero."""
        for reflection, transmission in (("cryocal_s11", "cryocal_s21"), ("cryocal_s22", "cryocal_s12")):
            name = reflection if reflection in traces else transmission
            if name in traces and traces[name][-1] in (0, self._last_points.get(name)):
                return True
        return False

    def _acquire(self, setup: _Setup, names: list[str], points: int) -> dict[str, NDArray[np.complex128]]:
        self._sweep(setup.settings.averages, len({parameter[-1] for parameter in setup.settings.parameters}))
        self._require_unchanged(setup)
        return {name: self._read_trace(name, points) for name in names}

    def _sweep(self, averages: int, source_ports: int) -> None:
        one_sweep_s = scpi.number(self._link, "SENS1:SWE:TIME?")
        # Averaging sends no triggers of its own, and keeps old sweeps until cleared.
        scpi.send(self._link, "SENS1:AVER:CLE")
        scpi.send(self._link, f"SENS1:SWE:GRO:COUN {averages}")
        scpi.send(self._link, "SENS1:SWE:MODE GRO")
        least_s = averages * one_sweep_s
        timeout_s = source_ports * (_DEADLINE_FACTOR * least_s + averages * _DEADLINE_PER_SWEEP_S) + _DEADLINE_MARGIN_S
        self._clock.sleep(least_s)
        if not wait_until(
            lambda: self._link.query("SENS1:SWE:MODE?", polling=True) == "HOLD",
            self._clock,
            timeout_s=timeout_s - least_s,
            interval_s=min(max(least_s / 50, 0.02), 2.0),
        ):
            raise InstrumentError(
                f"{self._link.name} did not finish its sweep within {timeout_s:.0f} s. "
                "Look for a message on its screen."
            )

    def _read_trace(self, name: str, points: int) -> NDArray[np.complex128]:
        scpi.send(self._link, f"CALC1:PAR:SEL '{name}'")
        return self._read_floats("CALC1:DATA? SDATA", 2 * points).view(np.complex128)
