"""The figures of resonator fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.report.plots import COLOURS, FRAME, Figure, band_plot, decibels, lines, menu_figure, packed
from cryocal.report.thinning import thin
from cryocal.resonators.power_sweep import PowerPoint, PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import Tls, thermal_factor
from cryocal.sweep import Sweep, trace_of
from cryocal.units import Z_95

_MOST_POINTS = 2000
_FEWEST_POINTS = 40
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
    name = "fit" if fit.ok else "rejected fit"
    traces = [
        _trace("data", data.real, data.imag, 0),
        _trace(name, fitted.real, fitted.imag, 1, line=True),
        _trace("data", x_khz, decibels(data), 0, panel="2") | {"showlegend": False},
        _trace(name, x_khz, decibels(fitted), 1, panel="2", line=True) | {"showlegend": False},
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
    traces.append(_trace("μ", x_khz, decibels(fit.erm.mu[kept]), 3, panel="3"))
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


def _loss_traces(
    name: str, points: list[PowerPoint], fits: list[ResonatorFit], tls: Tls | None, colour: int
) -> list[Any]:
    x = np.array([point.photons if tls else point.power_dbm for point in points])
    loss, total, noise = np.array([(fit.loss, fit.loss_err, fit.loss_err_statistical) for fit in fits]).T
    bars = {"array": packed(Z_95 * noise, "f4"), "thickness": 1, "width": 3}
    marker = {"size": 7, "color": COLOURS[colour], "symbol": ("circle", "square-open")[colour]}
    traces = [_trace(name, x, loss, colour) | {"error_y": bars, "marker": marker}]
    if any(fit.loss_err_calibration for fit in fits):
        pale = {"color": COLOURS[colour], "thickness": 14, "width": 0, "array": packed(Z_95 * total, "f4")}
        traces.append(_trace(name, x, loss, colour) | {"error_y": pale, "opacity": 0.25, "showlegend": False})
    if tls and tls.ok:
        photons = np.geomspace(np.nanmin(x) / 2, np.nanmax(x) * 2, 200)
        thermal = float(np.nanmedian([thermal_factor(point.fit.fr_hz, point.temperature_k) for point in points]))
        traces.append(_trace(f"TLS model, {name}", photons, tls.loss(photons, thermal), colour, line=True))
        traces[-1]["line"]["dash"] = ("solid", "dash")[colour]
    return traces


def resonator_figures(resonators: Mapping[str, PowerSweep]) -> dict[str, list[Figure]]:
    on_the_page = sum(len(sweep.points) for sweep in resonators.values())
    return {name: _sweep_figures(sweep, on_the_page) for name, sweep in resonators.items()}


def _sweep_figures(sweep: PowerSweep, on_the_page: int) -> list[Figure]:
    if not (points := sweep.points):
        return []
    mode = points[0].fit.mode
    traces = _loss_traces("ERM" if mode == "erm" else mode, points, [point.fit for point in points], sweep.tls, 0)
    if hangers := [point.fit.erm.hanger for point in points if point.fit.erm]:
        traces += _loss_traces("hanger", points, hangers, sweep.hanger_tls, 1)
    x_axis = {"title": {"text": "Photon number ⟨n⟩"}, "type": "log", "exponentformat": "power"}
    layout = FRAME | {
        "xaxis": x_axis if sweep.tls else {"title": {"text": "Source power (dBm)"}},
        "yaxis": {
            "title": {"text": "Internal loss 1/Qi"},
            "rangemode": "tozero",
            "automargin": True,
            "exponentformat": "power",
        },
    }
    title = "Loss against " + ("photon number" if sweep.tls else "power")
    caption = "Bars are 95% intervals."
    if any(point.fit.loss_err_calibration for point in points):
        caption += " Thin ones are statistical. Pale ones add the calibration, which shifts every power alike."
    loss = Figure(title, caption, [{"data": traces, "layout": layout}])
    has_loss = any(np.isfinite(point.fit.loss) for point in points) or mode != "transmission"
    return [
        *([loss] if has_loss else []),
        *fit_figures([(f"{point.power_dbm:g} dBm: {point.name}", point.fit) for point in points], on_the_page),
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
