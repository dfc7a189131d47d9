"""What happened when in a run, from its journal and its sweeps' metadata."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from cryocal.runs.stored import StoredRun
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_info
from cryocal.store.journal import JournalEntry, read_journal

# The text for each kind of journal event, filled in from the entry's keys. Other events are not shown.
_TEXTS = {
    "start": "The run began.",
    "resume": "The run was resumed.",
    "pause": "Could not {doing}: {reason}",
    "retry": "Tried again to {doing}.",
    "excursion": "{reason}",
    "wait": "{reason}",
    "check": "{reason}",
    "borrow": "{reason}",
    "hold": "The run was paused on request.",
    "release": "{reason}",
    "stop": "{reason}",
    "change": "{reason}",
    "warning": "{text}",
    "recalibrate": "The standards were measured again, because {reason}.",
    "end": "The run ended: {state}. {reason}",
}

Series = list[tuple[datetime, float]]


@dataclass(frozen=True)
class Event:
    time: datetime
    kind: str
    text: str


@dataclass
class Timeline:
    """The events and readings of a run. Times are in UTC, by the bench's clock."""

    events: list[Event] = field(default_factory=list)
    pauses: list[tuple[datetime, datetime]] = field(default_factory=list)
    pulses: Series = field(default_factory=list)
    """The running total of switch pulses. It is empty if the journal does not count them."""
    temperature_k: Series = field(default_factory=list)
    bias_v: dict[str, Series] = field(default_factory=dict)
    bias_a: dict[str, Series] = field(default_factory=dict)
    """`bias_v` and `bias_a` hold the readings at each sweep, by amplifier and rail."""
    last_time: datetime | None = None

    def count(self, kind: str) -> int:
        return sum(event.kind == kind for event in self.events)


def timeline_of(run: StoredRun) -> Timeline:
    folder, timeline = RunFolder(run.path), Timeline()
    _add_journal(timeline, read_journal(folder))
    for stamp, temperature_k, biases in _readings(run):
        time = _utc(stamp)
        if temperature_k is not None:
            timeline.temperature_k.append((time, temperature_k))
        for amplifier, bias in biases.items():
            for key, value in bias.items():
                rail, _, unit = key.rpartition("_")
                if unit in ("v", "a") and value is not None:
                    by_rail = timeline.bias_v if unit == "v" else timeline.bias_a
                    by_rail.setdefault(f"{amplifier} {rail}", []).append((time, value))
    timeline.temperature_k.sort()
    return timeline


def _readings(run: StoredRun) -> list[tuple[str, float | None, Mapping[str, Mapping[str, float]]]]:
    """Return the time, temperature and bias of each sweep. The cache keeps them by the digest of its file."""
    before, now, readings = run.cache.get("readings") or {}, {}, []
    for name in run.sweep_names:
        with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError):  # the analysis names damaged sweeps
            if (reading := before.get(digest := run.known_digest(name))) is None:
                info = read_info(run.folder.sweep_file(name))
                reading = _utc(info.time).isoformat(), info.temperature_k, info.bias
            readings.append(reading)
            if digest is not None:
                now[digest] = reading
    if now != before:
        run.cache.put("readings", now)
    return readings


def _add_journal(timeline: Timeline, entries: Iterable[JournalEntry]) -> None:
    total, paused_at = 0, None
    for entry in entries:
        try:
            time, kind = _utc(entry["time"]), str(entry["event"])
        except (KeyError, ValueError, TypeError):
            continue
        timeline.last_time = time
        if paused_at and kind in ("retry", "settled", "hold", "release", "end", "resume"):
            # A process that was killed in a pause did not wait until it was resumed.
            timeline.pauses.append((paused_at, paused_at if kind == "resume" else time))
            paused_at = None
        if kind in ("pause", "wait", "hold"):
            paused_at = time
        if kind in ("temperature", "settled"):
            timeline.temperature_k.append((time, entry["temperature_k"]))
        if kind == "step" and entry.get("pulses"):
            timeline.pulses.append((time, total := total + entry["pulses"]))
        if kind in _TEXTS:
            keys = {key: entry.get(key) or "" for key in ("doing", "reason", "text", "state")}
            timeline.events.append(Event(time, kind, _TEXTS[kind].format(**keys).strip()))


def _utc(text: str) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC)
