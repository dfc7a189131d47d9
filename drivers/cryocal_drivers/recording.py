"""Record what passes through a port, take out whatever identifies the instrument, and play it back."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import NotRequired, TypedDict

from cryocal_drivers.line import Port

_NO_SERIAL = "12345678"  # digits, since it may be read as a number
_HIDDEN = "hidden"
_SHORTEST_SECRET = 4
"""A shorter text is replaced only where it was found, since it could be part of any number."""

_SERIALS = (
    (r"\*IDN\?", r"(?m)^[^,\n]*,[^,\n]*, *(?P<secret>[^,\r\n]+)"),
    (r"\*IDN\?", r"(?m)^IDN:[^:\n]*:[^:\n]*:(?P<secret>[^:\r\n]+)"),
    (r"SN\?|serial", r"(?m)(?P<secret>\w+)(?::[0-9A-F]{2})?[ \r]*$"),
    (r"^W:2:E:;", r"(?P<secret>[^;]+)"),
)
"""Patterns for a question, and for the serial number in its reply."""
_PRIVATE_FIELD = (
    r'(?i)"\w*(?:serial|key|token|host|addr|label|addinfo|user|mac|ip|sn)(?:_\w+)?" *: *"?(?P<secret>(?<=")[^"]+|\d+)'
)
_NETWORK_ADDRESS = r"(?<![\w.-])\d{1,3}(\.\d{1,3}){3}(?![\w.-])|\b[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}\b"


class Exchange(TypedDict):
    """One message to an instrument and all that was read after it, with a character for each byte."""

    sent: str
    reply: str
    error: NotRequired[str]
    """The kind of error that ended it. Its text is left out, since that may hold an address."""


class RecordingPort:
    def __init__(self, port: Port, exchanges: list[Exchange]) -> None:
        self._port = port
        self._exchanges = exchanges

    def write(self, data: bytes) -> None:
        self._exchanges.append({"sent": data.decode("latin-1"), "reply": ""})
        with self._noting_errors():
            self._port.write(data)

    def read_line(self, timeout_s: float) -> bytes:
        with self._noting_errors():
            return self._noted(self._port.read_line(timeout_s))

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        with self._noting_errors():
            return self._noted(self._port.read_exactly(count, timeout_s))

    def discard(self) -> None:
        self._port.discard()

    def abort(self) -> None:
        self._port.abort()

    def close(self) -> None:
        self._port.close()

    def _noted(self, data: bytes) -> bytes:
        self._exchanges[-1]["reply"] += data.decode("latin-1")
        return data

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._exchanges[-1]["error"] = type(error).__name__
            raise


class ReplayingPort:
    """Answers each message as it was answered in a recording, so that a mended driver can be tried on old replies.

    The order of different messages does not matter. One that is sent more often than recorded gets its last reply.
    """

    def __init__(self, exchanges: Iterable[Exchange]) -> None:
        self._answers: dict[str, list[Exchange]] = {}
        for exchange in exchanges:
            self._answers.setdefault(exchange["sent"], []).append(exchange)
        self._pending = b""
        self._error = "no reply in time"

    def write(self, data: bytes) -> None:
        if not (answers := self._answers.get(data.decode("latin-1"))):
            raise OSError("the recording does not hold this message")
        exchange = answers.pop(0) if len(answers) > 1 else answers[0]
        self._pending += exchange["reply"].encode("latin-1")
        self._error = exchange.get("error", "no reply in time")

    def read_line(self, timeout_s: float) -> bytes:
        return self.read_exactly(self._pending.find(b"\n") + 1 or len(self._pending) or 1, timeout_s)

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        if len(self._pending) < count:
            raise TimeoutError(self._error)
        data, self._pending = self._pending[:count], self._pending[count:]
        return data

    def discard(self) -> None:
        self._pending = b""

    def abort(self) -> None:
        """Do nothing, since every message is delivered at once."""

    def close(self) -> None:
        self.discard()


def anonymous(exchanges: Iterable[Exchange], secrets: Iterable[str]) -> list[Exchange]:
    """Return the exchanges without serial numbers, network addresses, private JSON fields and these `secrets`."""
    replacements = dict.fromkeys(secrets, _HIDDEN)

    def hide(match: re.Match[str]) -> str:
        stand_in = _NO_SERIAL if match["secret"].isdecimal() or match.re.pattern != _PRIVATE_FIELD else _HIDDEN
        replacements[match["secret"].strip()] = stand_in
        start, end = (index - match.start() for index in match.span("secret"))
        return match[0][:start] + stand_in + match[0][end:]

    cleaned = [exchange.copy() for exchange in exchanges]
    for exchange in cleaned:
        patterns = [reply for question, reply in _SERIALS if re.search(question, exchange["sent"], re.IGNORECASE)]
        for pattern in (*patterns, _PRIVATE_FIELD):
            exchange["reply"] = re.sub(pattern, hide, exchange["reply"])
    # A reply that came late stands after another question, so what was found is now replaced everywhere.
    known = sorted((secret for secret in replacements if len(secret) >= _SHORTEST_SECRET), key=len, reverse=True)
    for exchange in cleaned:
        for secret in known:
            exchange["reply"] = re.sub(rf"(?<![\w.]){re.escape(secret)}(?!\w)", replacements[secret], exchange["reply"])
        if "*IDN?" not in exchange["sent"]:  # a firmware version can look like an address
            exchange["reply"] = re.sub(_NETWORK_ADDRESS, _HIDDEN, exchange["reply"])
    return cleaned
