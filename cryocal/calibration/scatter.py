"""Estimate the noise of the standards and the scatter between switch ways, from the calibration's residuals.

Each residual has a known variance for a unit of scatter, so its mean square measures the scatter. What changes from
one point to the next is noise, and is taken out first.
"""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.sensitivity import (
    GAIN,
    MISMATCH,
    REFLECT,
    S11,
    S12,
    S21,
    S22,
    THRU,
    TRANSMISSION,
    LinearisedCalibration,
)
from cryocal.calibration.windows import Indices, Windows, expected_roughness, octaves, roughness, windows_of

_SIGNIFICANT = 3.0
_POOLED_FREEDOM = 2.0  # the degrees of freedom with which each of mismatch and transmission informs the other
# Ways have little loss. That ties their two reflections together, and leaves a transmission only its phase.
_INDEPENDENT_SHARES = np.array([0.75, 0.5])
_WRONG_ESTIMATE_RAD = np.radians(10)
_WIDE_OCTAVES, _WIDE_POINTS = 0.5, 16
_SMOOTH_OVER_RIPPLE = 2.0


@dataclass(frozen=True)
class CorrectedStandards:
    """The corrected standards at a sample of the reliable points."""

    at: Indices
    frequency_hz: Reals
    corrected: Complexes
    """The corrected standards, as `(frequency, standard, 2, 2)`."""
    stated: Complexes
    """The standards as the user described them, with no loss."""
    linear: LinearisedCalibration
    lengths_m: Reals | None
    """The lengths of the lines if the calibration solved for their propagation constant, and otherwise None."""

    @property
    def transmitting(self) -> list[int]:
        return [THRU, *range(REFLECT + 1, self.corrected.shape[1])]

    @property
    def wide(self) -> bool:
        """Whether the band is wide enough to separate ripple from smooth trends."""
        return octaves(self.frequency_hz) >= _WIDE_OCTAVES and len(self.at) >= _WIDE_POINTS

    @property
    def redundant(self) -> bool:
        """Whether there are enough standards to contradict each other. One file given twice counts once."""
        lines = self.corrected[:, REFLECT + 1 :].transpose(1, 0, 2, 3)
        return self.lengths_m is None or any(not np.array_equal(line, lines[0]) for line in lines[1:])


@dataclass(frozen=True)
class Scatter:
    """The variances of the complex noise and of the differences between ways, in each window."""

    windows: Windows
    noise: Reals
    """The raw noise: the floor of each of the two receivers, and a fraction of the signal power."""
    ways: Reals
    """The variances of mismatch, transmission and gain between ways."""
    absorbing: Reals
    """The variances of `ways`, estimated from losses alone where the phases depend on the user's estimates."""
    shares: Reals
    """The weight of each of three independent estimates in each of `ways`, as `(kind, estimate)`."""
    freedom: Reals
    """The degrees of freedom of those estimates."""


@dataclass(frozen=True)
class _Residuals:
    values: Complexes
    """The residuals, as `(frequency, residual)`."""
    ways: Reals
    """The variance of each residual per unit of each kind of scatter, as `(frequency, residual, kind)`."""
    noise: Reals
    """The variance of each residual per unit of each kind of noise."""


def estimate_scatter(sampled: CorrectedStandards) -> Scatter:
    windows, lines = windows_of(sampled.frequency_hz), len(sampled.transmitting) - 1
    reciprocity = _reciprocity(sampled)
    noise = _noise(sampled, reciprocity, windows)
    estimator = _ScatterEstimator(windows, windows.at(sampled.frequency_hz, noise), np.zeros(len(sampled.at)))
    gain = estimator.scatter(reciprocity, [GAIN])
    estimator = _ScatterEstimator(windows, estimator.noise, windows.at(sampled.frequency_hz, gain[:, None])[:, 0])

    shares = np.eye(3)
    if sampled.redundant:
        # TRL needs one line; the others are redundant. The eight-term model's known standards add redundancy.
        counts = np.array([4.0, 2.0]) * (lines - 1) + (2.0 if sampled.lengths_m is None else 0.0)
        counts[MISMATCH] *= 1 + sampled.wide  # in a wide band, a way's two reflections are independent
        pooled, freedom = _POOLED_FREEDOM / (counts + _POOLED_FREEDOM), counts * _INDEPENDENT_SHARES
        shares[:GAIN, :GAIN] = [[1 - pooled[0], pooled[0]], [pooled[1], 1 - pooled[1]]]
        observed = np.column_stack(
            [estimator.scatter(_mismatch(sampled)), estimator.scatter(_transmission(sampled)), gain]
        )
        ways = absorbing = observed @ shares.T
    else:
        losses, phases = _from_definitions(sampled, estimator)
        # In a wide band, the ripple of the reflect limits all four numbers, so they are not independent.
        count = len(losses + phases) - int(sampled.wide)
        freedom, shares[TRANSMISSION] = np.full(2, float(count)), shares[MISMATCH]
        ways, absorbing = (np.column_stack([*[np.mean(each, axis=0)] * 2, gain]) for each in (losses + phases, losses))
    return Scatter(windows, noise, ways, absorbing, shares, np.r_[freedom, 2.0 * lines])


def _residuals(sampled: CorrectedStandards, values: Complexes, weights: Complexes) -> _Residuals:
    """Attach variances to residuals.

    `weights` is `(frequency, standard, residual, element)`, and gives each residual in terms of the corrected
    standards.
    """
    weights = sampled.linear.of_residuals(weights)
    return _Residuals(values, sampled.linear.from_ways(weights), sampled.linear.from_noise(weights))


def _weights(sampled: CorrectedStandards, combinations: list[tuple[int, dict[int, float]]]) -> Complexes:
    """Build the weights from one standard, and the factors of its elements, for each residual."""
    weights = np.zeros((*sampled.corrected.shape[:2], len(combinations), 4), complex)
    for index, (standard, factors) in enumerate(combinations):
        weights[:, standard, index, list(factors)] = list(factors.values())
    return weights


def _applied(weights: Complexes, standards: Complexes) -> Complexes:
    values: Complexes = np.einsum("fsre,fse->fr", weights, standards.reshape(*standards.shape[:2], 4))
    return values


def _reciprocity(sampled: CorrectedStandards) -> _Residuals:
    weights = _weights(sampled, [(each, {S12: 1, S21: -1}) for each in sampled.transmitting])
    weights /= sampled.linear.ideals[:, sampled.transmitting, 1, 0][:, None, :, None]
    return _residuals(sampled, _applied(weights, sampled.corrected), weights)


def _mismatch(sampled: CorrectedStandards) -> _Residuals:
    weights = _weights(sampled, [(each, {element: 1}) for each in sampled.transmitting for element in (S11, S22)])
    return _residuals(sampled, _applied(weights, sampled.corrected - sampled.linear.ideals), weights)


def _logarithms(
    sampled: CorrectedStandards, against: Complexes, combinations: list[tuple[int, dict[int, float]]]
) -> tuple[Complexes, Complexes]:
    """Return the log ratios of the standards to `against`, in nepers and radians, and their weights."""
    weights = _weights(sampled, combinations)
    values = np.log(_applied(weights, sampled.corrected) / _applied(weights, against))
    return values, weights / _applied(weights, sampled.linear.ideals)[:, None, :, None]


def _transmission(sampled: CorrectedStandards) -> _Residuals:
    elements = [(each, {S12: 0.5, S21: 0.5}) for each in sampled.transmitting]
    if sampled.lengths_m is None:
        elements += [(REFLECT, {S11: 1}), (REFLECT, {S22: 1})]
        return _residuals(sampled, *_logarithms(sampled, sampled.linear.ideals, elements))
    values, weights = _logarithms(sampled, sampled.linear.ideals, elements[1:])
    lengths_m = sampled.lengths_m
    beyond_gamma = np.eye(len(lengths_m)) - np.outer(lengths_m, lengths_m) / (lengths_m @ lengths_m)
    return _residuals(sampled, values @ beyond_gamma, beyond_gamma @ weights)


def _noise(sampled: CorrectedStandards, reciprocity: _Residuals, windows: Windows) -> Reals:
    """Estimate the raw noise in each window.

    The reflect transmits nothing, so its S12 and S21 give the receivers' floors. S12 - S21 of the other standards gives
    the part that is proportional to the signal.
    """
    tracking = sampled.linear.terms.tracking[:, [0, 1], [1, 0]]
    leak = roughness(sampled.corrected[:, REFLECT, [0, 1], [1, 0]], sampled.at)
    leak /= expected_roughness(np.abs(tracking) ** -2.0)
    floors = np.column_stack([windows.mean(column) for column in leak.T])
    rough, unit = (
        roughness(reciprocity.values, sampled.at).sum(axis=1),
        expected_roughness(reciprocity.noise.sum(axis=1)),
    )
    measured = bool(floors.all())
    if not measured:  # then both receivers are taken to be equally far below their signals
        floors = np.column_stack([windows.mean(np.abs(column) ** 2) for column in tracking.T])
    of_floors = (unit[:, :2] * windows.at(sampled.frequency_hz, floors)).sum(axis=1)
    ratio = windows.mean(rough / of_floors)
    if not measured:
        return np.column_stack([floors * ratio[:, None], np.zeros_like(ratio)])
    return np.column_stack([floors, np.maximum(ratio - 1, 0) / windows.mean(unit[:, 2] / of_floors)])


@dataclass(frozen=True)
class _ScatterEstimator:
    """Converts residuals to scatter, given the noise and the scatter of gain at each frequency."""

    windows: Windows
    noise: Reals
    gain: Reals

    def scatter(self, residuals: _Residuals, kinds: list[int] | None = None, *, parts: int = 2) -> Reals:
        """Return the scatter that explains the residuals in each window, or 0 where noise explains them.

        `parts` is 2 for complex residuals and 1 for real ones.
        """
        unit = residuals.ways[..., kinds or [MISMATCH, TRANSMISSION]].sum(axis=(1, 2))
        noise = self.windows.mean((residuals.noise.sum(axis=1) * self.noise).sum(axis=1) / unit)
        gain = self.windows.mean(residuals.ways[..., GAIN].sum(axis=1) * self.gain / unit)
        excess = self.windows.mean((np.abs(residuals.values) ** 2).sum(axis=1) / unit) * 2 / parts - noise
        significant = excess > _SIGNIFICANT * noise * np.sqrt(2 / parts / self.windows.counts)
        return np.where(significant, np.maximum(excess - gain, 0), 0.0)


def _from_definitions(sampled: CorrectedStandards, estimator: _ScatterEstimator) -> tuple[list[Reals], list[Reals]]:
    """Estimate the scatter from the magnitudes of the reflect and the line, and from their phases.

    TRL fits a single line exactly, so the only information left is how far these two standards are from their stated
    values. That difference includes their own loss and the error of the user's estimates. Both are smooth, so a wide
    band can separate them from the ripple of mismatch, and the ripple then limits how much they count.
    """
    both = _residuals(
        sampled,
        *_logarithms(sampled, sampled.stated, [(REFLECT, {S11: 0.5, S22: 0.5}), (REFLECT + 1, {S12: 0.5, S21: 0.5})]),
    )

    def scatter(index: int, values: Complexes | Reals, parts: int, kinds: list[int] | None = None) -> Reals:
        return estimator.scatter(
            _Residuals(values[:, None] + 0j, both.ways[:, [index]], both.noise[:, [index]]), kinds, parts=parts
        )

    losses = [scatter(index, both.values[:, index].real, 1) for index in (0, 1)]
    phases = [scatter(index, both.values[:, index].imag, 1) for index in (0, 1)]
    if not sampled.wide:
        plausible = np.median(np.abs(both.values.imag), axis=0) < _WRONG_ESTIMATE_RAD
        return losses, [phase for phase, keep in zip(phases, plausible, strict=True) if keep]

    # The basis describes skin loss, an offset and an open's fringing. Unwrapping twice the phase removes jumps of π.
    x = sampled.frequency_hz / sampled.frequency_hz.max()
    basis = np.column_stack([np.ones_like(x), np.sqrt(x), x, x**2])
    reflect = both.values[:, 0].real + 0.5j * np.unwrap(2 * both.values[:, 0].imag)
    limit = _SMOOTH_OVER_RIPPLE**2 * scatter(0, reflect - basis @ np.linalg.lstsq(basis, reflect)[0], 2, [MISMATCH])
    return [np.minimum(each, limit) for each in losses], [np.minimum(each, limit) for each in phases]
