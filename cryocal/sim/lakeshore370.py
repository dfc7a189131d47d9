"""A Lake Shore 370. It ignores a command that it does not know, such as those of the 372."""

import re

from cryocal.sim.fridge_controller import FridgeController
from cryocal.sim.parts import Parts


class LakeShore370(FridgeController):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.mode, self.in_kelvin, self.ramping, self.range = 1, True, True, 0

    def handle(self, message: str) -> bytes:
        reply = self._execute(message.strip().upper())
        return b"" if reply is None else f"{reply}\r\n".encode()

    def _execute(self, command: str) -> str | None:
        if match := re.fullmatch(r"RDG(K|ST)\? +0?(\d\d?)", command):
            reading_k = self._reading_k(match[2])
            return f"{reading_k or 0:+.5E}" if match[1] == "K" else f"{0 if reading_k else 16:03d}"
        if match := re.fullmatch(r"RAMP +([01]),[-+\d.E]+", command):
            self.ramping = match[1] == "1"
        elif match := re.fullmatch(r"SETP +(\+?\d+\.?\d*(E[-+]?\d+)?)", command):
            self.setpoint_k = self.setpoint_k if self.ramping else float(match[1])  # a ramp would take days
        elif match := re.fullmatch(r"HTRRNG +([0-8])", command):
            self.range = int(match[1])
        else:
            return self._replies().get(command)
        most_current_a = 1e-5 * 10 ** (self.range / 2) if self.range else 0.0
        self._heat(most_current_a, regulates=self.mode == 1 and self.in_kelvin)
        return None

    def _replies(self) -> dict[str, str]:
        return {
            "*IDN?": "LSCI,MODEL370,SIMULATED,04102008",
            "SCAN?": "01,1",
            "CMODE?": str(self.mode),
            "CSET?": f"{int(self._channel):02d},0,{1 if self.in_kelvin else 2},025,1,8,+120.000",
            "RAMP?": f"{self.ramping:d},+1.00000E-01",
            "SETP?": f"{self.setpoint_k:+.5E}",
            "HTRRNG?": str(self.range),
            "HTRST?": "0",
        }
