"""Checks of a bench's drivers that need no instrument."""

from typing import NoReturn

from cryocal.bench.capabilities import capability_problems
from cryocal.config.bench import BenchConfig, VnaConfig
from cryocal.config.drivers import describe, is_shipped
from cryocal.errors import InputError
from cryocal.plans.demands import Demands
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


def require_reachable_powers(vna: VnaConfig, demands: Demands) -> None:
    """Refuse a sweep that needs a source attenuator if the driver sets none. Its table then gives the whole range."""
    if describe("vna", vna.driver).sets_attenuator:
        return
    for sweep, name in demands.sweeps.items():
        if sweep.source_attenuation_db:
            raise InputError(f"{name}: the driver {vna.driver!r} sets no source attenuator. Remove source_attenuation.")
        if (table := vna.attenuator) is not None and not table.reaches(0, sweep.power_dbm):
            raise InputError(
                f"{name}: {sweep.power_dbm:g} dBm is outside the analyser's range, which bench.vna.attenuator gives as "
                f"{table.lowest_level_dbm:g} to {table.highest_level_dbm:g} dBm. "
                "Change the power, or move attenuation between the analyser and the fridge."
            )


def _refuse(*arguments: object) -> NoReturn:
    raise OSError("no instrument may be used while planning")
