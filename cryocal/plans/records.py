"""Plans as run.json stores them.

The stored names are written out here, so that renaming a class or a field cannot change the format unnoticed.
"""

from collections.abc import Mapping
from typing import Any

from cryocal.config.experiment import SegmentSweep, SweepConfig
from cryocal.config.restore import restore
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
_ONLY_IF_SET = ("repeat", "goal")
_ACTION_OF = {kind: action for action, (kind, _) in _ACTIONS.items()}
_KEY_FIELDS = ("condition", "way", "band", "attenuation_db", "power_dbm", "generation", "attenuator_db")
_PLAIN_KEY = CalibrationKey()


def plan_record(plan: Plan) -> dict[str, Any]:
    """Return the plan as keys of run.json."""
    return {"plan_warnings": plan.warnings, "plan": [as_record(step) for step in plan.steps]}


def plan_from(manifest: Mapping[str, Any]) -> Plan:
    return Plan([from_record(record) for record in manifest["plan"]], manifest.get("plan_warnings", []))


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


def from_record(record: Mapping[str, Any]) -> Step:
    kind, names = _ACTIONS[record["action"]]
    values = {name: record[name] for name in (*names, *_ONLY_IF_SET) if name in record}
    if kind is Measure:
        if (sweep := record.get("sweep")) is not None:
            values["sweep"] = restore(SegmentSweep if "segments" in sweep else SweepConfig, sweep)
        values["calibration"] = _key_from(record)
    return kind(**values)


def _key_from(record: Mapping[str, Any]) -> CalibrationKey | None:
    if "calibration_key" in record:
        return CalibrationKey(**record["calibration_key"])
    label = record.get("calibration", "")  # format 1 has one calibration, and no labels
    return None if label is None else key_from_old_label(label)
