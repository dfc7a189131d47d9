"""Set an analyser up for a sweep from whatever state it was left in, and check that it stays so.

`Channel` holds the order of the steps and the commands that most makers share. A driver fills in its own dialect.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers import scpi, scpi_optional
from cryocal_drivers.analyser_traces import Loops, Ratio, traces_for
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError
from cryocal_drivers.plugin import Problem, Settings
from cryocal_drivers.protocols import SweepSettings
from cryocal_drivers.readback import require_as_requested
from cryocal_drivers.sweep_grid import Piece, linear_pieces, points_in, require_grid
from cryocal_drivers.transport import Link

_RECEIVER_ATTENUATORS = {"AREC": "SENS1:POW:ATT? AREC", "BREC": "SENS1:POW:ATT? BREC"}

# The first shows a fault that has come and gone, and the second one that began before the sweep.
_SOURCE_STATUS = ("STAT:QUES:INT:HARD:EVEN?", "STAT:QUES:INT:HARD:COND?")
UNLEVELLED = "was unlevelled during the sweep, so the power is not known. Ask for less power, or less attenuation."


@dataclass(frozen=True)
class Setup:
    """The state in which the analyser was left."""

    settings: SweepSettings
    traces: dict[str, Ratio]
    pieces: list[Piece]
    readback: dict[str, float]
    watched: dict[str, str]
    """Queries, and the replies that they must keep giving."""


class Channel(ABC):
    """The analyser's channel 1."""

    MODELS: ClassVar[str]
    """A pattern for the model's field in the identity."""
    FAMILY: ClassVar[str]
    """What an error calls these models."""
    LIMITS: ClassVar[Mapping[str, str]]
    """The query for each field of `AnalyserLimits` that the analyser may report."""
    READBACK: ClassVar[Mapping[str, str]]
    """The query for each key of `Readback` that it must report."""
    ATTENUATORS: ClassVar[Mapping[str, str]] = {
        "source_attenuation_db": "SOUR1:POW1:ATT?",
        "receiver_a_attenuation_db": _RECEIVER_ATTENUATORS["AREC"],
        "receiver_b_attenuation_db": _RECEIVER_ATTENUATORS["BREC"],
    }
    """The readback of attenuators, which are options."""
    SOURCE_FAULTS: ClassVar[Mapping[int, str]] = {}
    """What each bit of the hardware's status register means. Empty if there is no such register."""
    PLAIN: ClassVar[Mapping[str, str]]
    """Settings that the last user may have changed, with the values that a sweep needs."""
    AXIS: ClassVar[str]
    POWER: ClassVar[str] = "SOUR1:POW1"
    MOST_AVERAGES: ClassVar[int]

    def __init__(self, link: Link, loops: Loops | None) -> None:
        self.link = link
        self._loops = loops
        self._receiver_attenuation: dict[str, str] = {}

    # What each dialect must say in its own way

    @abstractmethod
    def _define(self, traces: dict[str, Ratio]) -> None:
        """Leave these measurements on channel 1, and no other channel sweeping."""

    @abstractmethod
    def _prepare(self, settings: SweepSettings) -> dict[str, str]:
        """Hold a raw linear sweep, undo what the last user may have set, and return the replies to watch."""

    @abstractmethod
    def _set_attenuation(self, attenuation_db: float) -> None: ...

    @abstractmethod
    def _pieces(self, settings: SweepSettings) -> list[Piece]:
        """Split the sweep into what one trigger can measure."""

    @abstractmethod
    def set_grid(self, piece: Piece) -> None: ...

    @abstractmethod
    def trigger(self, averages: int) -> None:
        """Clear the average and start that many sweeps."""

    @abstractmethod
    def is_idle(self) -> bool:
        """Say whether the sweeps have ended. Asking changes nothing, so a reply that comes twice does no harm."""

    @abstractmethod
    def read_trace(self, name: str, points: int) -> NDArray[np.complex128]: ...

    # What a dialect may change

    def identify(self) -> str:
        return scpi.identify(self.link, self.MODELS, self.FAMILY)

    def attenuator_is_held(self) -> bool:
        return False

    def power_offset_db(self) -> float:
        """Return the offset that the analyser now adds to the limits of its power."""
        return 0.0

    def most_averages(self, *, switch_terms: bool) -> int:
        """Return how many sweeps the analyser can average by itself."""
        return self.MOST_AVERAGES

    def can_trigger(self) -> bool:
        return True

    def sweep_time_s(self, setup: Setup, piece: Piece) -> float:
        """Return the least time of one sweep, without averaging."""
        return scpi.number(self.link, "SENS1:SWE:TIME?")

    def read_grid(self, piece: Piece) -> NDArray[np.float64]:
        """Return the analyser's frequency axis, or raise `SettingError` if it is not that of `piece`."""
        axis_hz = scpi.floats(self.link, self.AXIS, points_in(piece))
        require_grid(self.link.name, piece, axis_hz)
        return axis_hz

    def _bandwidth_hz(self, wanted_hz: float) -> float:
        """Return the IF bandwidth to send. Most analysers round it up by themselves."""
        return wanted_hz

    def _confirm_sweep(self, settings: SweepSettings) -> dict[str, str]:
        """Make the settings that need the grid, and return further replies to watch."""
        return {}

    # What all share

    def limit(self, name: str) -> float | None:
        """Ask for one of `AnalyserLimits`. Returns None if the analyser does not tell."""
        return scpi_optional.number(self.link, self.LIMITS[name]) if name in self.LIMITS else None

    def set_up(self, settings: SweepSettings) -> Setup:
        """Make and confirm every setting. RF must be off."""
        traces = traces_for(settings, self._loops)
        self.link.write("*CLS")
        self._define(traces)
        # This comes before the power is set, since an offset moves the power and its limits.
        watched = self._prepare(settings)
        self._set_stimulus(settings)

        watched |= self._ask_all(list(self.READBACK.values()))
        watched |= self._read_attenuators()
        readback = {
            name: scpi.as_number(self.link, query, watched.get(query, "0")) for name, query in self._queries.items()
        }
        readback.setdefault("port_2_power_dbm", readback["power_dbm"])  # the ports are coupled
        readback.setdefault("source_attenuation_db", 0.0)
        require_as_requested(self.link.name, settings, readback)

        pieces = self._pieces(settings)
        for piece in pieces:  # a grid that the analyser refuses must stop the run before it starts
            self.set_grid(piece)
            self.read_grid(piece)
        return Setup(settings, traces, pieces, readback, watched | self._confirm_sweep(settings))

    def require_unchanged(self, setup: Setup) -> None:
        """Raise `SettingError` if any setting differs from that of the set-up."""
        names = {query: name for name, query in self._queries.items()}
        for query, reply in self._ask_all(list(setup.watched)).items():
            if reply == (expected := setup.watched[query]):
                continue
            if name := names.get(query):
                change = f"{name} changed from {setup.readback[name]:g} to {scpi.as_number(self.link, query, reply):g}"
            else:
                change = f"{query} changed from {expected} to {reply}"
            raise SettingError(f"On {self.link.name}, {change}.")

    def require_good_source(self) -> None:
        """Raise if the source was unlevelled or unlocked. By default neither reaches the error queue."""
        for query in _SOURCE_STATUS if self.SOURCE_FAULTS else ():  # one at a time, since asking clears the events
            status = int(scpi_optional.number(self.link, query) or 0)
            for bit, fault in self.SOURCE_FAULTS.items():
                if status & bit:
                    raise SettingError(f"The source of {self.link.name} {fault}")

    @property
    def _queries(self) -> dict[str, str]:
        return {**self.READBACK, **self.ATTENUATORS}

    def _set_stimulus(self, settings: SweepSettings) -> None:
        self._require_within("start", settings.start_hz, "lowest_hz", None, "Hz")
        self._require_within("stop", settings.stop_hz, None, "highest_hz", "Hz")
        if settings.source_attenuation_db is not None:  # first, since it moves the limits of the power
            self._set_attenuation(settings.source_attenuation_db)
        self._require_within("power", settings.power_dbm, "lowest_power_dbm", "highest_power_dbm", "dBm")
        self._set(f"{self.POWER} {settings.power_dbm:g}")
        self._set(f"SENS1:BWID {self._bandwidth_hz(settings.if_bandwidth_hz):.15g}")
        scpi.send(self.link, f"SENS1:AVER:COUN {settings.averages}")
        scpi.send(self.link, f"SENS1:AVER {'ON' if settings.averages > 1 else 'OFF'}")

    def _read_attenuators(self) -> dict[str, str]:
        """Return the replies of the attenuators that exist, with those of the receivers as they were first found.

        They may protect a receiver from an amplifier, so they are not cleared. A change would spoil the calibration.
        """
        replies = scpi_optional.ask_all(self.link, list(self.ATTENUATORS.values())) if self.ATTENUATORS else {}
        for receiver, query in _RECEIVER_ATTENUATORS.items():
            if query not in replies:
                continue
            first = self._receiver_attenuation.setdefault(receiver, replies[query])
            if replies[query] != first:
                scpi.send(self.link, f"SENS1:POW:ATT {receiver},{scpi.as_number(self.link, query, first):g}")
                replies[query] = first  # confirmed before each sweep, like all the others
        return replies

    def _ask_all(self, queries: list[str]) -> dict[str, str]:
        """Ask in one message, for speed. The analyser must answer every query."""
        message = scpi.joined(queries)
        reply = self.link.query(message)
        if len(answers := reply.split(";")) != len(queries):
            raise scpi.unexpected(self.link, message, reply)
        return dict(zip(queries, answers, strict=True))

    def _linear_pieces(self, settings: SweepSettings) -> list[Piece]:
        if (most_points := self.limit("most_points")) is None:
            scpi.send(self.link, "SENS1:SWE:POIN MAX")
            most_points = scpi.number(self.link, "SENS1:SWE:POIN?")
        return linear_pieces(settings, most_points)

    def _set(self, command: str, advice: str = "Choose a value that it supports.", *, confirmed: bool = False) -> None:
        """Send a value that the user chose, and raise `SettingError` if the analyser refuses it."""
        try:
            (scpi.send_confirmed if confirmed else scpi.send)(self.link, command)
        except LinkError:
            raise
        except InstrumentError as error:
            raise SettingError(f"{error} {advice}") from error

    def _require_within(self, name: str, value: float, low: str | None, high: str | None, unit: str) -> None:
        """Compare a value with these limits. If the analyser does not tell them, the readback decides."""
        for limit_name, sign, side in ((low, -1, "below"), (high, 1, "above")):
            limit = None if limit_name is None else self.limit(limit_name)
            if limit is not None and sign * (value - limit) > 0:
                if unit == "Hz" and name in ("start", "stop"):
                    raise SettingError(self._out_of_band_text(value, limit))
                raise SettingError(
                    f"The sweep's {name} of {value:g} {unit} is {side} the limit of {self.link.name}, {limit:g} {unit}."
                )

    def _out_of_band_text(self, frequency_hz: float, limit_hz: float) -> str:
        scale, unit = (1e9, "GHz") if limit_hz >= 1e9 else (1e6, "MHz")
        digits = next((n for n in range(4, 12) if f"{frequency_hz / scale:.{n}g}" != f"{limit_hz / scale:.{n}g}"), 12)
        verb = "exceeds" if frequency_hz > limit_hz else "is below"
        asked = f"{frequency_hz / scale:.{digits}g} {unit}"
        return f"{asked} {verb} the limit of {self.link.name}, {limit_hz / scale:g} {unit}."

    def _require_no_attenuation(self, attenuation_db: float) -> None:
        if attenuation_db:
            raise SettingError(
                f"{self.link.name} has no source attenuator that cryocal can set to {attenuation_db:g} dB. "
                'Remove source_attenuation, and set bench.vna.attenuator.max to "0 dB".'
            )

    def _set_span(self, prefix: str, start_hz: float, stop_hz: float, points: int) -> None:
        # The start goes first: it may push the stop up, which the next command corrects.
        self._set(f"{prefix}:FREQ:STAR {start_hz:.15g}")
        self._set(f"{prefix}:FREQ:STOP {stop_hz:.15g}")
        self._set(f"{prefix}:SWE:POIN {points}")

    def _set_segments_singly(self, piece: Piece) -> None:
        scpi.send(self.link, "SENS1:SEGM:DEL:ALL")
        for number, segment in enumerate(piece, 1):
            self._set(f"SENS1:SEGM{number}:ADD")
            self._set_span(f"SENS1:SEGM{number}", *segment)
            self._set(f"SENS1:SEGM{number}:STAT ON")
        self._set("SENS1:SWE:TYPE SEGM")


def lacks_reference_switch(settings: Settings) -> Iterator[Problem]:
    """Check the table of an analyser that has no switch in its R1 path."""
    if settings["test_set"] and settings["test_set"]["reference_path"] == "external":
        yield "test_set.reference_path", f"the driver {settings['driver']!r} cannot switch the R1 path. Remove this key"


def lacks_attenuator(settings: Settings) -> Iterator[Problem]:
    """Check the table of an analyser whose source attenuator is not set."""
    if settings["attenuator"] and settings["attenuator"]["max_db"]:
        yield (
            "attenuator.max",
            f'must be "0 dB", since the driver {settings["driver"]!r} sets no source attenuator. '
            "Give the analyser's whole range of power as lowest_level and highest_level",
        )
