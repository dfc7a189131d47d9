"""The raw sweeps of a run folder, by name."""

import os
from collections.abc import Iterable

from cryocal.errors import CryocalError
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.journal import read_journal
from cryocal.sweep import Sweep


def read_run_sweep(folder: RunFolder, name: str) -> Sweep:
    """Read a sweep, and refuse a file that has been replaced by another sweep or by one from another run."""
    sweep = read_sweep(path := folder.sweep_file(name))
    if (info := sweep.info).name != name:
        raise CryocalError(f"{path} holds the sweep {info.name or None!r} and not {name!r}. Restore it from a copy.")
    if info.run_id not in (None, folder.id):
        raise CryocalError(f"{path} is from another run. Restore it from a copy of this run.")
    return sweep


def is_readable(folder: RunFolder, name: str) -> bool:
    try:
        read_run_sweep(folder, name)
    except CryocalError:
        return False
    return True


def file_stamp(folder: RunFolder, name: str) -> str | None:
    """Return the size and time of a sweep's file, which change if it is edited or replaced. None if it is missing."""
    try:
        found = os.stat(f"{folder.sweeps}/{name}.h5")  # noqa: PTH116
    except OSError:
        return None
    return f"{found.st_size} {found.st_mtime_ns}"


def measured_names(folder: RunFolder, planned: Iterable[str]) -> list[str]:
    """Return those of the planned sweeps that the journal says were stored."""
    entries = (entry for entry in read_journal(folder) if entry["event"] == "step" and entry["action"] == "measure")
    was_stored = {entry.get("name"): not entry.get("given_up") for entry in entries}
    return [name for name in planned if was_stored.get(name)]
