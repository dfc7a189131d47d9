"""Radiall SP6T latching switches. Closing a way does not release another, and no way can be read."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from cryocal_drivers.protocols import Pulser

_WAYS = range(1, 7)


def move_switch(
    pulser: Pulser,
    channel: int,
    *,
    closed: int | None,
    target: int,
    guard: Callable[[], AbstractContextManager[object]],
) -> None:
    """Break, then make, each inside `guard`. `closed` is the closed way, or None if there is any doubt."""
    if target not in _WAYS:
        raise ValueError(f"an SP6T has ways 1 to 6, not {target}")
    with guard():
        if closed is None:
            pulser.open_all(channel)
        else:
            pulser.open_way(channel, closed)
    with guard():
        pulser.close_way(channel, target)
