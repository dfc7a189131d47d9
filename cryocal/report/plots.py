"""Plotly figures, as plain data."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.grids import Band
from cryocal.report.thinning import thin

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#56B4E9", "#D55E00", "#999999")
FRAME = {
    "showlegend": True,
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    "margin": {"l": 70, "r": 20, "t": 40, "b": 50},
}
_MOST_BANDS = 200

Plot = dict[str, Any]


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    plots: Sequence[Plot]
    labels: Sequence[str] = ()
    """The entries of the menu: one for each plot, or for each member of the gallery."""
    menu: str = "Sweep"
    """What the menu chooses."""
    of_gallery: bool = False
    height_px: int = 340


def menu_figure(title: str, caption: str, menu: str, plots: Sequence[tuple[str, Plot]]) -> list[Figure]:
    """Return one figure with a menu of the plots, or an empty list if there are no plots."""
    labels = [label for label, _ in plots]
    return [Figure(title, caption, [plot for _, plot in plots], labels if any(labels) else [], menu)] if plots else []


def as_text(text: str) -> str:
    """Escape text for a label, in which Plotly would interpret tags and entities."""
    return html.escape(text, quote=False)


def decibels(s: Complexes | Reals) -> Reals:
    level_db: Reals = 20 * np.log10(np.abs(s) + 1e-12)
    return level_db


def packed(values: NDArray[Any], dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **options}


def log_axis(title: str) -> dict[str, Any]:
    """Return a logarithmic axis on which every label is a whole number, and not a digit alone."""
    options = {"type": "log", "exponentformat": "e", "minorloglabels": "complete", "automargin": True}
    return {"title": {"text": title, "standoff": 6}, **options}


def line(name: str, colour: int, width: float = 1, dash: str = "solid") -> dict[str, Any]:
    style = {"width": width, "color": COLOURS[colour % len(COLOURS)], "dash": dash}
    return {"name": as_text(name), "mode": "lines", "line": style}


def points(frequency_hz: Reals, values: Reals, most: int, focus: slice | None = None) -> dict[str, Any]:
    kept = thin(values, most, focus)
    return {
        "x": packed(frequency_hz[kept] / 1e9, "f8"),
        "y": packed(values[kept], "f4"),
        "thinned": len(kept) < len(values),
    }


def lines(
    frequency_hz: Reals, traces: Mapping[str, Reals], most: int, focus: slice | None = None
) -> list[dict[str, Any]]:
    return [
        line(name, colour) | points(frequency_hz, values, most, focus)
        for colour, (name, values) in enumerate(traces.items())
    ]


def shading(spans: Iterable[Iterable[object]]) -> list[dict[str, Any]]:
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "#ddd", "layer": "below"}
    return [shade | {"x0": low, "x1": high, "line": {"color": "#ddd", "width": 1}} for low, high in spans]


def band_plot(
    frequency_hz: Reals,
    data: list[dict[str, Any]],
    y_title: str,
    *,
    bands_hz: Sequence[Band] = (),
    level: float | None = None,
    y_range: tuple[float, float] | None = None,
) -> Plot:
    """Return a plot that opens on the range of `frequency_hz`, with `bands_hz` in grey."""
    shapes = shading((low / 1e9, high / 1e9) for low, high in _fewer(bands_hz))
    if level is not None:
        rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"width": 1, "dash": "dash"}}
        shapes.append(rule | {"y0": level, "y1": level})
    if len(frequency_hz) == 1:  # no line would show
        data = [trace | {"mode": "markers"} for trace in data]
    layout = {
        "xaxis": axis("Frequency (GHz)", range=(frequency_hz[[0, -1]] / 1e9).tolist()),
        "yaxis": axis(y_title, **({"range": y_range} if y_range else {})),
        "shapes": shapes,
    }
    return {"data": data, "layout": FRAME | layout}


def _fewer(bands_hz: Sequence[Band]) -> Sequence[Band]:
    """Merge the closest bands, because shapes are slow to draw. Every band stays covered."""
    if len(bands_hz) <= _MOST_BANDS:
        return bands_hz
    low, high = np.array(bands_hz).T
    breaks = np.sort(np.argsort(low[1:] - high[:-1])[1 - _MOST_BANDS :])
    return list(zip(low[np.r_[0, breaks + 1]].tolist(), high[np.r_[breaks, -1]].tolist(), strict=True))
