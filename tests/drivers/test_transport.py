"""Real pyvisa-py and pyserial connections to a server on loopback."""

import contextlib
import itertools
import socketserver
import threading

import numpy as np
import pytest
import pyvisa

from cryocal_drivers.errors import LinkError
from cryocal_drivers.transport import LineSettings, open_link

VISA, SERIAL, VISA_SERIAL = "TCPIP0::127.0.0.1::{}::SOCKET", "socket://127.0.0.1:{}", "ASRLsocket://127.0.0.1:{}::INSTR"


@contextlib.contextmanager
def link_to(answer, address):
    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            with contextlib.suppress(OSError):
                for line in self.rfile:
                    answer(line.strip(), self.wfile.write)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        link = open_link(
            "vna", address.format(server.server_address[1]), LineSettings(), lambda: pyvisa.ResourceManager("@py")
        )
        try:
            yield link
        finally:
            link.close()
            server.shutdown()


@pytest.mark.parametrize("address", [VISA, SERIAL, VISA_SERIAL])
def test_a_block_in_uneven_packets_with_line_feeds_inside(address):
    rng = np.random.default_rng(0)
    data = rng.choice(np.frombuffer(b"\n\r#a\0", np.uint8), 8000).tobytes()
    reply = b"#48000" + data + b"\n"

    def answer(line, write):
        cuts = [0, 1, 3, *sorted(rng.integers(4, len(reply), 30)), len(reply)]
        for packet in [reply[a:b] for a, b in itertools.pairwise(cuts)] if line == b"DATA?" else [b"next\n"]:
            write(packet)

    with link_to(answer, address) as link:
        assert link.query_block("DATA?") == data
        assert link.query("AGAIN?") == "next"


@pytest.mark.parametrize("address", [VISA, SERIAL])
def test_a_late_reply_is_never_taken_for_the_next(address):
    timed_out, sent = threading.Event(), threading.Event()

    def answer(line, write):
        if line == b"SLOW?":
            timed_out.wait(10)
        write(line + b"\n")
        sent.set()

    with link_to(answer, address) as link:
        with pytest.raises(LinkError, match=r"vna at .*SLOW"):
            link.query("SLOW?", timeout_s=0.05)
        timed_out.set()
        assert sent.wait(10)
        assert link.query("NEXT?") == "NEXT?"


def test_a_missing_serial_port_is_named(tmp_path):
    link = open_link("perturber", str(tmp_path / "ttyUSB9"), LineSettings(), pyvisa.ResourceManager)
    with pytest.raises(LinkError, match=r"perturber at .*ttyUSB9"):
        link.query("1VE")
