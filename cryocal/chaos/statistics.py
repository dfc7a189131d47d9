"""The statistics of an ensemble, in each frequency window and over the whole band."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from cryocal.arrays import Reals
from cryocal.chaos import screening
from cryocal.chaos.independence import independent_frequencies
from cryocal.chaos.radiation import Radiation
from cryocal.chaos.sample import Sample
from cryocal.chaos.screening import UncalibratedData, UnusableData
from cryocal.chaos.window import LossFit, Window, fit_radiations, fit_window
from cryocal.errors import InputError
from cryocal.units import bands_text

_MAX_WINDOWS = 8
_SAMPLES_PER_WINDOW = 1500  # independent ones; at low loss they fix α to about 3%
_POINTS_PER_WINDOW = 64


@dataclass(frozen=True)
class Statistics:
    realizations: int
    """The number of realizations that were given."""
    used: list[str] = field(default_factory=list)
    problem: str | None = None
    """The reason why there is no α, or None."""
    alpha: float | None = None
    alpha_err: float | None = None
    """The standard error of α."""
    windows: list[Window] = field(default_factory=list)
    radiations: dict[str, Radiation] = field(default_factory=dict)
    """The radiation impedance of each stage: `calibrated` and `pseudo_open`."""
    warnings: list[str] = field(default_factory=list)
    strangers: list[str] = field(default_factory=list)
    """The realizations left out as unlike the others."""

    @property
    def fits(self) -> list[LossFit]:
        return [window.fit for window in self.windows if window.fit]

    @property
    def good(self) -> bool:
        """Whether there is an α, and theory fits most of the windows."""
        return self.alpha is not None and 2 * sum(map(fits_theory, self.fits)) > len(self.windows)

    @property
    def independent_realizations(self) -> float | None:
        return float(np.mean([fit.independent_realizations for fit in self.fits])) if self.fits else None

    def radiation(self, stage: str = "calibrated") -> Radiation:
        """The radiation impedance of the data at a stage, which also normalises that data."""
        if self.problem is not None:
            raise InputError(f"There is no radiation impedance. {self.problem}")
        if (found := self.radiations.get(stage.replace("-", "_"))) is None:
            raise InputError(
                f"There is no radiation impedance at the stage {stage!r}. Choose calibrated or pseudo-open."
            )
        return found


def fits_theory(fit: LossFit) -> bool:
    return fit.distributions.distance <= fit.distributions.limit


def statistics_of(sample: Sample, windows: int | None = None) -> Statistics:
    """Compute the statistics. Bad data set `problem` and raise no error.

    By default, each window has enough data to give α to a few percent.
    """
    given, warnings = len(sample.s), list[str]()
    with np.errstate(all="ignore"):
        try:
            sample = screening.drop_repeats(screening.drop_incomplete(sample, warnings), warnings)
            names = sample.names
            sample = screening.drop_outliers(sample, warnings)
        except UnusableData as reason:
            return Statistics(given, problem=str(reason), warnings=warnings)
        radiations = fit_radiations(sample)
        if windows:
            edges_hz = np.linspace(sample.frequency_hz[0], sample.frequency_hz[-1], windows + 1)
        else:  # by points, which on an even grid is the same
            edges_hz = np.quantile(sample.frequency_hz, np.linspace(0, 1, _window_count(sample) + 1))
        found = [_window(sample, band_hz, radiations) for band_hz in itertools.pairwise(edges_hz.tolist())]

    refusals = [window.outcome for window in found if isinstance(window.outcome, UnusableData)]
    uncalibrated = [reason for reason in refusals if isinstance(reason, UncalibratedData)]
    if len(refusals) == len(found) or 2 * len(uncalibrated) >= len(found):
        return Statistics(given, sample.names, str((uncalibrated or refusals)[0]), warnings=warnings)
    alpha, error, spread = _combine([window.fit for window in found if window.fit])
    strangers = [name for name in names if name not in sample.names]
    warnings += _window_warnings(found) + spread
    return Statistics(given, sample.names, None, alpha, alpha * error, found, radiations, warnings, strangers)


def _window_count(sample: Sample) -> int:
    samples = len(sample.s) * independent_frequencies(sample.s)
    most = min(_MAX_WINDOWS, len(sample.frequency_hz) // _POINTS_PER_WINDOW)
    return max(min(int(samples / _SAMPLES_PER_WINDOW), most), 1)


def _window(sample: Sample, band_hz: tuple[float, float], radiations: dict[str, Radiation]) -> Window:
    at = slice(
        np.searchsorted(sample.frequency_hz, band_hz[0]), np.searchsorted(sample.frequency_hz, band_hz[1], "right")
    )
    part = replace(sample, frequency_hz=sample.frequency_hz[at], s=sample.s[:, at], roughness=sample.roughness[at])
    try:
        return Window(band_hz, fit_window(part, radiations))
    except UnusableData as reason:
        return Window(band_hz, reason.with_traceback(None))  # the traceback would keep the sample alive


def _combine(fits: list[LossFit]) -> tuple[float, float, list[str]]:
    """Return the geometric mean of α over the windows, its relative error, and a warning if they disagree."""
    logs, random, systematic = np.array(
        [(math.log(fit.estimate.alpha), fit.estimate.random, fit.estimate.systematic) for fit in fits]
    ).T
    variance = random**2 + systematic**2
    weights: Reals = 1 / np.maximum(variance, 2 * np.median(variance))  # equal, except for much noisier windows
    weights /= weights.sum()
    mean = float(weights @ logs)
    misfit = float(np.sum((logs - mean) ** 2 / variance)) / max(len(fits) - 1, 1)
    scatter = float(np.sum((weights * (logs - mean)) ** 2)) * len(fits) / max(len(fits) - 1, 1)
    error = math.sqrt(max(float(weights**2 @ random**2), scatter) + float(weights @ systematic) ** 2)
    varies = misfit > 1 + 5 * math.sqrt(2 / max(len(fits) - 1, 1))
    low, high = np.exp([logs.min(), logs.max()])
    warning = f"α varies over the band, from {low:.3g} to {high:.3g}. The single figure is its geometric mean."
    return math.exp(mean), error, [warning] if varies else []


def _window_warnings(windows: list[Window]) -> list[str]:
    bands: dict[str, list[tuple[float, float]]] = {}
    for window in windows:
        if isinstance(window.outcome, UnusableData):
            bands.setdefault(f"No α for {{}}. {window.outcome}", []).append(window.band_hz)
        elif not fits_theory(window.outcome):
            text = (
                "The distributions of |s| do not fit random-matrix theory for {}, so doubt α there. "
                "The calibration may be poor, or the cavity not chaotic."
            )
            bands.setdefault(text, []).append(window.band_hz)
        elif not window.outcome.calibration_checked:
            text = (
                "For {}, the data cannot tell loss in the cavity from attenuation outside it. "
                "There α is right only if the data is calibrated to the ports of the cavity."
            )
            bands.setdefault(text, []).append(window.band_hz)
    return [text.format(bands_text(_joined(found))) for text, found in bands.items()]


def _joined(bands_hz: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Merge adjacent bands."""
    merged = bands_hz[:1]
    for low, high in bands_hz[1:]:
        merged[-1:] = [(merged[-1][0], high)] if merged[-1][1] == low else [merged[-1], (low, high)]
    return merged
