"""A port that expects an exact conversation, and fails on anything missing, extra or left unread."""

import contextlib

import pytest

from cryocal_drivers.transport import Link

SILENCE = b""
NO_ERROR = ("SYST:ERR?", '+0,"No error"')


def checked(*commands):
    """SCPI commands, each followed by a look at the error queue."""
    return [exchange for command in commands for exchange in (command, NO_ERROR)]


class _Port:
    def __init__(self, exchanges, sent_end, reply_end):
        self.exchanges = [(each, SILENCE) if isinstance(each, str) else each for each in exchanges]
        self.sent_end, self.reply_end = sent_end, reply_end
        self.pending = b""

    def write(self, data):
        # pytest.fail, unlike an assertion, is not an Exception that the link would take for a link fault.
        if self.pending or not self.exchanges:
            pytest.fail(f"sent {data!r} with {self.pending!r} unread and {len(self.exchanges)} exchanges to go")
        command, reply = self.exchanges.pop(0)
        if data != (command + self.sent_end).encode():
            pytest.fail(f"sent {data!r} in place of {command!r}")
        self.pending = reply if isinstance(reply, bytes) else (reply + self.reply_end).encode()

    def read_line(self, timeout_s):
        return self.read_exactly(self.pending.find(b"\n") + 1 or len(self.pending) + 1, timeout_s)

    def read_exactly(self, count, timeout_s):
        data, self.pending = self.pending[:count], self.pending[count:]
        if len(data) < count:
            raise TimeoutError("no reply in time")
        return data

    def abort(self):
        pass

    def discard(self):
        self.pending = b""


@contextlib.contextmanager
def transcript(line, exchanges, *, sent_end="\n", reply_end="\n"):
    """Each exchange is a command, or a command and its reply."""
    port = _Port(exchanges, sent_end, reply_end)
    yield Link("instrument", port, line.termination)
    assert (port.exchanges, port.pending) == ([], b"")
