"""Raw sockets, VXI-11 and HiSLIP, through the real pyvisa-py and pyserial, to small servers on loopback."""

import contextlib
import socket
import struct
import subprocess
import sys
import threading

import pytest
import pyvisa

from cryocal_drivers.errors import LinkError
from cryocal_drivers.transport import LineSettings, open_link

ADDRESSES = {
    "socket": "TCPIP0::127.0.0.1::{}::SOCKET",
    "serial": "socket://127.0.0.1:{}",
    "hislip": "TCPIP0::127.0.0.1::hislip0,{}::INSTR",
    "vxi11": "TCPIP0::127.0.0.1,{}::inst0::INSTR",
}
# Far more than the server's receive window, so that the end of it stays on our side, as in an outage.
HELD_BACK = "VOLT" + " " * 30_000 + "0.55"


class Instrument:
    """Answers from `replies`. After `STALL?` it reads nothing until `resume` is set."""

    def __init__(self, protocol, replies=None):
        self.replies = {b"STALL?": b"1\n", b"*IDN?": b"me\n"} | (replies or {})
        self.heard, self.resume, self.stall_over = [], threading.Event(), threading.Event()
        self._serve = {"hislip": self._hislip, "vxi11": self._vxi11}.get(protocol, self._lines)
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        self._listener.bind(("127.0.0.1", 0))
        self._listener.listen()
        self.address = ADDRESSES[protocol].format(self._listener.getsockname()[1])
        threading.Thread(target=self._accept, daemon=True).start()

    @contextlib.contextmanager
    def link(self):
        link = open_link("supply", self.address, LineSettings(), lambda: pyvisa.ResourceManager("@py"), 0.2)
        with self._listener, contextlib.closing(link):
            yield link

    def heard_after_the_stall(self):
        self.resume.set()
        for _ in range(1000):
            if self.stall_over.wait(0.02) or len(self.heard) > 1:
                break
        else:
            pytest.fail("the connection was neither used nor closed")
        return [message[:5] for message in self.heard]

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._connection, args=self._listener.accept()[:1], daemon=True).start()

    def _connection(self, connection):
        stalled = False

        def send(data, stall=False):
            nonlocal stalled
            connection.sendall(data)
            if stall:
                stalled = self.resume.wait(20)

        with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError, struct.error):
            self._serve(stream, send)
        if stalled:
            self.stall_over.set()

    def _answer(self, message):
        if not message.endswith(b"\n"):
            raise ConnectionError
        self.heard.append(message.strip().decode())
        return self.replies.get(message.strip(), b"")

    def _lines(self, stream, send):
        for message in stream:
            send(self._answer(message), b"STALL" in message)

    def _hislip(self, stream, send):
        def packet(kind, parameter=0, payload=b""):
            return struct.pack("!2sBBIQ", b"HS", kind, 0, parameter, len(payload)) + payload

        while True:
            _, kind, _, parameter, length = struct.unpack("!2sBBIQ", stream.read(16))
            payload = stream.read(length)
            if kind != 7:  # the three steps of opening; 7 is the end of a message
                send(packet(kind + 1, payload=payload if kind == 15 else b""))
            elif reply := self._answer(payload):
                send(packet(7, parameter, reply), b"STALL" in payload)

    def _vxi11(self, stream, send):
        pending = b""
        while True:
            call = stream.read(struct.unpack("!I", stream.read(4))[0] & 0x7FFFFFFF)
            (number, procedure), arguments, result = struct.unpack_from("!I16xI", call), call[40:], bytes(4)
            if procedure == 10:  # create_link
                result = struct.pack("!4I", 0, 1, 0, 1 << 20)
            elif procedure == 11:  # device_write
                (length,) = struct.unpack_from("!I", arguments, 16)
                pending, result = self._answer(arguments[20 : 20 + length]), struct.pack("!2I", 0, length)
            elif procedure == 12:  # device_read; error 15 is a timeout, and reason 4 the end of the message
                (count,) = struct.unpack_from("!I", arguments, 4)
                data, pending = pending[:count], pending[count:]
                result = struct.pack("!3I", 0 if data else 15, 1 if pending else 4, len(data))
                result += data + bytes(-len(data) % 4)
            reply = struct.pack("!6I", number, 1, 0, 0, 0, 0) + result
            send(struct.pack("!I", 0x80000000 | len(reply)) + reply, procedure == 12 and self.heard[-1] == "STALL?")


def lose_a_command(link):
    link.query("STALL?")
    link.query(HELD_BACK)


@pytest.mark.parametrize("protocol", ["socket", "serial", "hislip", pytest.param("vxi11", marks=pytest.mark.slow)])
def test_a_command_that_timed_out_never_arrives_later(protocol, monkeypatch):
    monkeypatch.setattr("cryocal_drivers.ports.REPLY_TIMEOUT_S", 0.5)
    instrument = Instrument(protocol)
    with instrument.link() as link:
        with pytest.raises(LinkError):
            lose_a_command(link)
        assert instrument.heard_after_the_stall() == ["STALL"]  # even before the link is used again
        assert link.query("*IDN?") == "me"


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["socket", "serial", "hislip"])
def test_a_command_does_not_outlive_a_process_that_dies(protocol):
    instrument = Instrument(protocol)
    program = f"""
import os, pyvisa
from cryocal_drivers.transport import LineSettings, open_link
link = open_link("supply", {instrument.address!r}, LineSettings(), lambda: pyvisa.ResourceManager("@py"))
link.query("STALL?")
link.write("VOLT" + " " * 30_000 + "0.55")
os._exit(0)
"""
    with instrument.link():
        subprocess.run([sys.executable, "-c", program], check=True)
        assert instrument.heard_after_the_stall() == ["STALL"]


@pytest.mark.parametrize("protocol", ["socket", "serial", "hislip"])
def test_the_last_command_before_an_orderly_close_arrives(protocol):
    instrument = Instrument(protocol)
    with instrument.link() as link:
        link.query("STALL?")
        link.write(HELD_BACK)
    assert instrument.heard_after_the_stall() == ["STALL", "VOLT "]


@pytest.mark.parametrize("protocol", ADDRESSES)
def test_a_block_arrives_whole_and_a_short_one_is_an_error(protocol):
    data = b"a\n" * 2000
    with Instrument(protocol, {b"WHOLE?": b"#44000" + data + b"\n", b"SHORT?": b"#44000abc\n"}).link() as link:
        assert link.query_block("WHOLE?") == data
        with pytest.raises(LinkError, match="SHORT"):
            link.query_block("SHORT?")
        assert link.query("*IDN?") == "me"
