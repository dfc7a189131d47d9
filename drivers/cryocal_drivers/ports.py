"""Bytes to and from one instrument, over pyvisa or pyserial."""

import contextlib
import select
import socket
import time
from collections.abc import Callable

import pyvisa
import serial
from pyvisa.constants import ControlFlow, Parity, StatusCode, StopBits
from pyvisa.resources import MessageBasedResource, SerialInstrument

from cryocal_drivers import tcp
from cryocal_drivers.line import REPLY_TIMEOUT_S, LineSettings, NoVisaLibrary

_CHUNK_BYTES = 1 << 20
_LINE_CHUNK_BYTES = 256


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
            _prepare(_interface_of(resource))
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
            return _read_all(resource, count, timeout_s)
        finally:
            resource.read_termination = "\n"

    def discard(self) -> None:
        # clear() misses late replies, and in pyvisa-py never returns once the peer has closed.
        self.abort()

    def abort(self) -> None:
        interface = None if self._resource is None else _interface_of(self._resource)
        for connection in tcp.connections_of(interface):
            connection.close()
        if hasattr(interface, "destroy_link"):
            # VXI-11 would send this on the closed connection. An instrument frees the link when it is reset.
            vars(interface)["destroy_link"] = lambda link: 0
        self.close()

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            _allow_delivery(_interface_of(resource))
            with contextlib.suppress(pyvisa.Error, OSError):
                resource.close()


def _read_all(resource: MessageBasedResource, count: int, timeout_s: float) -> bytes:
    """Read `count` bytes or raise. Over HiSLIP, pyvisa's own loop never ends if the message is too short."""
    data, deadline_s = bytearray(), time.monotonic() + timeout_s
    with resource.ignore_warning(StatusCode.success_device_not_present, StatusCode.success_max_count_read):
        while len(data) < count:
            chunk, _ = resource.visalib.read(resource.session, min(count - len(data), _CHUNK_BYTES))
            data += chunk
            if len(data) < count and (not chunk or time.monotonic() > deadline_s):
                raise TimeoutError(f"only {len(data)} of {count} bytes arrived")
    return bytes(data)


def _prepare(interface: object) -> None:
    for connection in tcp.connections_of(interface):
        tcp.send_at_once(connection)
        tcp.reset_on_close(connection, reset=True)  # from the start, since the process may be killed


def _allow_delivery(interface: object) -> None:
    """Let the last command of an orderly conversation arrive. It may be a stop that has no reply."""
    for connection in tcp.connections_of(interface):
        tcp.reset_on_close(connection, reset=False)


def _backend_session(resource: MessageBasedResource) -> object:
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def _interface_of(resource: MessageBasedResource) -> object:
    """Return the socket or protocol client that pyvisa-py uses. It is None under another VISA library."""
    return getattr(_backend_session(resource), "interface", None)


def _await_reply(resource: MessageBasedResource, timeout_s: float) -> None:
    """Wait for input on a raw socket. If the peer has closed, pyvisa-py would spin and then report a timeout."""
    connection = _interface_of(resource)
    if not isinstance(connection, socket.socket) or getattr(_backend_session(resource), "_pending_buffer", True):
        return
    if not select.select([connection], [], [], timeout_s)[0]:
        raise TimeoutError("no reply in time")
    if not connection.recv(1, socket.MSG_PEEK):
        raise ConnectionResetError("it closed the connection")


class SerialPort:
    """A serial port, opened by a name such as COM3 or /dev/ttyUSB0, or by a pyserial URL."""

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
            _prepare(self._serial)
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
        if tcp.connections_of(self._serial):
            self.abort()
        # Reopening restarts an Arduino, so a local port that still works is drained instead.
        try:
            self._open(self._QUIET_S).read(_CHUNK_BYTES)
        except OSError:
            self.abort()
            self.close()

    def abort(self) -> None:
        if self._serial is None:
            return
        if connections := tcp.connections_of(self._serial):
            for connection in connections:
                connection.close()
            self._serial.is_open = False  # pyserial's own close() sleeps for 0.3 s, and a coil may be on
            self._serial = None
        else:
            with contextlib.suppress(Exception):  # termios.error, from an unplugged adapter, is no OSError
                self._serial.reset_output_buffer()  # flow control may be holding a command back

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            _allow_delivery(port)
            with contextlib.suppress(OSError):
                port.close()
