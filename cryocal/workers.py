"""Worker processes, for jobs of many fits."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

_MOST_WORKERS = 8
_FITS_FOR_FORK, _FITS_FOR_SPAWN = 40, 200  # fewer are done before the workers have paid for their start


def usable_cores() -> int:
    return min(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1, _MOST_WORKERS)


def pool_for(fits: int, processes: int) -> ProcessPoolExecutor | None:
    """Return at most this many workers, or None if they would not make this many fits faster."""
    # A fork starts with its imports done, but is safe only on Linux, and where no other thread can hold a lock.
    may_fork = sys.platform == "linux" and threading.active_count() == 1
    least_fits = _FITS_FOR_FORK if may_fork else _FITS_FOR_SPAWN
    if processes < 2 or fits < least_fits:
        return None
    context = multiprocessing.get_context("fork" if may_fork else "spawn")
    return ProcessPoolExecutor(min(processes, 2 * fits // least_fits), context, _prepare_worker)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Without this, the workers of a process that was killed would wait for ever."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
