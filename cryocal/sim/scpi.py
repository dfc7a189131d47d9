"""SCPI as an instrument reads it: long and short forms, optional nodes, chains, an error queue."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

_QUEUE_LENGTH = 100
_ERROR_TEXTS = {
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -158: "String data not allowed",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    101: "Specified window number not found",
    103: "CALC measurement selection set to none",
    104: "Duplicate measurement name",
    106: "Requested measurement not found",
    110: "Duplicate trace number",
}
_SUFFIXES = {
    **dict.fromkeys(("", "HZ", "DBM", "DB", "S", "V"), 1.0),
    **{"KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "MS": 1e-3, "US": 1e-6, "NS": 1e-9, "PS": 1e-12},
}


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


@dataclass(frozen=True)
class Call:
    """One command's header numbers (1 where left out) and arguments."""

    numbers: list[int]
    arguments: list[str]

    def argument(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109)
        return self.arguments[index]

    def text(self, index: int = 0) -> str:
        return self.argument(index).strip("'\"")

    def number(self, low: float = -math.inf, high: float = math.inf, *, clip: bool = False) -> float:
        word = self.argument().upper()
        match = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", word)
        if match and match[2] in _SUFFIXES:
            value = float(match[1]) * _SUFFIXES[match[2]]
        else:
            value = low if self.keyword("MINimum", "MAXimum") == "MIN" else high
        if not math.isfinite(value) or not (clip or low <= value <= high):
            raise ScpiError(-222)
        return min(max(value, low), high)

    def limit_or(self, value: float, low: float, high: float) -> float:
        """Return `value`, or a limit if the query asks for MIN or MAX."""
        if not self.arguments:
            return value
        return low if self.keyword("MINimum", "MAXimum") == "MIN" else high

    def flag(self) -> bool:
        return self.keyword("ON", "1", "OFF", "0") in ("ON", "1")

    def keyword(self, *choices: str) -> str:
        """Return the short form of the choice that was sent."""
        for choice in choices:
            if self.argument().upper() in (choice.upper(), short(choice)):
                return short(choice)
        raise ScpiError(-224)


Handler = Callable[[Call], str | bytes | None]


def short(mnemonic: str) -> str:
    return "".join(letter for letter in mnemonic if not letter.islower())


@functools.cache
def _compile(header: str) -> re.Pattern[str]:
    """Compile a header as manuals write it, such as `SENSe#:BANDwidth|BWIDth[:RESolution]?`. `#` is a number."""

    def node(match: re.Match[str]) -> str:
        forms = {form for name in match[0].split("|") for form in (name.upper(), short(name))}
        return f"(?:{'|'.join(sorted(forms))})"

    pattern = header.replace("?", r"\?").replace("*", r"\*").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub(r"[A-Za-z|]+", node, pattern).replace("#", r"(\d*)"))


@functools.lru_cache(maxsize=1024)
def _split(text: str, separator: str) -> tuple[str, ...]:
    """Split outside quotes and brackets."""
    parts = re.findall(rf"""(?:"[^"]*"|'[^']*'|\([^)]*\)|[^{separator}])+""", text)
    return tuple(part.strip() for part in parts if part.strip())


def _described(code: int) -> str:
    return f'{code:+d},"{_ERROR_TEXTS.get(code, "No error")}"'


class ScpiInstrument:
    def __init__(self, identity: str) -> None:
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._errors: list[int] = []
        self._find = functools.lru_cache(maxsize=512)(self._search)
        self.on("*IDN?", lambda call: identity)
        self.on("*CLS", lambda call: self.clear_status())
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def on(self, header: str, handler: Handler) -> None:
        self._handlers.append((_compile(header), handler))

    def advance(self) -> None:
        """Catch up with the clock."""

    def clear_status(self) -> None:
        self._errors.clear()

    def refused(self, command: str, error: str) -> None:
        """Take note of a refused command. A subclass may record it."""

    def reply_abandoned(self) -> None:
        self._queue(-410)

    def handle(self, message: str) -> bytes:
        replies, branch = [], ""
        for command in _split(message, ";"):
            header, *rest = command.upper().split(None, 1)
            arguments = [*_split(command.split(None, 1)[1], ",")] if rest else []
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            try:
                reply = self._execute(header, arguments)
            except ScpiError as error:  # a rejected query sends no reply
                self._queue(error.code)
                self.refused(command, _described(error.code))
                break
            self.advance()
            if reply is not None:
                replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        handler, numbers = self._find(header)
        return handler(Call(numbers, arguments))

    def _search(self, header: str) -> tuple[Handler, list[int]]:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                return handler, [int(number or 1) for number in match.groups()]
        raise ScpiError(-113)

    def _queue(self, code: int) -> None:
        self._errors[_QUEUE_LENGTH - 1 :] = [code if len(self._errors) < _QUEUE_LENGTH else -350]

    def _next_error(self, call: Call) -> str:
        return _described(self._errors.pop(0) if self._errors else 0)
