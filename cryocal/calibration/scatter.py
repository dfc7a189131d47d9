"""How noisy the standards are and how much their ways differ, from what the calibration leaves unexplained.

Each residual has a known variance for a unit of scatter, so its mean square measures the scatter. What changes from
one point to the next is noise, and is taken out first.
"""

from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.sensitivity import GAIN, MISMATCH, REFLECT, S11, S12, S21, S22, THRU, TRANSMISSION, Linearised
from cryocal.calibration.windows import Indices, Windows, as_rough, octaves, roughness, windows_of

_SIGNIFICANT = 3.0
_BORROWED = 2.0  # the degrees of freedom that reflection and transmission lend each other
_WRONG_ESTIMATE_RAD = np.radians(10)
_WIDE_OCTAVES, _WIDE_POINTS = 0.5, 16
_SMOOTH_OVER_RIPPLE = 2.0


@dataclass(frozen=True)
class Evidence:
    """The corrected standards at reliable points."""

    at: Indices
    frequency_hz: Reals
    corrected: Complexes
    """`(frequency, standard, 2, 2)`."""
    stated: Complexes
    """The same as the user describes them, with no loss."""
    linear: Linearised
    lengths_m: Reals | None
    """Of the lines, where the calibration was free to choose their propagation constant."""

    @property
    def transmitting(self) -> list[int]:
        return [THRU, *range(REFLECT + 1, self.corrected.shape[1])]

    @property
    def wide(self) -> bool:
        """Whether the band can tell ripple from what is smooth."""
        return octaves(self.frequency_hz) >= _WIDE_OCTAVES and len(self.at) >= _WIDE_POINTS

    @property
    def redundant(self) -> bool:
        """Whether the standards can contradict each other. One file given twice cannot."""
        lines = self.corrected[:, REFLECT + 1 :].transpose(1, 0, 2, 3)
        return self.lengths_m is None or any(not np.array_equal(line, lines[0]) for line in lines[1:])


@dataclass(frozen=True)
class Scatter:
    """Variances of complex numbers, in each window."""

    windows: Windows
    noise: Reals
    """Raw: the floor at port 1's receiver and at port 2's, and the share of the signal's power."""
    ways: Reals
    """Of mismatch, transmission and gain."""
    absorbing: Reals
    """Like `ways`, but judged by losses alone where the phases rest on the user's estimates."""
    shares: Reals
    """How much each of `ways` rests on each of three independent estimates; `(kind, estimate)`."""
    freedom: Reals
    """The degrees of freedom of those estimates."""


@dataclass(frozen=True)
class _Residuals:
    values: Complexes
    """`(frequency, residual)`."""
    ways: Reals
    noise: Reals
    """With `ways`, their variances for a unit of each kind; `(frequency, residual, kind)`."""


def estimate_scatter(evidence: Evidence) -> Scatter:
    windows, lines = windows_of(evidence.frequency_hz), len(evidence.transmitting) - 1
    reciprocity = _reciprocity(evidence)
    noise = _noise(evidence, reciprocity, windows)
    meter = _Meter(windows, windows.at(evidence.frequency_hz, noise), np.zeros(len(evidence.at)))
    gain = meter.scatter(reciprocity, [GAIN])
    meter = _Meter(windows, meter.noise, windows.at(evidence.frequency_hz, gain[:, None])[:, 0])

    shares = np.eye(3)
    if evidence.redundant:
        # One line is needed, and the others are spare. The eight-term model knows its standards, and so spares more.
        freedom = np.array([4.0, 2.0]) * (lines - 1) + (2.0 if evidence.lengths_m is None else 0.0)
        freedom[MISMATCH] *= 1 + evidence.wide  # there, the reflections from a way's two ends turn apart
        lent = _BORROWED / (freedom + _BORROWED)
        shares[:GAIN, :GAIN] = [[1 - lent[0], lent[0]], [lent[1], 1 - lent[1]]]
        seen = np.column_stack([meter.scatter(_mismatch(evidence)), meter.scatter(_transmission(evidence)), gain])
        ways = absorbing = seen @ shares.T
    else:
        losses, phases = _from_definitions(evidence, meter)
        freedom, shares[TRANSMISSION] = np.full(2, float(len(losses + phases))), shares[MISMATCH]
        ways, absorbing = (np.column_stack([*[np.mean(each, axis=0)] * 2, gain]) for each in (losses + phases, losses))
    return Scatter(windows, noise, ways, absorbing, shares, np.r_[freedom, 2.0 * lines])


def _residuals(evidence: Evidence, values: Complexes, weights: Complexes) -> _Residuals:
    """`weights` say how the values follow from the corrected standards; `(frequency, standard, residual, element)`."""
    weights = evidence.linear.of_residuals(weights)
    return _Residuals(values, evidence.linear.from_ways(weights), evidence.linear.from_noise(weights))


def _weights(evidence: Evidence, combinations: list[tuple[int, dict[int, float]]]) -> Complexes:
    """For each residual, a standard and the factors of its elements."""
    weights = np.zeros((*evidence.corrected.shape[:2], len(combinations), 4), complex)
    for index, (standard, factors) in enumerate(combinations):
        weights[:, standard, index, list(factors)] = list(factors.values())
    return weights


def _applied(weights: Complexes, standards: Complexes) -> Complexes:
    values: Complexes = np.einsum("fsre,fse->fr", weights, standards.reshape(*standards.shape[:2], 4))
    return values


def _reciprocity(evidence: Evidence) -> _Residuals:
    weights = _weights(evidence, [(each, {S12: 1, S21: -1}) for each in evidence.transmitting])
    weights /= evidence.linear.ideals[:, evidence.transmitting, 1, 0][:, None, :, None]
    return _residuals(evidence, _applied(weights, evidence.corrected), weights)


def _mismatch(evidence: Evidence) -> _Residuals:
    weights = _weights(evidence, [(each, {element: 1}) for each in evidence.transmitting for element in (S11, S22)])
    return _residuals(evidence, _applied(weights, evidence.corrected - evidence.linear.ideals), weights)


def _logarithms(
    evidence: Evidence, against: Complexes, combinations: list[tuple[int, dict[int, float]]]
) -> tuple[Complexes, Complexes]:
    """In nepers and radians from `against`, with their weights."""
    weights = _weights(evidence, combinations)
    values = np.log(_applied(weights, evidence.corrected) / _applied(weights, against))
    return values, weights / _applied(weights, evidence.linear.ideals)[:, None, :, None]


def _transmission(evidence: Evidence) -> _Residuals:
    passed = [(each, {S12: 0.5, S21: 0.5}) for each in evidence.transmitting]
    if evidence.lengths_m is None:
        passed += [(REFLECT, {S11: 1}), (REFLECT, {S22: 1})]
        return _residuals(evidence, *_logarithms(evidence, evidence.linear.ideals, passed))
    values, weights = _logarithms(evidence, evidence.linear.ideals, passed[1:])
    lengths_m = evidence.lengths_m
    beyond_gamma = np.eye(len(lengths_m)) - np.outer(lengths_m, lengths_m) / (lengths_m @ lengths_m)
    return _residuals(evidence, values @ beyond_gamma, beyond_gamma @ weights)


def _noise(evidence: Evidence, reciprocity: _Residuals, windows: Windows) -> Reals:
    """The reflect passes nothing, so its S12 and S21 show the floors. S12 against S21 of the others shows the rest."""
    tracking = evidence.linear.terms.tracking[:, [0, 1], [1, 0]]
    leak = roughness(evidence.corrected[:, REFLECT, [0, 1], [1, 0]], evidence.at)
    leak /= as_rough(np.abs(tracking) ** -2.0)
    floors = np.column_stack([windows.mean(column) for column in leak.T])
    rough, unit = roughness(reciprocity.values, evidence.at).sum(axis=1), as_rough(reciprocity.noise.sum(axis=1))
    measured = bool(floors.all())
    if not measured:  # then both receivers are taken to be equally far below their signals
        floors = np.column_stack([windows.mean(np.abs(column) ** 2) for column in tracking.T])
    of_floors = (unit[:, :2] * windows.at(evidence.frequency_hz, floors)).sum(axis=1)
    ratio = windows.mean(rough / of_floors)
    if not measured:
        return np.column_stack([floors * ratio[:, None], np.zeros_like(ratio)])
    return np.column_stack([floors, np.maximum(ratio - 1, 0) / windows.mean(unit[:, 2] / of_floors)])


@dataclass(frozen=True)
class _Meter:
    """Knows the noise and the scatter of gain at each frequency."""

    windows: Windows
    noise: Reals
    gain: Reals

    def scatter(self, residuals: _Residuals, kinds: list[int] | None = None, *, parts: int = 2) -> Reals:
        """What would give these residuals, in each window; 0 where noise could. With 1 part, they are real."""
        unit = residuals.ways[..., kinds or [MISMATCH, TRANSMISSION]].sum(axis=(1, 2))
        noise = self.windows.mean((residuals.noise.sum(axis=1) * self.noise).sum(axis=1) / unit)
        gain = self.windows.mean(residuals.ways[..., GAIN].sum(axis=1) * self.gain / unit)
        excess = self.windows.mean((np.abs(residuals.values) ** 2).sum(axis=1) / unit) * 2 / parts - noise
        significant = excess > _SIGNIFICANT * noise * np.sqrt(2 / parts / self.windows.counts)
        return np.where(significant, np.maximum(excess - gain, 0), 0.0)


def _from_definitions(evidence: Evidence, meter: _Meter) -> tuple[list[Reals], list[Reals]]:
    """Estimates of the scatter from the levels of the reflect and the line, and from their phases.

    TRL fits one line exactly, so all that is left to go by is how far those two come out from what they were said to
    be. That counts their own loss and the error of the user's estimates too. A wide band can tell those, which are
    smooth, from the ripple of mismatch, and then they count only as far as the ripple makes likely.
    """
    both = _residuals(
        evidence,
        *_logarithms(evidence, evidence.stated, [(REFLECT, {S11: 0.5, S22: 0.5}), (REFLECT + 1, {S12: 0.5, S21: 0.5})]),
    )

    def scatter(index: int, values: Complexes | Reals, parts: int, kinds: list[int] | None = None) -> Reals:
        return meter.scatter(
            _Residuals(values[:, None] + 0j, both.ways[:, [index]], both.noise[:, [index]]), kinds, parts=parts
        )

    losses = [scatter(index, both.values[:, index].real, 1) for index in (0, 1)]
    phases = [scatter(index, both.values[:, index].imag, 1) for index in (0, 1)]
    if not evidence.wide:
        plausible = np.median(np.abs(both.values.imag), axis=0) < _WRONG_ESTIMATE_RAD
        return losses, [phase for phase, keep in zip(phases, plausible, strict=True) if keep]

    # Skin loss, an offset, and the fringing of an open. Against its own square, the reflect has no jumps of π.
    x = evidence.frequency_hz / evidence.frequency_hz.max()
    basis = np.column_stack([np.ones_like(x), np.sqrt(x), x, x**2])
    reflect = both.values[:, 0].real + 0.5j * np.unwrap(2 * both.values[:, 0].imag)
    most = _SMOOTH_OVER_RIPPLE**2 * scatter(0, reflect - basis @ np.linalg.lstsq(basis, reflect)[0], 2, [MISMATCH])
    return [np.minimum(each, most) for each in losses], [np.minimum(each, most) for each in phases]
