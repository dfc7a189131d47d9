"""The uncertainty of corrected S.

The device's way is treated as one more random draw from the scatter between the standards' ways.
docs/methods/uncertainty.md
lists the errors that this does not cover.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.scatter import Scatter
from cryocal.calibration.sensitivity import (
    A1,
    B2,
    GAIN,
    TERMS,
    LinearisedCalibration,
    noise_response,
    variance_by_noise_kind,
    variance_by_scatter_kind,
    way_error_response,
)
from cryocal.calibration.windows import Indices, consecutive_sample, expected_roughness, roughness, windows_of
from cryocal.errors import InputError

_BLOCK = 2048
_MIN_DIFFERENCES = 8
_AGREEING = 2.0
_LARGEST_SCATTER = 0.3
# The combinations in which a sweep's noise is estimated: each element, and S12 - S21.
_COMBINATIONS = np.array([*np.eye(4), [0, 1, -1, 0]], complex)


@dataclass(frozen=True)
class Uncertainty:
    """Corrected S with the rms of its complex error, each `(frequency, 2, 2)`. NaN in unreliable bands."""

    frequency_hz: Reals = field(repr=False)
    s: Complexes = field(repr=False)
    err_noise: Reals = field(repr=False)
    """The error from the noise of the device's own sweep."""
    err_calibration_noise: Reals = field(repr=False)
    """The error from the noise of the standards' sweeps."""
    err_ways: Reals = field(repr=False)
    """The error from unequal ways, imperfect standards and amplifier gain. Averaging does not reduce it."""
    degrees_of_freedom: Reals = field(repr=False)
    """The effective degrees of freedom of `err`, which say how well it is known."""
    err_drift: Reals = field(repr=False, default_factory=lambda: np.zeros(()))
    """The error from drift. It is 0 unless the standards were measured again after the devices."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "err_drift", self.err_drift + np.where(np.isnan(self.err_ways), np.nan, 0.0))

    @property
    def err(self) -> Reals:
        """The total error: the four parts added in quadrature."""
        err: Reals = np.sqrt(self.err_noise**2 + self.err_calibration_noise**2 + self.err_ways**2 + self.err_drift**2)
        return err

    def radius(self, probability: float = 0.95) -> Reals:
        """Return the radius of the circle around `s` that contains the true value with this probability."""
        if not (isinstance(probability, Real) and 0 < float(probability) < 1):
            raise InputError(f"Give the probability as a number between 0 and 1, such as 0.95, not {probability!r}.")
        # |error / err|² has the F distribution with (2, degrees_of_freedom) degrees of freedom.
        half = np.minimum(self.degrees_of_freedom, 1e9) / 2
        radius: Reals = self.err * np.sqrt(half * np.expm1(-math.log1p(-probability) / half))
        return radius


@dataclass(frozen=True)
class Propagation:
    """Propagates a calibration's scatter to corrected S, using the nearest calibrated frequency."""

    frequency_hz: Reals
    reliable: Mask
    linearised: Callable[[Indices], LinearisedCalibration]
    scatter: Scatter | None
    """The estimated scatter, or None if no point is reliable."""

    def given(self, way_scatter: float | None) -> "Propagation":
        """Return a copy that uses the user's scatter between ways in place of the estimate."""
        if way_scatter is None:
            return self
        require_way_scatter(way_scatter)
        if (scatter := self.scatter) is None:
            return self
        ways, freedom = scatter.ways.copy(), scatter.freedom.copy()
        ways[:, :GAIN], freedom[:GAIN] = way_scatter**2, np.inf
        return replace(self, scatter=replace(scatter, ways=ways, absorbing=ways, freedom=freedom))

    def nearest(self, frequency_hz: Reals) -> Indices:
        order = np.argsort(self.frequency_hz, kind="stable")
        return order[np.rint(np.interp(frequency_hz, self.frequency_hz[order], np.arange(len(order)))).astype(np.intp)]

    @np.errstate(all="ignore")
    def of(self, frequency_hz: Reals, s: Complexes, *, measured: bool = True) -> Uncertainty:
        """Return the uncertainty of corrected `s`. If it is not `measured`, it is assumed as noisy as the standards."""
        variances = np.full((4, len(s), 4), np.nan)
        at = self.nearest(frequency_hz)
        known = np.flatnonzero(self.reliable[at] & np.isfinite(s).all(axis=(1, 2)))
        if (scatter := self.scatter) is not None and len(known):
            own_noise = self._own_noise(scatter, frequency_hz, s, known) if measured else None
            for block in np.array_split(known, -(-len(known) // _BLOCK)):
                linear, block_hz = self.linearised(at[block]), frequency_hz[block]
                way_response = way_error_response(s[block])
                weights, noise = (
                    linear.through_terms(way_response[..., :TERMS]),
                    scatter.windows.at(block_hz, scatter.noise),
                )
                per_unit = linear.from_ways(weights) + variance_by_scatter_kind(way_response)
                sizes = scatter.windows.at(block_hz, scatter.ways)
                own = noise if own_noise is None else own_noise(block_hz)
                variances[:, block] = (
                    _total_variance(
                        variance_by_noise_kind(noise_response(linear.terms, s[block]), _COMBINATIONS[:4]), own
                    ),
                    _total_variance(linear.from_noise(weights), noise),
                    _total_variance(per_unit, sizes),
                    _total_variance((per_unit @ scatter.shares) ** 2, sizes**2 / scatter.freedom),
                )
        # Welch and Satterthwaite's formula.
        freedom = np.where(variances[3] == 0, np.inf, variances[:3].sum(axis=0) ** 2 / variances[3])
        own, of_standards, of_ways = np.sqrt(variances[:3]).reshape(3, -1, 2, 2)
        return Uncertainty(frequency_hz, s, own, of_standards, of_ways, freedom.reshape(-1, 2, 2))

    def _own_noise(
        self, scatter: Scatter, frequency_hz: Reals, s: Complexes, known: Indices
    ) -> Callable[[Reals], Reals] | None:
        """Return the standards' noise scaled to the sweep's roughness, or None if the sweep has too few points."""
        sampled = known[consecutive_sample(len(known))]
        frequency_hz, s = frequency_hz[sampled], s[sampled]
        combinations = _COMBINATIONS[
            np.abs(_COMBINATIONS) @ s.any(axis=0).ravel() > 0
        ]  # an element that is always 0 was not measured
        rough = roughness(s.reshape(-1, 4) @ combinations.T, sampled)
        if np.isfinite(rough[:, :1]).sum() < _MIN_DIFFERENCES:
            return None
        linear, windows = self.linearised(self.nearest(frequency_hz)), windows_of(frequency_hz)
        noise = scatter.windows.at(frequency_hz, scatter.noise)
        weights = linear.through_terms(combinations @ way_error_response(s)[..., :TERMS])
        inherited = expected_roughness(_total_variance(linear.from_noise(weights), noise))
        if not noise[:, :2].all():  # noiseless standards do not show how noise varies with frequency
            noise = np.column_stack([np.abs(linear.terms.tracking[:, [0, 1], [1, 0]]) ** 2 * 1e-30, noise[:, 2]])
        own = expected_roughness(variance_by_noise_kind(noise_response(linear.terms, s), combinations) * noise[:, None])
        total = inherited + own.sum(axis=-1)

        # The device's own features only add roughness, so only the smoothest combinations are used.
        ratios = np.array([windows.mean(column) for column in (rough / total).T])
        smoothest = ratios <= _AGREEING * ratios.min(axis=0)

        def mean_of_smoothest(shares: Reals) -> Reals:
            mean: Reals = np.average([windows.mean(column) for column in (shares / total).T], axis=0, weights=smoothest)
            return mean

        # Lower power raises the floor alone, and more averaging lowers everything.
        excess = np.average(ratios, axis=0, weights=smoothest) - 1
        lowered = np.clip(1 + excess / mean_of_smoothest(own.sum(axis=-1)), 0, 1)
        raised = np.where(excess > 0, 1 + excess / mean_of_smoothest(own[..., :2].sum(axis=-1)), lowered)
        scaled = np.column_stack([windows.mean(column) for column in noise.T])
        scaled *= np.column_stack([raised, raised, lowered])
        return lambda at_hz: windows.at(at_hz, scaled)

    @np.errstate(all="ignore")
    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        """Return the standard deviation of Re Σ (a r* + b r) over the ports.

        This is the only combination of errors that changes the fitted loss of a resonance.
        """
        if (scatter := self.scatter) is None:
            return math.nan
        usable = np.flatnonzero(self.reliable)
        at = usable[[np.abs(self.frequency_hz[usable] - frequency_hz).argmin()]]
        linear, at_hz, way_response = self.linearised(at), self.frequency_hz[at], np.zeros((1, 1, 8), complex)
        way_response[..., A1 : B2 + 1] = *residues.conj(), *residues
        weights = linear.through_terms(way_response[..., :TERMS])
        ways = _total_variance(
            linear.from_ways(weights) + variance_by_scatter_kind(way_response),
            scatter.windows.at(at_hz, scatter.absorbing),
        )
        return math.sqrt(ways.item() / 2)


def require_way_scatter(way_scatter: float) -> None:
    if not (isinstance(way_scatter, Real) and 0 <= float(way_scatter) <= _LARGEST_SCATTER):
        raise InputError(
            f"Give the scatter between ways as an rms |ΔS| from 0 to {_LARGEST_SCATTER}, such as 0.01, "
            f"not {way_scatter!r}."
        )


def _total_variance(per_unit: Reals, sizes: Reals) -> Reals:
    """Sum `(frequency, quantity, kind)` over the kinds, weighted by `(frequency, kind)`."""
    variance: Reals = (per_unit * sizes[:, None]).sum(axis=-1)
    return variance
