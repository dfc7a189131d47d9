"""What SCPI instruments have in common: an identity, an error queue, numbers in replies."""

import math
import re
import time
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers.errors import InstrumentError, LinkError, SettingError
from cryocal_drivers.transport import Link

_UNKNOWN_COMMAND = -113
_QUERY_INTERRUPTED = -410
_LONGEST_QUEUE = 200
_TRIES_TO_AGREE = 4
_TEXT_S_PER_NUMBER = 4e-4  # 20 characters at a speed well below that of GPIB


def unexpected(link: Link, command: str, reply: str) -> LinkError:
    """Return the error for a reply of the wrong form, and make the link drop its pending input."""
    link.distrust()
    return LinkError(f"{link.name} answered {command[:80]!r} with {reply[:80]!r}, which makes no sense.")


def identify(link: Link, model_pattern: str, expected: str, *, rest_s: float = 0.0) -> str:
    """Return `*IDN?` if its model fits. The maker is ignored: it changed with the company's name."""
    identity = sure_identity(link, lambda: link.query("*IDN?"), rest_s=rest_s)
    fields = [field.strip() for field in identity.split(",")]
    if len(fields) < 2 or not re.fullmatch(model_pattern, fields[1]):
        link.distrust()  # it may be a reply that an earlier program left unread
        raise InstrumentError(f"{link.name} is {identity!r}, not {expected}. Check the address.")
    link.recognise("*IDN?", identity, rest_s=rest_s)
    return identity


def sure_identity(link: Link, ask: Callable[[], str], *, rest_s: float = 0.0) -> str:
    """Ask until two replies in a row agree. With a garbled identity, the link would later refuse the instrument."""
    replies = [ask()]
    for _ in range(_TRIES_TO_AGREE):
        if rest_s:
            time.sleep(rest_s)
        replies.append(ask())
        if replies[-1] == replies[-2]:
            if len(replies) > 2:
                link.distrust()  # the first may have been an old reply, and then one more is to come
            return replies[-1]
    link.distrust()
    raise LinkError(
        f"{link.name} gave another identity each time, last {replies[-1][:80]!r}. Check the address and the cable."
    )


def joined(commands: Iterable[str]) -> str:
    """Join commands into one message, each starting from the root of the command tree."""
    return ";".join(command if command.startswith("*") else f":{command}" for command in commands).removeprefix(":")


def number(link: Link, command: str) -> float:
    return as_number(link, command, link.query(command))


def sure_number(link: Link, command: str, tolerance: float = 0.0) -> float:
    """Ask until two replies in a row agree. It is for a number to act on, since a reply has no checksum."""
    value = number(link, command)
    for _ in range(_TRIES_TO_AGREE):
        last, value = value, number(link, command)
        if abs(value - last) <= tolerance:
            break
    return value


def as_number(link: Link, command: str, reply: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise unexpected(link, command, reply)
    return value


def floats(link: Link, command: str, count: int) -> NDArray[np.float64]:
    """Ask for a block of `count` little-endian 64-bit numbers."""
    block = link.query_block(command)
    if len(block) != 8 * count:
        link.distrust()  # it may be a second copy of the block before
        raise SettingError(f"{link.name} sent {len(block)} bytes for {command!r}, not {8 * count}.")
    return np.frombuffer(block, "<f8").astype(np.float64)


def text_floats(link: Link, command: str, count: int) -> NDArray[np.float64]:
    """Ask for `count` numbers as text, separated by commas."""
    reply = link.query(command, link.timeout_s + count * _TEXT_S_PER_NUMBER)
    try:
        values = np.array(reply.split(","), np.float64)
    except ValueError:
        raise unexpected(link, command, reply) from None
    if len(values) != count:
        link.distrust()  # it may be a reply to something else
        raise SettingError(f"{link.name} sent {len(values)} numbers for {command!r}, not {count}.")
    return values


def with_nan(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Replace SCPI's 9.9e37 and 9.91e37, which stand for infinity and "not a number", before any arithmetic."""
    return np.where(np.abs(values) < 9e37, values, complex(np.nan, np.nan))


def send(link: Link, command: str, *, may_be_unknown: bool = False) -> bool:
    """Send a command and raise what the error queue says of it. Returns whether the instrument knew it."""
    link.write(command)
    return check_errors(link, command, may_be_unknown=may_be_unknown)


def send_confirmed(link: Link, command: str) -> None:
    """Send a command that has no readback in one message with `SYST:ERR?`, so that it cannot be lost unnoticed.

    An instrument may drop the rest of a message after a command that it does not know. That gives a timeout.
    """
    _read_errors(link, joined([command, "SYST:ERR?"]), command, may_be_unknown=False)


def check_errors(link: Link, after: str, *, may_be_unknown: bool = False) -> bool:
    """Empty the error queue, and raise what it held. Returns whether the instrument knew the last command."""
    return _read_errors(link, "SYST:ERR?", after, may_be_unknown=may_be_unknown)


def _read_errors(link: Link, first_message: str, after: str, *, may_be_unknown: bool) -> bool:
    errors, known = [], True
    for index in range(_LONGEST_QUEUE):
        reply = link.query(first_message if index == 0 else "SYST:ERR?", polling=True)
        match = re.match(r"([+-]?\d+),", reply)
        if match is None or (int(match[1]) != 0 and "no error" in reply.lower()):
            raise unexpected(link, "SYST:ERR?", reply)
        code = int(match[1])
        if code == 0:
            break
        if code == _QUERY_INTERRUPTED:  # how GPIB and VXI-11 show a surplus reply: the instrument is not at fault
            link.distrust()
            raise LinkError(
                f"The link to {link.name} held a reply that was not read, before {after!r}. "
                "Check that no other program is using the instrument."
            )
        if may_be_unknown and code == _UNKNOWN_COMMAND:
            known = False
        else:
            errors.append(reply)
    if errors:
        raise InstrumentError(f"{link.name} reports {'; '.join(errors[:5])} after {after!r}.")
    return known
