"""Commands and replies for one instrument, and recovery after a fault of the link."""

import contextlib
import errno
import logging
import re
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from cryocal_drivers.errors import LinkError
from cryocal_drivers.line import REPLY_TIMEOUT_S, LineSettings, NotSetUp, NoVisaLibrary, Port

if TYPE_CHECKING:
    import pyvisa

__all__ = ["LineSettings", "Link", "open_link"]

log = logging.getLogger(__name__)

_SLOWEST_BYTES_PER_S = 50e3  # well below GPIB
_LONGEST_UNFRAMED_BYTES = 100_000
_MOST_STALE_LINES = 20_000  # a late binary block holds many line feeds
_TRIES_TO_RECOGNISE = 2  # one garbled reply must not keep a command such as RF off from the instrument

_ENDLESS_NUMBER = re.compile(r"(?<!\d)\d{4000}")


class Link:
    """The connection to one instrument. It never repeats a command, because that may have been a pulse."""

    def __init__(self, name: str, port: Port, termination: str = "\n", timeout_s: float = REPLY_TIMEOUT_S) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self._port = port
        self._termination = termination
        self._unfinished = False
        self._unconfirmed: str | None = None
        self._identity: tuple[str, str] | None = None
        self._rest_s = 0.0
        self._last_reply: str | None = None
        self._was_polling = False

    def recognise(self, query: str, reply: str, *, rest_s: float = 0.0) -> None:
        """Remember the instrument's identity, which marks a known place in the stream of replies.

        After a fault the link asks `query` and reads up to `reply` before it sends anything else. That skips late
        replies, and keeps commands from reaching another instrument. If `query` is `*IDN?`, the link finds duplicated
        replies in the same way, and pauses for `rest_s` before it asks.
        """
        self._identity, self._rest_s = (query, reply), rest_s

    def intercept(self, wrap: Callable[[Port], Port]) -> None:
        """Put something in place of the port, to record or replay its messages."""
        self._port = wrap(self._port)

    def write(self, command: str) -> None:
        with self._exchange(command):
            pass
        self._unconfirmed = command

    def query(self, command: str, timeout_s: float | None = None, *, polling: bool = False) -> str:
        """Send a command and return one line of reply.

        `polling` is for a query whose reply often repeats, and does no harm if it is read one turn late.
        A run of such queries is checked for a duplicated reply only by the next query of another kind.
        """
        with self._exchange(command):
            reply = self._read_line(timeout_s)
            while self._identity and self._identity[0] != command and self._identity[1] == reply:
                reply = self._read_line(timeout_s)  # it was the identity itself that came late
            if reply == self._last_reply and not (polling and self._was_polling):
                reply = self._skip_duplicates(reply, timeout_s)
        self._last_reply, self._was_polling = reply, polling
        log.debug("%s > %s", self.name, reply)
        return reply

    def converse(self, command: str, answered: Callable[[list[str]], bool]) -> list[str]:
        """Read lines, blank ones left out, until `answered` finds its reply among them."""
        lines: list[str] = []
        with self._exchange(command):
            for _ in range(_MOST_STALE_LINES):
                if line := self._read_line():
                    log.debug("%s > %s", self.name, line)
                    lines.append(line)
                    if answered(lines):
                        return lines
            raise ValueError(f"none of {_MOST_STALE_LINES} lines was the reply")

    def query_block(self, command: str) -> bytes:
        """Read an IEEE 488.2 definite-length block and its terminator."""
        with self._exchange(command):
            header = self._port.read_exactly(2, self.timeout_s)
            if header[:1] != b"#" or header[1:] not in b"123456789":
                raise ValueError(f"the reply begins {header!r}, not with a binary block")
            count = int(self._port.read_exactly(int(header[1:]), self.timeout_s))
            data = self._port.read_exactly(count + 1, self.timeout_s + count / _SLOWEST_BYTES_PER_S)
            if data[-1:] != b"\n":
                raise ValueError("the block is longer than its header says")
        self._last_reply = None
        return data[:-1]

    def query_until(self, command: str, end: bytes) -> bytes:
        """Read a reply that ends with these bytes and has no line feed. The end is left off."""
        reply = bytearray()
        with self._exchange(command):
            while not reply.endswith(end):
                reply += self._port.read_exactly(1, self.timeout_s)
                if len(reply) > _LONGEST_UNFRAMED_BYTES:
                    raise ValueError("its reply does not end")
        log.debug("%s > %s", self.name, reply.decode("latin-1").encode("unicode_escape").decode())
        return bytes(reply[: -len(end)])

    def distrust(self) -> None:
        """Drop pending input before the next command, because the last reply answered something else."""
        self._unfinished = True

    def close(self) -> None:
        if self._unfinished:
            self._port.abort()
        self._port.close()

    def _read_line(self, timeout_s: float | None = None) -> str:
        line = self._port.read_line(timeout_s or self.timeout_s).decode("latin-1").strip()
        if _ENDLESS_NUMBER.search(line):  # Python refuses to convert it, so no driver could
            raise ValueError("its reply holds a number with thousands of digits")
        return line

    def _send(self, command: str) -> None:
        self._port.write((command + self._termination).encode("ascii"))

    def _skip_duplicates(self, reply: str, timeout_s: float | None) -> str:
        """Return the true reply, given one that equals the reply before it and so may be a second copy of that.

        The true reply is the last line before the answer to a new `*IDN?`.
        """
        if self._identity is None or self._identity[0] != "*IDN?" or self._identity[1] == reply:
            return reply
        query, identity = self._identity
        if self._rest_s:  # even a sleep of no length gives up the processor
            time.sleep(self._rest_s)
        self._send(query)
        for _ in range(_MOST_STALE_LINES):
            if (line := self._read_line(timeout_s)) == identity:
                return reply
            log.warning("The link to %s delivered the reply %r twice. The copy is ignored.", self.name, reply[:80])
            reply = line
        raise ValueError("it sends replies without end")

    def _catch_up(self) -> None:
        self._port.discard()
        if self._identity is None:
            return
        query, identity = self._identity
        for _ in range(_TRIES_TO_RECOGNISE):
            self._send(query)
            heard = self._read_line()
            with contextlib.suppress(Exception):  # the wrong reply is more useful to report than a timeout
                for _ in range(_MOST_STALE_LINES):
                    if heard == identity:
                        return
                    heard = self._read_line()
            self._port.discard()
        raise ValueError(f"it calls itself {heard[:80]!r}, and was {identity!r} before")

    @contextlib.contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        log.debug("%s < %s", self.name, command)
        try:
            if self._unfinished:
                self._catch_up()
            self._unfinished = True  # stays set after a timeout or Ctrl-C
            self._send(command)
            yield
            self._unfinished, self._unconfirmed = False, None
        except Exception as error:  # pyvisa-py raises bare Exception, OSError and VISA errors alike
            # Now, and not at the next command: meanwhile the bench may switch RF on or change a bias.
            with contextlib.suppress(Exception):
                self._port.abort()
            if self._unconfirmed is not None:
                log.warning("%s has not confirmed %r. It may or may not have arrived.", self.name, self._unconfirmed)
                self._unconfirmed = None
            if isinstance(error, NotSetUp):
                raise LinkError(f"{self.name} cannot be reached. {error}") from error
            detail = " ".join(str(error).split()).rstrip(".")[:300]
            shown = command if len(command) <= 80 else f"{command[:77]}..."
            raise LinkError(f"{self.name} did not answer {shown!r} ({detail}). {_advice(error)}") from error


def _advice(error: Exception) -> str:
    import pyvisa

    text = str(error).lower()
    if isinstance(error, NoVisaLibrary):
        return 'That VISA library cannot be loaded. Install it, or set bench.visa_library = "@py".'
    if "please install" in text or "no class registered" in text:
        return "pyvisa-py lacks the driver for this bus. Install what it names, or use a vendor's VISA library."
    if "inv_rsrc_name" in text or isinstance(error, pyvisa.rname.InvalidResourceName):
        return "The address is not well formed. Write it like TCPIP0::<host>::5025::SOCKET, GPIB0::16::INSTR or COM3."
    if isinstance(error, ConnectionRefusedError) or "refused" in text:
        return "Nothing listens there. Check the port in the address, and that the instrument allows remote control."
    if isinstance(error, OSError) and (error.errno in (errno.EACCES, errno.EAGAIN, errno.EBUSY) or "denied" in text):
        return "Another program has that port open, or this account may not use it."
    if "could not open port" in text or "rsrc_nfound" in text or "could not connect" in text or "not known" in text:
        return "There is nothing at that address. Check it, and the cable."
    return "Check its address, cable and power."


def open_link(
    role: str,
    address: str,
    line: LineSettings,
    manager: Callable[[], "pyvisa.ResourceManager"],
    timeout_s: float = REPLY_TIMEOUT_S,
) -> Link:
    """Make a link to a web address, a USB HID device, a VISA address or a serial port. This sends nothing."""
    return Link(f"{role} at {address}", _port_at(address, line, manager), line.termination, timeout_s)


def _port_at(address: str, line: LineSettings, manager: Callable[[], "pyvisa.ResourceManager"]) -> Port:
    """Each kind of port is imported only when it is needed, since pyvisa and ssl are slow to import."""
    if address.lower().startswith(("http://", "https://")):
        from cryocal_drivers.http_port import HttpPort

        return HttpPort(address, line.http)
    if address.lower().startswith("hid://"):
        from cryocal_drivers.hid_port import HidPort

        return HidPort(address, line)
    from cryocal_drivers.ports import SerialPort, VisaPort

    # A URL goes straight to pyserial, since on Windows pyvisa-py puts COM before it.
    url = re.fullmatch(r"(?:ASRL)?(\w+://.*?)(?:::INSTR)?", address, re.IGNORECASE)
    if "::" in address and not url:
        return VisaPort(manager, address, line)
    return SerialPort(url[1] if url else address, line)
