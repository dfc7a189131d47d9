"""What SCPI instruments have in common: an identity, an error queue, numbers in replies."""

import math
import re

from cryocal_drivers.errors import InstrumentError, LinkError
from cryocal_drivers.transport import Link

_UNKNOWN_COMMAND = -113
_QUERY_INTERRUPTED = -410
_LONGEST_QUEUE = 200


def unexpected(link: Link, command: str, reply: str) -> LinkError:
    link.distrust()
    return LinkError(f"{link.name} answered {command!r} with {reply[:80]!r}, which makes no sense.")


def identify(link: Link, model_pattern: str, expected: str, *, rest_s: float = 0.0) -> str:
    """Return `*IDN?` if its model fits. The maker is ignored: it changed with the company's name."""
    identity = link.query("*IDN?")
    fields = [field.strip() for field in identity.split(",")]
    if len(fields) < 2 or not re.fullmatch(model_pattern, fields[1]):
        link.distrust()  # it may be a reply that an earlier program left unread
        raise InstrumentError(f"{link.name} is {identity!r}, not {expected}. Check the address.")
    link.recognise("*IDN?", identity, rest_s=rest_s)
    return identity


def number(link: Link, command: str) -> float:
    reply = link.query(command)
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise unexpected(link, command, reply)
    return value


def send(link: Link, command: str, *, may_be_unknown: bool = False) -> bool:
    """Send a command and raise what the error queue says of it. Returns whether the instrument knew it."""
    link.write(command)
    return check_errors(link, command, may_be_unknown=may_be_unknown)


def check_errors(link: Link, after: str, *, may_be_unknown: bool = False) -> bool:
    errors, known = [], True
    for _ in range(_LONGEST_QUEUE):
        reply = link.query("SYST:ERR?", polling=True)
        match = re.match(r"([+-]?\d+),", reply)
        if match is None:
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
