"""Where an interrupted run stands, and whether it may go on."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cryocal.bench.ownership import model_and_serial
from cryocal.config.root import Config
from cryocal.config.section import key_of
from cryocal.engine.rules import time_s
from cryocal.errors import CryocalError, InputError
from cryocal.plans.steps import Measure, Plan, plan_from
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.journal import read_journal, steps_journalled
from cryocal.store.writer import rejected_file

log = logging.getLogger(__name__)

# None of these has a say in the data. A reboot may renumber ports, and a fault may call for more patience.
_MAY_CHANGE = re.compile(
    r"name|notes|(recovery|fridge|check)\..*|notify\..*|bench\.(\w+\.(address|baud)|visa_library|reply_timeout|amplifiers_stay_on)"
    r"|bench\.thermometer\.(log\..*|heater\.range)|series\.hook\.(command.*|timeout|takes)"
    r"|simulator\.(faults.*|served_speed|temperature|start_temperature|cooldown|run_hook)"
)


@dataclass(frozen=True)
class Standing:
    plan: Plan
    done: set[int]
    unjournalled: list[int]
    """Sweeps that were stored just before the interruption."""
    warnings: list[str]


def last_time_s(folder: RunFolder) -> float:
    times = [entry.get("time") for entry in read_journal(folder)]
    return max(map(time_s, filter(None, [folder.read_manifest()["created"], *times])))


def require_same_settings(manifest: Mapping[str, Any], config: Config, *, simulated: bool) -> None:
    if simulated != manifest["simulated"]:
        raise InputError("A run cannot be part simulated and part real. Resume it with the addresses that it had.")
    changed = [
        key for key in _differences(manifest["settings"], config.model_dump(), "") if not _MAY_CHANGE.fullmatch(key)
    ]
    if changed:
        raise InputError(
            f"The settings have changed since the run began: {', '.join(changed[:8])}. "
            "Put them back, or start a new run."
        )


def _differences(stored: object, now: object, key: str) -> Iterator[str]:
    # The keys of simulator.devices are the user's own, so one that was added is a change.
    if isinstance(stored, dict) and isinstance(now, dict) and key != "simulator.devices":
        for name in stored:  # a key from a later version has no stored value to differ from
            yield from _differences(stored[name], now.get(name), f"{key}.{key_of(name)}".lstrip("."))
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        for number, pair in enumerate(zip(stored, now, strict=True), 1):
            yield from _differences(*pair, f"{key}[{number}]")
    elif stored != now:
        yield key


def require_same_analyser(manifest: Mapping[str, Any], identity: str) -> None:
    if model_and_serial(before := manifest["instruments"]["vna"]) != model_and_serial(identity):
        raise InputError(f"The run began on the analyser {before!r}, and this is {identity!r}. Start a new run.")


def take_stock(folder: RunFolder) -> Standing:
    """The files have the last word on the sweeps, not the journal. One that is damaged is put aside."""
    plan, entries = plan_from(folder.read_manifest()), read_journal(folder)
    journalled = steps_journalled(entries)
    given_up = steps_journalled([entry for entry in entries if entry.get("given_up")])
    standing = Standing(plan, set(journalled), [], [])
    for path in (*folder.path.glob(".*.tmp"), *folder.sweeps.glob(".*.tmp")):
        path.unlink(missing_ok=True)
    for index, step in enumerate(plan.steps):
        if not isinstance(step, Measure):
            continue
        path = folder.sweep_file(step.name)
        try:
            read_sweep(path)
            standing.unjournalled.extend([index] * (index not in journalled))
            standing.done.add(index)
        except CryocalError:
            if path.exists():
                path.rename(rejected_file(folder, step.name))
            if index in journalled and index not in given_up:
                standing.done.discard(index)
                standing.warnings.append(f"{step.name} was damaged or missing, and is measured again out of turn.")
    return standing
