"""The layout and manifest of a run folder. This module imports little, so that `status` starts quickly."""

import contextlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from cryocal.errors import InputError

FORMAT = "cryocal run"
FORMAT_VERSION = 4


class RunLink(TypedDict):
    """How one run names another."""

    path: str
    id: str | None


class Manifest(TypedDict):
    """The contents of run.json; see docs/reference/run-folder.md."""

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
    plan: list[dict[str, Any]]
    plan_warnings: NotRequired[list[str]]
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


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @cached_property
    def id(self) -> str:
        return str(self.read_manifest()["id"])

    @property
    def manifest_file(self) -> Path:
        return self.path / "run.json"

    @property
    def config_file(self) -> Path:
        return self.path / "config.toml"

    def changed_config_file(self, number: int) -> Path:
        return self.path / f"config-{number}.toml"

    @property
    def resumed_config_file(self) -> Path:
        """The file that takes the configuration of a `resume`: that of the latest change, if there is one."""
        with contextlib.suppress(InputError):  # a damaged run.json must not keep the bench from being made safe
            if changes := self.read_manifest().get("changes"):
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

    @property
    def sweeps(self) -> Path:
        return self.path / "sweeps"

    @property
    def results(self) -> Path:
        return self.path / "results"

    def sweep_file(self, name: str) -> Path:
        return self.sweeps / f"{name}.h5"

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

    def read_manifest(self) -> Manifest:
        if not self.manifest_file.is_file():
            if self.is_unbegun():
                raise InputError(f"The run in {self.path} ended before it began. Start it again with `cryocal run`.")
            reason = "has no run.json" if self.path.is_dir() else "is not a folder"
            raise InputError(f"{self.path} {reason}. Give the folder that `cryocal run` wrote.")
        try:
            manifest: Manifest = json.loads(self.manifest_file.read_bytes())
            is_ours, version = manifest["format"] == FORMAT, int(manifest["format_version"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.manifest_file} is damaged, or not from cryocal ({error}).") from error
        if not is_ours:
            raise InputError(f"{self.manifest_file} is not from cryocal.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this cryocal reads up to {FORMAT_VERSION}. Upgrade cryocal."
            )
        return manifest
