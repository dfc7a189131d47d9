"""Starting and stopping the user's own programs, alike on Windows and elsewhere."""

import contextlib
import shutil
import signal
import subprocess
from collections.abc import Sequence
from typing import Any


def with_full_path(command: Sequence[str]) -> list[str]:
    """Return the command with the program's file named in full. Windows does not find `magnet.bat` from `magnet`."""
    return [shutil.which(command[0]) or command[0], *command[1:]]


def apart_from_console() -> dict[str, Any]:
    """Return the arguments of `Popen` that keep a Ctrl-C in our console from reaching the program."""
    return {"start_new_session": True, "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


def stop(process: "subprocess.Popen[bytes]", grace_s: float) -> None:
    """Ask a program to end, and kill it if it has not done so in time. On Windows, `terminate` would kill at once."""
    with contextlib.suppress(OSError):  # Windows refuses if we have no console
        process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(grace_s)
    process.kill()
    process.wait()
