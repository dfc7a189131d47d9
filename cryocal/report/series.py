"""Results against the conditions of a series."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cryocal.report.plots import FRAME, Plot, as_text, axis, line, log_axis
from cryocal.units import Z_95, temperature_text

Row = Mapping[str, Any]

TITLES = {
    "temperature_k": "temperature",
    "value": "the hook's value",
    "power_dbm": "power",
    "attenuator_db": "the attenuator's setting",
}


def most_varied(conditions: Sequence[Row]) -> str:
    """Return the key that takes the most values. Temperature counts only if every condition has one."""
    keys = ("target_k", "value", "power_dbm", "attenuator_db")
    counts = {key: len({each.get(key) for each in conditions}) for key in keys}
    counts["target_k"] *= all(each["temperature_k"] for each in conditions)
    key = max(counts, key=lambda key: (counts[key], bool(conditions and conditions[0].get(key))))
    return "temperature_k" if key == "target_k" else key


def series_plot(rows: Sequence[Row], along: str, key: str, title: str, *, log: bool) -> Plot:
    """Plot `key` against `along`, with one trace for each combination of the other conditions."""
    texts: dict[str, Callable[[Row], str]] = {
        "target_k": lambda row: temperature_text(row["target_k"]) if row["target_k"] else "base",
        "value": lambda row: row["value"],
        "power_dbm": lambda row: f"{row['power_dbm']:g} dBm",
        "attenuator_db": lambda row: f"attenuator at {row['attenuator_db']:g} dB",
    }
    del texts["target_k" if along == "temperature_k" else along]
    others = [text for other, text in texts.items() if len({row.get(other) for row in rows}) > 1]
    traces: dict[str, list[Row]] = {}
    # In the order of time, a line that goes up and down in temperature would look like hysteresis.
    for row in rows if along == "value" else sorted(rows, key=lambda row: row[along] or 0):
        traces.setdefault(", ".join(text(row) for text in others), []).append(row)
    x_axis, scale = axis("Power at the analyser (dBm)"), 1.0
    if along == "value":
        x_axis = axis("The hook's value", type="category")
    elif along == "attenuator_db":
        x_axis = axis("Programmable attenuator (dB)")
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
            "mode": "markers" if along == "value" else "lines+markers",
            "showlegend": bool(name),
            "x": [as_text(str(row[along])) if along == "value" else row[along] and row[along] * scale for row in own],
            "y": [row[key] for row in own],
            "error_y": {"array": [Z_95 * (row[f"{key}_err"] or 0) for row in own], "thickness": 1},
        }
        for colour, (name, own) in enumerate(traces.items())
    ]
    y_axis = log_axis(title) if log else axis(title, exponentformat="none")
    return {"data": data, "layout": FRAME | {"xaxis": x_axis, "yaxis": y_axis}}


def condition_label(condition: Row) -> str:
    """Return a condition in words, with the temperature that was read where its name does not give it."""
    read = temperature_text(condition["temperature_k"]) if condition["temperature_k"] else ""
    return str(condition["text"]) if read in condition["text"] else f"{condition['text']} ({read})"


def condition_texts(condition: Row) -> dict[str, str]:
    """Return the cells that begin a condition's row at the terminal."""
    read = temperature_text(condition["temperature_k"]) if condition["temperature_k"] else ""
    return {"": condition["name"], "condition": condition["text"], "read": read}
