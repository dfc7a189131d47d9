"""The PC that runs cryocal: its clocks, its processes and their deaths."""

import contextlib
from types import SimpleNamespace
from unittest import mock

from cryocal.bench.holding import Access
from cryocal_drivers import clock, transport


class Pc:
    """Its clocks follow the bench's virtual one, as those of Linux do: only the time since boot counts a sleep."""

    def __init__(self, wire, state_folder):
        self._wire, self._state_folder = wire, state_folder
        self.wall_ahead_s = 0.0
        self._booted_s = wire.clock.now() - 1e5
        self._slept_s = 0.0

    @contextlib.contextmanager
    def switched_on(self):
        true = self._wire.clock
        clocks = SimpleNamespace(
            time=lambda: true.now() + self.wall_ahead_s,
            perf_counter=lambda: true.now() - self._booted_s - self._slept_s,
            clock_gettime=lambda which: true.now() - self._booted_s,
            CLOCK_MONOTONIC=6,
            CLOCK_BOOTTIME=7,
            sleep=lambda duration_s: true.sleep(duration_s and max(duration_s, 1e-6)),
        )
        with mock.patch.object(clock, "time", clocks), mock.patch.object(transport, "_port_at", self._wire.open_port):
            yield

    def sleep(self, duration_s):
        self._wire.clock.sleep(duration_s)
        self._slept_s += duration_s

    def boot(self):
        self._booted_s, self._slept_s = self._wire.clock.now(), 0.0

    def new_process(self):
        self._wire.is_dead = False
        return Access(None, clock.SystemClock(), self._state_folder, self._state_folder, False, None)
