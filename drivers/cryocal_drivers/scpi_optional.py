"""Queries and settings that an SCPI network analyser may lack, because of its model, options or firmware.

A refused query gets no reply. So each is sent after `FORM:BORD?` in one message, and no timeout has to pass.
"""

import contextlib
import logging
from collections.abc import Mapping, Sequence

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError, LinkError, SettingError
from cryocal_drivers.transport import Link

log = logging.getLogger(__name__)


def ask(link: Link, query: str) -> str | None:
    """Return the reply, or None if the analyser refuses the query."""
    return ask_all(link, [query]).get(query)


def ask_all(link: Link, queries: Sequence[str]) -> dict[str, str]:
    """Return the reply to each query that the analyser accepts."""
    message = scpi.joined(["FORM:BORD?", *queries])
    reply = link.query(message)
    byte_order, *answers = reply.split(";", len(queries))
    if byte_order not in ("NORM", "SWAP"):
        raise scpi.unexpected(link, message, reply)
    if len(answers) == len(queries) and all(answers):
        return dict(zip(queries, answers, strict=True))
    _ignore_errors(link, message)
    if len(queries) == 1:
        return {}
    return {query: answer for query in queries if (answer := ask(link, query)) is not None}


def number(link: Link, query: str) -> float | None:
    """Return the reply as a number, or None if the analyser refuses the query."""
    return None if (reply := ask(link, query)) is None else scpi.as_number(link, query, reply)


def send(link: Link, command: str) -> None:
    """Send a command, and only log it if the analyser refuses."""
    link.write(command)
    _ignore_errors(link, command)


def enforce(link: Link, wanted: Mapping[str, str]) -> dict[str, str]:
    """Give each header its value, and return the queries and replies that confirm this.

    A setting that is right already is not sent. One that the analyser cannot report is sent without confirmation:
    firmware that lacks a setting cannot have been left with it on.
    """
    replies = ask_all(link, [f"{header}?" for header in wanted])
    for header, value in wanted.items():
        query = f"{header}?"
        if query not in replies:
            send(link, f"{header} {value}")
        elif not _means(replies[query], value):
            log.info("%s had %s set to %s. Setting it to %s.", link.name, header, replies[query], value)
            scpi.send(link, f"{header} {value}")
            replies[query] = link.query(query)
            if not _means(replies[query], value):
                raise SettingError(
                    f"{link.name} keeps {header} at {replies[query]} when asked for {value}. "
                    "Change it at the front panel."
                )
    return replies


def differences(link: Link, wanted: Mapping[str, str]) -> dict[str, str | None]:
    """Return the reply of each header that lacks its wanted value, or None if it is refused. Only asks."""
    replies = ask_all(link, [f"{header}?" for header in wanted])
    found = {header: replies.get(f"{header}?") for header in wanted}
    return {header: reply for header, reply in found.items() if reply is None or not _means(reply, wanted[header])}


def _means(reply: str, value: str) -> bool:
    """Say whether a reply is this value: a switch, a number, or a keyword in its short or long form."""
    if "," in value:
        replies, values = reply.split(","), value.split(",")
        return len(replies) == len(values) and all(map(_means, map(str.strip, replies), values))
    with contextlib.suppress(ValueError):
        return float(reply) == float({"OFF": "0", "ON": "1"}.get(value, value))
    return reply.strip('"').upper().startswith(value)


def _ignore_errors(link: Link, after: str) -> None:
    try:
        scpi.check_errors(link, after)
    except LinkError:
        raise
    except InstrumentError as error:
        log.info("%s Going on without it.", error)
