"""The figures of independent two-port devices."""

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.result import Correction
from cryocal.report.gallery import Gallery
from cryocal.report.plots import Figure, band_plot, decibels, line

_ELEMENTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_FIRST_COLUMN = ("S11", "S21")


def device_traces(raw: Complexes, s: Complexes) -> dict[str, Reals]:
    traces = {f"corrected {name}": decibels(s[:, i, j]) for name, (i, j) in _ELEMENTS.items()}
    for row, name in enumerate(_FIRST_COLUMN):
        traces |= {f"phase {name}": np.angle(s[:, row, 0], deg=True), f"raw {name}": decibels(raw[:, row, 0])}
    return traces


def device_figures(gallery: Gallery, calibration: Correction) -> list[Figure]:
    figures = []
    for title, caption, key, names, y_title in (
        ("Corrected", "Unreliable bands are grey.", "corrected", tuple(_ELEMENTS), "Magnitude (dB)"),
        ("Phase", calibration.reference, "phase", _FIRST_COLUMN, "Phase (°)"),
        ("Raw", "As the analyser read it.", "raw", _FIRST_COLUMN, "Magnitude (dB)"),
    ):
        data = [
            line(name, colour, width=1.5, dash="solid" if name in _FIRST_COLUMN else "dot")
            | {"stored": f"{key} {name}"}
            for colour, name in enumerate(names)
        ]
        plot = band_plot(calibration.frequency_hz, data, y_title, bands_hz=calibration.unreliable_bands_hz)
        figures.append(Figure(title, caption, [plot], gallery.labels, "File", of_gallery=True))
    return figures
