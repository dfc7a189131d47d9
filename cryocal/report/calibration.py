"""The figures of a calibration's quality."""

from collections.abc import Mapping

from cryocal.calibration.result import Calibration, Correction
from cryocal.calibration.trl import MARGIN_DEG
from cryocal.report.plots import Figure, band_plot, decibels, lines, menu_figure

_POINTS_IN_ALL = 2000


def calibration_figures(calibrations: Mapping[str, Correction]) -> list[Figure]:
    margins, terms = [], []
    most = max(_POINTS_IN_ALL // max(len(calibrations), 1), 32)
    for label, calibration in calibrations.items():
        frequency_hz, flagged_hz = calibration.frequency_hz, calibration.unreliable_bands_hz
        if isinstance(calibration, Calibration):
            traces = {f"line_{number}": each for number, each in enumerate(calibration.solution.margins_deg, 1)}
            data = lines(frequency_hz, traces, most)
            plot = band_plot(frequency_hz, data, "Margin (°)", bands_hz=flagged_hz, level=MARGIN_DEG, y_range=(0, 92))
            margins.append((label, plot))
        found = calibration.terms
        kinds = {
            "tracking": found.tracking.diagonal(axis1=1, axis2=2),
            "directivity": found.directivity,
            "source match": found.source_match,
        }
        traces = {f"{kind} {port + 1}": decibels(both[:, port]) for kind, both in kinds.items() for port in (0, 1)}
        data = lines(frequency_hz, traces, most)
        terms.append((label, band_plot(frequency_hz, data, "Magnitude (dB)", bands_hz=flagged_hz)))
    grey = "Unreliable bands are grey."
    caption = f"Each line's phase from the nearest multiple of 180°. A line is usable above {MARGIN_DEG:g}°. {grey}"
    return [
        *menu_figure("Line margins", caption, "Calibration", margins),
        *menu_figure("Error terms", f"Of each port. {grey}", "Calibration", terms),
    ]
