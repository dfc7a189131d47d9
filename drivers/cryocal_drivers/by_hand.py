"""Drivers that ask a person to pulse the switches or turn the perturber, and what a person can be asked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from cryocal_drivers.plugin import Context, Plugin

_A_PAIR = ("switch of port 1", "switch of port 2")


@dataclass(frozen=True)
class Request:
    """One thing for the person to do: in words, and as fields for the simulator."""

    text: str
    action: Literal["open", "close", "turn", "bias off", "bias on"]
    switch: int = 0
    way: int | None = None
    """None means every way."""
    angle_deg: float = 0.0


Operator = Callable[[Request], None]
"""Asks the person. It returns once the request is carried out, and raises if the person gives up."""


class ManualPulser:
    def __init__(
        self,
        operator: Operator,
        *,
        voltage_v: float,
        length_s: float,
        global_reset: bool,
        names: Sequence[str] = _A_PAIR,
    ) -> None:
        self._names = names
        self._operator = operator
        self._pulse = f"{voltage_v:g} V for {length_s * 1e3:g} ms"
        self._global_reset = global_reset

    def identify(self) -> str:
        return "pulsed by hand"

    def believes_closed(self, channel: int) -> None:
        return None

    def open_all(self, channel: int) -> None:
        line = "the reset line" if self._global_reset else "each of the six reset lines"
        self._ask(line, "open", channel, None)

    def open_way(self, channel: int, way: int) -> None:
        if self._global_reset:
            self.open_all(channel)
        else:
            self._ask(f"the reset line of way {way}", "open", channel, way)

    def close_way(self, channel: int, way: int) -> None:
        self._ask(f"the set line of way {way}", "close", channel, way)

    def release(self) -> None:
        """Do nothing: only the operator can energise a coil."""

    def _ask(self, line: str, action: Literal["open", "close"], switch: int, way: int | None) -> None:
        name = self._names[switch - 1]
        text = f"RF and bias are off. On the {name}, pulse {line} with {self._pulse}, and let go."
        self._operator(Request(text, action, switch, way))


class ManualStage:
    def __init__(self, operator: Operator, travel_deg: tuple[float, float]) -> None:
        self._operator = operator
        self._travel_deg = travel_deg
        self._position_deg = math.inf  # unknown, so that the first angle is approached from below like any other

    def identify(self) -> str:
        return "turned by hand"

    def travel_deg(self) -> tuple[float, float]:
        return self._travel_deg

    def home(self) -> None:
        """Do nothing: the dial always shows the angle."""

    def move_to(self, angle_deg: float) -> None:
        self._position_deg = math.inf
        self._operator(
            Request(f"Turn the perturber to {angle_deg:g} deg, without going past.", "turn", angle_deg=angle_deg)
        )
        self._position_deg = angle_deg

    def position_deg(self) -> float:
        return self._position_deg

    def stop(self) -> None:
        """Do nothing: there is no motor."""


def _make_pulser(context: Context) -> ManualPulser:
    settings = context.settings
    return ManualPulser(
        context.operator,
        voltage_v=settings["coil_voltage_v"],
        length_s=settings["pulse_length_s"],
        global_reset=settings["reset"] == "global",
        names=settings.get("names", _A_PAIR),
    )


def _make_stage(context: Context) -> ManualStage:
    return ManualStage(context.operator, (context.settings["min_angle_deg"], context.settings["max_angle_deg"]))


PULSER = Plugin(_make_pulser)
STAGE = Plugin(_make_stage)
