"""The drift of every check so far, against time and temperature."""

from collections.abc import Mapping, Sequence
from typing import Any

from cryocal.report.plots import COLOURS, FRAME, Figure, Plot, axis, line

_CAPTION = "Each check, against the calibration that was then in question. The bars are twice the noise."

Findings = Mapping[str, Any]


def history_figures(history: Sequence[Findings]) -> list[Figure]:
    """Return the figures of the stored checks, or an empty list if there are no checks."""
    if not history:
        return []
    times = [each["time"][:23].replace("T", " ") for each in history]  # with no zone, plotly shows it as it is
    figures = [Figure("Drift over time", _CAPTION, [_history_plot(history, times, axis("Time (UTC)", type="date"))])]
    if len(known := [each for each in history if _temperature_k(each)]) > 1:
        kelvin = [_temperature_k(each) for each in known]
        plot = _history_plot(
            known, kelvin, axis("Temperature (K)", type="log" if max(kelvin) > 10 * min(kelvin) else "-")
        )
        figures.append(Figure("Drift against temperature", _CAPTION, [plot]))
    return figures


def _temperature_k(findings: Findings) -> float:
    return float(findings.get("changes", {}).get("temperature_k", [0, 0])[1] or 0)


def _history_plot(history: Sequence[Findings], x: Sequence[Any], x_axis: dict[str, Any]) -> Plot:
    limits = sorted(zip(x, (each["limit"] for each in history), strict=True))
    rule = {"x": [at for at, _ in limits], "y": [limit for _, limit in limits], "mode": "lines+markers"}
    data = [line("limit", 4, dash="dash") | rule | {"marker": {"symbol": "line-ew-open", "size": 14}}]
    for verdict, colour, symbol in (("good", 0, "circle"), ("recalibrate", 6, "x")):
        own = [(at, each) for at, each in zip(x, history, strict=True) if each["verdict"] == verdict]
        values = {
            "x": [at for at, _ in own],
            "y": [each["drift"] for _, each in own],
            "error_y": {"array": [2 * each["noise"] for _, each in own], "thickness": 1},
            "mode": "markers",
            "marker": {"size": 9, "symbol": symbol, "color": COLOURS[colour]},
        }
        if own:
            data.append(line(verdict, colour) | values)
    return {"data": data, "layout": FRAME | {"xaxis": x_axis, "yaxis": axis("Drift of S", rangemode="tozero")}}
