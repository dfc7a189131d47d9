"""The append-only record of a run, and the status that follows from it."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Required, TypedDict, cast, get_type_hints

import filelock

from cryocal.disk import append_line, sync_folder
from cryocal.store.folder import RunFolder, is_time
from cryocal.store.json_lines import line_parser
from cryocal.units import temperature_text


class JournalEntry(TypedDict, total=False):
    """The keys of a journal's line that cryocal reads back. Which ones are present depends on the event."""

    event: Required[str]
    time: str
    reason: str
    text: str
    """The text of a warning."""
    state: str
    """How the run ended."""
    temperature_k: float
    doing: str
    """What failed before a pause, as words that follow "Could not"."""
    retry: int
    wait_s: float
    step: int
    """The index of a finished step in the plan."""
    action: str
    name: str
    pulses: int
    given_up: bool
    id: str
    """Ties a change to its record in run.json."""
    file: str
    """The size and time of the file of a sweep, as it was stored."""
    steps_done: int
    steps_total: int


_END_BYTES = 250_000
_END_STATES = ("complete", "failed", "interrupted")
_JSON_TYPES = {str: (str,), int: (int,), bool: (bool,), float: (float, int)}
_TYPES = {key: _JSON_TYPES.get(kind, (kind,)) for key, kind in get_type_hints(JournalEntry).items()}
_NEEDED = {
    "step": ("step", "action"),
    "end": ("state",),
    "warning": ("text",),
    "temperature": ("temperature_k",),
    "settled": ("temperature_k",),
    **dict.fromkeys(("pause", "wait", "excursion", "hold", "recalibrate"), ("reason",)),
}


@dataclass(frozen=True)
class Status:
    state: str
    """`running`, `paused`, `interrupted`, `failed` or `complete`."""
    steps_done: int
    steps_total: int
    reason: str | None
    """Why the run is paused, or why it stopped early."""


def append(folder: RunFolder, entry: JournalEntry) -> None:
    append_line(folder.journal_file, entry)
    if entry["event"] == "resume":  # the process before may have died before it synced a new file's name
        sync_folder(folder.path)


def read_journal(folder: RunFolder, from_byte: int = 0) -> Iterator[JournalEntry]:
    """Yield the entries, each with the keys that its event needs. A warning takes the place of damaged ones."""
    if not folder.journal_file.exists():
        return
    has_warned = False
    with folder.journal_file.open("rb") as file:
        parse = line_parser(file.seek(0, os.SEEK_END) - from_byte)
        file.seek(from_byte)
        for number, line in enumerate(file, 1):
            try:
                parsed = parse(line)
            except (ValueError, RecursionError):
                continue  # torn by a power cut or a full disk
            if (entry := _usable(parsed)) is not None:
                yield entry
            elif not has_warned:
                has_warned = True
                text = f"Line {number} of {folder.journal_file.name} is damaged. It is ignored, as are any others."
                yield {"event": "warning", "text": text}


def _usable(parsed: object) -> JournalEntry | None:
    """Drop the keys that have a wrong value, and return None if the entry needs one of them."""
    if not isinstance(parsed, dict):
        return None
    for key in parsed.keys() & _TYPES.keys():
        if type(parsed[key]) not in _TYPES[key]:
            del parsed[key]
    if not is_time(parsed.get("time")):
        parsed.pop("time", None)
    if not 0 <= parsed.get("temperature_k", 0) < math.inf:
        del parsed["temperature_k"]
    event = parsed.get("event")
    if event is None or not all(key in parsed for key in _NEEDED.get(event, ())):
        return None
    if parsed.get("step", 0) < 0 or (event == "end" and parsed["state"] not in _END_STATES):
        return None
    return cast(JournalEntry, parsed)


def read_journal_end(folder: RunFolder) -> list[JournalEntry]:
    """Return the last entries, from some finished step on. This takes the same time for a journal of any length."""
    from_byte = folder.journal_file.stat().st_size if folder.journal_file.exists() else 0
    while True:
        from_byte = max(from_byte - _END_BYTES, 0)
        entries = list(read_journal(folder, from_byte))
        if from_byte == 0 or any(entry["event"] == "step" for entry in entries):
            return entries


def steps_journalled(entries: Iterable[JournalEntry]) -> set[int]:
    return {entry["step"] for entry in entries if entry["event"] == "step"}


def count_steps(folder: RunFolder) -> tuple[int, int]:
    """Return the number of steps that are done and of all steps, from the whole journal and plan."""
    done = steps_journalled(read_journal(folder))  # first, since the plan may grow meanwhile
    total = len(folder.read_manifest(lambda record: None)["plan"])
    return sum(index < total for index in done), total


def read_status(folder: RunFolder) -> Status:
    folder.read_header()
    alive = _is_locked(folder)  # before the journal, so that a run that ends in between is not taken for dead
    entries = read_journal_end(folder)
    counted = [entry for entry in entries if "steps_done" in entry and "steps_total" in entry]
    if counted and folder.journal_file.stat().st_size > _END_BYTES:
        steps_done, steps_total = counted[-1]["steps_done"], counted[-1]["steps_total"]
    else:
        steps_done, steps_total = count_steps(folder)
    if entries and entries[-1]["event"] == "end":
        return Status(entries[-1]["state"], steps_done, steps_total, entries[-1].get("reason"))
    if alive and (reason := _why_paused(entries)):
        return Status("paused", steps_done, steps_total, reason)
    if alive:
        return Status("running", steps_done, steps_total, None)
    reason = "The process ended unexpectedly, so the bench may not be in its safe state."
    return Status("interrupted", steps_done, steps_total, reason)


def is_held(entries: list[JournalEntry]) -> bool:
    """Return whether the process that wrote last was paused on request, and has not been told to go on."""
    turns = (entry["event"] for entry in reversed(entries) if entry["event"] in ("hold", "release", "resume", "end"))
    return next(turns, None) == "hold"


def _why_paused(entries: list[JournalEntry]) -> str | None:
    if is_held(entries):
        return next(entry["reason"] for entry in reversed(entries) if entry["event"] == "hold")
    reading = ""
    for index, entry in reversed(list(enumerate(entries))):
        if entry["event"] == "temperature":
            reading = reading or f" It was last at {temperature_text(entry['temperature_k'])}."
        elif entry["event"] in ("pause", "wait"):
            before = entries[index - 1] if index else None
            cause = f"{before['reason']} " if before and before["event"] == "excursion" else ""
            return f"{cause}{entry['reason']}{reading}"
        elif entry["event"] not in ("warning", "change"):
            break
    return None


def _is_locked(folder: RunFolder) -> bool:
    if not folder.lock_file.exists():
        return False
    try:
        # The short wait outlasts another `status` doing the same.
        with filelock.FileLock(folder.lock_file, timeout=0.05, poll_interval=0.01):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only copy
        return False
