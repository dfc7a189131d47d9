"""The figures of a cavity run."""

from typing import Any

import numpy as np

from cryocal.analysis.run import Run
from cryocal.arrays import Complexes, Reals
from cryocal.calibration.trl import MARGIN_DEG
from cryocal.report.plots import Figure, band_plot


def _magnitudes(s: Complexes) -> dict[str, Reals]:
    return {"|S11|": np.abs(s[:, 0, 0]), "|S21|": np.abs(s[:, 1, 0])}


def figures_of(run: Run) -> list[Figure]:
    """For a run that has its calibration. The first realization stands for the rest."""
    name = (run.ensemble.names or ["thru"])[0]
    raw = band_plot(run.calibration.frequency_hz, _magnitudes(run.s(name)), "Magnitude", bands_hz=[])
    figures = [Figure("Raw", f"{name} as the analyser read it, through the cables and switches.", raw)]
    if run.ensemble.names:
        caption = f"{name} after TRL. A passive device stays below the dashed line; what rises above it is error."
        figures.append(Figure("TRL", caption, _magnitude_plot(run, name, "calibrated")))
        if run.ensemble.pseudo_open is not None:
            figures += _pseudo_open_figures(run, name)
        figures.append(_impedance_figure(run, name))
    margins = {f"line_{number}": margin for number, margin in enumerate(run.calibration.solution.margins_deg, 1)}
    caption = f"Each line's phase from the nearest multiple of 180°. A line is usable above {MARGIN_DEG:g}°."
    return [*figures, Figure("Line margins", caption, _flagged_plot(run, margins, "Margin (°)", level=MARGIN_DEG))]


def _flagged_plot(run: Run, traces: dict[str, Reals], y_title: str, **options: Any) -> dict[str, Any]:
    calibration = run.calibration
    return band_plot(calibration.frequency_hz, traces, y_title, bands_hz=calibration.unreliable_bands_hz, **options)


def _magnitude_plot(run: Run, name: str, stage: str) -> dict[str, Any]:
    return _flagged_plot(run, _magnitudes(run.s(name, stage)), "Magnitude", level=1.0, y_range=(0, 1.15))


def _pseudo_open_figures(run: Run, name: str) -> list[Figure]:
    standard, frequency_hz = run.pseudo_open.standard, run.calibration.frequency_hz
    worst = int(np.nan_to_num(np.abs(standard[:, 0] - 1) * run.calibration.reliable).argmax())
    near = np.abs(frequency_hz - frequency_hz[worst]) <= max(np.ptp(frequency_hz) / 30, np.diff(frequency_hz).max())
    close_up = {
        "|S11| after TRL": np.abs(run.s(name, "calibrated")[near, 0, 0]),
        "Op11": standard[near, 0],
        "|S11| after pseudo-Open": np.abs(run.s(name, "pseudo-open")[near, 0, 0]),
    }
    return [
        Figure(
            "Pseudo-Open standard",
            f"The largest √(|S11|² + |S21|²), and its twin at port 2, over {len(run.ensemble.names)} realizations. "
            "It would be 1 for a perfect calibration of a cavity with no loss.",
            _flagged_plot(run, {"Op11": standard[:, 0], "Op22": standard[:, 1]}, "Magnitude", level=1.0),
        ),
        Figure(
            "Pseudo-Open",
            f"{name} after TRL, with each column of S divided by the pseudo-Open standard.",
            _magnitude_plot(run, name, "pseudo-open"),
        ),
        Figure(
            "Close-up",
            f"{name} where pseudo-Open changes |S11| most.",
            band_plot(
                frequency_hz[near],
                close_up,
                "Magnitude",
                bands_hz=run.calibration.unreliable_bands_hz,
                level=1.0,
                y_range=(0.7, 1.12),
            ),
        ),
    ]


def _impedance_figure(run: Run, name: str) -> Figure:
    stages = {"TRL": "calibrated"} | ({"pseudo-Open": "pseudo-open"} if run.ensemble.pseudo_open else {})
    resistances = {label: run.impedance_ohm(name, stage)[:, 0, 0].real for label, stage in stages.items()}
    caption = f"Re Z11 of {name}, with the peaks cut off. A passive device has no negative resistance."
    return Figure("Impedance", caption, _flagged_plot(run, resistances, "Re Z11 (Ω)", level=0.0, y_range=(-10, 30)))
