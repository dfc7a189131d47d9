"""The layout and manifest of a run folder. This module imports little, so that `status` starts quickly."""

import contextlib
import itertools
import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NotRequired, TypedDict, cast

from cryocal.errors import CryocalError, InputError
from cryocal.store.json_lines import line_parser

FORMAT = "cryocal run"
FORMAT_VERSION = 4
PLAN_BEGINS, PLAN_ENDS = ' "plan": [\n', "\n ]\n}"
"""The text around the plan in run.json, which has one line for each step."""

_DAMAGE = (ValueError, KeyError, TypeError, OverflowError, RecursionError)


class RunLink(TypedDict):
    """How one run names another."""

    path: str
    id: str | None


class Header(TypedDict):
    """The contents of run.json without the plan; see docs/reference/run-folder.md."""

    format: str
    format_version: int
    id: str
    cryocal_version: str
    created: str
    simulated: bool
    instruments: dict[str, str]
    """The identity of each instrument, by role."""
    settings: dict[str, Any]
    """The configuration, in base units."""
    settings_checksum: NotRequired[int]
    plan_revision: NotRequired[int]
    """The number of the last appended change that the plan includes."""
    follows: NotRequired[RunLink]
    """The run that this one recalibrates, or whose calibration it reuses."""
    borrowed: NotRequired[dict[str, Any] | None]
    changes: NotRequired[list[dict[str, str]]]
    """The `id` and `text` of each change that was asked for after the start."""
    skipped: NotRequired[list[str]]
    extension: NotRequired[str | None]
    """The file of a configuration whose additions are measured when the plan is done."""
    extended_at: NotRequired[int]
    """The index of the first step of the latest extension."""


class Manifest(Header):
    plan: list[Any]
    plan_warnings: NotRequired[list[str]]


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @cached_property
    def id(self) -> str:
        return str(self.read_header()["id"])

    @property
    def manifest_file(self) -> Path:
        return self.path / "run.json"

    @property
    def plan_changes_file(self) -> Path:
        return self.path / "plan-changes.jsonl"

    @property
    def config_file(self) -> Path:
        return self.path / "config.toml"

    def changed_config_file(self, number: int) -> Path:
        return self.path / f"config-{number}.toml"

    @property
    def resumed_config_file(self) -> Path:
        """The file that takes the configuration of a `resume`: that of the latest change, if there is one."""
        with contextlib.suppress(InputError):  # a damaged run.json must not keep the bench from being made safe
            if changes := self.read_header().get("changes"):
                return self.changed_config_file(len(changes))
        return self.path / "config-resumed.toml"

    @property
    def requests(self) -> Path:
        return self.path / "requests"

    @property
    def latest_config_file(self) -> Path:
        """The configuration file with the latest settings and addresses."""
        return self.resumed_config_file if self.resumed_config_file.exists() else self.config_file

    @property
    def journal_file(self) -> Path:
        return self.path / "journal.jsonl"

    @property
    def lock_file(self) -> Path:
        return self.path / "run.lock"

    @property
    def log_file(self) -> Path:
        return self.path / "run.log"

    @property
    def report_file(self) -> Path:
        return self.path / "report.html"

    @property
    def progress_file(self) -> Path:
        return self.path / "progress.js"

    @cached_property
    def sweeps(self) -> Path:
        return self.path / "sweeps"

    @property
    def results(self) -> Path:
        return self.path / "results"

    def sweep_file(self, name: str) -> Path:
        return self.sweeps / f"{name}.h5"

    def stored_names(self) -> set[str]:
        """Return the names of all files of sweeps."""
        try:
            return {name.removesuffix(".h5") for name in os.listdir(self.sweeps) if name.endswith(".h5")}  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            return set()

    @property
    def rejected(self) -> Path:
        return self.path / "rejected"

    def warm_file(self, standard: str) -> Path:
        return self.path / "warm" / f"{standard}.h5"

    def is_unbegun(self) -> bool:
        """Return whether the folder holds only the files that precede run.json, and so no measured data."""
        if not self.sweeps.is_dir() or any(self.sweeps.iterdir()):
            return False
        early = (self.sweeps, self.lock_file, self.config_file, self.warm_file("any").parent)
        return all(path in early or path.suffix == ".tmp" for path in self.path.iterdir())

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.manifest_file} is damaged: {_cause_text(cause)}. Restore it from a copy.")

    @contextlib.contextmanager
    def naming_damage(self) -> Iterator[None]:
        """Explain an unexpected error by the stored settings, if they are not those that cryocal wrote.

        Settings may have the right types and still contradict each other or the plan.
        """
        try:
            yield
        except (CryocalError, OSError):
            raise
        except Exception as error:
            header = self.read_header()
            if header.get("settings_checksum") in (None, checksum_of(header["settings"])):
                raise
            clearer = self.damaged(f"its settings have been changed, and cannot be used ({error!r:.100})")
            for note in getattr(error, "__notes__", ()):
                clearer.add_note(note)
            raise clearer from error

    def read_header(self) -> Header:
        """Read run.json without its plan. This takes the same time for a plan of any length."""
        with self._open_manifest() as file:
            return self._read_head(file)[0]

    def read_manifest(self, convert: Callable[[Any], object] = lambda record: record) -> Manifest:
        """Read run.json with the changes of its plan. Each step passes through `convert`, one at a time."""
        with contextlib.ExitStack() as stack:
            changes: Iterable[bytes] = ()
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):  # opened first, in case they are merged
                changes = stack.enter_context(self.plan_changes_file.open("rb"))
            header, records = self._read_head(stack.enter_context(self._open_manifest()))
            manifest = cast(Manifest, {**header, "plan": []})
            try:
                for record in records:
                    manifest["plan"].append(convert(record))
            except _DAMAGE as error:
                raise self.damaged(f"in step {len(manifest['plan'])} of its plan, {_cause_text(error)}") from error
            try:
                for line in changes:
                    _apply_change(manifest, line, convert)
            except _DAMAGE as error:
                raise InputError(
                    f"{self.plan_changes_file} is damaged: {_cause_text(error)}. Restore it from a copy."
                ) from error
        return manifest

    def _open_manifest(self) -> BinaryIO:
        if not self.manifest_file.is_file():
            if self.is_unbegun():
                raise InputError(f"The run in {self.path} ended before it began. Start it again with `cryocal run`.")
            reason = "has no run.json" if self.path.is_dir() else "is not a folder"
            raise InputError(f"{self.path} {reason}. Give the folder that `cryocal run` wrote.")
        try:
            return self.manifest_file.open("rb")
        except OSError as error:
            raise InputError(f"Cannot read {self.manifest_file}: {error.strerror}.") from error

    def _read_head(self, file: BinaryIO) -> tuple[Header, Iterable[Any]]:
        try:
            header, records = _split(file)
            is_ours, version = header["format"] == FORMAT, int(header["format_version"])
        except (OSError, *_DAMAGE) as error:
            raise InputError(f"{self.manifest_file} is damaged, or not from cryocal ({error}).") from error
        if not is_ours:
            raise InputError(f"{self.manifest_file} is not from cryocal.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this cryocal reads up to {FORMAT_VERSION}. Upgrade cryocal."
            )
        if (key := _wrong_key(header) or ("plan" if records is None else None)) is not None:
            raise self.damaged(f"{key!r} is missing or has a wrong value")
        return header, records or ()


def _split(file: BinaryIO) -> tuple[Any, Iterable[Any] | None]:
    """Return the keys before the plan, and its records. If it has a line for each, they are read only on demand."""
    head = b"".join(itertools.takewhile(lambda line: line != PLAN_BEGINS.encode(), file))
    plan_at, first = file.tell(), file.readline()
    file.seek(max((size_bytes := file.seek(0, os.SEEK_END)) - len(PLAN_ENDS), 0))
    if first.startswith(b'  {"') and file.read() == PLAN_ENDS.encode():
        file.seek(plan_at)
        return json.loads(head.rstrip(b",\n") + b"}"), _records(file, size_bytes)
    file.seek(0)
    whole = json.loads(file.read())
    records = dict.pop(whole, "plan", None)
    return whole, records if isinstance(records, list) else None


def _records(file: BinaryIO, size_bytes: int) -> Iterator[Any]:
    parse = line_parser(size_bytes)
    for line in file:
        if line == b" ]\n":
            return
        yield parse(line.rstrip(b",\n"))


def _apply_change(manifest: Manifest, line: bytes, convert: Callable[[Any], object]) -> None:
    try:
        change = json.loads(line)
    except ValueError:
        return  # torn by a power cut or a full disk, and so never acted on
    if change["revision"] <= (revision := manifest.get("plan_revision", 0)):
        return
    if change["revision"] != revision + 1:
        raise ValueError(f"change {revision + 1} is missing")
    if not 0 <= change["start"] <= change["stop"] <= len(manifest["plan"]) or not _are_texts(change["warnings"] or []):
        raise ValueError(f"change {revision + 1} does not fit the plan")
    manifest["plan"][change["start"] : change["stop"]] = [convert(record) for record in change["steps"]]
    manifest["plan_revision"] = revision + 1
    if change["warnings"] is not None:
        manifest["plan_warnings"] = change["warnings"]


def checksum_of(settings: object) -> int:
    return zlib.crc32(json.dumps(json.loads(json.dumps(settings)), sort_keys=True).encode())


def _cause_text(cause: object) -> str:
    return f"{cause} is missing or unknown" if isinstance(cause, KeyError) else str(cause)


def is_time(value: object) -> bool:
    """Return whether a stored value is a time in ISO 8601 that a clock could have shown."""
    try:
        return isinstance(value, str) and 1970 <= datetime.fromisoformat(value).year < 9000
    except ValueError:
        return False


def _are_texts(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _has_texts(value: object, *keys: str) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), str) for key in keys)


def _wrong_key(header: dict[str, Any]) -> str | None:
    instruments, settings, changes = header.get("instruments"), header.get("settings"), header.get("changes", [])
    is_right = {
        "id": _has_texts(header, "id"),
        "cryocal_version": _has_texts(header, "cryocal_version"),
        "created": is_time(header.get("created")),
        "simulated": isinstance(header.get("simulated"), bool),
        "instruments": isinstance(instruments, dict) and _has_texts(instruments, "vna", *instruments),
        "settings": isinstance(settings, dict)
        and _has_texts(settings.get("experiment"), "kind")
        and isinstance(settings.get("bench"), dict),
        "plan_warnings": _are_texts(header.get("plan_warnings", [])),
        "plan_revision": isinstance(header.get("plan_revision", 0), int),
        "follows": _has_texts(header.get("follows"), "path") or not header.keys() & {"follows", "borrowed"},
        "borrowed": isinstance(header.get("borrowed"), dict | None),
        "changes": isinstance(changes, list) and all(_has_texts(each, "id", "text") for each in changes),
        "skipped": _are_texts(header.get("skipped", [])),
        "extension": isinstance(header.get("extension"), str | None),
        "extended_at": isinstance(header.get("extended_at", 0), int),
    }
    return next((key for key, right in is_right.items() if not right), None)
