"""What a simulated instrument is built from, and what it must offer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.motor import Motor
from cryocal_drivers.clock import Clock


class SimulatedInstrument(Protocol):
    """One that the fault `reboot` can strike also has `restart()`."""

    def advance(self) -> None:
        """Catch up with the clock."""

    def handle(self, message: str) -> bytes:
        """Carry out a message, and return the reply with its terminator, or no bytes."""


@dataclass(frozen=True)
class Parts:
    role: str
    config: Config
    cryostat: Cryostat
    clock: Clock
    events: Events
    wait: Callable[[float], None]
    """Blocks this instrument for some seconds, and leaves the others free."""
    motor: Motor | None
    others: dict[str, Any]
    """The instruments that were built before this one, by role."""
