"""How good a calibration is, judged from its own standards."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.definitions import Definitions
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.kit import Standards
from cryocal.calibration.scatter import Evidence, estimate_scatter
from cryocal.calibration.sensitivity import MISMATCH, REFLECT, Linearised
from cryocal.calibration.uncertainty import Propagation
from cryocal.calibration.windows import Indices, in_runs

_MOST_POINTS = 400
_CHECKS = ("line_disagreement", "nonreciprocity", "excess_gain")
_SOURCES = ("mismatch_scatter", "transmission_scatter", "gain_scatter", "noise")
# Devices that stand for all others, each with the row of the element that is quoted.
_EXAMPLES = {"match": (np.zeros((2, 2)), 0), "short": (-np.eye(2), 0), "thru": (1 - np.eye(2), 1)}


@dataclass(frozen=True)
class Quality:
    """But for the margins, at a sample of the reliable frequencies. Each curve is a size in S."""

    margin_deg: Reals
    """Of the best line, at every frequency."""
    frequency_hz: Reals
    checks: dict[str, Reals] = field(default_factory=dict)
    sources: dict[str, Reals] = field(default_factory=dict)
    radii: dict[str, Reals] = field(default_factory=dict)
    """At 95%, for S11 of a match and of a short, and S21 of a thru."""
    scatter_from: str | None = None

    def summary(self) -> dict[str, Any]:
        curves = self.checks | self.sources
        return {
            "margin_deg": _range(self.margin_deg, np.min),
            **{name: _range(curves[name]) if name in curves else None for name in (*_CHECKS, *_SOURCES)},
            "scatter_from": self.scatter_from,
            "uncertainty_95": {name: _range(radius) for name, radius in self.radii.items()} or None,
        }


class Assessment:
    """Keeps a few points of the standards, and works nothing out until it is asked."""

    def __init__(
        self, standards: Standards, definitions: Definitions, terms: ErrorTerms, margins_deg: Reals, reliable: Mask
    ) -> None:
        self.margins_deg = margins_deg
        """How far each line's phase lies from a multiple of 180°; `(line, frequency)`."""
        self._frequency_hz, self._reliable = standards.frequency_hz, reliable
        self._definitions, self._terms, self._way_scatter = definitions, terms, standards.way_scatter
        self._sample = in_runs(len(reliable))
        self._raw = [s.take(self._sample, axis=0) for s in standards.by_name.values()]

    @cached_property
    def propagation(self) -> Propagation:
        with np.errstate(all="ignore"):
            scatter = estimate_scatter(self._evidence) if len(self._evidence.at) else None
        linearised = partial(_linearised, self._definitions, self._terms)
        return Propagation(self._frequency_hz, self._reliable, linearised, scatter).given(self._way_scatter)

    @cached_property
    def quality(self) -> Quality:
        with np.errstate(all="ignore"):
            return _quality(self._evidence, self.propagation, self.margins_deg.max(axis=0))

    @cached_property
    def _evidence(self) -> Evidence:
        terms = _terms_at(self._terms, self._sample)
        corrected = np.stack([terms.correct(raw) for raw in self._raw], axis=1)
        kept = self._reliable[self._sample] & np.isfinite(corrected).all(axis=(1, 2, 3))
        at, definitions = self._sample[kept], self._definitions
        linear = _linearised(definitions, self._terms, at)
        return Evidence(
            at, self._frequency_hz[at], corrected[kept], definitions.stated(at), linear, definitions.lengths_m
        )


def _linearised(definitions: Definitions, terms: ErrorTerms, at: Indices) -> Linearised:
    ideals = definitions.ideals(at)
    return Linearised(_terms_at(terms, at), ideals, definitions.estimator(ideals))


def _terms_at(terms: ErrorTerms, at: Indices) -> ErrorTerms:
    both = terms.switch_terms
    return ErrorTerms(
        terms.directivity[at], terms.source_match[at], terms.tracking[at], both and (both[0][at], both[1][at])
    )


def _quality(evidence: Evidence, propagation: Propagation, margin_deg: Reals) -> Quality:
    if (scatter := propagation.scatter) is None:
        return Quality(margin_deg, evidence.frequency_hz)
    kept = slice(None, None, -(-len(evidence.at) // _MOST_POINTS))
    frequency_hz, corrected = evidence.frequency_hz[kept], evidence.corrected[kept]

    # TRL has no model of its reflect.
    modelled = evidence.transmitting + [REFLECT] * (evidence.lengths_m is None)
    apart = np.abs(corrected - evidence.linear.ideals[kept])[:, modelled].max(axis=(1, 2, 3))
    checks = {"line_disagreement": apart} if evidence.redundant else {}
    checks["nonreciprocity"] = np.abs(corrected[..., 0, 1] - corrected[..., 1, 0])[:, evidence.transmitting].max(axis=1)
    checks["excess_gain"] = np.maximum(_largest_singular_value(corrected).max(axis=1) - 1, 0)

    devices = np.repeat([device + 0j for device, _ in _EXAMPLES.values()], len(frequency_hz), axis=0)
    found = propagation.of(np.tile(frequency_hz, len(_EXAMPLES)), devices, measured=False)
    circles, noises = (each.reshape(len(_EXAMPLES), -1, 2, 2) for each in (found.radius(), found.err_noise))
    radii = {name: circle[:, row, 0] for (name, (_, row)), circle in zip(_EXAMPLES.items(), circles, strict=True)}
    sources = [*np.sqrt(scatter.windows.at(frequency_hz, scatter.ways)).T, noises[-1, :, 1, 0]]
    origin = "redundancy" if evidence.redundant else "definitions"
    origin = "user" if np.isinf(scatter.freedom[MISMATCH]) else origin
    return Quality(margin_deg, frequency_hz, checks, dict(zip(_SOURCES, sources, strict=True)), radii, origin)


def _largest_singular_value(s: Complexes) -> Reals:
    power = (np.abs(s) ** 2).sum(axis=(-2, -1))
    area = 2 * np.abs(s[..., 0, 0] * s[..., 1, 1] - s[..., 0, 1] * s[..., 1, 0])
    largest: Reals = (np.sqrt(power + area) + np.sqrt(np.maximum(power - area, 0))) / 2
    return largest


def _range(values: Reals, worst: Callable[[Reals], Any] = np.max) -> dict[str, float] | None:
    finite = values[np.isfinite(values)]
    return {"median": float(np.median(finite)), "worst": float(worst(finite))} if finite.size else None
