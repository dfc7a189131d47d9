"""Write a run's journal, report its progress, and carry out its waits and retries."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from cryocal.bench.apparatus import Apparatus
from cryocal.config.root import Config
from cryocal.errors import BenchError, PauseRequested, TransientFault
from cryocal.plans.agenda import Agenda
from cryocal.plans.steps import Plan
from cryocal.store import journal, requests
from cryocal.store.folder import RunFolder
from cryocal.store.journal import JournalEntry
from cryocal.sweep import timestamp
from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)

_POLL_S = 1.0

OnStep = Callable[[int, Plan], None]


@dataclass(frozen=True)
class Watcher:
    """Callbacks that follow a run. An error in `on_step` or `on_event` is logged, and the run goes on."""

    on_step: OnStep = lambda index, plan: None
    """Called as each step begins, with its index and the current plan."""
    on_event: Callable[[JournalEntry], None] = lambda entry: None
    """Called with each entry of the journal."""
    wants_stop: Callable[[], bool] = lambda: False


@dataclass
class Recorder:
    clock: Clock
    watcher: Watcher
    folder: RunFolder | None = None
    """None until the run's folder has been made."""
    may_pause: bool = False
    """Whether a request to pause ends a wait. It does within a step, since every step can be begun again."""
    agenda: Agenda | None = None

    def note(self, event: str, **details: object) -> None:
        if self.agenda is not None:  # with these, `status` need read only the end of a long journal
            details |= {"steps_done": len(self.agenda.done), "steps_total": len(self.agenda.plan.steps)}
        entry = cast(JournalEntry, {"event": event, "time": timestamp(self.clock.now()), **details})
        if self.folder is not None:
            journal.append(self.folder, entry)
        self.tell(self.watcher.on_event, entry)

    def tell(self, listener: Callable[..., None], *arguments: object) -> None:
        try:
            listener(*arguments)
        except Exception:
            log.exception("Showing progress failed; the run goes on.")

    def heed_requests(self) -> None:
        """Raise if the user has asked for a stop or a pause, at this terminal or from another."""
        if self.watcher.wants_stop():
            raise KeyboardInterrupt
        actions = [request.action for request in requests.pending(self.folder)] if self.folder else []
        if "stop" in actions:
            self.note("stop", reason="The run was asked to stop.")
            raise KeyboardInterrupt
        if self.may_pause and "pause" in actions:
            raise PauseRequested("The run was asked to pause.")

    def wait(self, duration_s: float) -> None:
        """Wait for this long. A request to stop or to pause ends the wait at once."""
        until_s = self.clock.now() + duration_s
        self.heed_requests()
        while (left_s := until_s - self.clock.now()) > 0:
            self.clock.sleep(min(left_s, _POLL_S))
            self.heed_requests()

    def retry(self, doing: str, action: Callable[[], None], bench: Apparatus, config: Config) -> None:
        """Try again after each transient fault, waiting twice as long each time."""
        retry = 0
        while True:
            try:
                with bench.allowing_retries():
                    return action()
            except PauseRequested:
                raise
            except TransientFault as fault:
                if (retry := retry + 1) > config.recovery.retries:
                    raise BenchError(
                        f"{fault} Gave up after {retry} {'tries' if retry > 1 else 'try'} to {doing}."
                    ) from fault
                log.warning("Could not %s.", doing, exc_info=True)
                wait_s = config.recovery.wait_s(retry)
                self.note("pause", doing=doing, reason=str(fault), retry=retry, wait_s=wait_s)
            self.wait(wait_s)
            self.note("retry", doing=doing)
