"""Asking each instrument what it is, once, before any command is sent to it."""

import logging
from collections.abc import Callable
from typing import TypeVar

from cryocal.bench.instruments import Instruments
from cryocal_drivers.errors import InstrumentError, LinkError

log = logging.getLogger(__name__)

T = TypeVar("T")


class Identities:
    def __init__(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self.by_role: dict[str, str] = {}

    def require(self, role: str) -> str:
        """Return the identity of the instrument in this role. Raises if it is silent, or of another kind."""
        if role not in self.by_role:
            self.by_role[role] = with_retries(getattr(self._instruments, role).identify)
        return self.by_role[role]


def with_retries(action: Callable[[], T], tries: int = 2) -> T:
    """Repeat an action that fails, since a dropped link shows only on use and is then reopened. Never for a pulse."""
    try:
        return action()
    except InstrumentError:
        if tries <= 1:
            raise
    return with_retries(action, tries - 1)


def with_second_try(setting: Callable[[], None]) -> None:
    """Make a setting again if it is not taken, since one lost command looks just like a refusal. Never for a pulse."""
    try:
        setting()
    except LinkError:
        raise
    except InstrumentError as error:
        log.info("%s Trying once more.", error)
        setting()
