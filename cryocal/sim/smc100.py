"""The commands of a Newport SMC100, turning the wedge through a coupling with play."""

import math
import re

from cryocal.config.bench import PerturberConfig
from cryocal.sim.cryostat import Cryostat
from cryocal_drivers.clock import Clock

_NOT_REFERENCED, _HOMING, _MOVING, _HOMED, _MOVED, _ENABLED, _DISABLED = ("0A", "1E", "28", "32", "33", "34", "3C")
_REFUSAL_IN_STATE = {_NOT_REFERENCED: "H", _HOMING: "L", _MOVING: "M", _DISABLED: "J"}
_STATE_AFTER = {_HOMING: _HOMED, _MOVING: _MOVED}
_POWER_UP_DEG = 37.0
_ENCODER_STEP_DEG = 0.001
_PLAY_DEG = 0.5
_FOLLOWING_ERROR = 1 << 5


class Smc100:
    def __init__(self, config: PerturberConfig, cryostat: Cryostat, clock: Clock, *, imperfect: bool) -> None:
        self._config, self._clock, self._faults = config, clock, cryostat.faults
        self._fault_bits, self._slipping = 0, False
        self._play_deg = _PLAY_DEG if imperfect else 0.0
        self._state, self._error = _NOT_REFERENCED, "@"
        self._from_deg = self._to_deg = self._wedge_from_deg = _POWER_UP_DEG
        self._began_s = clock.now()
        cryostat.wedge_deg = self._wedge_deg

    def advance(self) -> None:
        if self._state in _STATE_AFTER and self._motor_deg(self._clock.now()) == self._to_deg:
            self._state = _STATE_AFTER[self._state]

    def restart(self) -> None:
        self._go(self._motor_deg(self._clock.now()), _NOT_REFERENCED)

    def handle(self, message: str) -> bytes:
        match = re.fullmatch(r"(\d{0,2})([A-Z]{2})(.*)", message.replace(" ", "").upper())
        if match is None:
            self._error = "A"
            return b""
        address, command, argument = match.groups()
        if (address, command) != ("", "ST") and int(address or 0) != self._config.controller:
            return b""
        reply = self._query(command, argument)
        if reply is None:
            self._error = self._act(command, argument) or self._error
            return b""
        return f"{self._config.controller}{command}{reply}\r\n".encode()

    def _query(self, command: str, argument: str) -> str | None:
        config = self._config
        if command == "TE":
            error, self._error = self._error, "@"
            return error
        if command == "TS":
            bits, self._fault_bits = self._fault_bits, 0
            return f"{bits:04X}{self._state}"
        position_deg = 0.0 if self._state == _NOT_REFERENCED else self._motor_deg(self._clock.now())
        replies = {
            "VE": " SMC - Controller-driver version SIMULATED",
            "TP": f"{position_deg:.6f}".rstrip("0").rstrip("."),
            "SL?": f"{config.min_angle_deg:.10g}",
            "SR?": f"{config.max_angle_deg:.10g}",
            "VA?": f"{config.speed_deg_per_s:g}",
            "OH?": f"{config.speed_deg_per_s:g}",
        }
        return replies.get(command + argument) or replies.get(command)

    def _act(self, command: str, argument: str) -> str | None:
        """Returns the error code, if refused."""
        refusal = _REFUSAL_IN_STATE.get(self._state)
        here_deg = self._motor_deg(self._clock.now())
        if command == "OR" and self._state == _NOT_REFERENCED:
            self._go(0.0, _HOMING)
        elif command == "OR":
            return "E" if self._state == _HOMING else refusal or "K"
        elif command == "PA":
            return refusal or self._move(argument)
        elif command == "ST" and self._state in _STATE_AFTER:
            self._go(here_deg, _MOVED if self._state == _MOVING else _NOT_REFERENCED)
        elif command == "ST":
            return refusal
        elif command == "MM" and refusal in (None, "J"):
            self._state = _DISABLED if argument == "0" else _ENABLED
        elif command == "RS":
            self.restart()
        else:
            return refusal if command == "MM" else "A"
        return None

    def _move(self, argument: str) -> str | None:
        try:
            target_deg = float(argument)
        except ValueError:
            return "C"
        if not self._config.min_angle_deg <= target_deg <= self._config.max_angle_deg:
            return "G"
        self._go(round(target_deg / _ENCODER_STEP_DEG) * _ENCODER_STEP_DEG, _MOVING)
        return None

    def _go(self, target_deg: float, state: str) -> None:
        now_s = self._clock.now()
        self._from_deg, self._wedge_from_deg = self._motor_deg(now_s), self._wedge_deg(now_s)
        self._to_deg, self._began_s, self._state = target_deg, now_s, state
        self._slipping = self._faults.holds("slip", "perturber")
        if state in _STATE_AFTER and self._faults.holds("stall", "perturber"):
            self._to_deg, self._fault_bits = self._from_deg, _FOLLOWING_ERROR
            self._state = _DISABLED if state == _MOVING else _NOT_REFERENCED

    def _motor_deg(self, time_s: float) -> float:
        travelled_deg = max(time_s - self._began_s, 0) * self._config.speed_deg_per_s
        distance_deg = self._to_deg - self._from_deg
        if travelled_deg >= abs(distance_deg):
            return self._to_deg
        return self._from_deg + math.copysign(travelled_deg, distance_deg)

    def _wedge_deg(self, time_s: float) -> float:
        """Level with the motor when pushed upwards; behind it by the play when pulled down."""
        if self._slipping:
            return self._wedge_from_deg
        motor_deg = self._motor_deg(time_s)
        return min(max(self._wedge_from_deg, motor_deg), motor_deg + self._play_deg)
