"""What a link needs of the port below it. This is apart from the ports, since pyvisa is slow to import."""

from dataclasses import dataclass
from typing import Protocol

REPLY_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class HttpAccess:
    """Where a server's key is kept, and the file with its certificate. The key itself is never held here."""

    key_variable: str | None = None
    key_file: str | None = None
    certificate: str | None = None


@dataclass(frozen=True)
class LineSettings:
    """How a model frames its messages. Only the termination matters unless the port is serial."""

    termination: str = "\n"
    baud: int = 9600
    xon_xoff: bool = False
    seven_bits_odd: bool = False
    """Whether to use seven bits with odd parity, instead of eight bits with no parity."""
    usb_id: tuple[int, int] | None = None
    """The vendor and product numbers, for an address that begins with `hid://`."""
    usb_reports: bool = False
    """Whether it takes binary reports over USB, and not text commands."""
    http: HttpAccess = HttpAccess()


class NoVisaLibrary(Exception):
    pass


class NotSetUp(Exception):
    """A link lacks something on this PC. The message says what, and how to provide it."""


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


class MessagePort:
    """The base of a port on which each message has one reply. The message is sent when its reply is read."""

    def __init__(self) -> None:
        self._message = ""

    def exchange(self, message: str, timeout_s: float) -> bytes:
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        self._message = data.decode().strip()

    def read_line(self, timeout_s: float) -> bytes:
        message, self._message = self._message, ""
        if not message:
            raise TimeoutError("no further reply")
        return self.exchange(message, timeout_s) + b"\n"

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        raise OSError("this kind of address carries no binary data")

    def discard(self) -> None:
        self._message = ""

    def abort(self) -> None:
        self.discard()

    def close(self) -> None:
        self.discard()
