"""The figure of a run's course: one panel for each thing that was recorded."""

import textwrap
from datetime import datetime
from typing import Any

from cryocal.report.plots import COLOURS, FRAME, Figure, as_text, axis, line, shading
from cryocal.runs.timeline import Series, Timeline

_SYMBOLS = ("circle", "square-open", "diamond", "x")
_MOST_PAUSES = 200


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S.%f}"  # with no zone, plotly shows it as it is


def _series(name: str, series: Series, colour: int, scale: float = 1.0) -> dict[str, Any]:
    marker = {"size": 5, "symbol": _SYMBOLS[colour % len(_SYMBOLS)]}
    values = {"x": [_stamp(time) for time, _ in series], "y": [value * scale for _, value in series]}
    return line(name, colour) | values | {"mode": "markers", "marker": marker, "showlegend": False}


def _panels(timeline: Timeline) -> dict[str, list[dict[str, Any]]]:
    panels = {}
    if series := timeline.temperature_k:
        unit, scale = ("mK", 1e3) if max(kelvin for _, kelvin in series) < 1 else ("K", 1.0)
        panels[f"Temperature ({unit})"] = [_series("temperature", series, 6, scale) | {"mode": "lines+markers"}]
    if timeline.pulses and timeline.events and timeline.last_time:
        whole = [(timeline.events[0].time, 0.0), *timeline.pulses, (timeline.last_time, timeline.pulses[-1][1])]
        steps = {"mode": "lines", "line": {"shape": "hv", "color": COLOURS[4], "width": 1.5}}
        panels["Pulses so far"] = [_series("pulses", whole, 4) | steps]
    rails = list(timeline.bias_v | timeline.bias_a)
    for title, by_rail, scale in (("Bias (V)", timeline.bias_v, 1.0), ("Bias (mA)", timeline.bias_a, 1e3)):
        if by_rail:
            panels[title] = [
                _series(name, series, rails.index(name), scale) | {"legendgroup": name, "showlegend": scale == 1}
                for name, series in by_rail.items()
            ]
    if events := timeline.events:
        marks = {
            "x": [_stamp(event.time) for event in events],
            "y": [event.kind for event in events],
            "text": ["<br>".join(map(as_text, textwrap.wrap(event.text, 70, max_lines=6))) for event in events],
            "hoverinfo": "text",
        }
        style = {"mode": "markers", "marker": {"size": 9, "symbol": "diamond", "color": COLOURS[3]}}
        panels["Events"] = [marks | style | {"showlegend": False}]
    return panels


def timeline_figures(timeline: Timeline) -> list[Figure]:
    if not (panels := _panels(timeline)):
        return []
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"xaxis": axis("Time (UTC)", type="date", anchor="y")}
    for row, (title, traces) in enumerate(reversed(panels.items())):
        number = str(row + 1) if row > 0 else ""
        data += [trace | {"yaxis": f"y{number}"} for trace in traces]
        domain = (row / len(panels), (row + 0.86) / len(panels))
        mode = "tozero" if title.startswith("Bias") else "normal"
        layout[f"yaxis{number}"] = axis(title, domain=domain, showline=True, automargin=True, rangemode=mode)
        if title.startswith("Temperature") and max(traces[0]["y"]) > 10 * min(traces[0]["y"]):
            layout[f"yaxis{number}"] |= {"type": "log", "dtick": 1}
    layout["shapes"] = shading(map(_stamp, pause) for pause in timeline.pauses[:_MOST_PAUSES])
    caption = ""
    if timeline.bias_v:
        caption += "Bias is as read at each sweep; it is off for each pulse. "
    if timeline.pauses:
        caption += "Pauses and waits are grey. "
    if not timeline.temperature_k:
        caption += "No temperature was read."
    plot = {"data": data, "layout": FRAME | layout}
    return [Figure("Course of the run", caption, [plot], height_px=100 + 130 * len(panels))]
