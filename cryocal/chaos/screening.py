"""Exclude realizations that do not belong to an ensemble, and refuse data that cannot give α."""

from dataclasses import replace

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.chaos.independence import is_narrow, repeats
from cryocal.chaos.noise import reciprocity
from cryocal.chaos.sample import Sample

FEWEST_REALIZATIONS = 8
FEWEST_POINTS = 16
LARGEST_TRL_ERROR = 0.1  # as Yeh and Anlage found for their own standards


class UnusableData(Exception):
    """The data cannot give α. The message tells the user why."""


class UncalibratedData(UnusableData):
    def __init__(self, symptom: str) -> None:
        super().__init__(f"The data looks uncalibrated: {symptom}. Correct it first, to the ports of the cavity.")


def _listed(names: list[str], mask: Mask) -> str:
    chosen = [name for name, hit in zip(names, mask, strict=True) if hit]
    more = f" and {len(chosen) - 4} more" if len(chosen) > 4 else ""
    return ", ".join(chosen[:4]) + more


def _keep(sample: Sample, realizations: Mask) -> Sample:
    if realizations.all():
        return sample
    names = [name for name, kept in zip(sample.names, realizations, strict=True) if kept]
    return replace(sample, names=names, s=sample.s[realizations])


def _require_enough(sample: Sample) -> None:
    if len(sample.s) < FEWEST_REALIZATIONS:
        raise UnusableData(
            f"Too few realizations: {len(sample.s)}, and statistics need {FEWEST_REALIZATIONS} or more. "
            "Measure at more positions of the perturber."
        )
    if len(sample.frequency_hz) < FEWEST_POINTS:
        raise UnusableData(
            f"Too few frequencies with good data: {len(sample.frequency_hz)}, "
            f"and statistics need {FEWEST_POINTS} or more."
        )


def drop_incomplete(sample: Sample, warnings: list[str]) -> Sample:
    """Drop realizations with many missing values, then frequencies at which any other has a missing value."""
    _require_enough(sample)
    present = np.asarray(np.isfinite(sample.s).all(axis=(2, 3)) & sample.s.any(axis=(2, 3)))
    whole = present.mean(axis=1) >= 0.8 * np.median(present.mean(axis=1))
    if not whole.all():
        warnings.append(f"Left out of the statistics for missing values: {_listed(sample.names, ~whole)}.")
    sample, at = _keep(sample, whole), present[whole].all(axis=0)
    if not at.all():
        sample = replace(
            sample, frequency_hz=sample.frequency_hz[at], s=sample.s[:, at], roughness=sample.roughness[at]
        )
    _require_enough(sample)
    return sample


def drop_repeats(sample: Sample, warnings: list[str]) -> Sample:
    """Drop realizations that repeat an earlier one."""
    repeated = repeats(sample.s)
    if (count := np.count_nonzero(~repeated)) < FEWEST_REALIZATIONS:
        how = "are identical" if count == 1 else f"are largely identical, with only {count} that differ"
        raise UnusableData(
            f"The {len(repeated)} realizations {how}. Check that the perturber is not stuck, that no file is given "
            "twice, and that the band holds resonances."
        )
    if repeated.any():
        warnings.append(
            "Left out of the statistics as all but identical to an earlier realization: "
            f"{_listed(sample.names, repeated)}. Was the perturber stuck, or its step very small?"
        )
    return _keep(sample, ~repeated)


def drop_outliers(sample: Sample, warnings: list[str]) -> Sample:
    """Drop realizations whose mean magnitudes are far from the others', such as a standard or a raw sweep."""
    if is_narrow(sample.s):  # a single resonance could make a realization look like an outlier
        return sample
    levels = np.log([np.abs(s).mean(axis=0).ravel() + 1e-12 for s in sample.s])
    offsets = np.abs(levels - np.median(levels, axis=0))
    is_outlier = (offsets > np.maximum(10 * np.median(offsets, axis=0), [0.1, 0.3, 0.3, 0.1])).any(axis=1)
    if is_outlier.any():
        warnings.append(
            f"Left out of the statistics as unlike the other realizations: {_listed(sample.names, is_outlier)}."
        )
    sample = _keep(sample, ~is_outlier)
    _require_enough(sample)
    return sample


def require_signal(s: Complexes, noise: Reals) -> None:
    if not np.median(s[..., 1, 0].var(axis=0)) > max(3 * noise[1, 0] ** 2, 1e-14):
        raise UnusableData(
            "The realizations are identical in S21 to within the noise. Check that the perturber is not stuck, "
            "and that both ports couple to the cavity."
        )


def require_passive_and_reciprocal(s: Complexes, norms: Reals, noise: Reals) -> None:
    typical = np.quantile(np.median(norms, axis=0), 0.8, axis=0).max()
    largest = np.median(norms.max(axis=0), axis=0).max() - 3 * noise.max()
    if max(typical, largest) > 1 + LARGEST_TRL_ERROR:
        raise UncalibratedData(f"it shows a gain of {20 * np.log10(max(typical, largest)):.1f} dB")
    if not np.median(np.abs(reciprocity(s) - 1)) < 3 * LARGEST_TRL_ERROR:
        raise UncalibratedData("S12 and S21 differ, as they do behind an amplifier or in a cavity with a ferrite")
