"""The TCP connections under pyvisa-py and pyserial, for the two settings that neither library offers."""

import contextlib
import socket
import struct
import sys

# Where a connection is kept by pyvisa-py (VXI-11, HiSLIP twice) and by pyserial (socket://, rfc2217://).
_ATTRIBUTES = ("sock", "_sync", "_async", "_socket")
_LINGER_FORMAT = "HH" if sys.platform == "win32" else "ii"


def connections_of(interface: object) -> list[socket.socket]:
    """Find the sockets of a pyvisa-py interface or a pyserial port. Other buses and VISA libraries have none."""
    candidates = [interface, *(getattr(interface, name, None) for name in _ATTRIBUTES)]
    return [each for each in candidates if isinstance(each, socket.socket)]


def send_at_once(connection: socket.socket) -> None:
    """Save the 40 ms that TCP adds to a write followed by a query."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def reset_on_close(connection: socket.socket, *, reset: bool) -> None:
    """Choose whether closing the connection, or the death of this process, drops what has not been delivered.

    After an ordinary close the operating system goes on resending for minutes. An old `VOLT` could then reach the
    supply in the middle of a new ramp.
    """
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack(_LINGER_FORMAT, reset, 0))
