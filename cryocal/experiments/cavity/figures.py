"""The figures of a cavity's realizations: Fig. 3 to 7 of Yeh and Anlage."""

from typing import Any, NamedTuple

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.grids import bands_of
from cryocal.calibration.impedance import impedance_ohm
from cryocal.calibration.pseudo_open import divided_by
from cryocal.experiments.cavity.ensemble import Ensemble
from cryocal.experiments.cavity.statistics_figures import statistics_figures
from cryocal.report.gallery import Gallery, Member, spread
from cryocal.report.plots import Figure, Plot, band_plot, line, lines, points

_LARGEST_SHOWN = 4.0  # where the calibration fails, a huge |S| would cost the other values their resolution
_OVERLAID = 12
_CLOSE_UPS_IN_A_BAND = 30
_FEWEST_IN_A_CLOSE_UP = 60


class Drawing(NamedTuple):
    """What the figures show of one realization."""

    member: Member
    norm: dict[str, Any] | None
    resistances: list[dict[str, Any]]


class Cavity:
    """Receives the realizations one at a time, and keeps what the figures need."""

    def __init__(self, frequency_hz: Reals, reliable: Mask, ensemble: Ensemble, *, has_raw: bool = True) -> None:
        self.frequency_hz, self.ensemble, self.has_raw = frequency_hz, ensemble, has_raw
        self.flagged_hz = bands_of(frequency_hz, ~reliable)
        self.stage_names = {"calibrated": "TRL" if has_raw else "as given", "pseudo_open": "pseudo-Open"}
        self.close_up = _close_up(reliable, ensemble)
        self.gallery = Gallery(frequency_hz, ensemble.names, self.close_up)
        self._overlaid = spread(self.gallery.offered, _OVERLAID)
        self.norms: list[dict[str, Any]] = []
        self.resistances: list[dict[str, Any]] = []

    def add(self, name: str, raw: Complexes | None, s: Complexes) -> None:
        if (drawing := self.drawing(name, raw, s)) is not None:
            self.keep(name, drawing)

    @np.errstate(all="ignore")
    def drawing(self, name: str, raw: Complexes | None, s: Complexes) -> Drawing | None:
        """Do the slow part of `add`, on any thread. Returns None for a realization that the figures leave out."""
        if name not in self.gallery.offered:
            return None
        standard, column = self.ensemble.standard, np.abs(s[:, :, 0].T, order="C")
        stages = {"calibrated": np.minimum(column, _LARGEST_SHOWN)}
        if standard is not None:
            stages["pseudo_open"] = column / standard[:, 0]
        if raw is not None:
            stages["raw"] = np.abs(raw[:, :, 0].T, order="C")
        traces = {f"{stage} S{row + 1}1": both[row] for stage, both in stages.items() for row in (0, 1)}
        is_first = name == self.gallery.offered[0]
        return Drawing(
            self.gallery.thinned(traces, is_first=is_first),
            points(self.frequency_hz, np.hypot(*column), 2500, self.close_up) if name in self._overlaid else None,
            self._resistance_lines(s) if is_first else [],
        )

    def keep(self, label: str, drawing: Drawing) -> None:
        """Take the drawings in the order of the realizations."""
        self.gallery.keep(label, drawing.member)
        if drawing.norm is not None:
            self.norms.append(drawing.norm)
        self.resistances = self.resistances or drawing.resistances

    def _resistance_lines(self, s: Complexes) -> list[dict[str, Any]]:
        results = [s] if (standard := self.ensemble.standard) is None else [s, divided_by(standard, s)]
        ohms = [impedance_ohm(each)[:, 0, 0].real for each in results]
        return lines(self.frequency_hz, dict(zip(self.stage_names.values(), ohms, strict=False)), 8000, self.close_up)

    def plot(self, data: list[dict[str, Any]], y_title: str, *, close: bool = False, **options: Any) -> Plot:
        shown_hz = self.frequency_hz[self.close_up] if close else self.frequency_hz
        return band_plot(shown_hz, data, y_title, bands_hz=self.flagged_hz, **options)

    def figure(self, title: str, caption: str, plot: Plot) -> Figure:
        return Figure(title, caption, [plot], self.gallery.labels, "Realization", of_gallery=True)


def _close_up(reliable: Mask, ensemble: Ensemble) -> slice:
    """Return the points around the frequency at which pseudo-Open changes |S11| most."""
    count, worst = len(reliable), 0
    if ensemble.standard is not None:
        worst = int(np.where(reliable, np.nan_to_num(np.abs(ensemble.standard[:, 0] - 1)), 0).argmax())
    width = max(count // _CLOSE_UPS_IN_A_BAND, _FEWEST_IN_A_CLOSE_UP)
    first = max(min(worst - width // 2, count - width), 0)
    return slice(first, first + width)


def figures_of(cavity: Cavity) -> dict[str, list[Figure]]:
    """Return the figures by heading, with the better result first."""
    if not cavity.gallery.labels:
        return {}
    pseudo_open = cavity.ensemble.pseudo_open
    stage = pseudo_open.better.replace("-", "_") if pseudo_open else "calibrated"
    caption = "Fig. 3 of Yeh and Anlage. A passive device stays below the dashed line; what rises above it is error."
    lead = cavity.figure(f"|S|, {cavity.stage_names[stage]}", caption, _magnitudes(cavity, stage))
    steps = _raw_figures(cavity) if cavity.has_raw else []
    steps += _pseudo_open_figures(cavity, pseudo_open.standard) if pseudo_open else []
    caption = f"Of {cavity.gallery.labels[0]}, with the peaks cut off. A passive device has no negative resistance."
    resistance = cavity.plot(cavity.resistances, "Re Z11 (Ω)", close=True, level=0.0, y_range=(-10, 30))
    return {
        "Result": [lead, *statistics_figures(cavity.ensemble.statistics, cavity.stage_names, stage)],
        "Step by step": [*steps, Figure("Impedance", caption, [resistance])],
    }


def _pair(stage: str, **options: object) -> list[dict[str, Any]]:
    return [line(f"|S{row + 1}1|", row) | {"stored": f"{stage} S{row + 1}1", **options} for row in (0, 1)]


def _magnitudes(cavity: Cavity, stage: str, *, close: bool = False) -> Plot:
    return cavity.plot(_pair(stage), "Magnitude |S|", close=close, level=1.0, y_range=(0, 1.15))


def _raw_figures(cavity: Cavity) -> list[Figure]:
    caption = "Fig. 4: as the analyser read it, through the cables and switches."
    in_db = band_plot(cavity.frequency_hz, _pair("raw", decibels=True), "Magnitude (dB)")
    return [
        cavity.figure("Raw", caption, band_plot(cavity.frequency_hz, _pair("raw"), "Magnitude |S|")),
        cavity.figure("Raw, in decibels", "The same, on a logarithmic scale.", in_db),
    ]


def _pseudo_open_figures(cavity: Cavity, standard: Reals) -> list[Figure]:
    given = cavity.stage_names["calibrated"]
    op_11, op_22 = (points(cavity.frequency_hz, np.array(port), 6000, cavity.close_up) for port in standard.T)
    near = standard[cavity.close_up, 0]
    top = float(np.clip(near[np.isfinite(near)].max(initial=1), 1, _LARGEST_SHOWN)) + 0.04
    zoomed: dict[str, Any] = {"close": True, "level": 1.0, "y_range": (0.7 * min(np.nan_to_num(near).mean(), 1), top)}
    against = [line("Op11", 5, width=4) | op_11, line(f"|S11|, {given}", 4) | {"stored": "calibrated S11"}]
    norms = [
        line(f"U1 of {len(cavity.norms)} realizations", index) | each | {"legendgroup": "U", "showlegend": index == 0}
        for index, each in enumerate(cavity.norms)
    ]
    return [
        cavity.figure(f"|S|, {given}, before pseudo-Open", "The whole band.", _magnitudes(cavity, "calibrated")),
        cavity.figure(
            "|S11| and the pseudo-Open standard",
            "Fig. 5, opened where the standard is furthest from 1. Zoom out for the whole band.",
            cavity.plot(against, "Magnitude |S|", **zoomed),
        ),
        Figure(
            "U1 over the realizations",
            "Fig. 6: U1 = √(|S11|² + |S21|²), which is 1 without loss. What they share is calibration error.",
            [cavity.plot(norms, "U1", **zoomed)],
        ),
        Figure(
            "Pseudo-Open standard",
            f"The largest U at each port over {len(cavity.ensemble.names)} realizations.",
            [cavity.plot([line("Op11", 0) | op_11, line("Op22", 1) | op_22], "Largest U", level=1.0)],
        ),
        cavity.figure(
            "|S| after pseudo-Open",
            "Fig. 7: each column of S divided by the standard. It mends magnitudes only.",
            _magnitudes(cavity, "pseudo_open", close=True),
        ),
    ]
