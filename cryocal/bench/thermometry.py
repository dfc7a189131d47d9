"""The heater within its limit, recovery by thermometer, and reading the temperature during a sweep."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from cryocal.bench.switches import Switches
from cryocal.config.root import Config
from cryocal.config.thermometer import HeaterConfig
from cryocal.disk import write_whole
from cryocal.errors import InputError
from cryocal.units import temperature_text
from cryocal_drivers.clock import Clock
from cryocal_drivers.protocols import Heater

log = logging.getLogger(__name__)

_RECOVERY_POLL_S = 5.0


def await_recovery(
    switches: Switches, config: Config, clock: Clock, read_k: Callable[[], float | None], level_k: float | None
) -> None:
    """Wait until the thermometer is back at `level_k`, or else for the whole recovery time."""
    fridge, thermometer = config.fridge, config.bench.thermometer
    if fridge and thermometer and fridge.recover_by == "thermometer" and level_k is not None:
        # Any sooner, the reading could be one from before the pulses.
        shortest_s = max(fridge.shortest_recovery_s, thermometer.log.max_age_s if thermometer.log else 0)
        assert config.bench.switches is not None
        spare_s = max(config.bench.switches.recovery_s - shortest_s, 0)
        clock.sleep(switches.recovery_left_s() - spare_s)
        while (left_s := switches.recovery_left_s()) > 0:
            if (now_k := read_k()) is not None and now_k <= level_k + fridge.tolerance_at_k(level_k):
                switches.recovered()
                break
            clock.sleep(min(_RECOVERY_POLL_S, left_s))
    switches.await_recovery()


class OurHeater:
    """The heater, with marks on disk that tell cryocal's heat from someone else's, also after a kill.

    One mark is in the folder that all accounts share. The account's own mark outlasts a restart of the PC.
    """

    def __init__(self, config: HeaterConfig, driver: Heater, marks: list[Path]) -> None:
        self._config, self._driver, self._marks = config, driver, marks
        self._is_on = False

    @property
    def may_be_on(self) -> bool:
        return self._is_on or any(map(os.path.exists, self._marks))

    def require_allowed(self, setpoint_k: float) -> None:
        if not 0 < setpoint_k <= self._config.max_setpoint_k:
            raise InputError(
                f"{temperature_text(setpoint_k)} is beyond bench.thermometer.heater.max_setpoint, "
                f"{temperature_text(self._config.max_setpoint_k)}."
            )

    def hold(self, setpoint_k: float) -> None:
        self.require_allowed(setpoint_k)
        for mark in self._marks:
            mark.parent.mkdir(parents=True, exist_ok=True)
            write_whole(mark, str(setpoint_k))
        self._is_on = True
        self._driver.hold_k(setpoint_k, self._config.output, self._config.range)
        log.info("The heater holds %s.", temperature_text(setpoint_k))

    def off(self) -> None:
        self._driver.heater_off(self._config.output)
        self._is_on = False
        for mark in self._marks:
            with contextlib.suppress(OSError):
                mark.unlink(missing_ok=True)


class WatchedClock:
    """A clock that lets something be done during a wait, such as reading the thermometer during a sweep."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._look: Callable[[], object] | None = None
        self._every_s = self._due_s = 0.0

    @contextlib.contextmanager
    def calling(self, look: Callable[[], object], every_s: float) -> Iterator[None]:
        """Within the block, call `look` at this interval during any sleep."""
        self._look, self._every_s, self._due_s = look, every_s, self.now() + every_s
        try:
            yield
        finally:
            self._look = None

    def now(self) -> float:
        return self._clock.now()

    def sleep(self, duration_s: float) -> None:
        until_s = self.now() + duration_s
        while self._look is not None and self._due_s < until_s:
            self._clock.sleep(self._due_s - self.now())
            self._look()
            self._due_s, duration_s = self.now() + self._every_s, until_s - self.now()
        self._clock.sleep(duration_s)

    def unhurried(self) -> Clock:
        return self._clock.unhurried()
