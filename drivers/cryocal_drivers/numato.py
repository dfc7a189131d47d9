"""Numato Lab USB relay boards. They echo each command, and have no timer."""

import re
import string

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\n\r", baud=19200)

_NAMES = string.digits + string.ascii_uppercase  # relays above 9 take letters


class Numato:
    def __init__(self, link: Link) -> None:
        self.name = link.name
        self._link = link

    def identify(self) -> str:
        version = self._ask("ver")
        if not re.fullmatch(r"\w{8}", version):
            self._link.distrust()
            raise InstrumentError(f"{self.name} is {version[:80]!r}, not a Numato relay board. Check the address.")
        self._link.recognise("ver", version)
        return f"Numato relay board, firmware {version}"

    def set(self, relay: int, *, on: bool) -> None:
        """Does not wait for the echo, which might never come while a coil is on."""
        self._link.write(f"relay {'on' if on else 'off'} {_NAMES[relay]}")

    def is_on(self, relay: int) -> bool:
        if (reply := self._ask(command := f"relay read {_NAMES[relay]}")) not in ("on", "off"):
            raise scpi.unexpected(self._link, command, reply)
        return reply == "on"

    def _ask(self, command: str) -> str:
        def answered(lines: list[str]) -> bool:
            is_ours = all(line.lstrip(">").startswith(("relay", "ver")) for line in lines)
            return (len(lines) > 1 and lines[-2].lstrip(">").strip() == command) or not is_ours

        return self._link.converse(command, answered)[-1]
