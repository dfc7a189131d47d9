"""The figures of independent two-port devices."""

from collections.abc import Iterable

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.result import Correction
from cryocal.calibration.time_domain import impulse_response
from cryocal.report.gallery import Gallery
from cryocal.report.plots import Figure, axis, band_plot, decibels, line, lines, menu_figure

_ELEMENTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_TIME_POINTS = 2000


def _leading(calibration: Correction) -> tuple[str, ...]:
    """Return the parameters whose phase and raw data are shown. Of a full two-port, they are S11 and S21."""
    return calibration.parameters[:2]


def device_traces(calibration: Correction, raw: Complexes, s: Complexes) -> dict[str, Reals]:
    traces = {f"corrected {name}": decibels(s[:, i, j]) for name, (i, j) in _ELEMENTS.items()}
    for name in _leading(calibration):
        i, j = _ELEMENTS[name]
        traces |= {f"phase {name}": np.angle(s[:, i, j], deg=True), f"raw {name}": decibels(raw[:, i, j])}
    return traces


def device_figures(gallery: Gallery, calibration: Correction) -> list[Figure]:
    figures = []
    for title, caption, key, names, y_title in (
        ("Corrected", "Unreliable bands are grey.", "corrected", calibration.parameters, "Magnitude (dB)"),
        ("Phase", calibration.reference, "phase", _leading(calibration), "Phase (°)"),
        ("Raw", "As the analyser read it.", "raw", _leading(calibration), "Magnitude (dB)"),
    ):
        data = [
            line(name, colour, width=1.5, dash="solid" if name in _leading(calibration) else "dot")
            | {"stored": f"{key} {name}"}
            for colour, name in enumerate(names)
        ]
        plot = band_plot(calibration.frequency_hz, data, y_title, bands_hz=calibration.unreliable_bands_hz)
        figures.append(Figure(title, caption, [plot], gallery.labels, "File", of_gallery=True))
    return figures


def time_figures(calibration: Correction, corrected: Iterable[tuple[str, Complexes]]) -> list[Figure]:
    """Draw the impulse response of labelled devices."""
    plots = []
    for label, s in corrected:
        traces = {}
        for name in calibration.parameters:
            time_s, response = impulse_response(calibration.frequency_hz, s[:, *_ELEMENTS[name]], calibration.reliable)
            if np.isfinite(response).any():
                traces[name] = decibels(response)
        as_hz = time_s * 1e18  # the plot divides by 1e9, which leaves nanoseconds
        plot = band_plot(as_hz, lines(as_hz, traces, _TIME_POINTS), "Magnitude (dB)", y_range=(-80, 5))
        plot["layout"]["xaxis"] = axis("Time (ns)")
        plots.append((label, plot))
    caption = "The band-pass impulse response, before any gate. A reflection's time is there and back."
    return menu_figure("Impulse response", caption, "File", plots)
