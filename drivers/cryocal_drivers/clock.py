"""The one source of time, so that a simulated night can pass in seconds."""

import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the Unix epoch. Never goes backwards."""

    def sleep(self, duration_s: float) -> None: ...

    def unhurried(self) -> "Clock":
        """For timing a pulse, since the delays of a link do not shrink when a simulated clock runs fast."""


class SystemClock:
    """Real time, `speed` times fast. Counts from its start, so a step of the PC's clock cannot cut a wait."""

    def __init__(self, speed: float = 1.0, not_before_s: float = 0.0) -> None:
        self._speed = speed
        self._epoch_s = max(time.time(), not_before_s)
        self._start_s = time.perf_counter()

    def now(self) -> float:
        return self._epoch_s + (time.perf_counter() - self._start_s) * self._speed

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0) / self._speed)

    def unhurried(self) -> Clock:
        return SystemClock()


class VirtualClock:
    """Time that passes only when someone sleeps."""

    def __init__(self, not_before_s: float = 0.0) -> None:
        self._now_s = max(float(int(time.time())), not_before_s)

    def now(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)

    def unhurried(self) -> Clock:
        return self


def wait_until(done: Callable[[], bool], clock: Clock, *, timeout_s: float, interval_s: float) -> bool:
    """Poll `done`, and say whether it came true in time."""
    deadline_s = clock.now() + timeout_s
    while True:
        # Read the time first: a stalled PC must not turn a finished job into a timeout.
        expired = clock.now() > deadline_s
        if done():
            return True
        if expired:
            return False
        clock.sleep(interval_s)
