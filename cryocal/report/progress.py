"""The small file by which a run tells its open pages that it is alive, and what it is doing.

It is a script, because a page that was opened from a disk may load a script but may not read a file.
"""

import dataclasses
import json
import time
from typing import Any

from cryocal.disk import write_whole
from cryocal.report.content import Answer
from cryocal.store.folder import RunFolder

BEAT_S = 5.0
SILENCE_S = 30.0
"""A run whose file is older than this is taken for dead."""

_START, _END = "showProgress(", ");\n"


def write_progress(folder: RunFolder, state: Answer | None) -> None:
    """Write the present state of a run. None says that its process has ended."""
    values = state and dataclasses.asdict(state) | {"writtenS": time.time(), "silenceS": SILENCE_S}
    write_whole(folder.progress_file, f"{_START}{json.dumps(values)}{_END}", sync=False)


def read_progress(folder: RunFolder) -> dict[str, Any] | None:
    """Return what a run has just written, or None if there is nothing recent."""
    try:
        values = json.loads(folder.progress_file.read_text("utf-8").removeprefix(_START).removesuffix(_END))
        return dict(values) if time.time() - values["writtenS"] < SILENCE_S else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
