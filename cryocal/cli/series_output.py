"""Conditions at the terminal: as planned, and as measured."""

from typing import TYPE_CHECKING, Any

from cryocal.cli.console import show_columns
from cryocal.units import duration_text, temperature_text, with_interval

if TYPE_CHECKING:
    from cryocal.config.root import Config
    from cryocal.plans.cost import Cost
    from cryocal.plans.steps import Plan

_MOST_LISTED = 8


def condition_rows(config: "Config", plan: "Plan", cost: "Cost") -> dict[str, str]:
    from cryocal.plans.steps import Reach

    rows = {}
    if config.series:
        texts = [step.text for step in plan.steps if isinstance(step, Reach)]
        listed = texts if len(texts) <= _MOST_LISTED else [*texts[: _MOST_LISTED - 1], "...", texts[-1]]
        rows["Conditions"] = f"{len(texts)}: {'; '.join(listed)}"
    if fridge := config.fridge:
        rows["Waits"] = f"{cost.open_waits} for the fridge, each given up after {duration_text(fridge.deadline_s)}"
        if fridge.recover_by == "thermometer" and config.bench.switches is not None:
            rows["Recovery"] = f"by thermometer, counted as {duration_text(config.bench.switches.recovery_s)} each time"
    counts = {"new calibrations by age": cost.recalibrations, "checks": cost.checks}
    if by_rule := ", ".join(f"{what}: {count}" for what, count in counts.items() if count):
        rows["By rule"] = by_rule
    return rows


def show_series(summary: dict[str, Any]) -> None:
    conditions = {each["number"]: each for each in summary["conditions"]}

    def place(number: int) -> dict[str, str]:
        each = conditions[number]
        read = temperature_text(each["temperature_k"]) if each["temperature_k"] else ""
        return {"": each["name"], "condition": each["text"], "read": read}

    for track in summary["tracks"]:
        print(f"{track['name']} on {track['device']}, with 95% intervals")
        rows = []
        for number in dict.fromkeys(point["condition"] for point in track["points"]):
            points = [point for point in track["points"] if point["condition"] == number]
            row = place(number) | {"fr (GHz)": f"{points[0]['fr_hz'] / 1e9:.9f}" if points[0]["ok"] else "failed"}
            for point in (points[0], points[-1]):
                text = with_interval(point["qi"], point["qi_err"]) if point["ok"] else "failed"
                row[f"Qi at {point['power_dbm']:g} dBm"] = text
            rows.append(row)
        show_columns(rows)
        print()
    if summary["kind"] == "cavity" and conditions:
        rows = []
        for number, each in conditions.items():
            found = each["summary"]["statistics"] or {"alpha": None, "alpha_err": None}
            alpha = with_interval(found["alpha"], found["alpha_err"])
            rows.append(place(number) | {"realizations": str(each["summary"]["realizations"]), "α, 95%": alpha})
        show_columns(rows)
        print()
