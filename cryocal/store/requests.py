"""Requests to a run from another process. Each is a small file, so they need no signal and outlast a kill."""

import json
import time
import uuid
from dataclasses import dataclass
from typing import Literal, get_args

from cryocal.disk import make_folder, sync_folder, write_whole
from cryocal.store.folder import RunFolder

Action = Literal["pause", "resume", "recalibrate", "stop", "skip", "precision", "extend"]
"""`recalibrate` is a `resume` after which the standards are measured again."""
CONTROLS = ("pause", "resume", "recalibrate", "stop")
"""The requests that concern only the process that is running now."""


@dataclass(frozen=True)
class Request:
    action: Action
    value: str = ""
    id: str = ""


def send(folder: RunFolder, action: Action, value: str = "") -> Request:
    make_folder(folder.requests)
    sync_folder(folder.path)
    # Numbered after those that wait, since the clocks of two PCs may differ.
    latest = max((int(each.id.partition("-")[0]) for each in pending(folder)), default=0)
    request = Request(action, value, f"{max(time.time_ns(), latest + 1):020d}-{uuid.uuid4().hex[:8]}")
    write_whole(folder.requests / f"{request.id}.json", json.dumps({"action": action, "value": value}))
    return request


def pending(folder: RunFolder) -> list[Request]:
    """Return the requests that are not yet carried out, oldest first. Any other file is ignored."""
    try:
        names = sorted(path.name for path in folder.requests.iterdir())
    except OSError:
        return []
    found = []
    for name in names:
        if name.endswith(".json") and name.partition("-")[0].isdecimal():
            try:
                stored = json.loads((folder.requests / name).read_bytes())
                if stored["action"] in get_args(Action):
                    found.append(Request(stored["action"], str(stored["value"]), name.removesuffix(".json")))
            except (OSError, ValueError, KeyError, TypeError):
                continue
    return found


def remove(folder: RunFolder, request: Request) -> None:
    (folder.requests / f"{request.id}.json").unlink(missing_ok=True)
