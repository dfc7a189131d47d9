"""The checks made against a run: a numbered folder each, with its raw sweeps and its findings."""

import contextlib
import hashlib
import itertools
import json
import tempfile
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from cryocal.disk import sync_path, user_folder, write_whole
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_sweep
from cryocal.sweep import Sweep

_FINDINGS = "check.json"
_NEEDED = {"time": str, "verdict": str, "drift": float, "limit": float, "noise": float}


def checks_folder(run: RunFolder) -> Path:
    """Return a writable folder for checks. It is in the run, or in the user's state folder if the run is read-only."""
    for place in _candidate_folders(run):
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=place):
                return place
    raise InputError(
        f"The check cannot be kept: neither {' nor '.join(map(str, _candidate_folders(run)))} can be written to."
    )


def keep_check(run: RunFolder, findings: Mapping[str, Any], sweeps: Mapping[str, Sweep]) -> Path:
    """Store a check and return its folder. The findings are written last, so a folder that has them is complete."""
    parent = checks_folder(run)
    last = max((int(path.name) for path in parent.iterdir() if path.name.isdecimal()), default=0)
    for number in itertools.count(last + 1):
        with contextlib.suppress(FileExistsError):
            (folder := parent / f"{number:04d}").mkdir()
            break
    sync_path(folder)
    for name, sweep in sweeps.items():
        write_sweep(folder / f"{name}.h5", sweep)
    write_whole(folder / _FINDINGS, json.dumps(findings, indent=1, allow_nan=False))
    return folder


def read_checks(run: RunFolder) -> list[dict[str, Any]]:
    """Return the findings of a run's checks, oldest first. Any that are damaged are left out."""
    found = []
    for path in (path for place in _candidate_folders(run) for path in sorted(place.glob(f"*/{_FINDINGS}"))):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            findings = json.loads(path.read_bytes())
            if all(isinstance(findings[key], kind) for key, kind in _NEEDED.items()):
                datetime.fromisoformat(findings["time"])
                found.append(findings)
    return sorted(found, key=lambda findings: findings["time"])


def read_cooldown(run: RunFolder) -> list[dict[str, Any]]:
    """Return the findings of the checks of this run and of the runs that it follows, oldest first."""
    return sorted((each for folder in lineage(run) for each in read_checks(folder)), key=lambda each: each["time"])


def lineage(run: RunFolder) -> list[RunFolder]:
    """Return the run, the one that it follows, and so on for as long as they can be found."""
    runs = [run]
    while (earlier := followed(runs[-1])) and all(_run_id(earlier) != _run_id(each) for each in runs):
        runs.append(earlier)
    return runs


def followed(run: RunFolder) -> RunFolder | None:
    """Return the run that this one recalibrates or reuses. It is sought at its stored path, then beside this one."""
    with contextlib.suppress(InputError, KeyError, TypeError):
        link = run.read_header()["follows"]
        for path in (Path(link["path"]), run.path.resolve().parent / Path(link["path"]).name):
            if _run_id(RunFolder(path)) == link["id"]:
                return RunFolder(path)
    return None


def link_to(run: RunFolder) -> dict[str, Any]:
    """Return the entry of run.json by which a later run names this one."""
    return {"follows": {"path": str(run.path.resolve()), "id": _run_id(run)}}


def _run_id(run: RunFolder) -> str | None:
    try:
        return str(run.read_header()["id"])
    except (InputError, KeyError):
        return None


def _candidate_folders(run: RunFolder) -> list[Path]:
    # The id is hashed, because it may not be a valid name for a folder.
    name = hashlib.sha256((_run_id(run) or str(run.path.resolve())).encode(errors="replace")).hexdigest()[:16]
    return [run.path / "checks", user_folder() / "checks" / name]
