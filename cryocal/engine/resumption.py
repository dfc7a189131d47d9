"""Where an interrupted run stands, and whether it may go on."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cryocal.bench.ownership import model_and_serial
from cryocal.config.root import Config
from cryocal.config.section import key_of
from cryocal.config.unattended import RecoveryConfig
from cryocal.errors import CryocalError, InputError
from cryocal.plans.steps import STANDARD_ROLES, Measure, Plan, plan_from
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.journal import read_journal, steps_journalled
from cryocal.store.writer import rejected_file
from cryocal.units import duration_text

log = logging.getLogger(__name__)

# None of these has a say in the data. A reboot may renumber ports, and a fault may call for more patience.
_MAY_CHANGE = re.compile(
    r"name|notes|recovery\..*|notify\..*|bench\.(\w+\.(address|baud)|visa_library|reply_timeout|amplifiers_stay_on)"
    r"|simulator\.(faults.*|served_speed|temperature)"
)
_CLOCK_SLACK_S = 600.0


@dataclass(frozen=True)
class Standing:
    plan: Plan
    done: set[int]
    unjournalled: list[int]
    """Sweeps that were stored just before the interruption."""
    metadata: dict[str, dict[str, Any]]
    warnings: list[str]


def last_time_s(folder: RunFolder) -> float:
    times = [entry.get("time") for entry in read_journal(folder)]
    return max(map(_seconds, filter(None, [folder.read_manifest()["created"], *times])))


def _seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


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
    if isinstance(stored, dict) and isinstance(now, dict):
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
    plan, journalled = plan_from(folder.read_manifest()), steps_journalled(read_journal(folder))
    standing = Standing(plan, set(journalled), [], {}, [])
    for path in (*folder.path.glob(".*.tmp"), *folder.sweeps.glob(".*.tmp")):
        path.unlink(missing_ok=True)
    for index, step in enumerate(plan.steps):
        if not isinstance(step, Measure):
            continue
        path = folder.sweep_file(step.name)
        try:
            standing.metadata[step.name] = read_sweep(path).metadata
            standing.unjournalled.extend([index] * (index not in journalled))
            standing.done.add(index)
        except CryocalError:
            if path.exists():
                path.rename(rejected_file(folder, step.name))
            if index in journalled:
                standing.done.discard(index)
                standing.warnings.append(f"{step.name} was damaged or missing, and is measured again out of turn.")
    return standing


def standards_in_use(standing: Standing) -> list[dict[str, Any]]:
    """The metadata of the standards that are measured, and that sweeps still to come depend on."""
    measures = {index: step for index, step in enumerate(standing.plan.steps) if isinstance(step, Measure)}
    labels = {
        step.calibration
        for index, step in measures.items()
        if index not in standing.done and step.role not in STANDARD_ROLES
    }
    return [
        standing.metadata[step.name]
        for index, step in measures.items()
        if index in standing.done and step.role in STANDARD_ROLES and step.calibration in labels - {None}
    ]


def why_stale(
    standards: list[dict[str, Any]], now_s: float, temperature_k: float | None, limits: RecoveryConfig
) -> str | None:
    age_s = now_s - min(_seconds(each["time"]) for each in standards)
    if age_s > limits.max_calibration_age_s:
        return f"the calibration is {duration_text(age_s)} old"
    if now_s < max(_seconds(each["time"]) for each in standards) - _CLOCK_SLACK_S:
        return "the PC's clock has gone back, so the calibration's age is unknown"
    for then_k in (each["temperature_k"] for each in standards if each["temperature_k"] is not None):
        if temperature_k is None:
            return "the temperature cannot be read"
        if abs(temperature_k - then_k) > limits.max_temperature_change_k:
            return f"the temperature has moved from {then_k:.4g} to {temperature_k:.4g} K"
    return None
