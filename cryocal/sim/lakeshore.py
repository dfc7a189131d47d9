"""The reading commands of a Lake Shore 372 or 336, with one sensor."""

from cryocal.config.bench import ThermometerConfig
from cryocal.sim.cryostat import Cryostat


class LakeShore:
    def __init__(self, config: ThermometerConfig, cryostat: Cryostat) -> None:
        self._model, self._channel, self._cryostat = config.driver[-3:], str(config.channel), cryostat

    def advance(self) -> None:
        """Nothing happens between commands."""

    def handle(self, message: str) -> bytes:
        command, _, channel = message.strip().upper().partition(" ")
        wired = channel.strip().lstrip("0") == self._channel
        replies = {
            "*IDN?": f"LSCI,MODEL{self._model},SIMULATED,1.3",
            "KRDG?": f"{self._cryostat.temperature_k() * wired:+.5E}",
            "RDGST?": "000" if wired else "016",
            **({"SCAN?": "01,1"} if self._model == "372" else {}),
        }
        return f"{replies[command]}\r\n".encode() if command in replies else b""
