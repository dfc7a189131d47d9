"""The figures of the random coupling model: Fig. 8 of Yeh and Anlage, and α over the band."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.chaos.statistics import Statistics
from cryocal.report.plots import COLOURS, FRAME, Figure, Plot, axis, line, menu_figure, packed
from cryocal.units import Z_95, bands_text


def statistics_figures(statistics: Statistics, stage_names: Mapping[str, str], better: str) -> list[Figure]:
    windows = [(window.band_hz, window.fit) for window in statistics.windows if window.fit]
    if statistics.alpha is None or not windows:
        return []
    plots = [
        (
            f"{bands_text([band_hz])}, α = {fit.estimate.alpha:.3g}",
            _densities(fit.distributions.edges, fit.distributions.densities, stage_names, better),
        )
        for band_hz, fit in windows
    ]
    caption = "Fig. 8: the normalised s, against random-matrix theory at the window's α, which is not fitted to them."
    low, high = np.array([band_hz for band_hz, _ in windows]).T / 1e9
    alpha, error = np.array([(fit.estimate.alpha, Z_95 * fit.estimate.error) for _, fit in windows]).T
    bars = {"thickness": 1, "width": 0}
    data = [
        {
            "name": "each window",
            "mode": "markers",
            "marker": {"size": 8, "color": COLOURS[0]},
            "x": ((low + high) / 2).tolist(),
            "y": alpha.tolist(),
            "error_x": bars | {"array": ((high - low) / 2).tolist()},
            "error_y": bars | {"array": (alpha * error).tolist()},
        },
        line("geometric mean", 4, dash="dash") | {"x": [low[0], high[-1]], "y": [statistics.alpha] * 2},
    ]
    layout = FRAME | {"xaxis": axis("Frequency (GHz)"), "yaxis": axis("Loss parameter α", rangemode="tozero")}
    over_band = Figure("α over the band", "Upright bars are 95% intervals.", [{"data": data, "layout": layout}])
    return [*menu_figure("Distributions of |s11| and |s21|", caption, "Window", plots), over_band]


def _densities(
    edges: Reals, densities: Mapping[str, Mapping[str, Reals]], stage_names: Mapping[str, str], better: str
) -> Plot:
    styles = {"theory": line("theory", 5, width=5)}
    for stage, name in stage_names.items():
        styles[stage] = line(name, 4, width=1.5) if stage == better else line(name, 6, width=1.5, dash="dash")
    styles["debiased"] = line("debiased pseudo-Open", 2, width=1.5, dash="dot") | {"visible": "legendonly"}
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {}
    for panel, element, domain in (("", "s11", (0, 0.46)), ("2", "s21", (0.54, 1))):
        shared = {"x": packed((edges[:-1] + edges[1:]) / 2, "f4"), "xaxis": f"x{panel}", "yaxis": f"y{panel}"}
        data += [
            style | shared | {"y": packed(densities[element][key], "f4"), "legendgroup": key, "showlegend": not panel}
            for key, style in styles.items()
        ]
        layout[f"xaxis{panel}"] = axis(f"|{element}|", domain=domain, anchor=f"y{panel}")
        layout[f"yaxis{panel}"] = axis("Probability density", anchor=f"x{panel}", rangemode="tozero")
    return {"data": data, "layout": FRAME | layout}
