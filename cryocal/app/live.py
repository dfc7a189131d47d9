"""Refresh report.html while a run measures.

Each page is made by a process of its own at low priority, so that neither its time nor its faults reach the run.
That process only prints the page. This one writes it, so nothing can overwrite the final report.
"""

import contextlib
import logging
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

from cryocal.disk import write_whole
from cryocal.report.rendering import LEAST_REST_S, REST_PER_WORK
from cryocal.store.folder import RunFolder

log = logging.getLogger(__name__)

FIRST_AFTER_S = 3.0  # a shorter run starts no process
_LONGEST_WORK_S = 1800.0
_LEAST_FREE_BYTES = 100_000_000  # the last space on a disk is kept for the sweeps


class LiveReport:
    """Refreshes the report from `begin` until the `with` block ends, by the PC's clock and not the bench's."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._begun = False
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "LiveReport":
        return self

    def __exit__(self, *error: object) -> None:
        self._stopped.set()
        with self._lock:  # after this, nothing is started and nothing written
            process = self._process
        if process is not None:
            process.kill()
            process.wait()

    def begin(self) -> None:
        self._begun = True
        threading.Thread(target=self._keep_fresh, name="live report", daemon=True).start()

    def update_state(self) -> None:
        """Make the page say how the run ended and stop reloading. This is for a run that gets no final report."""
        self.__exit__()  # a signal may have cut the first one short
        with _logging_faults():
            if self._begun and self._folder.report_file.exists():
                from cryocal.app.opening import open_run
                from cryocal.report.page import update_state

                update_state(open_run(self._folder.path))

    def write_last(self) -> None:
        """Write the page of everything that a failed run has measured."""
        with _logging_faults():
            if self._begun:
                from cryocal.app.analysing import page_so_far

                write_whole(self._folder.report_file, page_so_far(self._folder.path), sync=False)

    def _keep_fresh(self) -> None:
        rest_s = FIRST_AFTER_S
        while not self._stopped.wait(rest_s):
            began_s = time.monotonic()
            with _logging_faults():
                self._refresh()
            rest_s = max(LEAST_REST_S, REST_PER_WORK * (time.monotonic() - began_s))

    def _refresh(self) -> None:
        if shutil.disk_usage(self._folder.path).free < _LEAST_FREE_BYTES:
            return
        with self._lock:
            if self._stopped.is_set():
                return
            process = self._process = start_refresh(self._folder)
        watchdog = threading.Timer(_LONGEST_WORK_S, process.kill)
        watchdog.start()  # a daemon, like the thread that made it
        with process:
            assert process.stdout is not None
            output = process.stdout.read()
            status = process.wait()  # before its input is closed, which would end it
        watchdog.cancel()
        with self._lock:
            self._process = None
            if self._stopped.is_set():
                return
            if status == 0:
                write_whole(self._folder.report_file, output, sync=False)
            else:
                log.warning("The report was not refreshed (status %d). %s", status, output[-2000:].decode("latin-1"))


@contextlib.contextmanager
def _logging_faults() -> Iterator[None]:
    """Log an error in the report, so that it neither ends the run nor hides the run's own error."""
    try:
        yield
    except Exception:
        log.exception("The report could not be written.")


def start_refresh(folder: RunFolder) -> "subprocess.Popen[bytes]":
    """Start the process that renders the page. It ends when this one does, and no Ctrl-C reaches it."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW | subprocess.IDLE_PRIORITY_CLASS
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "cryocal.app.refresh", str(folder.path.absolute())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(sys.path)},
        creationflags=flags,
        # A group and not a session: Linux shares the cores equally between sessions, whatever their priority.
        process_group=None if sys.platform == "win32" else 0,
    )
