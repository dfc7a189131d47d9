"""Assess the quality of a calibration from its own standards."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.definitions import Definitions
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.kit import Standards
from cryocal.calibration.scatter import CorrectedStandards, estimate_scatter
from cryocal.calibration.sensitivity import MISMATCH, REFLECT, LinearisedCalibration
from cryocal.calibration.uncertainty import Propagation
from cryocal.calibration.windows import Indices, consecutive_sample

_MAX_POINTS = 400
_CHECKS = ("line_disagreement", "nonreciprocity", "excess_gain", "standard_disagreement")
_SOURCES = ("mismatch_scatter", "transmission_scatter", "gain_scatter", "noise")
# Representative devices, each with the row of the S-parameter that is reported.
_EXAMPLES = {"match": (np.zeros((2, 2)), 0), "short": (-np.eye(2), 0), "thru": (1 - np.eye(2), 1)}


@dataclass(frozen=True)
class Quality:
    """Curves that describe a calibration's quality, in units of S.

    All except `margin_deg` are given at a sample of the reliable frequencies.
    """

    margin_deg: Reals
    """The phase margin of the best line, at every frequency."""
    frequency_hz: Reals
    checks: dict[str, Reals] = field(default_factory=dict)
    sources: dict[str, Reals] = field(default_factory=dict)
    radii: dict[str, Reals] = field(default_factory=dict)
    """The 95% uncertainty radii of S11 of a match, S11 of a short and S21 of a thru."""
    scatter_from: str | None = None
    contributions: dict[str, float] = field(default_factory=dict)
    """The typical rms error from each source, for the least certain of those devices."""
    redundant: bool = False
    """Whether there are enough standards to contradict each other."""

    def summary(self) -> dict[str, Any]:
        curves = self.checks | self.sources
        return {
            "margin_deg": _range(self.margin_deg, np.min),
            **{name: _range(curves[name]) if name in curves else None for name in (*_CHECKS, *_SOURCES)},
            "scatter_from": self.scatter_from,
            "uncertainty_95": {name: _range(radius) for name, radius in self.radii.items()} or None,
            "contributions": self.contributions or None,
            "redundant": self.redundant,
        }


class Assessment:
    """The quality and uncertainty of a calibration, computed on demand from a sample of the standards' points."""

    def __init__(
        self, standards: Standards, definitions: Definitions, terms: ErrorTerms, margins_deg: Reals, reliable: Mask
    ) -> None:
        self.margins_deg = margins_deg
        """How far each line's phase lies from a multiple of 180°; `(line, frequency)`."""
        self._frequency_hz, self._reliable = standards.frequency_hz, reliable
        self._definitions, self._terms, self._way_scatter = definitions, terms, standards.way_scatter
        self._sample = consecutive_sample(len(reliable))
        self._raw = [s.take(self._sample, axis=0) for s in standards.by_name.values()]

    @cached_property
    def propagation(self) -> Propagation:
        with np.errstate(all="ignore"):
            scatter = estimate_scatter(self._corrected_standards) if len(self._corrected_standards.at) else None
        linearised = partial(_linearised, self._definitions, self._terms)
        return Propagation(self._frequency_hz, self._reliable, linearised, scatter).given(self._way_scatter)

    @cached_property
    def quality(self) -> Quality:
        with np.errstate(all="ignore"):
            return _quality(self._corrected_standards, self.propagation, self.margins_deg.max(axis=0))

    @cached_property
    def _corrected_standards(self) -> CorrectedStandards:
        terms = _terms_at(self._terms, self._sample)
        corrected = np.stack([terms.correct(raw) for raw in self._raw], axis=1)
        kept = self._reliable[self._sample] & np.isfinite(corrected).all(axis=(1, 2, 3))
        at, definitions = self._sample[kept], self._definitions
        linear = _linearised(definitions, self._terms, at)
        return CorrectedStandards(
            at, self._frequency_hz[at], corrected[kept], definitions.stated(at), linear, definitions.lengths_m
        )


def _linearised(definitions: Definitions, terms: ErrorTerms, at: Indices) -> LinearisedCalibration:
    ideals = definitions.ideals(at)
    return LinearisedCalibration(_terms_at(terms, at), ideals, definitions.estimator(ideals))


def _terms_at(terms: ErrorTerms, at: Indices) -> ErrorTerms:
    both = terms.switch_terms
    return ErrorTerms(
        terms.directivity[at], terms.source_match[at], terms.tracking[at], both and (both[0][at], both[1][at])
    )


def _quality(measured_standards: CorrectedStandards, propagation: Propagation, margin_deg: Reals) -> Quality:
    if (scatter := propagation.scatter) is None:
        return Quality(margin_deg, measured_standards.frequency_hz)
    kept = slice(None, None, -(-len(measured_standards.at) // _MAX_POINTS))
    frequency_hz, corrected = measured_standards.frequency_hz[kept], measured_standards.corrected[kept]

    # TRL has no model of its reflect.
    modelled = (
        [*measured_standards.transmitting, REFLECT]
        if measured_standards.lengths_m is None
        else measured_standards.transmitting
    )
    disagreement = np.abs(corrected - measured_standards.linear.ideals[kept])[:, modelled].max(axis=(1, 2, 3))
    checks = {"line_disagreement": disagreement} if measured_standards.redundant else {}
    checks["nonreciprocity"] = np.abs(corrected[..., 0, 1] - corrected[..., 1, 0])[
        :, measured_standards.transmitting
    ].max(axis=1)
    checks["excess_gain"] = np.maximum(_largest_singular_value(corrected).max(axis=1) - 1, 0)

    devices = np.repeat([device + 0j for device, _ in _EXAMPLES.values()], len(frequency_hz), axis=0)
    found = propagation.of(np.tile(frequency_hz, len(_EXAMPLES)), devices, measured=False)
    circles, noises = (each.reshape(len(_EXAMPLES), -1, 2, 2) for each in (found.radius(), found.err_noise))
    radii = {name: circle[:, row, 0] for (name, (_, row)), circle in zip(_EXAMPLES.items(), circles, strict=True)}
    sources = [*np.sqrt(scatter.windows.at(frequency_hz, scatter.ways)).T, noises[-1, :, 1, 0]]
    origin = "redundancy" if measured_standards.redundant else "definitions"
    origin = "user" if np.isinf(scatter.freedom[MISMATCH]) else origin
    index, row = max(
        enumerate(row for _, row in _EXAMPLES.values()), key=lambda at: np.median(circles[at[0], :, at[1], 0])
    )
    parts = {"ways": found.err_ways, "noise": np.hypot(found.err_noise, found.err_calibration_noise)}
    contributions = {
        name: float(np.median(np.nan_to_num(err.reshape(circles.shape)[index, :, row, 0])))
        for name, err in parts.items()
    }
    by_source = dict(zip(_SOURCES, sources, strict=True))
    return Quality(
        margin_deg, frequency_hz, checks, by_source, radii, origin, contributions, measured_standards.redundant
    )


def _largest_singular_value(s: Complexes) -> Reals:
    power = (np.abs(s) ** 2).sum(axis=(-2, -1))
    area = 2 * np.abs(s[..., 0, 0] * s[..., 1, 1] - s[..., 0, 1] * s[..., 1, 0])
    largest: Reals = (np.sqrt(power + area) + np.sqrt(np.maximum(power - area, 0))) / 2
    return largest


def _range(values: Reals, worst: Callable[[Reals], Any] = np.max) -> dict[str, float] | None:
    finite = values[np.isfinite(values)]
    return {"median": float(np.median(finite)), "worst": float(worst(finite))} if finite.size else None
