"""The statistics of one frequency window."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.chaos import bias, screening
from cryocal.chaos.distributions import Distributions, compare, normalised_magnitudes
from cryocal.chaos.gain import Gain, constant_gain, is_miscalibration, ripple
from cryocal.chaos.hidden_noise import with_hidden_noise
from cryocal.chaos.independence import correlations, independent_frequencies, independent_realizations, unrelated_groups
from cryocal.chaos.loss import CROSS_RATIO, OVERLAP, AlphaEstimate, estimate
from cryocal.chaos.matrices import column_norms
from cryocal.chaos.noise import noise_of
from cryocal.chaos.radiation import Radiation, fit_radiation
from cryocal.chaos.sample import Sample
from cryocal.chaos.screening import UncalibratedData, UnusableData
from cryocal.chaos.theory import PortModel

LARGEST_ERROR = 0.5  # in ln α; beyond it a number would mislead

_MIN_INDEPENDENT = 6
_OVERLAP_FROM_ALPHA = 0.1  # below it, even a small calibration error outweighs the loss
_MIN_GAIN_ERROR = 0.005  # 0.04 dB, as a good calibration leaves
_NOISE_ERROR, _HIDDEN_NOISE_ERROR = 0.1, 0.15


@dataclass(frozen=True)
class LossFit:
    estimate: AlphaEstimate
    independent_realizations: float
    independent_frequencies: float
    noise: float
    calibration_checked: bool
    """Whether the data rule out an attenuation that would be mistaken for loss."""
    bias: bias.Bias
    distributions: Distributions


@dataclass(frozen=True)
class Window:
    band_hz: tuple[float, float]
    outcome: LossFit | UnusableData

    @property
    def fit(self) -> LossFit | None:
        return self.outcome if isinstance(self.outcome, LossFit) else None


def fit_window(sample: Sample, radiations: dict[str, Radiation]) -> LossFit:
    """Estimate α in one window, or raise `UnusableData`.

    `radiations` has the stages `calibrated`, for the data as given, and `pseudo_open`.
    """
    s, frequency_hz = sample.s, sample.frequency_hz
    if len(frequency_hz) < screening.FEWEST_POINTS:
        raise UnusableData(f"It has fewer than {screening.FEWEST_POINTS} frequencies with good data.")
    norms, noise = column_norms(s), noise_of(s, sample.roughness)
    screening.require_signal(s, noise)
    screening.require_passive_and_reciprocal(s, norms, noise)
    correlation = correlations(s)
    count, points = independent_realizations(correlation), independent_frequencies(s)
    groups = unrelated_groups(correlation)
    if count < _MIN_INDEPENDENT or len(groups) < len(s) // 2:
        raise UnusableData(
            f"Too few independent realizations: about {count:.0f} of the {len(s)}. "
            "Check that the perturber is not stuck, and moves far enough to shift the resonances."
        )

    standard = norms.max(axis=0)
    mean_s = radiations["calibrated"].mean_s(frequency_hz)
    ports, largest = PortModel(np.abs(mean_s).mean(axis=0).diagonal(), noise), standard.mean(axis=0)
    fit = functools.partial(estimate, groups=groups, correlation=correlation, sub_bands=int(min(points // 4, 8)))
    visible_noise = _without_excess_gain(ports, largest)
    model = with_hidden_noise(s, groups, visible_noise, count * points)
    found = fit(
        CROSS_RATIO, s, ports=model, noise_error=_NOISE_ERROR if model is visible_noise else _HIDDEN_NOISE_ERROR
    )
    ports = PortModel(ports.reflection, noise if model is visible_noise else model.noise)
    _require_no_outside_loss(found.upper_bound, ports, count, largest)
    erased, checked, gain = is_pseudo_open(standard), math.isfinite(found.upper_bound), None
    if not erased and found.upper_bound > _OVERLAP_FROM_ALPHA:
        corrected, steady = _correct_gain(s, norms, mean_s, count, float(ports.noise.max()))
        clear = ports.without(steady.columns)
        other = fit(OVERLAP, corrected, ports=clear, noise_error=_NOISE_ERROR, gain_error=steady.error)
        if _is_better(other, found):
            found, gain, checked = other, steady.columns, checked or steady.excludes_attenuation
    if not found.error < LARGEST_ERROR:
        raise UnusableData(
            "Pseudo-Open has erased the loss that would show α. Give the data after TRL alone."
            if erased
            else "The data does not fix α to within a factor of 1.6. It needs less noise, or a wider band."
        )

    ports = ports.without(bias.implied_gain(found.alpha, ports, count, largest) if gain is None else gain)
    predicted_bias = bias.pseudo_open_bias(found.alpha, ports, count, norms)
    gains: dict[str, Reals | float] = {"calibrated": 1.0, "pseudo_open": standard}
    stages = {name: normalised_magnitudes(frequency_hz, s, radiations[name], gain) for name, gain in gains.items()}
    stages["debiased"] = _debiased(frequency_hz, s, radiations["pseudo_open"], standard, 1 - predicted_bias.erased)
    return LossFit(
        found,
        count,
        points,
        float(ports.noise.max()),
        checked or found.method == CROSS_RATIO.name,
        predicted_bias,
        compare(stages, found.alpha, ports, count * points),
    )


def fit_radiations(sample: Sample) -> dict[str, Radiation]:
    standard = np.max([column_norms(s) for s in sample.s], axis=0)
    gains: dict[str, Reals | float] = {"calibrated": 1.0, "pseudo_open": standard}
    return {name: fit_radiation(sample.frequency_hz, sample.s, sample.delay_s, gain) for name, gain in gains.items()}


def is_pseudo_open(standard: Reals) -> bool:
    """Return whether pseudo-Open was already applied, which makes the largest U exactly 1 at most points."""
    return bool(np.mean(np.abs(standard - 1) < 2e-5) > 0.1)


def _debiased(frequency_hz: Reals, s: Complexes, radiation: Radiation, standard: Reals, expected: Reals) -> Reals:
    scaled = replace(radiation, smooth=radiation.smooth * np.sqrt(np.outer(expected, expected)))
    return normalised_magnitudes(frequency_hz, s, scaled, standard / expected)


def _correct_gain(s: Complexes, norms: Reals, mean_s: Complexes, count: float, noise: float) -> tuple[Complexes, Gain]:
    """Remove the magnitude errors that the data show. A calibration with ripple probably has a mean error too."""
    gain_ripple = ripple(norms, count)
    expected_error = math.hypot(_MIN_GAIN_ERROR, float(gain_ripple.std()) / 2)
    if is_miscalibration(gain_ripple, s, norms):
        s, mean_s = s / gain_ripple[:, None, :].astype(np.float32), mean_s / gain_ripple[:, None, :]
    steady = constant_gain(s, mean_s, count, expected_error, noise)
    return s / steady.columns.astype(np.float32), steady


def _without_excess_gain(ports: PortModel, largest: Reals) -> PortModel:
    """Remove excess gain approximately. In the noise model, it would make a weak port look uncoupled."""
    return ports.without(np.maximum(largest - 1.7 * ports.noise.diagonal(), 1))


def _require_no_outside_loss(upper_bound: float, ports: PortModel, count: float, largest: Reals) -> None:
    """Raise `UncalibratedData` if the largest U is too low even for the highest α that the cross-ratio allows."""
    if 0 < upper_bound < math.inf:
        worst = np.full(2, 1 - screening.LARGEST_TRL_ERROR)
        if (largest < bias.model_largest(upper_bound, ports, count, worst) - 0.01).any():
            level_db = -20 * math.log10(largest.min())
            raise UncalibratedData(f"it loses {level_db:.1f} dB or more in every realization, more than its cavity can")


def _is_better(overlap: AlphaEstimate, cross_ratio: AlphaEstimate) -> bool:
    """Return whether the overlap estimate is more precise and agrees with the cross-ratio.

    A disagreement can only come from the overlap's dependence on the calibration.
    """
    lower_bound = cross_ratio.alpha * math.exp(-3 * cross_ratio.error) if math.isfinite(cross_ratio.error) else 0
    return overlap.error < cross_ratio.error and lower_bound < overlap.alpha < cross_ratio.upper_bound
