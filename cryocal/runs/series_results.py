"""The summaries of all conditions of a series, joined into one."""

from collections.abc import Sequence
from typing import Any

from cryocal.runs.series import Series

Summary = dict[str, Any]

_KEYS = (
    "number",
    "name",
    "text",
    "target_k",
    "value",
    "power_dbm",
    "temperature_k",
    "temperature_range_k",
    "attenuator_db",
)
_MOST_NAMED = 3


def series_summary(run: Series, summaries: Sequence[Summary]) -> Summary:
    """Join the `summaries`, which are those of `run.conditions`."""
    summary, conditions = run.common_summary(), []
    places: dict[str, list[str]] = {}
    for condition, own in zip(run.conditions, summaries, strict=True):
        conditions.append({key: getattr(condition, key) for key in _KEYS} | {"summary": own})
        for warning in own["warnings"]:
            if warning not in summary["warnings"]:
                places.setdefault(warning, []).append(condition.text)
    for warning, texts in places.items():
        where = "; ".join(texts if len(texts) <= _MOST_NAMED else [*texts[:_MOST_NAMED], "..."])
        summary["warnings"].append(f"At {'every condition' if len(texts) == len(conditions) > 1 else where}: {warning}")
    summary["warnings"] += _drift_warnings(run)
    return summary | {"conditions": conditions, "tracks": []}


def condition_cells(condition: Summary) -> Summary:
    """Return the cells that say which condition a row of series.csv is for."""
    keys = ("target_k", "temperature_k", "value", "power_dbm")
    cells = {"condition": condition["number"]} | {key: condition[key] for key in keys}
    return cells if condition["attenuator_db"] is None else cells | {"attenuator_db": condition["attenuator_db"]}


def _drift_warnings(run: Series) -> list[str]:
    return [
        f"At {each.text}, the temperature ranged from {span_k[0]:.4g} to {span_k[1]:.4g} K over its standards "
        "and sweeps, so the cables may have drifted from their calibration."
        for each in run.conditions
        if (span_k := each.temperature_range_k) and span_k[1] - span_k[0] > run.config.recovery.max_temperature_change_k
    ]
