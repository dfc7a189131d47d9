"""The figures of a study, one column of a journal wide."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cryocal.studies import plots
from cryocal.studies.resonator import Resonator
from cryocal.units import frequency_text

FORMATS = ("pdf", "svg", "png")

_COLUMN_IN = 3.375
_MOST_IN_ONE = 16
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 0.7,
    "legend.handletextpad": 0.2,
    "legend.handlelength": 1.0,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2,
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "cryocal",
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in (("direction", "in"), ("major.width", 0.6), ("minor.width", 0.4))
    },
}
_NO_DATE: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": None}


@dataclass(frozen=True)
class Drawn:
    name: str
    caption: str
    files: dict[str, bytes]
    """By format."""


def draw_figures(resonators: Sequence[Resonator], *, simulated: bool) -> list[Drawn]:
    drawn = []
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, caption, figure in _figures(resonators):
            if simulated:
                figure.axes[0].set_title("Simulated data", loc="right", fontsize=6, color="0.4", pad=2)
            figure.draw_without_rendering()
            figure.set_layout_engine("none")  # the layout takes as long as the drawing, so it is done once
            drawn.append(Drawn(name, caption, {form: _saved(figure, form) for form in FORMATS}))
    return drawn


def _saved(figure: Figure, form: str) -> bytes:
    figure.savefig(file := io.BytesIO(), format=form, dpi=600, metadata=_NO_DATE[form])
    return file.getvalue()


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_COLUMN_IN, height_in), layout="constrained")


def _legend(figure: Figure, ax: Axes) -> None:
    """Put the legend above the plot, where it covers no point, and make the figure taller for it."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    labels = [label if len(label) <= 50 else f"{label[:24]}…{label[-24:]}" for label in labels]
    columns = max(1, min(55 // (max(map(len, labels)) + 4), len(labels)))
    figure.set_figheight(figure.get_figheight() + 0.13 * math.ceil(len(labels) / columns))
    bars: list[Any] = handles
    layout: dict[str, Any] = {"loc": "outside upper center", "ncols": columns}
    figure.legend([markers for markers, *_ in bars], labels, **layout)


def _letters(axes: Sequence[Axes]) -> None:
    for letter, ax in zip("abc", axes, strict=False):
        ax.annotate(f"({letter})", (0, 1), (-30, 3), xycoords="axes fraction", textcoords="offset points")


def _qi_figure(resonators: Sequence[Resonator]) -> Figure:
    ax = (figure := _figure(2.7)).subplots()
    plots.plot_qi(ax, resonators)
    _legend(figure, ax)
    return figure


def _figures(resonators: Sequence[Resonator]) -> Iterator[tuple[str, str, Figure]]:
    swept = [each for each in resonators if any(point.fit.ok for point in each.points)]
    swept = [each for each in swept if len({repr(point.power_dbm) for point in each.points}) > 1] or [
        each for each in swept if not (each.thermal or each.time_series) and math.isfinite(each.points[0].power_dbm)
    ]
    samples = list(dict.fromkeys(each.sample for each in resonators))
    caption = "Qi against photon number{}. Lines are TLS fits; open symbols were left out of them."
    if swept and (len(swept) <= _MOST_IN_ONE or len(samples) == 1):
        yield "qi_photons", caption.format(""), _qi_figure(swept)
    for number, sample in enumerate(samples if len(samples) > 1 else (), 1):
        if own := [each for each in swept if each.sample == sample]:
            yield f"qi_photons_sample{number}", caption.format(f", {sample}"), _qi_figure(own)
    if sum(math.isfinite(each.qi_one_photon) for each in resonators) > 1:
        ax = (figure := _figure(2.2)).subplots()
        plots.plot_one_photon(ax, resonators)
        if len(samples) > 1:
            _legend(figure, ax)
        yield "qi_one_photon", "Qi at one photon. Open symbols are extrapolated.", figure
    for each in resonators:
        name = each.name if len(samples) == 1 else f"sample{samples.index(each.sample) + 1}_{each.name}"
        yield from _resonator_figures(each, name)


def _resonator_figures(resonator: Resonator, name: str) -> Iterator[tuple[str, str, Figure]]:
    title = f"{resonator.sample}, {resonator.label or resonator.name} at {frequency_text(resonator.fr_hz, 5)}"
    if resonator.thermal is not None:
        upper, lower = (figure := _figure(3.9)).subplots(2, sharex=True)
        plots.plot_temperature(upper, resonator)
        plots.plot_shift(lower, resonator)
        upper.set_xlabel("")
        _legend(figure, upper)
        _letters([upper, lower])
        figure.align_ylabels()
        caption = f"{title}: (a) Qi at several source powers, and (b) the frequency shift. Lines are fits."
        yield f"temperature_{name}", caption, figure
    for number, series in enumerate(resonator.time_series, 1):
        axes = (figure := _figure(3.4)).subplot_mosaic("aa;bc")
        plots.plot_time(axes["a"], resonator, series)
        plots.plot_histogram(axes["b"], series)
        plots.plot_allan(axes["c"], series)
        _letters(list(axes.values()))
        caption = f"{title}, {series.power_dbm:g} dBm: (a) Qi in order, (b) its histogram and (c) its Allan deviation."
        yield f"time_{name}_{number}", f"{caption} The dashed line is white noise.", figure
