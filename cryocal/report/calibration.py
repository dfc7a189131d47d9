"""The figures of a calibration's quality."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.result import Correction
from cryocal.calibration.trl import MARGIN_DEG
from cryocal.report.gallery import Gallery
from cryocal.report.plots import Figure, Plot, band_plot, decibels, line, lines, menu_figure
from cryocal.runs.quality_text import EXAMPLES, quality_rows

_POINTS_IN_ALL = 2000
_CURVES = {
    "line_disagreement": "lines' disagreement",
    "standard_disagreement": "standards' disagreement",
    "nonreciprocity": "nonreciprocity",
    "excess_gain": "gain in a standard",
    "noise": "noise",
}
_ELEMENTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_RADIUS = "95% radius, |ΔS|"


@dataclass(frozen=True)
class Section:
    rows: dict[str, str]
    figures: list[Figure]


def calibration_figures(calibrations: Iterable[tuple[str, Correction]], count: int) -> Section:
    """Draw labelled calibrations. They are read one at a time, because they may not all fit in memory."""
    radii, checks, margins, terms, summaries = [], [], [], [], []
    most = max(_POINTS_IN_ALL // max(count, 1), 32)
    for label, calibration in calibrations:
        summaries.append(calibration.summary())
        frequency_hz, flagged_hz = calibration.frequency_hz, calibration.unreliable_bands_hz
        if (quality := calibration.assessment.quality).radii:
            traces = {name: quality.radii[key] for key, name in EXAMPLES.items() if key in quality.radii}
            radii.append((label, _sampled_plot(calibration, traces, _RADIUS, most)))
            curves = quality.checks | quality.sources
            traces = {name: curves[key] for key, name in _CURVES.items() if key in curves}
            checks.append((label, _sampled_plot(calibration, traces, "|ΔS|", most)))
        if traces := {f"line_{number}": each for number, each in enumerate(calibration.assessment.margins_deg, 1)}:
            data = lines(frequency_hz, traces, most)
            plot = band_plot(frequency_hz, data, "Margin (°)", bands_hz=flagged_hz, level=MARGIN_DEG, y_range=(0, 92))
            margins.append((label, plot))
        found = calibration.terms
        kinds = {
            "tracking": found.tracking.diagonal(axis1=1, axis2=2),
            "directivity": found.directivity,
            "source match": found.source_match,
        }
        ports = [port for port in (1, 2) if f"S{port}{port}" in calibration.parameters]
        traces = {f"{kind} {port}": decibels(both[:, port - 1]) for kind, both in kinds.items() for port in ports}
        traces = traces or {
            f"tracking {name}": decibels(found.tracking[:, *_ELEMENTS[name]]) for name in calibration.parameters
        }
        data = lines(frequency_hz, traces, most)
        terms.append((label, band_plot(frequency_hz, data, "Magnitude (dB)", bands_hz=flagged_hz)))
    grey = "Unreliable bands are grey."
    caption = f"Each line's phase from the nearest multiple of 180°. A line is usable above {MARGIN_DEG:g}°. {grey}"
    circle = f"The radius of the circle that holds the true value 95 times in 100, for three ideal devices. {grey}"
    largest = f"The largest among the corrected standards. Each is 0 for perfect ones. {grey}"
    figures = [
        *menu_figure("Uncertainty of corrected S", circle, "Calibration", radii),
        *menu_figure("Checks on the standards", largest, "Calibration", checks),
        *menu_figure("Line margins", caption, "Calibration", margins),
        *menu_figure("Error terms", f"Of each port. {grey}", "Calibration", terms),
    ]
    return Section(quality_rows(summaries), figures)


def _sampled_plot(calibration: Correction, traces: Mapping[str, Reals], y_title: str, most: int) -> Plot:
    """Plot traces that hold reliable points only, with their lines broken at the unreliable bands."""
    sample_hz, flagged_hz = calibration.assessment.quality.frequency_hz, calibration.unreliable_bands_hz
    breaks, first = np.unique(np.searchsorted(sample_hz, [low for low, _ in flagged_hz]), return_index=True)
    with_gaps = {name: np.insert(values, breaks, np.nan) for name, values in traces.items()}
    data = lines(np.insert(sample_hz, breaks, [flagged_hz[index][0] for index in first]), with_gaps, most)
    plot = band_plot(calibration.frequency_hz, data, y_title, bands_hz=flagged_hz)
    plot["layout"]["yaxis"] |= {"rangemode": "tozero", "exponentformat": "power", "automargin": True}
    return plot


def radius_traces(calibration: Correction, s: Complexes) -> dict[str, Reals]:
    """Return the uncertainty radii of a corrected device, as traces for a gallery."""
    radius = calibration.uncertainty_of(calibration.frequency_hz, s).radius()
    return {f"radius {name}": radius[:, i, j] for name, (i, j) in _ELEMENTS.items()}


def radius_figure(gallery: Gallery, calibration: Correction) -> Figure:
    data = [
        line(name, colour, width=1.5) | {"stored": f"radius {name}"}
        for colour, name in enumerate(calibration.parameters)
    ]
    plot = band_plot(calibration.frequency_hz, data, _RADIUS, bands_hz=calibration.unreliable_bands_hz)
    plot["layout"]["yaxis"]["rangemode"] = "tozero"
    caption = "The radius of the circle that holds the true value 95 times in 100, with the file's own noise."
    return Figure("Uncertainty", caption, [plot], gallery.labels, "File", of_gallery=True)


def verification_figure(calibration: Correction, errors: Mapping[str, Reals], tolerance: float) -> Figure:
    frequency_hz = calibration.frequency_hz
    data = lines(frequency_hz, errors, _POINTS_IN_ALL)
    plot = band_plot(frequency_hz, data, "|ΔS|", bands_hz=calibration.unreliable_bands_hz, level=tolerance)
    plot["layout"]["yaxis"]["rangemode"] = "tozero"
    caption = (
        "The distance of each known device, once corrected, from its definition. The dashed line is the tolerance."
    )
    return Figure("Verification", caption, [plot])
