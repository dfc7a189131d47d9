"""The process that `live` starts: prints a run's page as it stands, or why it cannot."""

import contextlib
import os
import sys
import threading
import traceback
from pathlib import Path


def _end_with(lifeline: int) -> None:
    with contextlib.suppress(OSError):
        os.read(lifeline, 1)
    os._exit(1)


def main() -> None:
    # Off the standard handles: no library can print into the page, and on Windows a read that waits on
    # standard input would block the loading of NumPy.
    lifeline, output, nothing = os.dup(0), os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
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
    os._exit(status)  # an orderly exit could wait for the lifeline's reader


if __name__ == "__main__":
    main()
