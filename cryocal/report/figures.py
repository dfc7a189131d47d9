"""Plotly figures, as plain data."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.analysis.run import Run
from cryocal.arrays import Complexes, Reals
from cryocal.calibration.grids import Band
from cryocal.calibration.trl import MARGIN_DEG

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")
_MOST_POINTS = 20_000
_MOST_BANDS = 200


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    plot: dict[str, Any]


def thin(values: Reals, most: int = _MOST_POINTS) -> np.typing.NDArray[np.intp]:
    """Indices of the lowest and highest value in each stretch, so that narrow resonances survive."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-len(values) // (most // 2))
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    extremes = np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    return np.unique(np.minimum(extremes, len(values) - 1))


def _packed(values: Reals, dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def _plot(
    frequency_hz: Reals,
    traces: dict[str, Reals],
    y_title: str,
    *,
    bands_hz: list[Band],
    level: float | None = None,
    y_axis: dict[str, Any] | None = None,
) -> dict[str, Any]:
    data = []
    for index, (name, values) in enumerate(traces.items()):
        kept = thin(values)
        x, y = _packed(frequency_hz[kept] / 1e9, "f8"), _packed(values[kept], "f4")
        line = {"width": 1, "color": _COLOURS[index % len(_COLOURS)]}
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
        "yaxis": {"title": {"text": y_title}, **(y_axis or {})},
        "shapes": shapes,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "margin": {"l": 70, "r": 20, "t": 30, "b": 50},
    }
    return {"data": data, "layout": layout}


def _magnitudes(s: Complexes) -> dict[str, Reals]:
    return {"|S11|": np.abs(s[:, 0, 0]), "|S21|": np.abs(s[:, 1, 0])}


def raw_figure(run: Run, name: str) -> Figure:
    sweep = run.sweep(name)
    plot = _plot(sweep.frequency_hz, _magnitudes(sweep.s), "Magnitude", bands_hz=[])
    return Figure("Raw", f"{name} as the analyser read it, through the cables and switches.", plot)


def corrected_figures(run: Run) -> list[Figure]:
    calibration, ensemble = run.calibration, run.ensemble

    def plot(traces: dict[str, Reals], y_title: str = "Magnitude", **options: Any) -> dict[str, Any]:
        return _plot(calibration.frequency_hz, traces, y_title, bands_hz=calibration.unreliable_bands_hz, **options)

    figures = []
    unit_scale: dict[str, Any] = {"level": 1.0, "y_axis": {"range": [0, 1.15]}}
    for name in ensemble.names[:1]:
        caption = f"{name} after TRL. A passive device stays below the dashed line; what rises above it is error."
        figures.append(Figure("TRL", caption, plot(_magnitudes(run.s(name, "calibrated")), **unit_scale)))
        if ensemble.standard is not None:
            caption = (
                f"The largest √(|S11|² + |S21|²), and its twin at port 2, over {len(ensemble.names)} realizations. "
                "It would be 1 for a perfect calibration of a cavity with no loss."
            )
            standard = {"Op11": ensemble.standard[:, 0], "Op22": ensemble.standard[:, 1]}
            figures.append(Figure("Pseudo-Open standard", caption, plot(standard, level=1.0)))
            caption = f"{name} after TRL, with each column of S divided by the pseudo-Open standard."
            figures.append(Figure("Pseudo-Open", caption, plot(_magnitudes(run.s(name, "pseudo-open")), **unit_scale)))
        stages = {"TRL": "calibrated"} | ({} if ensemble.standard is None else {"pseudo-Open": "pseudo-open"})
        resistances = {label: run.impedance_ohm(name, stage)[:, 0, 0].real for label, stage in stages.items()}
        caption = f"Re Z11 of {name}, with the peaks cut off. A passive device has no negative resistance."
        figures.append(
            Figure("Impedance", caption, plot(resistances, "Re Z11 (Ω)", level=0.0, y_axis={"range": [-10, 30]}))
        )
    margins = {f"line_{number}": margin for number, margin in enumerate(calibration.solution.margins_deg, 1)}
    caption = f"Each line's phase from the nearest multiple of 180°. A line is usable above {MARGIN_DEG:g}°."
    return [*figures, Figure("Line margins", caption, plot(margins, "Margin (°)", level=MARGIN_DEG))]
