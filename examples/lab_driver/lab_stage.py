"""A worked example of a lab's own driver: a home-made stepper controller, with an invented protocol.

`ID?` gives `LabStage`; `GO <steps>`, `HOME` and `STOP` give `OK`; `STATE?` gives `<steps> <busy> <homed>`.
"""

import re

from cryocal_drivers.plugin import Context, InstrumentError, LineSettings, LinkError, Plugin, wait_until
from cryocal_drivers.protocols import Stage

_LONGEST_MOVE_S = 120.0


class LabStage:
    def __init__(self, context: Context) -> None:  # sends nothing
        self._link, self._clock = context.link, context.clock
        self._steps_per_deg = context.settings["options"]["steps_per_turn"] / 360

    def identify(self) -> str:
        if (reply := self._link.query("ID?")) != "LabStage":
            raise InstrumentError(f"{self._link.name} is {reply!r}, not a LabStage. Check the address.")
        self._link.recognise("ID?", reply)  # so that a late reply is never taken for a new one
        return reply

    def travel_deg(self) -> tuple[float, float]:
        return -10.0, 360.0

    def position_deg(self) -> float:
        return float(self._state()[0] / self._steps_per_deg)

    def home(self) -> None:
        if not self._state()[2]:
            self._move("HOME")

    def move_to(self, angle_deg: float) -> None:
        self._move(f"GO {round(angle_deg * self._steps_per_deg)}")

    def stop(self) -> None:
        self._link.query("STOP")

    def _move(self, command: str) -> None:
        if (reply := self._link.query(command)) != "OK":
            raise InstrumentError(f"{self._link.name} refused {command}: {reply}")  # stops the run
        if not wait_until(lambda: not self._state()[1], self._clock, timeout_s=_LONGEST_MOVE_S, interval_s=0.1):
            raise InstrumentError(f"{self._link.name} is still moving after {_LONGEST_MOVE_S:g} s.")

    def _state(self) -> list[int]:
        if not re.fullmatch(r"-?\d+ [01] [01]", reply := self._link.query("STATE?")):
            self._link.distrust()
            raise LinkError(f"{self._link.name} gave the state {reply!r}.")  # the run tries the step again
        return [int(number) for number in reply.split()]


PLUGIN: Plugin[Stage] = Plugin(LabStage, LineSettings(baud=115200))
