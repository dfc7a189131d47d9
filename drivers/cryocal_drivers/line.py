"""What a link needs of the port below it. This is apart from the ports, since pyvisa is slow to import."""

from dataclasses import dataclass
from typing import Protocol

REPLY_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class LineSettings:
    """How a model frames its messages. Only the termination matters unless the port is serial."""

    termination: str = "\n"
    baud: int = 9600
    xon_xoff: bool = False
    seven_bits_odd: bool = False
    """Whether to use seven bits with odd parity, instead of eight bits with no parity."""


class NoVisaLibrary(Exception):
    pass


class Port(Protocol):
    """Bytes in and out. It opens on first use, and raises if a read gets too few bytes."""

    def write(self, data: bytes) -> None: ...

    def read_line(self, timeout_s: float) -> bytes: ...

    def read_exactly(self, count: int, timeout_s: float) -> bytes: ...

    def discard(self) -> None:
        """Drop any input that an unfinished exchange has left."""

    def abort(self) -> None:
        """Drop any output that has not been delivered, without waiting, so that it cannot arrive later."""

    def close(self) -> None: ...
