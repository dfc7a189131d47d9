"""Real pyvisa-py and pyserial connections to a server on loopback."""

import contextlib
import itertools
import os
import socketserver
import threading

import numpy as np
import pytest
import pyvisa

from cryocal_drivers import lakeshore, numato, smc100, zaber
from cryocal_drivers.errors import LinkError
from cryocal_drivers.ports import SerialPort
from cryocal_drivers.transport import LineSettings, Link, open_link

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
        with contextlib.suppress(ConnectionError):  # the link is reset as soon as it times out
            write(line + b"\n")
        sent.set()

    with link_to(answer, address) as link:
        with pytest.raises(LinkError, match=r"vna at .*SLOW"):
            link.query("SLOW?", timeout_s=0.05)
        timed_out.set()
        assert sent.wait(10)
        assert link.query("NEXT?") == "NEXT?"


def test_a_peer_that_closes_is_noticed_at_once_and_the_link_reopens():
    def answer(line, write):
        if line == b"BYE?":
            raise OSError
        write(line + b"\n")

    with link_to(answer, VISA) as link:
        with pytest.raises(LinkError, match="closed the connection"):
            link.query("BYE?", timeout_s=600)
        assert link.query("NEXT?") == "NEXT?"


@pytest.mark.parametrize("address", [VISA, SERIAL])
def test_a_reply_that_never_ends_meets_a_deadline(address):
    def answer(line, write):
        while True:
            write(b"babble " * 100)

    with link_to(answer, address) as link, pytest.raises(LinkError):
        link.query("SAY?", timeout_s=0.1)


@pytest.mark.parametrize("length", [255, 256, 257, 511, 3000])
def test_a_long_line(length):
    with link_to(lambda line, write: write(b"x" * int(line) + b"\n"), VISA) as link:
        assert [len(link.query(str(each))) for each in (length, 3)] == [length, 3]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("spelling", ["{}", "ASRL{}::INSTR"])
@pytest.mark.parametrize("line", [smc100.LINE, zaber.LINE, numato.LINE], ids=["smc100", "zaber", "numato"])
def test_a_serial_port_by_name_gets_its_line_settings(line, spelling):
    import termios

    ours, theirs = os.openpty()
    link = open_link("perturber", spelling.format(os.ttyname(theirs)), line, lambda: pyvisa.ResourceManager("@py"))
    try:
        link.write("ASK")
        assert os.read(ours, 100) == b"ASK" + line.termination.encode()
        os.write(ours, b"an answer\r\n")
        assert link.query("AGAIN") == "an answer"
        inputs, _, control, _, speed, *_ = termios.tcgetattr(theirs)
        assert (speed, bool(inputs & termios.IXON)) == (getattr(termios, f"B{line.baud}"), line.xon_xoff)
        assert control & (termios.CSIZE | termios.PARENB | termios.CSTOPB) == termios.CS8
    finally:
        link.close()
        os.close(ours)
        os.close(theirs)


def test_seven_bits_with_odd_parity_reach_pyserial():
    port = SerialPort("loop://", lakeshore.LINE)
    assert Link("thermometer", port).query("ECHO") == "ECHO"
    assert [port._serial.get_settings()[key] for key in ("baudrate", "bytesize", "parity")] == [57600, 7, "O"]
    port.close()


def test_a_missing_serial_port_is_named(tmp_path):
    link = open_link("perturber", str(tmp_path / "ttyUSB9"), LineSettings(), pyvisa.ResourceManager)
    with pytest.raises(LinkError, match=r"perturber at .*ttyUSB9"):
        link.query("1VE")
