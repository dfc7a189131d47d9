"""A run's plan on disk. A change is appended to a file of its own, since run.json is slow to rewrite."""

import contextlib
import json
import os
from typing import Any

from cryocal.disk import append_line
from cryocal.plans.records import from_record, storable_record
from cryocal.plans.steps import Measure, Plan, Select, Splice
from cryocal.store.folder import RunFolder
from cryocal.store.writer import amend_manifest

_LEAST_MERGED_BYTES = 1_000_000


def read_plan(folder: RunFolder) -> Plan:
    """Return the plan with all its changes. A damaged one raises `InputError`."""
    manifest: Any = folder.read_manifest(from_record)
    plan = Plan(manifest["plan"], manifest.get("plan_warnings", []))
    if not isinstance(next((step for step in plan.steps if isinstance(step, Select | Measure)), None), Select):
        raise folder.damaged("its plan does not begin by selecting a device or a standard")
    return plan


class PlanWriter:
    """Stores the changes of a plan, for the process that holds the run."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._revision = folder.read_header().get("plan_revision")
        if folder.plan_changes_file.exists():
            with folder.plan_changes_file.open("r+b") as file:
                os.fsync(file.fileno())  # the process before may have been killed before it did so
                for line in file:
                    with contextlib.suppress(ValueError):  # torn
                        self._revision = max(self._revision or 0, json.loads(line)["revision"])

    def store(self, splice: Splice, warnings: list[str] | None) -> None:
        """Sync a change to the disk. `warnings` is None if they stay as they are."""
        folder = self._folder
        if self._revision is None:
            amend_manifest(folder, {})  # an earlier release must refuse the folder, since it would miss the changes
            self._revision = 0
        change = {"revision": self._revision + 1, "start": splice.start, "stop": splice.stop}
        added = {"steps": [storable_record(step) for step in splice.steps], "warnings": warnings}
        size_bytes = append_line(folder.plan_changes_file, change | added)
        self._revision += 1
        if size_bytes > max(_LEAST_MERGED_BYTES, folder.manifest_file.stat().st_size / 2):
            with contextlib.suppress(OSError):  # the changes are safe where they are
                merge_plan_changes(folder)


def merge_plan_changes(folder: RunFolder) -> None:
    """Make run.json hold the whole plan."""
    if folder.plan_changes_file.exists():
        amend_manifest(folder, {})
