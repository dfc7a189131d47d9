"""Tell the open pages of a run, every few seconds, that it is alive and what it is doing."""

import contextlib
import logging
import threading

from cryocal.app import live
from cryocal.app.forecast import Countdown
from cryocal.config.root import Config
from cryocal.errors import CryocalError
from cryocal.plans.steps import Plan, Step, describe
from cryocal.report.answers import live_answer
from cryocal.report.progress import BEAT_S, write_progress
from cryocal.store.folder import RunFolder
from cryocal.store.journal import JournalEntry, read_status

log = logging.getLogger(__name__)


class Heartbeat:
    """Writes the progress file from `begin` until `end`, by the PC's clock and not the bench's."""

    def __init__(self, folder: RunFolder, config: Config) -> None:
        self._folder, self._countdown = folder, Countdown(config)
        self._step: Step | None = None
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_beating, name="heartbeat", daemon=True)

    def begin(self) -> None:
        self._thread.start()

    def on_step(self, index: int, plan: Plan) -> None:
        with self._lock:
            self._countdown.on_step(index, plan)
            self._step = plan.steps[index]

    def on_event(self, entry: JournalEntry) -> None:
        self._countdown.on_event(entry)

    def end(self, *, is_complete: bool) -> None:
        """Tell the pages to reload. The file stays if the run is not complete, so that they notice a resumption."""
        self._stopped.set()
        if self._thread.ident is None:  # this process never held the folder
            return
        self._thread.join(BEAT_S)
        with contextlib.suppress(OSError):
            if is_complete:
                self._folder.progress_file.unlink(missing_ok=True)
            elif self._folder.progress_file.exists():
                write_progress(self._folder, None)

    def _keep_beating(self) -> None:
        rest_s = live.FIRST_AFTER_S
        while not self._stopped.wait(rest_s):
            rest_s = BEAT_S
            try:
                write_progress(self._folder, live_answer(read_status(self._folder), self._doing()))
            except (OSError, CryocalError) as error:
                log.debug("The progress file was not written: %s", error)

    def _doing(self) -> list[str]:
        with self._lock:
            if self._step is None:
                return ["Checking the instruments."]
            place, time_left = self._countdown.place(), self._countdown.time_left()
            return [f"{place.capitalize()}: {describe(self._step)}.", f"About {time_left}."]
