"""The commands of a Newport SMC100."""

import re

from cryocal.config.bench import PerturberConfig
from cryocal.sim.motor import Motor
from cryocal.sim.parts import Parts

_NOT_REFERENCED, _HOMING, _MOVING, _HOMED, _MOVED, _ENABLED, _DISABLED = ("0A", "1E", "28", "32", "33", "34", "3C")
_REFUSAL_IN_STATE = {_NOT_REFERENCED: "H", _HOMING: "L", _MOVING: "M", _DISABLED: "J"}
_STATE_AFTER = {_HOMING: _HOMED, _MOVING: _MOVED}
_ENCODER_STEP_DEG = 0.001
_FOLLOWING_ERROR = 1 << 5


class Smc100:
    def __init__(self, config: PerturberConfig, motor: Motor) -> None:
        self._config, self._motor = config, motor
        self._state, self._error, self._fault_bits = _NOT_REFERENCED, "@", 0

    def advance(self) -> None:
        if self._state in _STATE_AFTER and self._motor.is_still:
            self._state = _STATE_AFTER[self._state]

    def restart(self) -> None:
        self._motor.halt()
        self._state = _NOT_REFERENCED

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
        position_deg = 0.0 if self._state == _NOT_REFERENCED else self._motor.position_deg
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
        """Carry out a command. Return the error code if it is refused."""
        refusal = _REFUSAL_IN_STATE.get(self._state)
        if command == "OR" and self._state == _NOT_REFERENCED:
            self._go(0.0, _HOMING)
        elif command == "OR":
            return "E" if self._state == _HOMING else refusal or "K"
        elif command == "PA":
            return refusal or self._move(argument)
        elif command == "ST" and self._state in _STATE_AFTER:
            self._motor.halt()
            self._state = _MOVED if self._state == _MOVING else _NOT_REFERENCED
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
        self._state = state
        if not self._motor.go(target_deg):
            self._fault_bits, self._state = _FOLLOWING_ERROR, _DISABLED if state == _MOVING else _NOT_REFERENCED


def build(parts: Parts) -> Smc100:
    assert parts.config.bench.perturber is not None
    assert parts.motor is not None
    return Smc100(parts.config.bench.perturber, parts.motor)
