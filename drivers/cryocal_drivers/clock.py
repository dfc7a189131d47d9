"""The single source of time, so that a simulated night can pass in seconds."""

import sys
import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Return the seconds since the Unix epoch. The value never decreases."""

    def sleep(self, duration_s: float) -> None: ...

    def unhurried(self) -> "Clock":
        """Return a clock for timing a pulse. A link's delays do not shrink when a simulated clock runs fast."""


def _uptime_s() -> float:
    """Return the time since the PC started, sleep included. Only on Windows does perf_counter count that."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


class SystemClock:
    """Real time, sped up by `speed`. It is monotonic, so a change of the PC's clock cannot shorten a wait."""

    def __init__(self, speed: float = 1.0, not_before_s: float = 0.0) -> None:
        self._speed = speed
        self._epoch_s = max(time.time(), not_before_s)
        self._start_s = _uptime_s()
        self.booted_s = self._epoch_s - self._start_s if speed == 1 else None
        """When the PC started, by this clock. Two processes differ in it by as much as the PC's clock was changed."""

    def now(self) -> float:
        return self._epoch_s + (_uptime_s() - self._start_s) * self._speed

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0) / self._speed)

    def unhurried(self) -> Clock:
        return SystemClock()


class VirtualClock:
    """A clock that advances only in `sleep`."""

    def __init__(self, not_before_s: float = 0.0) -> None:
        self._now_s = max(float(int(time.time())), not_before_s)

    def now(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)

    def unhurried(self) -> Clock:
        return self


def wait_until(done: Callable[[], bool], clock: Clock, *, timeout_s: float, interval_s: float) -> bool:
    """Poll `done`, and return whether it became true before the timeout."""
    deadline_s = clock.now() + timeout_s
    while True:
        # Read the time first: a stalled PC must not turn a finished job into a timeout.
        expired = clock.now() > deadline_s
        if done():
            return True
        if expired:
            return False
        clock.sleep(interval_s)
