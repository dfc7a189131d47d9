"""Text for commands that the user is told to type."""

import os
import shlex
import subprocess
from pathlib import Path


def quoted(path: Path) -> str:
    """Return a path as it must be typed in a shell."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))
