"""Making a run folder, and holding it while the run lasts."""

import contextlib
import json
import logging
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError
from cryocal.store.folder import FORMAT, FORMAT_VERSION, RunFolder
from cryocal.units import size_text
from cryocal.version import __version__


def require_room(path: Path, needed_bytes: int) -> None:
    """Raise unless `path` is new or empty, on a disk with space for the run."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already and is never overwritten. Give --out a new folder.")
    nearest = next(parent for parent in (path.absolute(), *path.absolute().parents) if parent.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot make the folder {path}: {nearest} is a file.")
    if (free_bytes := shutil.disk_usage(nearest).free) < needed_bytes:
        raise InputError(
            f"The run needs {size_text(needed_bytes)}, and the disk of {path} has {size_text(free_bytes)} free. "
            "Make room, or give --out a folder on another disk."
        )


@contextlib.contextmanager
def create_run(path: Path, config_text: str, description: dict[str, Any]) -> Iterator[RunFolder]:
    folder = RunFolder(path)
    require_room(path, 0)
    make_folder(path)
    try:
        folder.sweeps.mkdir()  # of two runs that race for one folder, only one gets past this
    except OSError as error:
        raise InputError(f"Cannot start a run in {path}: {error.strerror}.") from error
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "id": uuid.uuid4().hex,
        "cryocal_version": __version__,
        **description,
    }
    with filelock.FileLock(folder.lock_file, timeout=10):
        write_whole(folder.config_file, config_text)
        write_whole(folder.manifest_file, json.dumps(manifest, indent=1))
        yield folder


def amend_manifest(folder: RunFolder, changes: dict[str, Any]) -> None:
    write_whole(folder.manifest_file, json.dumps(folder.read_manifest() | changes, indent=1))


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
