"""Numato Lab USB relay boards. They echo each command, and have no timer."""

import contextlib
import re
import string
from collections.abc import Callable, Iterator

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\n\r", baud=19200)

_NAMES = string.digits + string.ascii_uppercase  # relays above 9 take letters


class Numato:
    def __init__(self, link: Link, number_width: int = 1) -> None:
        """Some boards want the number of a relay as two or three decimal digits."""
        self.name = link.name
        self._names = _NAMES if number_width == 1 else [f"{relay:0{number_width}d}" for relay in range(len(_NAMES))]
        self._link = link

    def identify(self) -> str:
        version = scpi.sure_identity(self._link, lambda: self._ask("ver"))
        if not re.fullmatch(r"[\w.]{8}", version):
            self._link.distrust()
            raise InstrumentError(f"{self.name} is {version[:80]!r}, not a Numato relay board. Check the address.")
        self._link.recognise("ver", version)
        return f"Numato relay board, firmware {version}"

    def set(self, relay: int, *, on: bool) -> None:
        """Switch a relay without waiting for the echo, which might never come while a coil is on."""
        self._link.write(f"relay {'on' if on else 'off'} {self._names[relay]}")

    def is_on(self, relay: int) -> bool:
        if (reply := self._ask(command := f"relay read {self._names[relay]}")) not in ("on", "off"):
            raise scpi.unexpected(self._link, command, reply)
        return reply == "on"

    def begin_pulse(self, relay: int) -> None:
        """Switch a relay on and ask for its state, without waiting. `end_pulse` reads the answer."""
        self.set(relay, on=True)
        self._link.write(f"relay read {self._names[relay]}")

    def end_pulse(self, relay: int, on_echo: Callable[[], None]) -> list[bool]:
        """Switch the relay off, and return its states during and after the pulse. A lost question has no entry.

        `on_echo` is called at the moment when the board shows that the command to switch off has arrived.
        """
        off, read = f"relay off {self._names[relay]}", f"relay read {self._names[relay]}"
        states: list[bool] = []

        def answered(lines: list[str]) -> bool:
            heard = [line.lstrip(">").strip() for line in lines]
            if heard[-1] == off:
                on_echo()
            elif heard[-2:] in ([read, "on"], [read, "off"]):
                states.append(heard[-1] == "on")
                return len(states) == 2 or off in heard
            return False

        self.set(relay, on=False)
        self._link.converse(read, answered)
        return states

    @contextlib.contextmanager
    def waiting_at_most(self, timeout_s: float) -> Iterator[None]:
        """Use a shorter timeout for replies within the block."""
        usual_s = self._link.timeout_s
        self._link.timeout_s = min(timeout_s, usual_s)
        try:
            yield
        finally:
            self._link.timeout_s = usual_s

    def _ask(self, command: str) -> str:
        """Return the line after the command's echo. Any other is an old reply, or comes from another instrument."""

        def answered(lines: list[str]) -> bool:
            heard = [line.lstrip(">").strip() for line in lines]
            is_foreign = command == "ver" and not heard[-1].startswith(("relay", "ver", "on", "off"))
            return heard[-2:-1] == [command] or is_foreign

        return self._link.converse(command, answered)[-1]
