"""Messages to and from one instrument, over pyvisa or pyserial."""

import contextlib
import logging
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import pyvisa
import serial
from pyvisa.constants import ControlFlow, Parity, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument

from cryocal_drivers.errors import LinkError

log = logging.getLogger(__name__)

REPLY_TIMEOUT_S = 5.0
_SLOWEST_BYTES_PER_S = 50e3  # well below GPIB
_CHUNK_BYTES = 1 << 20
_MOST_STALE_LINES = 20_000  # a late binary block holds many line feeds


@dataclass(frozen=True)
class LineSettings:
    """How a model frames its messages. All but the termination applies to serial ports only."""

    termination: str = "\n"
    baud: int = 9600
    xon_xoff: bool = False
    seven_bits_odd: bool = False
    """In place of eight bits with no parity."""


class Port(Protocol):
    """Bytes in and out. Opens on first use; a read that comes short raises."""

    def write(self, data: bytes) -> None: ...

    def read_line(self, timeout_s: float) -> bytes: ...

    def read_exactly(self, count: int, timeout_s: float) -> bytes: ...

    def discard(self) -> None:
        """Drop whatever an unfinished exchange left on its way."""

    def close(self) -> None: ...


class VisaPort:
    def __init__(self, manager: Callable[[], pyvisa.ResourceManager], address: str, line: LineSettings):
        self._manager = manager
        self._address = address
        self._line = line
        self._resource: MessageBasedResource | None = None

    def _open(self, timeout_s: float = REPLY_TIMEOUT_S) -> MessageBasedResource:
        if self._resource is None:
            resource = self._manager().open_resource(self._address, open_timeout=int(REPLY_TIMEOUT_S * 1e3))
            if not isinstance(resource, MessageBasedResource):
                raise ValueError("this kind of VISA resource takes no commands")
            resource.read_termination = "\n"
            if isinstance(resource, SerialInstrument):
                resource.baud_rate = self._line.baud
                resource.data_bits, resource.parity = (7, Parity.odd) if self._line.seven_bits_odd else (8, Parity.none)
                resource.stop_bits = StopBits.one
                resource.flow_control = ControlFlow.xon_xoff if self._line.xon_xoff else ControlFlow.none
            _send_without_delay(resource)
            self._resource = resource
        self._resource.timeout = timeout_s * 1e3
        return self._resource

    def write(self, data: bytes) -> None:
        self._open().write_raw(data)

    def read_line(self, timeout_s: float) -> bytes:
        return self._open(timeout_s).read_raw()

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        resource = self._open(timeout_s)
        resource.read_termination = None  # or every line feed in the data ends a read
        try:
            return resource.read_bytes(count, chunk_size=_CHUNK_BYTES)
        finally:
            resource.read_termination = "\n"

    def discard(self) -> None:
        # clear() misses late replies, and in pyvisa-py never returns once the peer has closed.
        self.close()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(pyvisa.Error, OSError):
                resource.close()


def _send_without_delay(resource: MessageBasedResource) -> None:
    """Spare the 40 ms that TCP adds to a write followed by a query. pyvisa-py rejects the VISA attribute."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    connection = getattr(session, "interface", None)
    if isinstance(connection, socket.socket):
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class SerialPort:
    """A port name such as COM3 or /dev/ttyUSB0, or a pyserial URL."""

    _QUIET_S = 0.2

    def __init__(self, address: str, line: LineSettings) -> None:
        self._address = address
        self._line = line
        self._serial: serial.Serial | None = None

    def _open(self, timeout_s: float = REPLY_TIMEOUT_S) -> serial.Serial:
        if self._serial is None:
            self._serial = serial.serial_for_url(
                self._address,
                baudrate=self._line.baud,
                bytesize=7 if self._line.seven_bits_odd else 8,
                parity=serial.PARITY_ODD if self._line.seven_bits_odd else serial.PARITY_NONE,
                xonxoff=self._line.xon_xoff,
                write_timeout=REPLY_TIMEOUT_S,
                exclusive=True,
            )
        if self._serial.timeout != timeout_s:
            self._serial.timeout = timeout_s
        return self._serial

    def write(self, data: bytes) -> None:
        self._open().write(data)

    def read_line(self, timeout_s: float) -> bytes:
        line = self._open(timeout_s).read_until(b"\n")
        if not line.endswith(b"\n"):
            raise TimeoutError("no reply in time")
        return line

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        data = self._open(timeout_s).read(count)
        if len(data) < count:
            raise TimeoutError(f"only {len(data)} of {count} bytes arrived")
        return data

    def discard(self) -> None:
        # Reopening restarts an Arduino, so a port that still works is drained instead.
        try:
            self._open(self._QUIET_S).read(_CHUNK_BYTES)
        except OSError:
            self.close()

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()


class Link:
    """One conversation. It never repeats a command: the command may have been a pulse."""

    def __init__(self, name: str, port: Port, termination: str = "\n", timeout_s: float = REPLY_TIMEOUT_S) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self._port = port
        self._termination = termination
        self._unfinished = False
        self._identity: tuple[str, str] | None = None

    def recognise(self, query: str, reply: str) -> None:
        """After any fault, ask this again and read up to this reply before anything else is sent.

        That passes over replies that come late, however late, and keeps commands from another instrument.
        """
        self._identity = query, reply

    def write(self, command: str) -> None:
        with self._exchange(command):
            pass

    def query(self, command: str, timeout_s: float | None = None) -> str:
        with self._exchange(command):
            reply = self._read_line(timeout_s)
            while self._identity and self._identity[0] != command and self._identity[1] == reply:
                reply = self._read_line(timeout_s)  # it was the identity itself that came late
        log.debug("%s > %s", self.name, reply)
        return reply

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
        return data[:-1]

    def distrust(self) -> None:
        """Drop pending input before the next command, because the last reply answered something else."""
        self._unfinished = True

    def close(self) -> None:
        self._port.close()

    def _read_line(self, timeout_s: float | None = None) -> str:
        return self._port.read_line(timeout_s or self.timeout_s).decode("latin-1").strip()

    def _send(self, command: str) -> None:
        self._port.write((command + self._termination).encode("ascii"))

    def _catch_up(self) -> None:
        self._port.discard()
        if self._identity is None:
            return
        query, identity = self._identity
        self._send(query)
        heard = self._read_line()
        with contextlib.suppress(Exception):  # what was heard says more than the timeout after it
            for _ in range(_MOST_STALE_LINES):
                if heard == identity:
                    return
                heard = self._read_line()
        raise ValueError(f"it calls itself {heard[:80]!r}, and was {identity!r}")

    @contextlib.contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        log.debug("%s < %s", self.name, command)
        try:
            if self._unfinished:
                self._catch_up()
            self._unfinished = True  # stays set after a timeout or Ctrl-C
            self._send(command)
            yield
            self._unfinished = False
        except Exception as error:  # pyvisa-py raises bare Exception, OSError and VISA errors alike
            raise LinkError(
                f"{self.name} did not answer {command!r} ({str(error).rstrip('.')}). "
                "Check its address, cable and power."
            ) from error


def open_link(
    role: str,
    address: str,
    line: LineSettings,
    manager: Callable[[], pyvisa.ResourceManager],
    timeout_s: float = REPLY_TIMEOUT_S,
) -> Link:
    """A link to a VISA address (anything with `::`) or else a serial port. Sends nothing yet."""
    is_visa = "::" in address and ("://" not in address or address.upper().startswith("ASRL"))
    port = VisaPort(manager, address, line) if is_visa else SerialPort(address, line)
    return Link(f"{role} at {address}", port, line.termination, timeout_s)
