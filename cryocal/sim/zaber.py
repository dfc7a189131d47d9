"""The ASCII commands of a single-axis Zaber device."""

import re

from cryocal.config.bench import PerturberConfig
from cryocal.sim.motor import Motor
from cryocal.sim.parts import Parts


class Zaber:
    def __init__(self, config: PerturberConfig, motor: Motor) -> None:
        self._config, self._motor = config, motor
        self._steps_per_deg = (config.steps_per_turn or 360) / 360
        self.restart()

    def restart(self) -> None:
        self._motor.halt()
        self._homed = self._homing = self._stalled = False

    def advance(self) -> None:
        if self._homing and self._motor.is_still:
            self._homed, self._homing = True, False

    def handle(self, message: str) -> bytes:
        match = re.fullmatch(r"/(?:(\d+) ?)?(?:(\d+) ?)?(?:(\d+) ?)?(.*)", message.strip())
        if match is None or int(match[1] or 0) not in (0, self._config.controller):
            return b""
        data = self._execute(match[4])
        flag, status = "RJ" if data.startswith("BAD") else "OK", "IDLE" if self._motor.is_still else "BUSY"
        warning = "FS" if self._stalled else "--" if self._homed else "WR"
        number = f"{int(match[3]):02d} " if match[3] else ""
        return f"@{self._config.controller:02d} {match[2] or 0} {number}{flag} {status} {warning} {data}\r\n".encode()

    def _execute(self, command: str) -> str:
        low, high, position = (
            round(angle_deg * self._steps_per_deg)
            for angle_deg in (
                self._config.min_angle_deg,
                self._config.max_angle_deg,
                self._motor.position_deg if self._homed else 0.0,
            )
        )
        settings = {"deviceid": 50000, "system.serial": 1, "limit.min": low, "limit.max": high, "pos": position}
        match command.split():
            case []:
                pass
            case ["get", name] if name in settings:
                return str(settings[name])
            case ["home"]:
                self._homing = self._motor.go(0.0)
                self._stalled |= not self._homing
            case ["move", "abs", steps]:
                if not (self._homed and re.fullmatch(r"-?\d+", steps) and low <= int(steps) <= high):
                    return "BADDATA"
                self._stalled |= not self._motor.go(int(steps) / self._steps_per_deg)
            case ["stop"]:
                self._motor.halt()
                self._homing = False
            case ["warnings", "clear"]:
                self._stalled = False
            case _:
                return "BADCOMMAND"
        return "0"


def build(parts: Parts) -> Zaber:
    assert parts.config.bench.perturber is not None
    assert parts.motor is not None
    return Zaber(parts.config.bench.perturber, parts.motor)
