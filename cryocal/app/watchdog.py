"""Start the watchdog: a second process that makes the bench safe if this one dies without doing so."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cryocal.config.root import Config
from cryocal.errors import BenchError

READY, DISMISSED = b"ready\n", b"dismissed\n"


@dataclass(frozen=True)
class Watch:
    """What the watchdog is told as it starts. It reads no configuration file, which might have changed or gone."""

    config: Config
    process_id: int
    purpose: str
    run: Path | None


@contextlib.contextmanager
def watched(config: Config, purpose: str, run: Path | None) -> Iterator[None]:
    """Keep a watchdog for the length of the block. It learns of our death from the closing of its standard input."""
    # The experiment is left out, since its class may be one that only this process can import.
    watch = Watch(config.model_copy(update={"experiment": None}), os.getpid(), purpose, run and run.absolute())
    try:
        process = _start()
    except OSError as error:
        raise _not_started(error.strerror or str(error)) from error
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        with contextlib.suppress(OSError):  # the missing answer shows it
            process.stdin.write(pickle.dumps(watch))
            process.stdin.flush()
        if READY not in process.stdout:
            raise _not_started(f"it ended with status {process.wait()}")
        yield
    finally:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            process.communicate(DISMISSED, timeout=5)


def _not_started(reason: str) -> BenchError:
    return BenchError(f"The watchdog did not start: {reason}. Check the installation, or remove recovery.watchdog.")


def _start() -> "subprocess.Popen[bytes]":
    """Start it apart from our terminal and our process group, so that what ends us does not end it."""

    def start(flags: int) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "cryocal.app.watchdog_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
            creationflags=flags,
        )

    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with contextlib.suppress(OSError):  # not every job lets a process leave it
            return start(flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
    return start(flags)
