"""The simulated instruments on loopback sockets."""

import contextlib
import socket
import socketserver
import threading
from collections.abc import Iterator
from typing import BinaryIO

import tomlkit

from cryocal.sim.http_server import http_server
from cryocal.sim.simulator import Simulator

SERVED_HEADER = "# Written by `cryocal sim serve`. Its addresses last as long as that server.\n"

_LONGEST_MESSAGE_BYTES = 31_000  # the PNA's input queue


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, simulator: Simulator, role: str) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self._simulator, self._role = simulator, role

    def finish_request(self, request: socket.socket | tuple[bytes, socket.socket], client_address: object) -> None:
        assert isinstance(request, socket.socket)
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        instrument = self._simulator.instruments[self._role]
        end = getattr(instrument, "terminator", b"\n")
        with contextlib.suppress(ConnectionError), request.makefile("rb") as messages:
            request.sendall(getattr(instrument, "greeting", b""))
            # A command cut off by a dying client has no line end, and is not carried out.
            while (message := _next_message(messages, end)).endswith(end):
                request.sendall(self._simulator.exchange(self._role, message))


def _next_message(stream: BinaryIO, end: bytes) -> bytes:
    if end == b"\n":
        return stream.readline(_LONGEST_MESSAGE_BYTES)
    message = b""
    while not message.endswith(end) and len(message) < _LONGEST_MESSAGE_BYTES and (byte := stream.read(1)):
        message += byte
    return message


@contextlib.contextmanager
def serve(simulator: Simulator) -> Iterator[dict[str, str]]:
    """Serve each instrument on its own port, and yield the addresses by role."""
    with contextlib.ExitStack() as stack:
        addresses = {}
        for role, instrument in simulator.instruments.items():
            is_http = getattr(instrument, "speaks_http", False)
            server = stack.enter_context(http_server(simulator, role) if is_http else _Server(simulator, role))
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(server.shutdown)
            port = server.server_address[1]
            addresses[role] = f"http://127.0.0.1:{port}" if is_http else f"TCPIP0::127.0.0.1::{port}::SOCKET"
        yield addresses


def served_config(text: str, addresses: dict[str, str], speed: float) -> str:
    """Return the configuration with the server's addresses, keeping its comments."""
    document = tomlkit.parse(text.removeprefix(SERVED_HEADER))
    bench = document.setdefault("bench", {})
    bench["visa_library"] = "@py"
    for role, address in addresses.items():
        bench[role]["address"] = address
    document.setdefault("simulator", {})["served_speed"] = speed
    return SERVED_HEADER + tomlkit.dumps(document)
