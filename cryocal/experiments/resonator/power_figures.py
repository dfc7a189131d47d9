"""Qi and the internal loss of one resonator, against photon number or power."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cryocal.arrays import Reals
from cryocal.report.plots import COLOURS, FRAME, Figure, axis, line, log_axis, packed
from cryocal.resonators.power_sweep import PowerPoint, PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import Tls, thermal_factor
from cryocal.units import Z_95

Trace = dict[str, Any]

_GREY = 7
_LONGEST_BAR = 10.0  # times Qi: where the loss may be zero, the interval of Qi has no upper end


def power_figures(sweep: PowerSweep) -> list[Figure]:
    points = sweep.points
    if not any(np.isfinite(point.fit.loss) for point in points):
        return []
    has_photons = sweep.tls is not None
    along = "photon number" if has_photons else "power"
    x_axis = (
        axis("Photon number ⟨n⟩", type="log", exponentformat="power") if has_photons else axis("Source power (dBm)")
    )
    caption = "Bars are 95% intervals."
    if any(point.fit.loss_err_calibration for point in points):
        caption += " Thin ones are statistical. Pale ones add the calibration, which shifts every power alike."
    qi_axis = log_axis("Qi")
    loss_axis = axis("Internal loss 1/Qi", rangemode="tozero", exponentformat="power", automargin=True)
    qi_plot = {"data": _traces(sweep, as_qi=True), "layout": FRAME | {"xaxis": x_axis, "yaxis": qi_axis}}
    loss_plot = {"data": _traces(sweep, as_qi=False), "layout": FRAME | {"xaxis": x_axis, "yaxis": loss_axis}}
    negative = " A negative loss has no Qi, and shows only below." if any(each.fit.loss <= 0 for each in points) else ""
    return [
        Figure(f"Qi against {along}", caption + negative, [qi_plot]),
        Figure(f"Loss against {along}", caption, [loss_plot]),
    ]


def _traces(sweep: PowerSweep, *, as_qi: bool) -> list[Trace]:
    points = [point for point in sweep.points if np.isfinite(point.fit.loss)]
    used = [point for point in points if not point.left_out]
    name = " and ".join(dict.fromkeys(point.fit.mode for point in used)).replace("erm", "ERM")
    groups = [
        (name, [(point, point.fit) for point in used], sweep.tls, 0),
        ("hanger", [(point, point.fit.erm.hanger) for point in points if point.fit.erm], sweep.hanger_tls, 1),
        ("left out", [(point, point.fit) for point in points if point.left_out], None, _GREY),
    ]
    traces = []
    for label, pairs, tls, colour in groups:
        if not pairs:
            continue
        x = np.array([point.photons if sweep.tls else point.power_dbm for point, _ in pairs])
        traces += _markers(label, x, [fit for _, fit in pairs], colour, as_qi=as_qi)
        if tls and tls.ok:
            traces.append(_model(label, [point for point, _ in pairs], tls, colour, as_qi=as_qi))
    return traces


@np.errstate(all="ignore")
def _markers(name: str, x: Reals, fits: Sequence[ResonatorFit], colour: int, *, as_qi: bool) -> list[Trace]:
    loss, total, noise = np.array([(fit.loss, fit.loss_err, fit.loss_err_statistical) for fit in fits]).T
    y = np.where(loss > 0, 1 / loss, np.nan) if as_qi else loss

    def bars(err: Reals) -> dict[str, Any]:
        above = below = Z_95 * err
        if as_qi:
            above, below = 1 / np.maximum(loss - above, loss / _LONGEST_BAR) - y, y - 1 / (loss + below)
        return {"array": packed(above, "f4"), "arrayminus": packed(below, "f4"), "symmetric": False}

    marker = {"size": 7, "color": COLOURS[colour], "symbol": {0: "circle", 1: "square-open", _GREY: "x"}[colour]}
    trace = {"name": name, "legendgroup": name, "mode": "markers", "marker": marker}
    values = {"x": packed(x, "f4"), "y": packed(y, "f4")}
    traces: list[Trace] = [{**trace, **values, "error_y": bars(noise) | {"thickness": 1, "width": 3}}]
    if any(fit.loss_err_calibration for fit in fits):
        pale = bars(total) | {"color": COLOURS[colour], "thickness": 14, "width": 0}
        traces.append({**trace, **values, "error_y": pale, "opacity": 0.25, "showlegend": False})
    return traces


def _model(name: str, points: Sequence[PowerPoint], tls: Tls, colour: int, *, as_qi: bool) -> Trace:
    known = [point.photons for point in points if point.photons > 0]
    photons = np.geomspace(min(known) / 2, max(known) * 2, 200)
    thermal = float(np.nanmedian([thermal_factor(point.fit.fr_hz, point.temperature_k) for point in points]))
    loss = tls.loss(photons, thermal)
    y = 1 / np.where(loss > 0, loss, np.nan) if as_qi else loss
    style = line(f"TLS model, {name}", colour, 1.5, "dash" if colour else "solid")
    return style | {"x": packed(photons, "f4"), "y": packed(y, "f4")}
