"""The append-only record of a run, and the status that follows from it."""

import json
import os
from dataclasses import dataclass
from typing import Required, TypedDict, cast

import filelock

from cryocal.disk import sync_folder
from cryocal.store.folder import RunFolder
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


@dataclass(frozen=True)
class Status:
    state: str
    """`running`, `paused`, `interrupted`, `failed` or `complete`."""
    steps_done: int
    steps_total: int
    reason: str | None
    """Why the run is paused, or why it stopped early."""


def append(folder: RunFolder, entry: JournalEntry) -> None:
    with folder.journal_file.open("a+b") as file:
        size = file.tell()
        file.seek(max(size - 1, 0))
        after_torn_line = size > 0 and file.read(1) != b"\n"
        file.write((b"\n" if after_torn_line else b"") + json.dumps(entry).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
    if size == 0 or entry["event"] == "resume":  # the process before may have died just here
        sync_folder(folder.path)


def read_journal(folder: RunFolder) -> list[JournalEntry]:
    if not folder.journal_file.exists():
        return []
    entries = []
    for line in folder.journal_file.read_bytes().splitlines():
        try:
            entry = json.loads(line)
        except ValueError:
            continue  # torn by a power cut or a full disk
        if isinstance(entry, dict) and "event" in entry:
            entries.append(cast(JournalEntry, entry))
    return entries


def steps_journalled(entries: list[JournalEntry]) -> set[int]:
    return {entry["step"] for entry in entries if entry["event"] == "step"}


def read_status(folder: RunFolder) -> Status:
    steps_total = len(folder.read_manifest()["plan"])
    alive = _is_locked(folder)  # before the journal, so that a run that ends in between is not taken for dead
    entries = read_journal(folder)
    steps_done = len(steps_journalled(entries))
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
