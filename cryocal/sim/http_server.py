"""A simulated instrument that speaks HTTP, on a loopback port."""

import socketserver
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs

from cryocal.sim.simulator import Simulator


def http_server(simulator: Simulator, role: str) -> socketserver.ThreadingTCPServer:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
            key = getattr(simulator.instruments[role], "key", None)
            if key is not None and parse_qs(query).get("key") != [key]:
                self.send_error(401)
                return
            try:
                reply = simulator.exchange(role, f"{self.command} {path} ".encode() + body)
            except ConnectionError:
                return
            if reply:  # a reply that a fault has lost ends the connection
                status, _, text = reply.partition(b"\n")[0].partition(b" ")
                self.send_response(int(status))
                self.send_header("Content-Length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

        do_POST = do_GET

        def log_message(self, format: str, *arguments: object) -> None:
            """Print nothing, since a request may hold a key."""

    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
    server.daemon_threads = True
    return server
