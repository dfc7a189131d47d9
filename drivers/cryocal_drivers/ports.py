"""Bytes to and from one instrument, over pyvisa or pyserial."""

import contextlib
import select
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import pyvisa
import serial
from pyvisa.constants import ControlFlow, Parity, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument

REPLY_TIMEOUT_S = 5.0
_CHUNK_BYTES = 1 << 20
_LINE_CHUNK_BYTES = 256


class NoVisaLibrary(Exception):
    pass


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
        self._timeout_s: float | None = None

    def _open(self, timeout_s: float = REPLY_TIMEOUT_S) -> MessageBasedResource:
        if self._resource is None:
            try:
                manager = self._manager()
            except (OSError, ValueError) as error:
                raise NoVisaLibrary(str(error)) from error
            resource = manager.open_resource(self._address, open_timeout=int(REPLY_TIMEOUT_S * 1e3))
            if not isinstance(resource, MessageBasedResource):
                raise ValueError("this kind of VISA resource takes no commands")
            resource.read_termination = "\n"
            if isinstance(resource, SerialInstrument):
                resource.baud_rate = self._line.baud
                resource.data_bits, resource.parity = (7, Parity.odd) if self._line.seven_bits_odd else (8, Parity.none)
                resource.stop_bits = StopBits.one
                resource.flow_control = ControlFlow.xon_xoff if self._line.xon_xoff else ControlFlow.none
            if (connection := _socket_of(resource)) is not None:
                # Spares the 40 ms that TCP adds to a write followed by a query. pyvisa-py rejects the VISA attribute.
                with contextlib.suppress(OSError):
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._resource, self._timeout_s = resource, None
        if timeout_s != self._timeout_s:  # setting it takes as long as sending a command
            self._resource.timeout = timeout_s * 1e3
            self._timeout_s = timeout_s
        return self._resource

    def write(self, data: bytes) -> None:
        self._open().write_raw(data)

    def read_line(self, timeout_s: float) -> bytes:
        resource, line, deadline_s = self._open(timeout_s), b"", time.monotonic() + timeout_s
        _await_reply(resource, timeout_s)
        while len(chunk := resource.read_bytes(_LINE_CHUNK_BYTES, break_on_termchar=True)) == _LINE_CHUNK_BYTES:
            line += chunk
            if chunk.endswith(b"\n"):
                return line
            if time.monotonic() > deadline_s:  # VISA's timeout starts again with every byte
                raise TimeoutError("its reply does not end")
        return line + chunk

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        resource = self._open(timeout_s)
        _await_reply(resource, timeout_s)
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


def _backend_session(resource: MessageBasedResource) -> object:
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def _socket_of(resource: MessageBasedResource) -> socket.socket | None:
    """Under pyvisa-py, that of a SOCKET resource."""
    connection = getattr(_backend_session(resource), "interface", None)
    return connection if isinstance(connection, socket.socket) else None


def _await_reply(resource: MessageBasedResource, timeout_s: float) -> None:
    """Once the peer has closed, pyvisa-py would spin at full CPU and then report a timeout."""
    connection = _socket_of(resource)
    if connection is None or getattr(_backend_session(resource), "_pending_buffer", True):
        return
    if not select.select([connection], [], [], timeout_s)[0]:
        raise TimeoutError("no reply in time")
    if not connection.recv(1, socket.MSG_PEEK):
        raise ConnectionResetError("it closed the connection")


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
