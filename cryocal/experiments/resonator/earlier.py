"""Starting from the resonances and the Qc of an earlier run.

They are written into the plan, so that a resumed run does not need the earlier one.
"""

import json
import statistics
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cryocal.errors import InputError
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.plans.steps import Locate, Plan, Select
from cryocal.store.folder import RunFolder

Earlier = Mapping[str, list[list[float]]]
"""By chip, a row for each resonator: fr, the linewidth at high power, fr/Qc, and fr/Qi at low power. All are in Hz."""

SUFFIX = "_earlier"


def read_earlier(settings: ResonatorSettings, beside: Path) -> Earlier:
    """Read the results of `search.start_from`. Of a series, the first condition is taken."""
    if settings.search.start_from is None:
        return {}
    path, key = beside / Path(settings.search.start_from).expanduser(), "experiment.search.start_from"
    try:
        summary = json.loads((RunFolder(path).results / "summary.json").read_text("utf-8"))
        parts = [each["summary"] for each in summary.get("conditions", [])] or [summary]
        resonators: list[Any] = next((part["resonators"] for part in parts if part["resonators"]), [])
        rows = {
            chip.device: sorted(filter(None, (_row(each) for each in resonators if each["device"] == chip.device)))
            for chip in settings.chips
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{key}: {path} has no results of resonators. Name a resonator run, and use `cryocal analyze` on it."
        ) from error
    if not any(rows.values()):
        raise InputError(f"{key}: {path} has no fitted resonator on {' or '.join(rows)}. Name a run of these chips.")
    return {device: own for device, own in rows.items() if own}


def _row(resonator: Mapping[str, Any]) -> list[float] | None:
    if not (points := [point for point in resonator["points"] if point["ok"]]):
        return None
    fr_hz, ql = points[0]["fr_hz"], points[0]["ql"]
    return [fr_hz, fr_hz / ql, fr_hz / (points[0]["qc"] or 2 * ql), fr_hz / (points[-1]["qi"] or 2 * ql)]


def earlier_in(plan: Plan) -> Earlier:
    rows, device = {}, ""
    for step in plan.steps:
        if isinstance(step, Select):
            device = step.path
        elif isinstance(step, Locate) and step.name.endswith(SUFFIX) and step.found_hz:
            rows[device] = step.found_hz
    return rows


def assuming(settings: ResonatorSettings, earlier: Earlier) -> ResonatorSettings:
    """Return the settings with the earlier run's median Qc and Qi as the assumed ones, unless the user gave those."""
    if (adaptive := settings.adaptive) is None or not (rows := [row for own in earlier.values() for row in own]):
        return settings
    medians = {"qc": _median(row[0] / row[2] for row in rows), "qi": _median(row[0] / row[3] for row in rows)}
    new = {name: value for name, value in medians.items() if name not in adaptive.assumed.model_fields_set}
    adaptive = adaptive.model_copy(update={"assumed": adaptive.assumed.model_copy(update=new)})
    return settings.model_copy(update={"adaptive": adaptive})


def _median(values: Iterable[float]) -> float:
    return float(f"{statistics.median(values):.3g}")
