"""Print a run's current page, or the error that prevents it. `live` starts this as a process."""

import contextlib
import os
import sys
import threading
import traceback
from pathlib import Path


def _exit_when_closed(parent_pipe: int) -> None:
    with contextlib.suppress(OSError):
        os.read(parent_pipe, 1)
    os._exit(1)


def main() -> None:
    # Move away from the standard handles. A library could print into the page, and on Windows a read that waits on
    # standard input would block the loading of NumPy.
    parent_pipe, output, null = os.dup(0), os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)
    threading.Thread(target=_exit_when_closed, args=(parent_pipe,), daemon=True).start()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.nice(10)
    try:
        from cryocal.app.analysing import page_so_far

        text, status = page_so_far(Path(sys.argv[1])), 0
    except Exception:
        text, status = traceback.format_exc(), 1
    output.write(text.encode(errors="replace"))
    output.flush()
    os._exit(status)  # an orderly exit could wait for the thread that reads the parent's pipe


if __name__ == "__main__":
    main()
