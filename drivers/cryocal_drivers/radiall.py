"""Radiall SP6T latching switches. Closing a way does not release another, and the position cannot be read."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from cryocal_drivers.protocols import Pulser

_WAYS = range(1, 10)  # an MM4250 has three internal standards besides its six ways


def move_switch(
    pulser: Pulser,
    channel: int,
    *,
    closed: int | None,
    target: int,
    guard: Callable[[], AbstractContextManager[object]],
) -> None:
    """Open the way `closed` (every way, if it is None), and then close `target`. Each step runs inside `guard`."""
    if target not in _WAYS:
        raise ValueError(f"no switch has a way {target}")
    with guard():
        if closed is None:
            pulser.open_all(channel)
        else:
            pulser.open_way(channel, closed)
    with guard():
        pulser.close_way(channel, target)
