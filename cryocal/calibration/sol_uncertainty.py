"""The uncertainty of calibrations from defined standards: SOL, SOLT, SOLR and thru normalisation.

To first order, each direction leaves five errors: directivity a, reflection tracking r, source match b, load match l
and transmission tracking t. Forward, they give

    δS11 = a + r S11 + b S11² + l S12 S21        δS21 = S21 (t + b S11 + l S22)

Each is a linear function of the errors of the standards, which come from noise, definitions and ways.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, blocks, elements
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.grids import sample
from cryocal.calibration.noise_floor import noise_variance
from cryocal.calibration.quality import Quality
from cryocal.calibration.sensitivity import G1, way_error_response
from cryocal.calibration.sol import PortSolution, least_squares, median, powers
from cryocal.calibration.uncertainty import Uncertainty, require_way_scatter
from cryocal.calibration.windows import Indices, windows_of
from cryocal.sweep import trace_of

_A, _R, _B, _L, _T = range(5)
_FORWARD, _REVERSE = 0, 5
_MAX_POINTS = 400
# Errors of definitions are smooth, so a band holds few independent residuals, however many points it has.
_FREEDOM_PER_SPARE_STANDARD = 3.0


@dataclass(frozen=True)
class Thru:
    raw: Complexes
    s: Complexes
    """As it is defined, or as SOLR found it."""
    error: Reals
    is_known: bool


@dataclass(frozen=True)
class SolPropagation:
    """Propagates the errors of the standards to corrected S, using the nearest calibrated frequency."""

    frequency_hz: Reals
    reliable: Mask
    terms: ErrorTerms
    ports: Sequence[PortSolution]
    thru: Thru | None
    way_scatter: float | None = None
    noise_share: Reals | float = 1.0
    """The share of the standards' estimated noise variance that corrected devices leave possible."""

    @np.errstate(all="ignore")
    def limited_by(self, s: Complexes) -> "SolPropagation":
        """Lower the standards' noise if a corrected device, which inherits it, is much smoother than it predicts."""
        predicted = self.variances(self.frequency_hz, s, measured=False)["calibration_noise"].reshape(-1, 4)
        seen = np.column_stack([noise_variance(column) for column in s.reshape(-1, 4).T])
        # The element that inherits the most noise says the most about it.
        strongest = np.nan_to_num(predicted).sum(axis=0).argmax()
        share = seen[:, strongest] / predicted[:, strongest]
        return replace(self, noise_share=self.noise_share * np.where((share > 0) & (share < 0.5), share, 1.0))

    def given(self, way_scatter: float | None) -> "SolPropagation":
        if way_scatter is None:
            return self
        require_way_scatter(way_scatter)
        return replace(self, way_scatter=way_scatter)

    @property
    def parameters(self) -> list[str]:
        found = [f"S{port.standards[0].port}{port.standards[0].port}" for port in self.ports]
        if self.thru is not None:
            found += [name for name in ("S21", "S12") if np.nan_to_num(trace_of(self.thru.raw, name)).any()]
        return found

    @property
    def spare_standards(self) -> int:
        return sum(len(port.standards) - 3 for port in self.ports)

    def of(self, frequency_hz: Reals, s: Complexes, *, measured: bool = True) -> Uncertainty:
        """Return the uncertainty of corrected `s`. If it is not `measured`, it is assumed as noisy as the standards."""
        parts = self.variances(frequency_hz, s, measured=measured)
        total = sum(parts.values())
        with np.errstate(all="ignore"):
            freedom = _FREEDOM_PER_SPARE_STANDARD * self.spare_standards * (total / parts["residuals"]) ** 2
        return Uncertainty(
            frequency_hz,
            s,
            err_noise=np.sqrt(parts["noise"]),
            err_calibration_noise=np.sqrt(parts["calibration_noise"]),
            err_ways=np.sqrt(parts["definitions"] + parts["residuals"] + parts["ways"]),
            degrees_of_freedom=np.where(parts["residuals"] > 0, freedom, np.inf),
        )

    @np.errstate(all="ignore")
    def variances(self, frequency_hz: Reals, s: Complexes, *, measured: bool) -> dict[str, Reals]:
        """Return the variance of each element of `s` from each source."""
        nearest = self._nearest(frequency_hz)
        found = np.empty((5, len(s), 4))
        for block in blocks(len(s)):
            at, device = nearest[block], np.nan_to_num(s[block])
            weights = np.abs(_term_response(device) @ self._estimator(at)) ** 2
            found[1:, block] = [(weights * each[at, None]).sum(axis=-1) for each in self._input_variances]
            # The device has a way and a connection of its own.
            own_way = _way_variance(device)
            found[3, block] += own_way * self._unexplained[at, None]
            found[4, block] += own_way * (self.way_scatter or 0.0) ** 2
            found[0, block] = np.nanmean(self._noise[at], axis=1, keepdims=True)
        if measured:
            seen = np.column_stack([noise_variance(column) for column in s.reshape(-1, 4).T])
            if np.array_equal(frequency_hz, self.frequency_hz):
                found[1] = np.where((seen > 0) & (seen < 0.5 * found[1]), seen, found[1])
            found[0] = np.maximum(seen - found[1], 0)
        found[:, ~(self.reliable[nearest, None] & np.isfinite(s).reshape(-1, 4))] = np.nan
        names = ("noise", "calibration_noise", "definitions", "residuals", "ways")
        return dict(zip(names, found.reshape(5, -1, 2, 2), strict=True))

    @np.errstate(all="ignore")
    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        """Return the standard deviation of Re Σ (a r* + b r) over the ports, which changes a resonance's loss."""
        if not (usable := np.flatnonzero(self.reliable)).size:
            return math.nan
        at = usable[[np.abs(self.frequency_hz[usable] - frequency_hz).argmin()]]
        by_term = np.zeros(10, complex)
        for start, residue in zip((_FORWARD, _REVERSE), residues, strict=False):
            by_term[[start + _A, start + _B]] = residue.conjugate(), residue
        standards = np.abs(by_term @ self._estimator(at)[0]) ** 2 @ sum(
            each[at[0]] for each in self._input_variances[1:]
        )
        own_way = (self._unexplained[at[0]] + (self.way_scatter or 0.0) ** 2) * (np.abs(by_term) ** 2).sum()
        return math.sqrt((standards + own_way) / 2)

    def _nearest(self, frequency_hz: Reals) -> Indices:
        order = np.argsort(self.frequency_hz, kind="stable")
        return order[np.rint(np.interp(frequency_hz, self.frequency_hz[order], np.arange(len(order)))).astype(np.intp)]

    def _estimator(self, at: Indices) -> Complexes:
        """Return each term's response to each input: the one-port standards, then the four elements of the thru."""
        k = np.zeros((len(at), 10, self._noise.shape[1]), complex)
        first = 0
        for port in self.ports:
            start, count = 5 * (port.standards[0].port - 1), len(port.standards)
            k[:, start : start + 3, first : first + count] = port.estimator(at)
            first += count
        if self.thru is None:
            return k
        s, own = self.thru.s[at], np.eye(k.shape[2])[first:]
        forward, reverse = own[2] / s[:, 1, 0, None], own[1] / s[:, 0, 1, None]
        if not self.ports:
            k[:, _FORWARD + _T], k[:, _REVERSE + _T] = np.nan_to_num(forward), np.nan_to_num(reverse)
        elif self.thru.is_known:
            response, solved = _term_response(s), [_FORWARD + _L, _FORWARD + _T, _REVERSE + _L, _REVERSE + _T]
            k[:, solved] = least_squares(response[..., solved], own - response @ k)
        else:
            both = k[:, _FORWARD + _R] + k[:, _REVERSE + _R]
            k[:, _FORWARD + _L], k[:, _REVERSE + _L] = k[:, _REVERSE + _B], k[:, _FORWARD + _B]
            k[:, _FORWARD + _T], k[:, _REVERSE + _T] = (both + forward - reverse) / 2, (both - forward + reverse) / 2
        return k

    @cached_property
    def _noise(self) -> Reals:
        """The noise variance of each input at the reference plane, as `(frequency, input)`."""
        columns = [_reflection_noise(port) for port in self.ports]
        if self.thru is not None:
            of_ports = [each.max(axis=1) for each in columns] or [np.inf, np.inf]
            raw, gains = elements(self.thru.raw), np.abs(self.terms.tracking.reshape(-1, 4).T) ** 2
            # Phase that turns too fast for the grid looks like noise. Magnitudes and the ports' noise set limits.
            s12, s21 = (2 * noise_variance(np.abs(raw[element]) + 0j) / gains[element] for element in (1, 2))
            for values, gain, most in zip(raw, gains, (of_ports[0], s12, s21, of_ports[1]), strict=True):
                columns.append(np.minimum(noise_variance(values) / gain, 2 * most))
        noise = np.column_stack(columns)
        if not self.ports:  # a normalisation takes nothing from the thru's reflections
            noise[:, [0, 3]] = noise[:, [1, 2]].max(axis=1, keepdims=True)
        noise *= np.reshape(self.noise_share, (-1, 1))
        return noise

    @cached_property
    def _stated(self) -> Reals:
        errors = [
            standard.definition.error(self.frequency_hz)
            for port in self.ports
            for standard in port.standards
            if standard.definition is not None
        ]
        return np.column_stack(errors + ([self.thru.error] * 4 if self.thru else [])) ** 2

    @cached_property
    def _per_way(self) -> Reals:
        """The variance of each input per unit of variance between ways."""
        columns = [(np.abs(powers(port.ideals)) ** 2) @ [1, 4, 1] for port in self.ports]
        if self.thru is not None:
            # A way is reciprocal, so it is merely part of an unknown thru.
            columns.append(_way_variance(np.nan_to_num(self.thru.s)) * float(self.thru.is_known))
        return np.column_stack(columns)

    @cached_property
    def _unexplained(self) -> Reals:
        """The variance between ways or connections that would explain the rest of the residuals."""
        if not self.spare_standards or not self.reliable.any():
            return np.zeros(len(self.frequency_hz))
        at = sample(self.reliable, 4 * _MAX_POINTS)
        known = (self._noise + self._stated + self._per_way * (self.way_scatter or 0.0) ** 2)[at]
        seen, explained, per_unit = np.zeros((3, len(at)))
        first = 0
        for port in self.ports:
            own = slice(first, first := first + len(port.standards))
            kept = (np.abs(np.eye(len(port.standards)) - powers(port.ideals[at]) @ port.estimator(at)) ** 2).sum(axis=1)
            seen += (np.abs(port.residuals[at]) ** 2).sum(axis=1)
            explained += (kept * known[:, own]).sum(axis=1)
            per_unit += (kept * self._per_way[at, own]).sum(axis=1)
        windows = windows_of(self.frequency_hz[at])
        excess = np.maximum(windows.mean(seen / per_unit) - windows.mean(explained / per_unit), 0)
        return windows.at(self.frequency_hz, excess[:, None])[:, 0]

    @cached_property
    def _input_variances(self) -> list[Reals]:
        ways = self._per_way * (self.way_scatter or 0.0) ** 2
        return [self._noise, self._stated, self._per_way * self._unexplained[:, None], ways]


class SolAssessment:
    """The quality and uncertainty of a calibration from defined standards, computed on demand."""

    def __init__(self, propagation: SolPropagation) -> None:
        self.propagation = propagation
        self.margins_deg: Reals = np.empty((0, len(propagation.frequency_hz)))

    @cached_property
    @np.errstate(all="ignore")
    def quality(self) -> Quality:
        propagation = self.propagation
        at = sample(propagation.reliable, _MAX_POINTS)
        frequency_hz, no_margins = propagation.frequency_hz[at], np.empty(0)
        if not len(at):
            return Quality(no_margins, frequency_hz)
        radii, parts, checks = {}, {}, {}
        for name, (device, row, column) in example_devices(propagation.parameters).items():
            s = np.tile(device, (len(at), 1, 1))
            radii[name] = propagation.of(frequency_hz, s, measured=False).radius()[:, row, column]
            variances = propagation.variances(frequency_hz, s, measured=False)
            parts[name] = {source: variance[:, row, column] for source, variance in variances.items()}
        worst = parts[max(radii, key=lambda name: median(radii[name]))]
        sources = {"noise": np.sqrt(worst["noise"])}
        contributions = {
            "noise": median(np.sqrt(worst["noise"] + worst["calibration_noise"])),
            "definitions": median(np.sqrt(worst["definitions"] + worst["residuals"])),
            "ways": median(np.sqrt(worst["ways"])),
        }
        origin = None
        if propagation.spare_standards:
            residuals = np.hstack([port.residuals[at] for port in propagation.ports])
            checks["standard_disagreement"], origin = np.abs(residuals).max(axis=1), "redundancy"
        if propagation.way_scatter is not None:
            origin = "user"
        return Quality(
            no_margins, frequency_hz, checks, sources, radii, origin, contributions, propagation.spare_standards > 0
        )


def example_devices(parameters: Sequence[str]) -> dict[str, tuple[Complexes, int, int]]:
    """Return representative devices for a calibration of these parameters, each with the element that is reported."""
    examples, identity = {}, np.eye(2, dtype=complex)
    if "S11" in parameters or "S22" in parameters:
        index = 0 if "S11" in parameters else 1
        examples = {"match": (0 * identity, index, index), "short": (-identity, index, index)}
    if "S21" in parameters or "S12" in parameters:
        row = 1 if "S21" in parameters else 0
        examples["thru"] = (1 - identity, row, 1 - row)
    return examples


def _reflection_noise(port: PortSolution) -> Reals:
    """Return the noise variance of each standard at the reference plane, as `(frequency, standard)`.

    On a coarse grid, the ripple of long cables looks like noise in the raw sweeps. The source match is free of most
    of that ripple, so the estimate is lowered if the match is much smoother than it predicts.
    """
    noise = np.column_stack([noise_variance(raw) for raw in port.raw.T])
    noise *= np.abs((1 - port.source_match[:, None] * port.ideals) ** 2 / port.tracking[:, None]) ** 2
    predicted = (np.abs(port.estimator(slice(None))[:, _B]) ** 2 * noise).sum(axis=1)
    ratio = noise_variance(port.source_match) / predicted
    lowered: Reals = noise * np.where(ratio < 0.5, ratio, 1.0)[:, None]
    return lowered


def _term_response(s: Complexes) -> Complexes:
    """Return δS per unit of each of the ten errors, as `(frequency, element, term)`."""
    response = np.zeros((len(s), 2, 2, 10), complex)
    for start, near, far in ((_FORWARD, 0, 1), (_REVERSE, 1, 0)):
        reflection, transmission = s[:, near, near], s[:, far, near]
        response[:, near, near, start : start + 3] = powers(reflection)
        response[:, near, near, start + _L] = transmission * s[:, near, far]
        response[:, far, near, start + _B] = transmission * reflection
        response[:, far, near, start + _L] = transmission * s[:, far, far]
        response[:, far, near, start + _T] = transmission
    return response.reshape(-1, 4, 10)


def _way_variance(s: Complexes) -> Reals:
    """Return the variance of each element per unit of variance between ways, as `(frequency, element)`."""
    variance: Reals = (np.abs(way_error_response(s)[..., :G1]) ** 2).sum(axis=-1)
    return variance
