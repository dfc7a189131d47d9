"""The log of events on the simulated bench, and of actions that would harm real hardware."""

import json
import logging
from collections.abc import Callable
from typing import Any, TextIO

from cryocal_drivers.clock import Clock

log = logging.getLogger(__name__)

Event = dict[str, Any]


class Events:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.listeners: list[Callable[[Event], object]] = []
        self.violations: list[str] = []

    def record(self, event: str, **details: object) -> None:
        for listener in self.listeners:
            listener({"event": event, "time_s": self._clock.now(), **details})

    def violation(self, text: str) -> None:
        """Record an action that would have harmed real hardware."""
        log.error("Simulator violation: %s", text)
        self.violations.append(text)
        self.record("violation", text=text)

    def write_to(self, file: TextIO) -> None:
        self.listeners.append(lambda event: print(json.dumps(event), file=file, flush=True))
