"""The watchdog. It waits for the process that started it, and makes the bench safe if that dies undismissed."""

import contextlib
import dataclasses
import logging
import os
import pickle
import sys
import time
from pathlib import Path

from cryocal.app.notify import Notifier
from cryocal.app.watchdog import READY, Watch
from cryocal.app.wiring import Wiring, wiring_after
from cryocal.bench.hand_work import make_safe
from cryocal.bench.manual_amplifiers import left_to_the_user
from cryocal.bench.ownership import InUse
from cryocal.bench.safe_state import not_safe
from cryocal.errors import CryocalError, explain
from cryocal.store import journal
from cryocal.store.folder import RunFolder
from cryocal.store.writer import hold_run
from cryocal.sweep import timestamp

_LOCKS_FREED_S = 5.0  # the system may close a dead process's pipe before it frees the locks
_POLL_S = 0.02


def main() -> None:
    watch: Watch = pickle.load(sys.stdin.buffer)
    logging.getLogger().addHandler(logging.NullHandler())
    sys.stdout.buffer.write(READY)
    sys.stdout.buffer.flush()
    with contextlib.suppress(OSError):
        if sys.stdin.buffer.readline():
            return
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # a driver may print, and nobody reads it now
    rescue(watch)


def rescue(watch: Watch) -> None:
    """Reach the safe state and tell of it. If that fails, try again as a run would. The bench is free meanwhile."""
    config = watch.config
    notifier = Notifier(config.notify, config.name, watch.run or Path.cwd(), _say)
    for retry in range(config.recovery.retries + 1):
        if retry:
            time.sleep(config.recovery.wait_s(retry))
        try:
            problems, is_ours = _make_safe(watch), True
            outcome = not_safe(problems) if problems else "The watchdog has brought the bench to its safe state."
        except InUse as taken:
            problems, is_ours = [], False
            outcome = f"The watchdog leaves the bench alone, since {taken.owner} has taken it."
        if retry and problems:
            continue
        text = " ".join([f"The process of {watch.purpose} was killed.", outcome, *left_to_the_user(config.bench)])
        notifier.send("failure", "interrupted", text)
        _say(text)
        if is_ours and watch.run is not None:
            _note_in_journal(watch, RunFolder(watch.run), f"The process ended unexpectedly. {outcome}")
        if not problems:
            break
    notifier.wait()


def _make_safe(watch: Watch) -> list[str]:
    """Return what could not be done. Raises `InUse` if another process has taken the bench, even for a moment."""
    deadline_s = time.monotonic() + _LOCKS_FREED_S
    while True:
        try:
            with Wiring(watch.config).access() as access:
                access = dataclasses.replace(access, only_after=(watch.process_id, os.getpid()))
                return make_safe(watch.config, access, "the watchdog", any_heat=False).problems
        except InUse as taken:
            if taken.process_id not in (watch.process_id, None) or time.monotonic() > deadline_s:
                raise
        except Exception as error:
            return [explain(error)]
        time.sleep(_POLL_S)


def _note_in_journal(watch: Watch, folder: RunFolder, reason: str) -> None:
    """Let `status` say what happened. A run that has been resumed meanwhile is left alone."""
    with contextlib.suppress(OSError, CryocalError):
        if journal.read_status(folder).state == "interrupted":
            with hold_run(folder):
                now = timestamp(wiring_after(watch.config, folder).clock.now())
                journal.append(folder, {"event": "end", "time": now, "state": "interrupted", "reason": reason})


def _say(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # the terminal may have gone
        print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
