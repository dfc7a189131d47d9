"""The software of an Oxford Triton with no magnet. It answers every message."""

import re

from cryocal.sim.fridge_controller import FridgeController
from cryocal.sim.parts import Parts

_SETTINGS = {"MODE": "ON|OFF", "RAMP:ENAB": "ON|OFF", "TSET": r"\d+\.?\d*(?:E-?\d+)?", "RANGE": r"\d+\.?\d*"}


class Triton(FridgeController):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.heater = f"H{self._table.heater.output if self._table.heater else 1}"
        self.loop = {"MODE": "OFF", "RAMP:ENAB": "ON", "RANGE": "0"}
        self.disabled: dict[str, float] = {}
        """The channels that are switched off, each with its last reading."""

    def handle(self, message: str) -> bytes:
        verb, _, path = message.strip().upper().partition(":")
        if verb == "*IDN?":
            reply = "IDN:OXFORD INSTRUMENTS:TRITON:SIMULATED:2.5.0"
        elif verb == "READ":
            reply = f"STAT:{path}:{self._read(path)}"
        elif verb == "SET":
            reply = f"STAT:SET:{path}:{'VALID' if self._set(path) else 'INVALID'}"
        else:
            reply = f"{verb}:INVALID"
        return f"{reply}\n".encode("latin-1", "replace")

    def _read(self, path: str) -> str:
        if (match := re.fullmatch(r"DEV:T(\d\d?):TEMP:(.*)", path)) is None:
            system = {
                "STATUS": "OK",
                "ACTN": "NONE",
                "CHAN": "MC:PT2",
                "CHAN:MC": f"T{self._channel}",
                "CHAN:PT2": "T2",
            }
            return system.get(path.removeprefix("SYS:DR:"), "INVALID")
        channel, name = match.groups()
        if name == "SIG:TEMP":
            return f"{self.disabled.get(channel) or self._reading_k(channel) or 0:.6g}K"
        if name == "MEAS:ENAB":
            return "OFF" if channel in self.disabled else "ON"
        loop = self.loop | {"HTR": self.heater, "TSET": f"{self.setpoint_k:.4f}K", "RANGE": f"{self.loop['RANGE']}mA"}
        return loop.get(name.removeprefix("LOOP:"), "INVALID") if channel == self._channel else "NOT_FOUND"

    def _set(self, path: str) -> bool:
        if match := re.fullmatch(r"DEV:T(\d\d?):TEMP:MEAS:ENAB:(ON|OFF)", path):
            last_k = self.disabled.pop(match[1], None) or self._reading_k(match[1]) or 0.0
            self.disabled |= {match[1]: last_k} if match[2] == "OFF" else {}
            return True
        name, _, value = path.removeprefix(f"DEV:T{self._channel}:TEMP:LOOP:").rpartition(":")
        if name not in _SETTINGS or not re.fullmatch(_SETTINGS[name], value):
            return False
        if name != "TSET":
            self.loop[name] = value
        elif self.loop["RAMP:ENAB"] == "OFF":  # a ramp from room temperature would take days
            self.setpoint_k = float(value)
        self._heat(float(self.loop["RANGE"]) / 1e3 if self.loop["MODE"] == "ON" else 0.0, regulates=True)
        return True
