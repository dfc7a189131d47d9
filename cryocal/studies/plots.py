"""Plots onto a matplotlib Axes. Bars are one standard deviation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cryocal.resonators.power_sweep import PowerPoint
from cryocal.resonators.time_series import TimeSeries
from cryocal.resonators.tls import thermal_factor
from cryocal.studies.resonator import Resonator, loss_points, shift_points, temperature_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart in colour blindness, with a darker yellow. Shapes do the same in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D1F")
_MARKERS = "osD^v<>pPXh"
_MOST_POWERS = 5
_LARGEST_SHOWN_ERROR = 0.5  # of Qi


def plain(text: str) -> str:
    """Return a user's text so that matplotlib reads no mathematics in it."""
    return " ".join(text.split()).replace("$", r"\$").lstrip("_")


def title_of(resonator: Resonator, among: Sequence[Resonator]) -> str:
    close = sum(each.sample == resonator.sample and abs(each.fr_hz - resonator.fr_hz) < 2e6 for each in among) > 1
    own = resonator.label or f"{resonator.fr_hz / 1e9:.{5 if close else 3}f} GHz"
    return plain(f"{resonator.sample}, {own}" if len({each.sample for each in among}) > 1 else own)


def _style(index: int, **changes: Any) -> dict[str, Any]:
    marker, colour = _MARKERS[index % len(_MARKERS)], COLOURS[index % len(COLOURS)]
    return {"marker": marker, "color": colour, "ls": "none", "ms": 3, "mew": 0.6, "elinewidth": 0.6} | changes


def _shown(points: Sequence[PowerPoint]) -> list[PowerPoint]:
    return [each for each in points if each.fit.ok and each.fit.qi_err < _LARGEST_SHOWN_ERROR * each.fit.qi]


def _qi_axis(ax: "Axes") -> None:
    from matplotlib.ticker import LogFormatterSciNotation

    ax.set_yscale("log")
    ax.yaxis.set_minor_formatter(LogFormatterSciNotation(labelOnlyBase=False, minor_thresholds=(1, 0.4)))
    ax.set_ylabel(r"Internal quality factor $Q_\mathrm{i}$")


def plot_qi(ax: "Axes", resonators: Sequence[Resonator]) -> None:
    """Plot Qi against photon number with the TLS fits. Open symbols were left out of the fit."""
    has_photons = all(each.tls is not None for each in resonators)
    for index, resonator in enumerate(resonators):
        points = _shown(resonator.points)
        used = [each for each in points if not each.left_out]
        for own, more in (
            (used, {"label": title_of(resonator, resonators)}),
            ([each for each in points if each.left_out], {"mfc": "white"}),
        ):
            x = [each.photons if has_photons else each.power_dbm for each in own]
            ax.errorbar(x, [each.fit.qi for each in own], [each.fit.qi_err for each in own], **_style(index, **more))
        if has_photons and used and (tls := resonator.tls) and tls.ok:
            photons = np.geomspace(min(each.photons for each in used) / 1.5, max(each.photons for each in used), 200)
            loss = tls.loss(photons, thermal_factor(resonator.fr_hz, temperature_of(resonator.base)))
            ax.plot(photons[loss > 0], 1 / loss[loss > 0], color=_style(index)["color"], lw=0.8, zorder=1)
    _qi_axis(ax)
    if has_photons:
        ax.set_xscale("log")
        ax.axvline(1, color="0.75", lw=0.5, ls=":", zorder=0)
    ax.set_xlabel(r"Mean photon number $\langle n \rangle$" if has_photons else "Source power (dBm)")


def plot_one_photon(ax: "Axes", resonators: Sequence[Resonator]) -> None:
    """Plot Qi at one photon against frequency for each sample. Open symbols are extrapolated."""
    known = [each for each in resonators if math.isfinite(each.qi_one_photon_err)]
    for index, sample in enumerate(dict.fromkeys(each.sample for each in known)):
        for is_extrapolated, more in ((False, {"label": plain(sample)}), (True, {"mfc": "white"})):
            own = [
                each
                for each in known
                if (each.sample, each.base.one_photon.is_extrapolated) == (sample, is_extrapolated)
            ]
            values = np.array([(each.fr_hz / 1e9, each.qi_one_photon, each.qi_one_photon_err) for each in own])
            ghz, qi, qi_err = values.reshape(-1, 3).T
            ax.errorbar(ghz, qi, qi_err, **_style(index, ms=4, **more))
    ax.set_ylim(0, 1.25 * max((each.qi_one_photon for each in known), default=1))
    ax.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set(xlabel="Resonance frequency (GHz)", ylabel=r"$Q_\mathrm{i}$ at one photon")


def _temperature_axis(ax: "Axes", kelvins: Sequence[float]) -> None:
    from matplotlib.ticker import FormatStrFormatter

    if max(kelvins) > 30 * min(kelvins):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set_xlabel("Temperature (K)")


def plot_shift(ax: "Axes", resonator: Resonator) -> None:
    """Plot the frequency shift against temperature, with its fit."""
    from matplotlib.ticker import FormatStrFormatter

    rows = [(each.temperature_k, each.fit.fr_hz, each.fit.fr_err_hz) for each in shift_points(resonator.power_sweeps)]
    if not rows:
        return
    kelvins, fr_hz, err_hz = np.array(rows, float).T
    thermal = resonator.thermal
    origin_hz = thermal.fr_0_hz if thermal and thermal.ok else fr_hz[0]
    shift = 1e6 * (fr_hz / origin_hz - 1)
    ax.errorbar(kelvins, shift, 1e6 * err_hz / origin_hz, **_style(0))
    if thermal and thermal.ok:
        fine_k = np.geomspace(kelvins.min(), kelvins.max(), 300)
        ax.plot(fine_k, 1e6 * (thermal.fr_hz(fine_k) / origin_hz - 1), color=COLOURS[0], lw=0.8, zorder=1)
        if -shift.min() > 10 * (size := 1e6 * thermal.f_delta_0) > 0:  # quasiparticles would hide the TLS shift
            ax.set_yscale("symlog", linthresh=10 ** round(math.log10(size)), linscale=2)
            ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set_ylabel(r"Frequency shift $\delta f / f$ (ppm)")
    _temperature_axis(ax, kelvins.tolist())


def plot_temperature(ax: "Axes", resonator: Resonator) -> None:
    """Plot Qi against temperature at a few powers, with the joint fit."""
    points = _shown(
        loss_points(resonator.power_sweeps) or [each for each in resonator.all_points if each.temperature_k]
    )
    powers = list(dict.fromkeys(f"{each.power_dbm:g}" for each in sorted(points, key=lambda each: -each.power_dbm)))
    places = np.unique(np.linspace(0, len(powers) - 1, min(len(powers), _MOST_POWERS)).round().astype(int))
    for index, power in enumerate(powers[at] for at in places):
        rows = [
            (each.temperature_k, each.fit.qi, each.fit.qi_err, each.photons)
            for each in points
            if f"{each.power_dbm:g}" == power
        ]
        kelvins, qi, qi_err, photons = np.array(sorted(rows), float).T
        label = None if power == "nan" else f"{power} dBm".replace("-", "\N{MINUS SIGN}")
        ax.errorbar(kelvins, qi, qi_err, label=label, **_style(index))
        if resonator.thermal and (joint := resonator.thermal.joint) and joint.ok:
            fine_k = np.geomspace(kelvins[0], kelvins[-1], 200)
            along = np.exp(np.interp(fine_k, kelvins, np.log(photons)))
            ax.plot(fine_k, 1 / joint.loss(along, fine_k), color=COLOURS[index], lw=0.8, zorder=1)
    if points:
        _qi_axis(ax)
        _temperature_axis(ax, [each.temperature_k or 0.0 for each in points])


def plot_time(ax: "Axes", resonator: Resonator, series: TimeSeries) -> None:
    """Plot Qi of repeated sweeps in order, with their mean."""
    fits = {each.name: each.fit for each in resonator.all_points}
    has_times = math.isfinite(series.allan[0].tau_s)
    x = np.arange(1.0, len(series.names) + 1)
    if has_times:
        x = np.array([resonator.origins[name].time_s for name in series.names]) / 3600
        x -= x[0]
    qi, qi_err = np.array([(fits[name].qi, fits[name].qi_err) for name in series.names]).T
    ax.errorbar(x, qi, qi_err, **_style(0, ms=2, elinewidth=0.4))
    ax.axhline(series.qi_mean, color=COLOURS[1], lw=0.8)
    ax.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True, useOffset=False)
    ax.set(xlabel="Time (h)" if has_times else "Sweep number", ylabel=r"$Q_\mathrm{i}$")


def plot_histogram(ax: "Axes", series: TimeSeries) -> None:
    from matplotlib.ticker import MaxNLocator

    unit = math.floor(math.log10(series.qi_mean))
    ax.stairs(series.histogram_counts, np.array(series.histogram_edges) / 10**unit, fill=True, color=COLOURS[0])
    ax.xaxis.set_major_locator(MaxNLocator(3))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set(xlabel=rf"$Q_\mathrm{{i}}$ ($10^{{{unit}}}$)", ylabel="Sweeps")


def plot_allan(ax: "Axes", series: TimeSeries) -> None:
    """Plot the Allan deviation of Qi. The dashed line is what white noise would give."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    has_times = math.isfinite(series.allan[0].tau_s)
    x, percent = np.array([(each.tau_s if has_times else each.sweeps, 100 * each.qi) for each in series.allan]).T
    ax.plot(x, percent, "o-", color=COLOURS[0], ms=3, lw=0.8)
    ax.plot(x, percent[0] * np.sqrt(x[0] / x), "--", color="0.5", lw=0.6)
    ax.set(xscale="log", yscale="log" if percent.min() > 0 else "linear", ylabel="Allan deviation (%)")
    ax.set_xlabel("Averaging time (s)" if has_times else "Sweeps averaged")
    for axis, steps in ((ax.xaxis, (1, 2, 5) if x[-1] < 30 * x[0] else (1,)), (ax.yaxis, (1, 2, 3, 5))):
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
