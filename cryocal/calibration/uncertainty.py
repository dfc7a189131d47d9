"""The uncertainty of corrected S.

The device's way is taken as one more draw from the scatter that the standards' ways show. docs/uncertainty.md says
what that cannot see.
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
    Linearised,
    flaw_response,
    kinds_of,
    noise_kinds,
    noise_response,
)
from cryocal.calibration.windows import Indices, as_rough, in_runs, roughness, windows_of
from cryocal.errors import InputError

_BLOCK = 2048
_FEWEST_DIFFERENCES = 8
_AGREEING = 2.0
_LARGEST_SCATTER = 0.3
# Where a sweep may show its noise: in each element, and in S12 less S21.
_PROBES = np.array([*np.eye(4), [0, 1, -1, 0]], complex)


@dataclass(frozen=True)
class Uncertainty:
    """Corrected S with the rms of its complex error, each `(frequency, 2, 2)`. NaN in unreliable bands."""

    frequency_hz: Reals = field(repr=False)
    s: Complexes = field(repr=False)
    err_noise: Reals = field(repr=False)
    """From the noise of the device's own sweep."""
    err_calibration_noise: Reals = field(repr=False)
    """From the noise of the standards' sweeps."""
    err_ways: Reals = field(repr=False)
    """From unequal ways, imperfect standards and amplifier gain. Averaging does not lessen it."""
    degrees_of_freedom: Reals = field(repr=False)
    """How well `err` is itself known."""

    @property
    def err(self) -> Reals:
        """The three together."""
        err: Reals = np.sqrt(self.err_noise**2 + self.err_calibration_noise**2 + self.err_ways**2)
        return err

    def radius(self, probability: float = 0.95) -> Reals:
        """Of the circle about `s` that holds the true value with this probability."""
        if not (isinstance(probability, Real) and 0 < float(probability) < 1):
            raise InputError(f"Give the probability as a number between 0 and 1, such as 0.95, not {probability!r}.")
        # |error / err|² has the F distribution with 2 degrees of freedom above, and ours below.
        half = np.minimum(self.degrees_of_freedom, 1e9) / 2
        radius: Reals = self.err * np.sqrt(half * np.expm1(-math.log1p(-probability) / half))
        return radius


@dataclass(frozen=True)
class Propagation:
    """Carries a calibration's scatter to any frequency in its band, by the nearest of its own."""

    frequency_hz: Reals
    reliable: Mask
    linearised: Callable[[Indices], Linearised]
    scatter: Scatter | None
    """None if no point is reliable."""

    def given(self, way_scatter: float | None) -> "Propagation":
        """With the user's figure for the ways in place of the estimate."""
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
        """Of corrected `s`. Unless it is `measured`, it is taken to be as noisy as the standards."""
        variances = np.full((4, len(s), 4), np.nan)
        at = self.nearest(frequency_hz)
        known = np.flatnonzero(self.reliable[at] & np.isfinite(s).all(axis=(1, 2)))
        if (scatter := self.scatter) is not None and len(known):
            own_noise = self._own_noise(scatter, frequency_hz, s, known) if measured else None
            for block in np.array_split(known, -(-len(known) // _BLOCK)):
                linear, block_hz = self.linearised(at[block]), frequency_hz[block]
                flaws = flaw_response(s[block])
                weights, noise = linear.through_terms(flaws[..., :TERMS]), scatter.windows.at(block_hz, scatter.noise)
                for_a_unit = linear.from_ways(weights) + kinds_of(flaws)
                sizes = scatter.windows.at(block_hz, scatter.ways)
                own = noise if own_noise is None else own_noise(block_hz)
                variances[:, block] = (
                    _summed(noise_kinds(noise_response(linear.terms, s[block]), _PROBES[:4]), own),
                    _summed(linear.from_noise(weights), noise),
                    _summed(for_a_unit, sizes),
                    _summed((for_a_unit @ scatter.shares) ** 2, sizes**2 / scatter.freedom),
                )
        # Welch and Satterthwaite's formula.
        freedom = np.where(variances[3] == 0, np.inf, variances[:3].sum(axis=0) ** 2 / variances[3])
        own, of_standards, of_ways = np.sqrt(variances[:3]).reshape(3, -1, 2, 2)
        return Uncertainty(frequency_hz, s, own, of_standards, of_ways, freedom.reshape(-1, 2, 2))

    def _own_noise(
        self, scatter: Scatter, frequency_hz: Reals, s: Complexes, known: Indices
    ) -> Callable[[Reals], Reals] | None:
        """The standards' noise, scaled to the roughness of the sweep. None if it has too few points to tell."""
        some = known[in_runs(len(known))]
        frequency_hz, s = frequency_hz[some], s[some]
        probes = _PROBES[np.abs(_PROBES) @ s.any(axis=0).ravel() > 0]  # what is 0 throughout was not measured
        rough = roughness(s.reshape(-1, 4) @ probes.T, some)
        if np.isfinite(rough[:, :1]).sum() < _FEWEST_DIFFERENCES:
            return None
        linear, windows = self.linearised(self.nearest(frequency_hz)), windows_of(frequency_hz)
        noise = scatter.windows.at(frequency_hz, scatter.noise)
        weights = linear.through_terms(probes @ flaw_response(s)[..., :TERMS])
        inherited = as_rough(_summed(linear.from_noise(weights), noise))
        if not noise[:, :2].all():  # standards with no noise give it no shape
            noise = np.column_stack([np.abs(linear.terms.tracking[:, [0, 1], [1, 0]]) ** 2 * 1e-30, noise[:, 2]])
        own = as_rough(noise_kinds(noise_response(linear.terms, s), probes) * noise[:, None])
        total = inherited + own.sum(axis=-1)

        # The device's own features only add roughness, so the smoothest probes are believed.
        ratios = np.array([windows.mean(column) for column in (rough / total).T])
        believed = ratios <= _AGREEING * ratios.min(axis=0)

        def of_believed(shares: Reals) -> Reals:
            mean: Reals = np.average([windows.mean(column) for column in (shares / total).T], axis=0, weights=believed)
            return mean

        # Lower power raises the floor alone, and more averaging lowers everything.
        excess = np.average(ratios, axis=0, weights=believed) - 1
        lowered = np.clip(1 + excess / of_believed(own.sum(axis=-1)), 0, 1)
        raised = np.where(excess > 0, 1 + excess / of_believed(own[..., :2].sum(axis=-1)), lowered)
        scaled = np.column_stack([windows.mean(column) for column in noise.T])
        scaled *= np.column_stack([raised, raised, lowered])
        return lambda at_hz: windows.at(at_hz, scaled)

    @np.errstate(all="ignore")
    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        """The standard deviation of Re Σ (a r* + b r) over the ports, which is all that a resonance's loss feels."""
        if (scatter := self.scatter) is None:
            return math.nan
        usable = np.flatnonzero(self.reliable)
        at = usable[[np.abs(self.frequency_hz[usable] - frequency_hz).argmin()]]
        linear, at_hz, flaws = self.linearised(at), self.frequency_hz[at], np.zeros((1, 1, 8), complex)
        flaws[..., A1 : B2 + 1] = *residues.conj(), *residues
        weights = linear.through_terms(flaws[..., :TERMS])
        ways = _summed(linear.from_ways(weights) + kinds_of(flaws), scatter.windows.at(at_hz, scatter.absorbing))
        return math.sqrt(ways.item() / 2)


def require_way_scatter(way_scatter: float) -> None:
    if not (isinstance(way_scatter, Real) and 0 <= float(way_scatter) <= _LARGEST_SCATTER):
        raise InputError(
            f"Give the scatter between ways as an rms |ΔS| from 0 to {_LARGEST_SCATTER}, such as 0.01, "
            f"not {way_scatter!r}."
        )


def _summed(for_a_unit: Reals, sizes: Reals) -> Reals:
    """`(frequency, quantity, kind)` with `(frequency, kind)`."""
    variance: Reals = (for_a_unit * sizes[:, None]).sum(axis=-1)
    return variance
