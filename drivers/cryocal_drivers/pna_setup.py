"""Set a PNA up for a sweep from whatever state it was left in, and check that it stays so."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import pna_commands as commands
from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.readback import require_as_requested
from cryocal_drivers.sweep_grid import Piece, linear_pieces, points_in, require_grid
from cryocal_drivers.transport import Link

_DELETE_SEGMENTS = "SENS1:SEGM:DEL:ALL"


@dataclass(frozen=True)
class Setup:
    """The state in which the analyser was left."""

    settings: SweepSettings
    traces: dict[str, str]
    pieces: list[Piece]
    readback: dict[str, float]
    watched: dict[str, str]
    """Queries, and the replies that they must keep giving."""


class Channel:
    """The settings of the analyser's channel 1."""

    def __init__(self, link: Link, loops: commands.Loops | None) -> None:
        self._link = link
        self._loops = loops
        self._receiver_attenuation: dict[str, str] = {}

    def set_up(self, settings: SweepSettings) -> Setup:
        """Make and confirm every setting. RF must be off."""
        traces = commands.traces_for(settings, self._loops)
        self._link.write("*CLS")
        self._define(traces)
        for command in commands.RAW_LINEAR_SWEEP:
            scpi.send(self._link, command)
        if settings.source_attenuation_db is None:  # only then, because the attenuator is mechanical and wears
            scpi_optional.send(self._link, "SOUR1:POW1:ATT:AUTO ON")
        segments = settings.segments
        if segments and not scpi.send(self._link, _DELETE_SEGMENTS, may_be_unknown=True):
            segments = None
        # This comes before the power is set, since an offset moves the power and its limits.
        watched = self._clear_leftovers(segmented=bool(segments))
        self._set_stimulus(settings)

        watched |= self._ask_all(list(commands.READBACK.values()))
        watched |= self._read_attenuators()
        readback = {
            name: scpi.as_number(self._link, query, watched.get(query, "0"))
            for name, query in (commands.READBACK | commands.ATTENUATORS).items()
        }
        require_as_requested(self._link.name, settings, readback)

        pieces = [segments] if segments else linear_pieces(settings, self._most_points())
        for piece in pieces:  # a grid that the analyser refuses must stop the run before it starts
            self.set_grid(piece)
            self.read_grid(piece)
        return Setup(settings, traces, pieces, readback, watched)

    def require_unchanged(self, setup: Setup) -> None:
        """Raise `SettingError` if any setting differs from that of the set-up."""
        names = {query: name for name, query in (commands.READBACK | commands.ATTENUATORS).items()}
        for query, reply in self._ask_all(list(setup.watched)).items():
            if reply == (expected := setup.watched[query]):
                continue
            if name := names.get(query):
                change = f"{name} changed from {setup.readback[name]:g} to {scpi.as_number(self._link, query, reply):g}"
            else:
                change = f"{query} changed from {expected} to {reply}"
            raise SettingError(f"On {self._link.name}, {change}.")

    def set_grid(self, piece: Piece) -> None:
        if len(piece) == 1:
            self._set_span("SENS1", *piece[0])
            return
        # One segment at a time, since old firmware may lack SEGM:LIST.
        scpi.send(self._link, _DELETE_SEGMENTS)
        for number, segment in enumerate(piece, 1):
            self._set(f"SENS1:SEGM{number}:ADD")
            self._set_span(f"SENS1:SEGM{number}", *segment)
            self._set(f"SENS1:SEGM{number}:STAT ON")
        self._set("SENS1:SWE:TYPE SEGM")

    def read_grid(self, piece: Piece) -> NDArray[np.float64]:
        """Return the analyser's frequency axis, or raise `SettingError` if it is not that of `piece`."""
        axis_hz = scpi.floats(self._link, "SENS1:X?", points_in(piece))
        require_grid(self._link.name, piece, axis_hz)
        return axis_hz

    def _define(self, traces: dict[str, str]) -> None:
        # Other people's channels would sweep at their own power. New traces have no smoothing or delay.
        scpi.send_confirmed(self._link, "CALC:PAR:DEL:ALL")
        for name, parameter in traces.items():
            scpi.send(self._link, f"CALC1:PAR:DEF:EXT '{name}','{parameter}'")
        scpi.send(self._link, f"CALC1:PAR:SEL '{next(iter(traces))}'")

    def _clear_leftovers(self, *, segmented: bool) -> dict[str, str]:
        """Undo what the last user may have set, and return the replies to watch."""
        wanted = commands.PLAIN_CHANNEL | (commands.PLAIN_SEGMENTS if segmented else {})
        if self._loops is not None and self._loops.reference_path is not None:
            path = self._loops.reference_path[:3].upper()
            self._set(f"ROUT1:PATH:LOOP:R1 {path}", "Does it have a switch in its R1 path?")
            wanted["ROUT1:PATH:LOOP:R1"] = path
        return scpi_optional.enforce(self._link, wanted) | scpi_optional.ask_all(self._link, commands.WATCHED)

    def _set_stimulus(self, settings: SweepSettings) -> None:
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

    def _read_attenuators(self) -> dict[str, str]:
        """Return the replies of the attenuators that exist, with those of the receivers as they were first found.

        They may protect a receiver from an amplifier, so they are not cleared. A change would spoil the calibration.
        """
        replies = scpi_optional.ask_all(self._link, list(commands.ATTENUATORS.values()))
        for receiver, query in commands.RECEIVER_ATTENUATORS.items():
            if query not in replies:
                continue
            first = self._receiver_attenuation.setdefault(receiver, replies[query])
            if replies[query] != first:
                scpi.send(self._link, f"SENS1:POW:ATT {receiver},{scpi.as_number(self._link, query, first):g}")
                replies[query] = first  # confirmed before each sweep, like all the others
        return replies

    def _ask_all(self, queries: list[str]) -> dict[str, str]:
        """Ask in one message, for speed. The analyser must answer every query."""
        message = scpi.joined(queries)
        reply = self._link.query(message)
        if len(answers := reply.split(";")) != len(queries):
            raise scpi.unexpected(self._link, message, reply)
        return dict(zip(queries, answers, strict=True))

    def _most_points(self) -> float:
        if (most_points := scpi_optional.number(self._link, "SENS1:SWE:POIN? MAX")) is not None:
            return most_points
        scpi.send(self._link, "SENS1:SWE:POIN MAX")
        return scpi.number(self._link, "SENS1:SWE:POIN?")

    def _set(self, command: str, advice: str = "Choose a value that it supports.") -> None:
        """Send a value that the user chose, and raise `SettingError` if the analyser refuses it."""
        try:
            scpi.send(self._link, command)
        except LinkError:
            raise
        except InstrumentError as error:
            raise SettingError(f"{error} {advice}") from error

    def _require_within(self, name: str, value: float, low: str | None, high: str | None, unit: str) -> None:
        """Compare a value with the limits that these queries give. If they are refused, the readback decides."""
        for query, sign, side in ((low, -1, "below"), (high, 1, "above")):
            limit = None if query is None else scpi_optional.number(self._link, query)
            if limit is not None and sign * (value - limit) > 0:
                raise SettingError(
                    f"The sweep's {name} of {value:g} {unit} is {side} the limit of {self._link.name}, "
                    f"{limit:g} {unit}."
                )

    def _set_span(self, prefix: str, start_hz: float, stop_hz: float, points: int) -> None:
        # The start goes first: it may push the stop up, which the next command corrects.
        self._set(f"{prefix}:FREQ:STAR {start_hz:.15g}")
        self._set(f"{prefix}:FREQ:STOP {stop_hz:.15g}")
        self._set(f"{prefix}:SWE:POIN {points}")
