"""Mistakes in the choice of a driver, and those that only the driver knows of."""

from collections.abc import Iterator, Mapping
from typing import Any

from cryocal.config.bench import BenchConfig
from cryocal.config.drivers import SHIPPED, describe, installed_drivers, is_shipped, load_plugin
from cryocal.config.problems import Problem
from cryocal.config.section import key_of


def driver_problems(bench: BenchConfig) -> Iterator[Problem]:
    for role, table in bench.instruments.items():
        if not is_shipped(role, table.driver) and table.driver not in (installed := installed_drivers(role)):
            names = " or ".join(map(repr, (*SHIPPED[role], *installed)))
            yield f"bench.{role}.driver", f"must be {names}, not {table.driver!r}. A lab's own driver must be installed"
            continue
        no_address = describe(role, table.driver).no_address
        if bool(no_address) == bool(table.address):
            yield f"bench.{role}.address", f"has no meaning {no_address}" if no_address else "is missing"
        for key, message in table_problems(role, bench.driver_settings(role)):
            yield full_key(role, key), message


def table_problems(role: str, settings: Mapping[str, Any]) -> Iterator[Problem]:
    """Yield the keys of a table that its driver needs, does not take or cannot work with.

    A lab's own driver is not imported here, since a run must open on a PC that lacks its vendor's library.
    """
    name = settings["driver"]
    driver = describe(role, name)
    if missing := [field for field in driver.needs if settings[field] is None]:
        yield from ((key_of(field), "is missing") for field in missing)
        return
    for field, value in settings.items():
        if value in (None, {}) or field in (*driver.needs, *driver.takes):
            continue
        if takers := [repr(other) for other, each in SHIPPED[role].items() if field in (*each.needs, *each.takes)]:
            yield key_of(field), f"is for the driver {' or '.join(takers)}"
        elif field == "options":
            yield field, "is for a lab's own driver"
    if is_shipped(role, name):
        yield from load_plugin(role, name).problems(settings)


def full_key(role: str, key: str) -> str:
    """Return the whole path of a key that a driver names. It may be one of another table."""
    return key if key.startswith("bench.") else f"bench.{role}.{key}"
