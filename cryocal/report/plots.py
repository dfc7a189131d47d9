"""Plotly figures, as plain data."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.calibration.grids import Band

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")
_MOST_POINTS = 20_000
_MOST_BANDS = 200


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    plot: dict[str, Any]
    choices: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    """Labelled plots that a menu puts in its place."""


def thin(values: Reals, most: int = _MOST_POINTS) -> np.typing.NDArray[np.intp]:
    """Indices of the lowest and highest value in each stretch, so that narrow resonances survive."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-len(values) // (most // 2))
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    extremes = np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    return np.unique(np.minimum(extremes, len(values) - 1))


def packed(values: Reals, dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def band_plot(
    frequency_hz: Reals,
    traces: dict[str, Reals],
    y_title: str,
    *,
    bands_hz: list[Band],
    level: float | None = None,
    y_range: tuple[float, float] | None = None,
) -> dict[str, Any]:
    data = []
    for index, (name, values) in enumerate(traces.items()):
        kept = thin(values)
        x, y = packed(frequency_hz[kept] / 1e9, "f8"), packed(values[kept], "f4")
        line = {"width": 1, "color": COLOURS[index % len(COLOURS)]}
        data.append({"name": name, "mode": "lines", "x": x, "y": y, "line": line})
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "#ddd", "layer": "below"}
    shapes = [
        shade | {"x0": low / 1e9, "x1": high / 1e9, "line": {"color": "#ddd", "width": 1}}
        for low, high in bands_hz[:_MOST_BANDS]
    ]
    if level is not None:
        rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"width": 1, "dash": "dash"}}
        shapes.append(rule | {"y0": level, "y1": level})
    layout = {
        "xaxis": {"title": {"text": "Frequency (GHz)"}, "range": (frequency_hz[[0, -1]] / 1e9).tolist()},
        "yaxis": {"title": {"text": y_title}, **({"range": y_range} if y_range else {})},
        "shapes": shapes,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "margin": {"l": 70, "r": 20, "t": 30, "b": 50},
    }
    return {"data": data, "layout": layout}
