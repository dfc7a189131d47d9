"""Plans as run.json stores them.

The stored names are written out here, so that renaming a class or a field cannot change the format unnoticed.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

from cryocal.config.experiment import SegmentSweep, SweepConfig
from cryocal.config.restore import restore
from cryocal.config.stored_types import require_field_types
from cryocal.errors import InputError
from cryocal.plans.keys import CalibrationKey, key_from_old_label
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Plan, Reach, Select, Step, Turn, Wait

_ACTIONS: dict[str, tuple[type[Step], tuple[str, ...]]] = {
    "select": (Select, ("path",)),
    "home": (Home, ()),
    "turn": (Turn, ("angle_deg",)),
    "measure": (Measure, ("name", "role", "switch_terms", "sweep", "calibration", "resonator", "condition")),
    "locate": (Locate, ("name", "wide", "found_hz")),
    "adapt": (Adapt, ("name", "allowance_s", "outcome")),
    "wait": (Wait, ("duration_s", "until_s")),
    "reach": (Reach, ("condition", "temperature_k", "falling", "value", "power_dbm", "attenuator_db")),
}
FILE_NAME = re.compile(r"\w[\w.+-]{0,199}")
_ONLY_IF_SET = ("repeat", "goal")
_ACTION_OF = {kind: action for action, (kind, _) in _ACTIONS.items()}
_KEY_FIELDS = ("condition", "way", "band", "attenuation_db", "power_dbm", "generation", "attenuator_db")
_PLAIN_KEY = CalibrationKey()


def plan_record(plan: Plan) -> dict[str, Any]:
    """Return the plan as keys of run.json."""
    return {"plan_warnings": plan.warnings, "plan": [storable_record(step) for step in plan.steps]}


def as_record(step: Step) -> dict[str, Any]:
    action = _ACTION_OF[type(step)]
    record = {"action": action} | {name: getattr(step, name) for name in _ACTIONS[action][1]}
    record |= {name: value for name in _ONLY_IF_SET if (value := getattr(step, name, None)) is not None}
    if isinstance(step, Measure):
        record |= {"sweep": step.sweep and step.sweep.model_dump(), "calibration": step.label}
        if (key := step.calibration) is not None:
            given = (name for name in _KEY_FIELDS if getattr(key, name) != getattr(_PLAIN_KEY, name))
            record["calibration_key"] = {name: getattr(key, name) for name in given}
    return record


def storable_record(step: Step) -> dict[str, Any]:
    """Return a step's record, or raise `InputError` if it could not be read back."""
    try:
        from_record(record := as_record(step))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The step {repr(step)[:60]} cannot be stored: {error}.") from error
    return record


def is_record_of(record: Mapping[str, Any], step: Step) -> bool:
    """Return whether the record of a finished step belongs to this step, and holds no finding that the step lacks."""
    if record["action"] != _ACTION_OF[type(step)] or record.get("name") not in (None, getattr(step, "name", None)):
        return False
    if isinstance(step, Adapt):
        return step.outcome is not None or record.get("outcome") is None
    if isinstance(step, Locate):
        return step.found_hz is not None or record.get("found_hz") is None
    return True


def from_record(record: Mapping[str, Any]) -> Step:
    """Raises `KeyError`, `TypeError` or `ValueError` if the record is damaged."""
    kind, names = _ACTIONS[record["action"]]
    values = {name: value for name in names + _ONLY_IF_SET if (value := record.get(name)) is not None}
    if kind is Measure:
        sweep, label = values.pop("sweep", None), values.pop("calibration", None)
    require_field_types(kind, values)
    if kind is Measure:
        if not FILE_NAME.fullmatch(values["name"]):
            raise ValueError(f"a sweep cannot be called {values['name'][:60]!r}")
        if "calibration" not in record:  # format 1 has one calibration, and no labels
            label = ""
        values["sweep"] = None if sweep is None else _sweep_from(_hashable(sweep))
        parts = record.get("calibration_key")
        values["calibration"] = _key_from(label, None if parts is None else tuple(dict(parts).items()))
    if "found_hz" in values and any(len(row) < 2 or min(row[:2]) <= 0 for row in values["found_hz"]):
        raise ValueError("found_hz must hold pairs of a frequency and a linewidth")
    return kind(**values)


def _hashable(sweep: Any) -> tuple[tuple[str, Any], ...]:
    sweep = dict(sweep)
    if isinstance(sweep.get("parameters"), list):
        sweep["parameters"] = tuple(sweep["parameters"])
    if "segments" in sweep:
        sweep["segments"] = tuple(map(tuple, sweep["segments"]))
    return tuple(sweep.items())


@functools.lru_cache(4096)
def _sweep_from(items: tuple[tuple[str, Any], ...]) -> SweepConfig:
    """Repeats share one object for their settings, which saves most of the time and memory of a long plan."""
    sweep = dict(items)
    return restore(SegmentSweep if "segments" in sweep else SweepConfig, sweep)


@functools.lru_cache(4096)
def _key_from(label: str | None, parts: tuple[tuple[str, Any], ...] | None) -> CalibrationKey | None:
    if parts is None:
        return None if label is None else key_from_old_label(label)
    require_field_types(CalibrationKey, dict(parts))
    return CalibrationKey(**dict(parts))
