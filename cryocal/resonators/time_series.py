"""The statistics of a resonator that is measured again and again under the same conditions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Reals
from cryocal.resonators.result import ResonatorFit

FEWEST_REPEATS = 8


@dataclass(frozen=True)
class Allan:
    """The overlapping Allan deviations for means over this many sweeps."""

    sweeps: int
    tau_s: float
    """NaN if the times are unknown."""
    qi: float
    """Of ln Qi, which is the deviation as a share of Qi."""
    fr: float
    """As a share of fr."""


@dataclass(frozen=True)
class TimeSeries:
    power_dbm: float
    temperature_k: float | None
    count: int
    """The number of good fits."""
    qi_mean: float
    qi_mean_err: float
    """The standard error of the mean, with neighbouring sweeps that are alike counted as fewer."""
    qi_std: float
    log_qi_std: float
    """The standard deviation of ln Qi."""
    qi_err_median: float
    """The typical error bar of one sweep, to compare with `qi_std`."""
    fr_mean_hz: float
    fr_std_hz: float
    allan: list[Allan]
    histogram_edges: list[float]
    histogram_counts: list[int]
    names: list[str]
    """The sweeps in order of time."""


def allan_deviation(values: Reals, size: int) -> float:
    """Return the overlapping Allan deviation for means over `size` values. NaN marks a gap."""
    means = np.convolve(values, np.full(size, 1 / size), "valid")
    steps = means[size:] - means[:-size]
    steps = steps[np.isfinite(steps)]
    return math.sqrt(np.mean(steps**2) / 2) if len(steps) else math.nan


def time_series_of(
    fits: dict[str, ResonatorFit], times_s: Sequence[float], power_dbm: float, temperature_k: float | None
) -> TimeSeries | None:
    """Return the statistics of fits that are in order of time, or None if too few are good."""
    qi, fr_hz, qi_err = np.array([(fit.qi, fit.fr_hz, fit.qi_err) for fit in fits.values()]).T
    good = np.isfinite(qi)
    if (count := int(good.sum())) < FEWEST_REPEATS:
        return None
    mean, spread, mean_hz = float(qi[good].mean()), float(qi[good].std(ddof=1)), float(fr_hz[good].mean())
    centred = qi[good] - mean
    likeness = float(np.clip(centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300), 0, 1 - 2 / count))
    step_s = float(np.median(np.diff(times_s)))
    sizes = [2**power for power in range(int(math.log2(len(qi) / 4)) + 1)]
    shifts = np.where(good, fr_hz / mean_hz - 1, math.nan)
    counts, edges = np.histogram(qi[good], min(math.ceil(math.sqrt(count)), 40))
    return TimeSeries(
        power_dbm=power_dbm,
        temperature_k=temperature_k,
        count=count,
        qi_mean=mean,
        qi_mean_err=spread * math.sqrt((1 + likeness) / (1 - likeness) / count),
        qi_std=spread,
        log_qi_std=float(np.log(qi[good]).std(ddof=1)),
        qi_err_median=float(np.median(qi_err[good])),
        fr_mean_hz=mean_hz,
        fr_std_hz=float(fr_hz[good].std(ddof=1)),
        allan=[Allan(n, n * step_s, allan_deviation(np.log(qi), n), allan_deviation(shifts, n)) for n in sizes],
        histogram_edges=edges.tolist(),
        histogram_counts=counts.tolist(),
        names=list(fits),
    )
