"""Checks of a bench's drivers that need no instrument."""

from typing import NoReturn

from cryocal.bench.capabilities import capability_problems
from cryocal.config.bench import BenchConfig
from cryocal.config.drivers import is_shipped
from cryocal.errors import InputError
from cryocal_drivers.clock import VirtualClock


def require_capable_drivers(config: BenchConfig) -> None:
    """Refuse a lab's own driver that cannot do what the configuration asks of it. Sends nothing.

    A driver that cannot be set up passes, since a run may be planned on a PC that lacks its vendor's library.
    """
    if all(is_shipped(role, table.driver) for role, table in config.instruments.items()):
        return
    from cryocal.bench.instruments import open_instruments  # pyvisa is slow to import

    with open_instruments(config, _refuse, VirtualClock(), _refuse, tolerant=True) as instruments:
        drivers = {role: getattr(instruments, role) for role in config.instruments}
        if problems := list(capability_problems(config, drivers)):
            raise InputError("\n".join(problems))


def _refuse(*arguments: object) -> NoReturn:
    raise OSError("no instrument may be used while planning")
