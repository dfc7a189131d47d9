"""Results against the conditions of a series."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cryocal.report.answers import Answer, alpha_text, counted, qi_answer
from cryocal.report.plots import FRAME, Figure, Plot, as_text, axis, line, menu_figure
from cryocal.units import Z_95, frequency_text, temperature_text

Row = Mapping[str, Any]

_MOST_POWERS = 6
_TITLES = {"temperature_k": "temperature", "value": "the hook's value", "power_dbm": "power"}


def series_answer(summary: Row, *, live: bool) -> Answer:
    question, conditions = "What is the result?", summary["conditions"]
    where = f", over {counted(len(conditions), 'condition')}"
    if fits := [point for track in summary["tracks"] for point in track["points"]]:
        lowest_dbm = min(fit["power_dbm"] for fit in fits)
        answer = qi_answer([fit for fit in fits if fit["power_dbm"] == lowest_dbm], f", at the lowest power{where}")
        return (
            answer
            if answer.tone != "good" or all(fit["ok"] for fit in fits)
            else Answer(question, "doubt", answer.headline, answer.details)
        )
    if not conditions:
        return Answer(
            question, "open" if live else "bad", "None yet" if live else "None", ["No condition is measured."]
        )
    if not (found := sorted(_alphas(summary), key=lambda row: row["alpha"])):
        return Answer(question, "open" if live else "doubt", "No α", [f"Calibrated sweeps{where}."])
    ends = [found[0], found[-1]][: len(found)]
    details = [f"α = {alpha_text(row['alpha'], row['alpha_err'])} at {row['text']}." for row in ends]
    good = len(found) == len(conditions) and all(row["ok"] for row in found)
    headline = "α = " + " to ".join(dict.fromkeys(f"{row['alpha']:.2g}" for row in ends))
    return Answer(question, "good" if good else "doubt", headline, [*details, f"95% intervals{where}."])


def _alphas(summary: Row) -> list[dict[str, Any]]:
    rows = [each | (each["summary"].get("statistics") or {}) for each in summary["conditions"]]
    return [row for row in rows if row.get("alpha") is not None]


def series_figures(summary: Row) -> list[Figure]:
    conditions = summary["conditions"]
    along = _varied(conditions)
    if summary["kind"] == "cavity":
        plots = [("", _plot(rows, along, "alpha", "α", log=False))] if (rows := _alphas(summary)) else []
        return menu_figure(f"Loss parameter against {_TITLES[along]}", "Bars are 95% intervals.", "", plots)
    qis, shifts = [], []
    for track in summary["tracks"]:
        if not (fits := [point for point in track["points"] if point["ok"]]):
            continue
        powers_dbm = sorted({fit["power_dbm"] for fit in fits}, reverse=True)
        shown = {powers_dbm[round(i * (len(powers_dbm) - 1) / (_MOST_POWERS - 1))] for i in range(_MOST_POWERS)}
        top = [fit for fit in fits if fit["power_dbm"] == powers_dbm[0]]
        label = f"{track['name']}, {frequency_text(origin_hz := top[0]['fr_hz'], 7)}"
        qis.append((label, _plot([fit for fit in fits if fit["power_dbm"] in shown], along, "qi", "Qi", log=True)))
        moved = [fit | {"shift": fit["fr_hz"] - origin_hz, "shift_err": fit["fr_err_hz"]} for fit in top]
        shifts.append((label, _plot(moved, along, "shift", "Shift of fr (Hz)", log=False)))
    caption = "From the first condition, at the highest power. Bars are 95% intervals."
    return [
        *menu_figure(
            f"Qi against {_TITLES[along]}",
            "Powers are at the analyser. Bars are 95% intervals; each condition's page has more.",
            "Resonator",
            qis,
        ),
        *menu_figure(f"Resonance against {_TITLES[along]}", caption, "Resonator", shifts),
    ]


def _varied(conditions: Sequence[Row]) -> str:
    """The key with the most values. Temperature only where it is known throughout."""
    counts = {key: len({each[key] for each in conditions}) for key in ("target_k", "value", "power_dbm")}
    counts["target_k"] *= all(each["temperature_k"] for each in conditions)
    key = max(counts, key=lambda key: (counts[key], bool(conditions and conditions[0][key])))
    return "temperature_k" if key == "target_k" else key


def _plot(rows: Sequence[Row], along: str, key: str, title: str, *, log: bool) -> Plot:
    """A trace for each combination of what else varies."""
    texts: dict[str, Callable[[Row], str]] = {
        "target_k": lambda row: temperature_text(row["target_k"]) if row["target_k"] else "base",
        "value": lambda row: row["value"],
        "power_dbm": lambda row: f"{row['power_dbm']:g} dBm",
    }
    del texts["target_k" if along == "temperature_k" else along]
    others = [text for other, text in texts.items() if len({row[other] for row in rows}) > 1]
    traces: dict[str, list[Row]] = {}
    for row in rows:
        traces.setdefault(", ".join(text(row) for text in others), []).append(row)
    x_axis, scale = axis("Power at the analyser (dBm)"), 1.0
    if along == "value":
        x_axis = axis("The hook's value", type="category")
    elif along == "temperature_k":
        known_k = [row[along] for row in rows]
        scale = 1e3 if max(known_k) < 1 else 1.0
        x_axis = axis(
            f"Temperature ({'K' if scale == 1 else 'mK'})",
            type="log" if max(known_k) > 100 * min(known_k) else "linear",
        )
    data = [
        line(name, colour)
        | {
            "mode": "lines+markers",
            "showlegend": bool(name),
            "x": [as_text(str(row[along])) if along == "value" else row[along] and row[along] * scale for row in own],
            "y": [row[key] for row in own],
            "error_y": {"array": [Z_95 * (row[f"{key}_err"] or 0) for row in own], "thickness": 1},
        }
        for colour, (name, own) in enumerate(traces.items())
    ]
    y_axis = axis(title, type="log" if log else "linear", exponentformat="e" if log else "none")
    return {"data": data, "layout": FRAME | {"xaxis": x_axis, "yaxis": y_axis}}
