"""The statistics of one frequency window."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.chaos import bias, screening
from cryocal.chaos.distributions import Distributions, compare, normalised_magnitudes
from cryocal.chaos.gain import Gain, is_miscalibration, ripple, steady_gain
from cryocal.chaos.hidden_noise import with_hidden_noise
from cryocal.chaos.independence import correlations, independent_frequencies, independent_realizations, unrelated_groups
from cryocal.chaos.loss import CROSS_RATIO, OVERLAP, Estimate, estimate
from cryocal.chaos.matrices import column_norms
from cryocal.chaos.noise import noise_of
from cryocal.chaos.radiation import Radiation, fit_radiation
from cryocal.chaos.sample import Sample
from cryocal.chaos.screening import Uncalibrated, Unusable
from cryocal.chaos.theory import PortModel

LARGEST_ERROR = 0.5  # in ln α; beyond it a number would mislead

_FEWEST_INDEPENDENT = 6
_OVERLAP_FROM_ALPHA = 0.1  # below it, the least error of calibration outweighs the loss
_LEAST_GAIN_ERROR = 0.005  # 0.04 dB, as a good calibration leaves
_NOISE_DOUBT, _HIDDEN_NOISE_DOUBT = 0.1, 0.15


@dataclass(frozen=True)
class LossFit:
    estimate: Estimate
    independent_realizations: float
    independent_frequencies: float
    noise: float
    calibration_checked: bool
    """Whether the data itself rules out an attenuation that would pass for loss."""
    bias: bias.Bias
    distributions: Distributions


@dataclass(frozen=True)
class Window:
    band_hz: tuple[float, float]
    outcome: LossFit | Unusable

    @property
    def fit(self) -> LossFit | None:
        return self.outcome if isinstance(self.outcome, LossFit) else None


def fit_window(sample: Sample, radiations: dict[str, Radiation]) -> LossFit:
    """Raises `Unusable`. `radiations` is by stage: `calibrated` for the data as given, and `pseudo_open`."""
    s, frequency_hz = sample.s, sample.frequency_hz
    if len(frequency_hz) < screening.FEWEST_POINTS:
        raise Unusable(f"It has fewer than {screening.FEWEST_POINTS} frequencies with good data.")
    norms, noise = column_norms(s), noise_of(s, sample.roughness)
    screening.require_signal(s, noise)
    screening.require_passive_and_reciprocal(s, norms, noise)
    correlation = correlations(s)
    count, points = independent_realizations(correlation), independent_frequencies(s)
    groups = unrelated_groups(correlation)
    if count < _FEWEST_INDEPENDENT or len(groups) < len(s) // 2:
        raise Unusable(
            f"Too few independent realizations: about {count:.0f} of the {len(s)}. "
            "Check that the perturber is not stuck, and moves far enough to shift the resonances."
        )

    standard = norms.max(axis=0)
    mean_s = radiations["calibrated"].mean_s(frequency_hz)
    ports, largest = PortModel(np.abs(mean_s).mean(axis=0).diagonal(), noise), standard.mean(axis=0)
    fit = functools.partial(estimate, groups=groups, correlation=correlation, stretches=int(min(points // 4, 8)))
    seen = _clear_of_gain(ports, largest)
    model = with_hidden_noise(s, groups, seen, count * points)
    found = fit(CROSS_RATIO, s, ports=model, noise_doubt=_NOISE_DOUBT if model is seen else _HIDDEN_NOISE_DOUBT)
    ports = PortModel(ports.reflection, noise if model is seen else model.noise)
    _require_no_outside_loss(found.upper_bound, ports, count, largest)
    erased, checked, gain = is_pseudo_open(standard), math.isfinite(found.upper_bound), None
    if not erased and found.upper_bound > _OVERLAP_FROM_ALPHA:
        mended, steady = _mend_gain(s, norms, mean_s, count, float(ports.noise.max()))
        clear = ports.without(steady.columns)
        other = fit(OVERLAP, mended, ports=clear, noise_doubt=_NOISE_DOUBT, gain_error=steady.error)
        if _is_better(other, found):
            found, gain, checked = other, steady.columns, checked or steady.excludes_attenuation
    if not found.error < LARGEST_ERROR:
        raise Unusable(
            "Pseudo-Open has erased the loss that would show α. Give the data after TRL alone."
            if erased
            else "The data does not fix α to within a factor of 1.6. It needs less noise, or a wider band."
        )

    ports = ports.without(bias.implied_gain(found.alpha, ports, count, largest) if gain is None else gain)
    verdict = bias.pseudo_open_bias(found.alpha, ports, count, norms)
    gains: dict[str, Reals | float] = {"calibrated": 1.0, "pseudo_open": standard}
    stages = {name: normalised_magnitudes(frequency_hz, s, radiations[name], gain) for name, gain in gains.items()}
    stages["debiased"] = _debiased(frequency_hz, s, radiations["pseudo_open"], standard, 1 - verdict.erased)
    return LossFit(
        found,
        count,
        points,
        float(ports.noise.max()),
        checked or found.method == CROSS_RATIO.name,
        verdict,
        compare(stages, found.alpha, ports, count * points),
    )


def fit_radiations(sample: Sample) -> dict[str, Radiation]:
    standard = np.max([column_norms(s) for s in sample.s], axis=0)
    gains: dict[str, Reals | float] = {"calibrated": 1.0, "pseudo_open": standard}
    return {name: fit_radiation(sample.frequency_hz, sample.s, sample.delay_s, gain) for name, gain in gains.items()}


def is_pseudo_open(standard: Reals) -> bool:
    """Whether the data has been through pseudo-Open, which leaves a largest U of just 1 at most frequencies."""
    return bool(np.mean(np.abs(standard - 1) < 2e-5) > 0.1)


def _debiased(frequency_hz: Reals, s: Complexes, radiation: Radiation, standard: Reals, expected: Reals) -> Reals:
    scaled = replace(radiation, smooth=radiation.smooth * np.sqrt(np.outer(expected, expected)))
    return normalised_magnitudes(frequency_hz, s, scaled, standard / expected)


def _mend_gain(s: Complexes, norms: Reals, mean_s: Complexes, count: float, noise: float) -> tuple[Complexes, Gain]:
    """S without the errors of magnitude that it shows. A calibration that ripples is likely to be off on average."""
    wobble = ripple(norms, count)
    expected_error = math.hypot(_LEAST_GAIN_ERROR, float(wobble.std()) / 2)
    if is_miscalibration(wobble, s, norms):
        s, mean_s = s / wobble[:, None, :].astype(np.float32), mean_s / wobble[:, None, :]
    steady = steady_gain(s, mean_s, count, expected_error, noise)
    return s / steady.columns.astype(np.float32), steady


def _clear_of_gain(ports: PortModel, largest: Reals) -> PortModel:
    """Near enough for the noise model, in which a little gain would otherwise close a weakly coupled port."""
    return ports.without(np.maximum(largest - 1.7 * ports.noise.diagonal(), 1))


def _require_no_outside_loss(upper_bound: float, ports: PortModel, count: float, largest: Reals) -> None:
    """Even the lossiest cavity that the cross-ratio allows must come close enough to U = 1 now and then."""
    if 0 < upper_bound < math.inf:
        worst = np.full(2, 1 - screening.LARGEST_TRL_ERROR)
        if (largest < bias.model_largest(upper_bound, ports, count, worst) - 0.01).any():
            level_db = -20 * math.log10(largest.min())
            raise Uncalibrated(f"it loses {level_db:.1f} dB or more in every realization, more than its cavity can")


def _is_better(overlap: Estimate, cross_ratio: Estimate) -> bool:
    """It must be more precise, and agree: only its reliance on the calibration can explain a difference."""
    lower_bound = cross_ratio.alpha * math.exp(-3 * cross_ratio.error) if math.isfinite(cross_ratio.error) else 0
    return overlap.error < cross_ratio.error and lower_bound < overlap.alpha < cross_ratio.upper_bound
