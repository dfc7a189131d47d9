"""The safe state: no coil on, RF and our heater off, the motor stopped and the amplifiers ramped down."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cryocal.bench.amplifier import Amplifier
from cryocal.bench.identities import Identities, with_retries
from cryocal.bench.instruments import Instruments
from cryocal.bench.perturber import Perturber
from cryocal.bench.thermometry import OurHeater
from cryocal.config.bench import BenchConfig

log = logging.getLogger(__name__)

_RAMP_TRIES = 4  # a ramp is many messages, so it may meet several faults of a poor link


class Outcome(NamedTuple):
    """The tasks of the safe state that were done, and a sentence for each that failed."""

    done: list[str]
    problems: list[str]


class _Task(NamedTuple):
    name: str
    role: str
    action: Callable[[], None]
    tries: int = 2


@dataclass(frozen=True)
class SafeState:
    """Each driver's method is looked up only when its task runs, so that one faulty driver stops no other task."""

    config: BenchConfig
    instruments: Instruments
    identities: Identities
    amplifiers: list[Amplifier]
    perturber: Perturber | None
    heater: OurHeater | None

    def reach(self, *, amplifiers: bool, any_heat: bool) -> Outcome:
        """Try every task, whichever others fail. `any_heat` also switches off heat that cryocal did not switch on."""
        outcome = Outcome([], [])
        for task in self._tasks(amplifiers=amplifiers, any_heat=any_heat):
            try:
                self.identities.require(task.role)  # never send commands to an instrument of another kind
                with_retries(task.action, task.tries)
                outcome.done.append(task.name)
            except Exception as error:
                log.exception("Could not %s.", task.name)
                outcome.problems.append(f"could not {task.name}: {error}")
        return outcome

    def release_coils(self) -> None:
        """Make sure that no coil is on, or raise."""
        for task in self._coil_tasks():
            self.identities.require(task.role)
            task.action()

    def _tasks(self, *, amplifiers: bool, any_heat: bool) -> Iterator[_Task]:
        yield from self._coil_tasks()
        yield _Task("switch RF off", "vna", lambda: self.instruments.vna.rf_off())
        if (pump := self.instruments.pump) is not None:
            yield _Task("switch the pump off", "pump", lambda: pump.rf_off())
        if self.heater and (any_heat or self.heater.may_be_on):
            yield _Task("switch the heater off", "thermometer", self.heater.off)
        if self.perturber:
            yield _Task("stop the perturber", "perturber", self.perturber.stop)
        if amplifiers:
            for amplifier in self.amplifiers:
                yield _Task(f"ramp down {amplifier.name}", "supply", amplifier.power_down, _RAMP_TRIES)

    def _coil_tasks(self) -> Iterator[_Task]:
        switches, pulser = self.config.switches, self.instruments.switches
        if switches and pulser and switches.can_leave_a_coil_on:
            yield _Task("release the coils", "switches", lambda: pulser.release())
        if self.config.coil_source is not None:
            role, channel = self.config.coil_source
            supply = getattr(self.instruments, role)
            yield _Task("switch the coils' supply off", role, lambda: supply.end_pulse(channel))


def not_safe(problems: list[str]) -> str:
    """Return the warning for a safe state that was not reached."""
    return "The bench may NOT be safe; see to it by hand:" + "".join(f"\n  {problem}" for problem in problems)
