"""Create a run folder, and lock it while the run lasts."""

import contextlib
import itertools
import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from cryocal.disk import make_folder, sync_folder, sync_path, write_whole
from cryocal.errors import InputError
from cryocal.store.folder import FORMAT, FORMAT_VERSION, PLAN_BEGINS, PLAN_ENDS, RunFolder, checksum_of
from cryocal.store.hdf5 import write_sweep
from cryocal.sweep import Sweep
from cryocal.units import size_text
from cryocal.version import __version__


def require_new(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())) and not RunFolder(path).is_unbegun():
        advice = "Give --out a new folder"
        if RunFolder(path).manifest_file.exists():
            advice += ", or use `cryocal resume`"
        raise InputError(f"{path} exists already and is never overwritten. {advice}.")


def _nearest_existing(path: Path) -> Path:
    return next(parent for parent in (path.absolute(), *path.absolute().parents) if parent.exists())


def disk_check(path: Path) -> Callable[[], None]:
    """Return a check that the disk of a new folder is still there. Otherwise a run would go into its mount point."""
    before = (nearest := _nearest_existing(path)).stat()

    def require_same_disk() -> None:
        if not nearest.exists() or not os.path.samestat(before, nearest.stat()):
            raise InputError(f"The disk of {path} has gone since the run was started. Connect it, and start again.")

    return require_same_disk


def require_room(path: Path, needed_bytes: int) -> None:
    nearest = _nearest_existing(path)
    if not nearest.is_dir():
        raise InputError(f"Cannot make the folder {path}: {nearest} is a file.")
    if (free_bytes := shutil.disk_usage(nearest).free) < needed_bytes:
        raise InputError(
            f"The run needs {size_text(needed_bytes)}, and the disk of {path} has {size_text(free_bytes)} free. "
            "Make room, or use another disk."
        )


@contextlib.contextmanager
def hold_run(folder: RunFolder) -> Iterator[None]:
    lock = filelock.FileLock(folder.lock_file, timeout=2)  # the wait outlasts a `status`
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"The run in {folder.path} is still going, in another process.") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def create_run(
    path: Path, config_text: str, warm: Mapping[str, Sweep], description: dict[str, Any]
) -> Iterator[RunFolder]:
    """Create and lock a run folder. run.json is written last, so a folder that has it can be resumed."""
    folder = RunFolder(path)
    require_new(path)
    make_folder(folder.sweeps)
    sync_path(folder.sweeps)
    with hold_run(folder):
        require_new(path)  # of two runs that race for one folder, only one gets past this
        write_whole(folder.config_file, config_text)
        for standard, sweep in warm.items():
            make_folder(folder.warm_file(standard).parent)
            folder.warm_file(standard).unlink(missing_ok=True)
            write_sweep(folder.warm_file(standard), sweep)
        origin = {"format": FORMAT, "format_version": FORMAT_VERSION, "id": uuid.uuid4().hex}
        manifest = origin | {"cryocal_version": __version__, "plan_revision": 0} | _with_checksum(description)
        _write_manifest(folder, manifest, [json.dumps(record) for record in description["plan"]])
        yield folder


def rejected_file(folder: RunFolder, name: str) -> Path:
    """Return a new path for a sweep that is kept but not used."""
    make_folder(folder.rejected)
    sync_folder(folder.path)
    paths = (folder.rejected / f"{name}_{number}.h5" for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


def amend_manifest(folder: RunFolder, changes: dict[str, Any]) -> None:
    """Change keys of run.json. The appended changes of the plan are merged into it."""
    manifest: dict[str, Any] = {"plan_revision": 0, **folder.read_manifest(json.dumps)}
    lines = [json.dumps(record) for record in changes["plan"]] if "plan" in changes else manifest["plan"]
    _write_manifest(folder, manifest | {"format_version": FORMAT_VERSION} | _with_checksum(changes), lines)
    with contextlib.suppress(OSError):  # Windows refuses while it is being read; merged changes are ignored
        folder.plan_changes_file.unlink(missing_ok=True)


def _with_checksum(keys: dict[str, Any]) -> dict[str, Any]:
    return keys | {"settings_checksum": checksum_of(keys["settings"])} if "settings" in keys else keys


def _write_manifest(folder: RunFolder, manifest: dict[str, Any], plan_lines: list[str]) -> None:
    head = json.dumps({key: value for key, value in manifest.items() if key != "plan"}, indent=1).removesuffix("\n}")
    steps = ",\n  ".join(plan_lines)
    write_whole(folder.manifest_file, f"{head},\n{PLAN_BEGINS}  {steps}{PLAN_ENDS}")


@contextlib.contextmanager
def logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8", errors="replace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in ("cryocal", "cryocal_drivers")]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logger.level or logging.INFO)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
        with contextlib.suppress(OSError):  # a full disk has been reported already
            handler.close()
