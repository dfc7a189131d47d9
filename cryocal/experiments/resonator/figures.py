"""The figures of resonator fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.experiments.resonator.power_figures import power_figures
from cryocal.report.plots import COLOURS, FRAME, Figure, band_plot, decibels, lines, menu_figure, packed
from cryocal.report.text import distinct_parts
from cryocal.report.thinning import thin
from cryocal.resonators.power_sweep import PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.sweep import Sweep, trace_of

_MOST_POINTS = 2000
_FEWEST_POINTS = 40
_FEWEST_IN_A_CURVE, _MOST_IN_A_CURVE = 120, 400
_POINTS_IN_ALL = 40_000  # each is in up to 13 traces, at 11 bytes as text
_POINTS_OF_A_SCAN = 20_000
_PLANE: dict[str, dict[str, Any]] = {
    "xaxis": {"title": {"text": "Real part"}, "domain": [0, 0.3]},
    "yaxis": {"title": {"text": "Imaginary part"}, "scaleanchor": "x"},
}


def _trace(name: str, x: Reals, y: Reals, colour: int, *, panel: str = "", line: bool = False) -> dict[str, Any]:
    style = {"mode": "lines", "line": {"width": 1.5, "color": COLOURS[colour]}}
    if not line:
        style = {"mode": "markers", "marker": {"size": 4, "color": COLOURS[colour]}}
    axes = {"xaxis": f"x{panel}", "yaxis": f"y{panel}"}
    return {"name": name, "legendgroup": name, "x": packed(x, "f4"), "y": packed(y, "f4"), **style, **axes}


def _panel(number: int, domain: tuple[float, float], centre_hz: float, y_title: str) -> dict[str, Any]:
    return {
        f"xaxis{number}": {
            "title": {"text": f"f − {centre_hz / 1e9:.6f} GHz (kHz)"},
            "domain": domain,
            "anchor": f"y{number}",
        },
        f"yaxis{number}": {"title": {"text": y_title, "standoff": 4}, "anchor": f"x{number}", "exponentformat": "none"},
    }


def _fit_plot(fit: ResonatorFit, most: int) -> dict[str, Any]:
    frequency_hz, data, fitted = fit.curves()
    if not (np.isfinite(fit.fr_hz) or np.isfinite(data).all()) and fit.estimate is not None:
        data = fit.estimate.trace.s
    kept = thin(np.nan_to_num(np.abs(data)), most)
    centre_hz = round(fit.fr_hz if np.isfinite(fit.fr_hz) else frequency_hz.mean(), -3)
    x_khz, data, fitted = (frequency_hz[kept] - centre_hz) / 1e3, data[kept], fitted[kept]
    curve_hz, curve = fit.smooth_curve(min(max(most, _FEWEST_IN_A_CURVE), _MOST_IN_A_CURVE))
    name = "fit" if fit.ok else "rejected fit"
    traces = [
        _trace("data", data.real, data.imag, 0) | {"thinned": len(kept) < len(frequency_hz)},
        _trace(name, curve.real, curve.imag, 1, line=True),
        _trace("data", x_khz, decibels(data), 0, panel="2") | {"showlegend": False},
        _trace(name, (curve_hz - centre_hz) / 1e3, decibels(curve), 1, panel="2", line=True) | {"showlegend": False},
        _trace("residual, real", x_khz, (data - fitted).real, 2, panel="3"),
        _trace("residual, imaginary", x_khz, (data - fitted).imag, 3, panel="3"),
    ]
    panels = _panel(2, (0.38, 0.65), centre_hz, "Magnitude (dB)") | _panel(3, (0.74, 1), centre_hz, "Residual")
    return {"data": traces, "layout": FRAME | _PLANE | panels}


def _modes_plot(fit: ResonatorFit, most: int) -> dict[str, Any]:
    assert fit.erm is not None
    kept = thin(np.abs(fit.erm.common_mode), most)
    common, differential = fit.erm.common_mode[kept], fit.erm.differential_mode[kept]
    centre_hz = round(fit.erm.frequency_hz.mean(), -3)
    x_khz = (fit.erm.frequency_hz[kept] - centre_hz) / 1e3
    curves = {"common mode": common, "differential mode": differential, "S21": (common - differential) / 2}
    traces = []
    for colour, (name, s) in enumerate(curves.items()):
        traces += [_trace(name, s.real, s.imag, colour), _trace(name, x_khz, decibels(s), colour, panel="2")]
        traces[-1]["showlegend"] = False
    traces.append(
        _trace("μ", x_khz, decibels(fit.erm.mu[kept]), 3, panel="3") | {"thinned": len(kept) < len(fit.erm.mu)}
    )
    panels = _panel(2, (0.38, 0.65), centre_hz, "Magnitude (dB)") | _panel(3, (0.74, 1), centre_hz, "|μ| (dB)")
    chart = {key: value | {"showgrid": False, "zeroline": False} for key, value in _PLANE.items()}
    return {"data": traces, "layout": FRAME | chart | panels, "smith": True}


def fit_figures(fits: Sequence[tuple[str, ResonatorFit]], on_the_page: int) -> list[Figure]:
    """Return the figures of the fits, with a menu of their labels. All `on_the_page` fits share one size limit."""
    most = min(max(_POINTS_IN_ALL // on_the_page, _FEWEST_POINTS), _MOST_POINTS)
    plots = [(label, _fit_plot(fit, most)) for label, fit in fits if fit.estimate is not None]
    modes = [(label, _modes_plot(fit, most)) for label, fit in fits if fit.erm is not None]
    caption = "After aligning port 2's plane. The differential mode should hold no resonance; μ is the asymmetry."
    return [
        *menu_figure("Circle, fit and residuals", "Divided by the fitted background and cable delay.", "Sweep", plots),
        *menu_figure("Smith chart of the modes, and μ", caption, "Sweep", modes),
    ]


def resonator_figures(resonators: Mapping[str, PowerSweep]) -> dict[str, list[Figure]]:
    on_the_page = sum(len(sweep.points) for sweep in resonators.values())
    return {name: _sweep_figures(sweep, on_the_page) for name, sweep in resonators.items()}


def _sweep_figures(sweep: PowerSweep, on_the_page: int) -> list[Figure]:
    if not (points := sweep.points):
        return []
    names = distinct_parts(point.name for point in points)
    fits = [(f"{point.power_dbm:g} dBm: {name}", point.fit) for point, name in zip(points, names, strict=True)]
    return [
        *power_figures(sweep),
        *fit_figures(fits, on_the_page),
    ]


def scan_figure(pieces: list[Sweep], parameter: str, found_hz: list[float]) -> Figure:
    frequency_hz, first = np.unique(np.concatenate([each.frequency_hz for each in pieces]), return_index=True)
    trace = np.concatenate([trace_of(each.s, parameter) for each in pieces])[first]
    plot = band_plot(
        frequency_hz,
        lines(frequency_hz, {f"|{parameter}|": decibels(trace)}, _POINTS_OF_A_SCAN),
        "Magnitude (dB)",
        bands_hz=[(hz, hz) for hz in found_hz],
    )
    return Figure(f"Scan of {pieces[0].info.path}", "Raw. Grey lines mark the resonators that were measured.", [plot])
