"""A Zaber stage or single-axis controller, driven through the ASCII protocol."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, UpsetError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(baud=115200)

_REPLY = re.compile(r"@(\d+) \d+ (?:(\d+) )?(OK|RJ) (IDLE|BUSY) (\S\S) (.*?)(?::[0-9A-Fa-f]{2})?")
_NOT_HOMED = ("WR", "WH")
_FAULTS = {"FS": "a stall", "FE": "a limit error", "FD": "a disabled driver", "FQ": "an encoder error"}
_POLL_S = 0.1
_MARGIN_S = 10.0
_TIMEOUT_FACTOR = 3.0


@dataclass(frozen=True)
class _Reply:
    accepted: bool
    busy: bool
    warning: str
    data: str


class Zaber:
    def __init__(self, link: Link, clock: Clock, *, device: int, steps_per_turn: int, speed_deg_per_s: float) -> None:
        self._link = link
        self._clock = clock
        self._device = device
        self._steps_per_deg = steps_per_turn / 360
        self._speed_deg_per_s = speed_deg_per_s
        self._ids = itertools.cycle(range(100))

    def identify(self) -> str:
        return f"Zaber,{self._number('get deviceid')},{self._send('get system.serial').data}"

    def travel_deg(self) -> tuple[float, float]:
        return self._number("get limit.min") / self._steps_per_deg, self._number("get limit.max") / self._steps_per_deg

    def position_deg(self) -> float:
        return self._number("get pos") / self._steps_per_deg

    def home(self) -> None:
        if self._send("").busy:
            self.stop()
            self._wait_until_still("stopping", 0.0)
        self._send("warnings clear")  # an earlier stall would hide other warnings
        if self._send("").warning in _NOT_HOMED:
            self._command("home")
            self._wait_until_still("homing", 360.0)

    def move_to(self, angle_deg: float) -> None:
        distance_deg = abs(angle_deg - self.position_deg())
        self._command(f"move abs {round(angle_deg * self._steps_per_deg)}")
        self._wait_until_still(f"moving to {angle_deg:g} deg", distance_deg)

    def stop(self) -> None:
        self._send("stop")

    def _wait_until_still(self, action: str, distance_deg: float) -> None:
        def still() -> bool:
            reply = self._send("")
            if reply.warning.startswith("F"):
                self.stop()
                fault = _FAULTS.get(reply.warning, f"the fault {reply.warning}")
                raise InstrumentError(f"{self._link.name} reports {fault} while {action}. Check that it turns freely.")
            if not reply.busy and reply.warning in _NOT_HOMED and action != "stopping":
                raise UpsetError(f"{self._link.name} lost its reference while {action}. It may have restarted.")
            return not reply.busy

        timeout_s = _TIMEOUT_FACTOR * distance_deg / self._speed_deg_per_s + _MARGIN_S
        if not wait_until(still, self._clock, timeout_s=timeout_s, interval_s=_POLL_S):
            self.stop()
            raise InstrumentError(
                f"{self._link.name} was stopped, still {action} after {timeout_s:.0f} s. Is it slower than its `speed`?"
            )

    def _command(self, command: str) -> None:
        if not (reply := self._send(command)).accepted:
            kind = UpsetError if reply.warning in _NOT_HOMED and command != "home" else InstrumentError
            raise kind(f"{self._link.name} refused {command!r} with {reply.data}.")

    def _number(self, command: str) -> int:
        if not (reply := self._send(command)).accepted or not re.fullmatch(r"-?\d+", reply.data):
            raise scpi.unexpected(self._link, command, reply.data)  # several numbers mean several axes
        return int(reply.data)

    def _send(self, command: str) -> _Reply:
        """Send a numbered command. The number separates its reply from late replies, alerts and other devices."""
        number = next(self._ids)

        def answered(lines: list[str]) -> bool:
            match = _REPLY.fullmatch(lines[-1])
            return (int(match[1]), int(match[2] or -1)) == (self._device, number) if match else lines[-1][0] not in "#!"

        line = self._link.converse(f"/{self._device} 0 {number} {command}".rstrip(), answered)[-1]
        if (match := _REPLY.fullmatch(line)) is None:
            raise scpi.unexpected(self._link, command, line)
        return _Reply(match[3] == "OK", match[4] == "BUSY", match[5], match[6])


def _make(context: Context) -> Zaber:
    settings = context.settings
    return Zaber(
        context.link,
        context.clock,
        device=settings["controller"],
        steps_per_turn=settings["steps_per_turn"],
        speed_deg_per_s=settings["speed_deg_per_s"],
    )


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["steps_per_turn"] is None:
        yield "steps_per_turn", "is missing"


PLUGIN = Plugin(_make, LINE, _problems)
