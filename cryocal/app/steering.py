"""Steering a run from outside: checking and sending each request, and working out what it changes."""

from typing import TYPE_CHECKING

from cryocal.errors import InputError
from cryocal.store import requests
from cryocal.store.folder import RunFolder
from cryocal.store.journal import is_held, read_journal, read_journal_end, read_status, steps_journalled
from cryocal.store.requests import Action, Request

if TYPE_CHECKING:
    from cryocal.app.configuration import Setup


def is_alive(folder: RunFolder) -> bool:
    return read_status(folder).state in ("running", "paused")


def require_ended(folder: RunFolder) -> None:
    if is_alive(folder):
        raise InputError(f"The run in {folder.path} is still going, in another process. `cryocal stop` ends it.")


def is_paused_on_request(folder: RunFolder) -> bool:
    """Whether a live run is paused, or will be once it has read the requests that are waiting."""
    asked = [each.action for each in requests.pending(folder) if each.action in ("pause", "resume", "recalibrate")]
    return asked[-1] == "pause" if asked else is_held(read_journal_end(folder))


def control(folder: RunFolder, action: Action) -> None:
    """Ask a live run to pause or stop."""
    if not is_alive(folder):
        raise InputError(f"The run in {folder.path} is {read_status(folder).state}, so there is nothing to {action}.")
    requests.send(folder, action)


def forget_controls(folder: RunFolder) -> None:
    """Drop any request to pause or stop that an earlier process did not live to read."""
    for request in requests.pending(folder):
        if request.action in requests.CONTROLS:
            requests.remove(folder, request)


def ask_for_change(folder: RunFolder, action: Action, values: list[str]) -> list[str]:
    """Check changes, and leave them for the run. Return a sentence on each."""
    from cryocal.app.changing import decide  # slow to import, and `pause` must be quick
    from cryocal.store.plan import read_plan

    if read_status(folder).state == "complete":
        raise InputError(f"The run in {folder.path} is complete. `cryocal extend` adds to it.")
    done, plan = steps_journalled(read_journal(folder)), read_plan(folder)
    texts = [decide(Request(action, value), folder, plan, done).text for value in values]
    for value in values:
        requests.send(folder, action, value)
    return texts


def unused_settings(folder: RunFolder, setup: "Setup") -> str:
    """Return a sentence on a configuration that will not be used."""
    from cryocal.engine.resumption import changed_keys

    keys = changed_keys(folder, setup.config)
    differences = f" It differs from the run in {', '.join(keys[:8])}." if keys else ""
    return f"{setup.source} is not used.{differences}"
