"""Move a calibration's reference plane through a known two-port: de-embedding, port extension and second tiers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, elements, two_port
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.quality import Quality
from cryocal.calibration.result import Assesses, Correction, Propagates, one_trace
from cryocal.calibration.sensitivity import noise_response, way_error_response
from cryocal.calibration.sol import median, three_terms
from cryocal.calibration.sol_uncertainty import example_devices
from cryocal.calibration.standard_definitions import DataDefinition, Definition, ModelDefinition
from cryocal.calibration.thru import choose_root
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.errors import InputError

IDEAL_REFLECTIONS = {"short": -1.0, "open": 1.0, "load": 0.0}
_SMALLEST_TRANSMISSION = 1e-3
# On NIST's switch, carrying the warm difference between two ways left a quarter of that difference.
_CARRIED_ERROR = 0.25
_WAY_VARIANCE_OF_A_SHORT = 6.0


@dataclass(frozen=True)
class Fixture:
    """A two-port between the reference plane and the device. Its port 1 faces the analyser."""

    port: int
    s: Complexes
    error: Reals
    """The rms error of each of its S-parameters."""
    reliable: Mask
    sentence: str
    """What it does to the reference plane."""
    warnings: tuple[str, ...] = ()

    def within(self, inside: Mask) -> "Fixture":
        return replace(self, s=self.s[inside], error=self.error[inside], reliable=self.reliable[inside])


def known_fixture(first: Correction, definition: Definition, port: int) -> Fixture:
    s = definition.on(first.frequency_hz)
    if s.shape[1] != 2 or not median(np.abs(s[:, 0, 1] * s[:, 1, 0])) > _SMALLEST_TRANSMISSION**2:
        raise InputError(f"{definition.source} cannot be de-embedded. Give a two-port that transmits both ways.")
    sentence = f"{definition.source} is de-embedded from port {port}."
    return Fixture(port, s, definition.error(first.frequency_hz), np.ones(len(s), bool), sentence)


def port_extension(first: Correction, delay_s: float, port: int) -> Fixture:
    line = known_fixture(first, ModelDefinition("thru", delay_s), port)
    return replace(line, sentence=f"Port {port} is extended by {delay_s * 1e12:g} ps.")


@np.errstate(all="ignore")
def way_fixture(
    first: Correction, way: Correction, port: int, name: str, warm: tuple[Correction, Correction] | None = None
) -> Fixture:
    """Return the second tier of one way of a switch.

    way: a one-port calibration, solved on standards at the way's connector that a first tier had corrected.
    warm: the same at room temperature, for that way and for the way that is wanted. Their difference is carried over.
    """
    frequency_hz = first.frequency_hz
    images, error = _images_on(frequency_hz, way, name)
    sentence, warnings = f"The second tier at port {port} is {name}.", [f"{name}: {each}" for each in way.warnings]
    if warm is not None:
        other, own = (_box(_images_on(frequency_hz, each, "the warm way")[0]) for each in warm)
        carried = _through(own, _through(other, images), inverse=True)
        change = np.abs(carried - images)[:, :2].mean(axis=1) / np.sqrt(_WAY_VARIANCE_OF_A_SHORT)
        images, error = carried, np.hypot(error, _CARRIED_ERROR * change)
        warnings.append(
            f"The second tier at port {port} is an approximation: it is another way's, changed by the difference "
            "between the two ways at room temperature."
        )
    directivity, match, tracking = _box(images)
    root = choose_root(frequency_hz, tracking)
    if not root.certain and "S21" in first.parameters:
        warnings.append(f"The sign of transmission through {name} is a guess. Use a wider band or more points.")
    s = two_port(directivity, root.transmission, root.transmission, match)
    reliable = np.all(
        [np.interp(frequency_hz, each.frequency_hz, each.reliable) > 0.999 for each in (way, *(warm or ()))], axis=0
    )
    return Fixture(port, s, error, reliable, sentence, tuple(warnings))


def ideal_images(calibration: Correction, port: int) -> Complexes:
    """Return what the readings -1, +1 and 0 become, as `(frequency, 3)`.

    Of a second tier, these define the first tier's short, open and load as seen from the way's connector.
    """
    terms, index = calibration.terms, port - 1
    box = terms.directivity[:, index], terms.source_match[:, index], terms.tracking[:, index, index]
    with np.errstate(all="ignore"):
        return _through(box, np.array([list(IDEAL_REFLECTIONS.values())], complex), inverse=True)


def _images_on(frequency_hz: Reals, way: Correction, name: str) -> tuple[Complexes, Reals]:
    """Interpolate a one-port calibration. Return its ideal images and its error."""
    if way.parameters not in (("S11",), ("S22",)):
        raise InputError(f"{name} corrects {', '.join(way.parameters)}. The second tier must be SOL at one port.")
    (parameter,) = way.parameters
    images = ideal_images(way, int(parameter[1]))
    definitions = [DataDefinition(name, way.frequency_hz, column[:, None, None]) for column in images.T]
    on_grid = np.column_stack([each.on(frequency_hz)[:, 0, 0] for each in definitions])
    short = one_trace(np.full(len(images), -1 + 0j), parameter)
    of_short = np.nansum(way.uncertainty_of(way.frequency_hz, short, measured=False).err, axis=(1, 2))
    error = np.hypot(np.interp(frequency_hz, way.frequency_hz, of_short), definitions[0].error(frequency_hz))
    return on_grid, error / np.sqrt(_WAY_VARIANCE_OF_A_SHORT)


Box = tuple[Complexes, Complexes, Complexes]
"""Directivity, source match and tracking."""


def _box(images: Complexes) -> Box:
    return three_terms(np.tile(np.array(list(IDEAL_REFLECTIONS.values()), complex), (len(images), 1)), images)


def _through(box: Box, reflections: Complexes, *, inverse: bool = False) -> Complexes:
    directivity, match, tracking = (term[:, None] for term in box)
    if inverse:
        return (reflections - directivity) / (tracking + match * (reflections - directivity))
    return directivity + tracking * reflections / (1 - match * reflections)


def cascaded(terms: ErrorTerms, fixture: Complexes, port: int) -> ErrorTerms:
    """Return the error terms with a two-port added to one port's error box."""
    index = port - 1
    f11, f12, f21, f22 = elements(fixture)
    directivity, match, tracking = (np.array(each) for each in (terms.directivity, terms.source_match, terms.tracking))
    bounces = 1 - match[:, index] * f11
    directivity[:, index] += tracking[:, index, index] * f11 / bounces
    match[:, index] = f22 + f12 * f21 * match[:, index] / bounces
    tracking[:, index, :] *= (f12 / bounces)[:, None]
    tracking[:, :, index] *= (f21 / bounces)[:, None]
    return ErrorTerms(directivity, match, tracking, terms.switch_terms)


class Deembedded(Correction):
    """A calibration followed by the removal of a fixture, such as one way of a switch."""

    @np.errstate(all="ignore")
    def __init__(self, first: Correction, fixture: Fixture) -> None:
        port = fixture.port
        if not any(str(port) in name for name in first.parameters):
            raise InputError(f"Nothing can be taken off port {port}, because the calibration does not cover it.")
        if f"S{port}{port}" not in first.parameters:  # a normalisation knows no reflections
            fixture = replace(fixture, s=fixture.s * (1 - np.eye(2)))
        usable = fixture.reliable & np.isfinite(fixture.s).all(axis=(1, 2))
        usable &= np.abs(fixture.s[:, 0, 1] * fixture.s[:, 1, 0]) > _SMALLEST_TRANSMISSION**2
        reliable, warnings = first.reliable & usable, [*first.warnings, *fixture.warnings]
        assessment = _assessment(first, fixture, reliable)
        super().__init__(first.frequency_hz, cascaded(first.terms, fixture.s, port), reliable, warnings, assessment)
        self.first, self.parameters, self.unknown_standards = first, first.parameters, first.unknown_standards
        self.method, self.reference = first.method, f"{first.reference} {fixture.sentence}"
        self._fixture = fixture

    def limit_noise(self, raw: Complexes) -> None:
        self.first.limit_noise(raw)
        self.assessment = _assessment(self.first, self._fixture, self.reliable)

    def summary(self) -> dict[str, Any]:
        first, own = self.first.summary(), super().summary()
        changed = {key: own[key] for key in ("reference", "unreliable_bands_hz", "reliable_fraction", "quality")}
        return first | changed | {"fixtures": [*first.get("fixtures", []), self._fixture.sentence]}


def _assessment(first: Correction, fixture: Fixture, reliable: Mask) -> Assesses:
    return _Assessment(first.assessment, _Propagation(first.assessment.propagation, first, fixture, reliable))


@dataclass(frozen=True)
class _Propagation:
    """Carries the first calibration's errors through the fixture, element by element, and adds the fixture's own."""

    inner: Propagates
    first: Correction
    fixture: Fixture
    reliable: Mask

    def given(self, way_scatter: float | None) -> "_Propagation":
        return replace(self, inner=self.inner.given(way_scatter))

    @np.errstate(all="ignore")
    def of(self, frequency_hz: Reals, s: Complexes, *, measured: bool = True) -> Uncertainty:
        at = self._nearest(frequency_hz)
        box = cascaded(ErrorTerms.ideal(len(s)), self.fixture.s[at], self.fixture.port)
        found = self.inner.of(frequency_hz, box.reading(s), measured=measured)
        gains = np.abs(noise_response(box, s)[0]) ** 2
        gains[~self.reliable[at]] = np.nan
        errors = {
            name: np.sqrt(gains @ part.reshape(-1, 4, 1) ** 2).reshape(-1, 2, 2)
            for name, part in vars(found).items()
            if name.startswith("err") and np.shape(part) == s.shape
        }
        errors["err_ways"] = np.hypot(errors["err_ways"], self.own_error(frequency_hz, s))
        return replace(found, s=s, **errors)

    def own_error(self, frequency_hz: Reals, s: Complexes) -> Reals:
        per_unit = np.linalg.norm(way_error_response(s)[..., self.fixture.port - 1 : 6 : 2], axis=-1)
        error: Reals = (per_unit * self.fixture.error[self._nearest(frequency_hz), None]).reshape(-1, 2, 2)
        return error

    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        at, index = self._nearest(np.array([frequency_hz]))[0], self.fixture.port - 1
        there_and_back = self.fixture.s[at, 0, 1] * self.fixture.s[at, 1, 0]
        seen = np.array(residues, complex)
        seen[index] *= there_and_back / abs(there_and_back) ** 2
        own = self.fixture.error[at] * abs(residues[index])
        return float(np.hypot(self.inner.absorption(frequency_hz, seen), own))

    def _nearest(self, frequency_hz: Reals) -> np.ndarray:
        own_hz = self.first.frequency_hz
        return np.rint(np.interp(frequency_hz, own_hz, np.arange(len(own_hz)))).astype(np.intp)


@dataclass(frozen=True)
class _Assessment:
    first: Assesses
    propagation: _Propagation

    @property
    def margins_deg(self) -> Reals:
        return self.first.margins_deg

    @cached_property
    def quality(self) -> Quality:
        quality, propagation = self.first.quality, self.propagation
        if not quality.radii or not propagation.reliable.any():
            return replace(quality, radii={}, contributions={})
        frequency_hz, radii, parts = quality.frequency_hz, {}, {}
        for name, (device, row, column) in example_devices(propagation.first.parameters).items():
            s = np.tile(device, (len(frequency_hz), 1, 1))
            radii[name] = propagation.of(frequency_hz, s, measured=False).radius()[:, row, column]
            parts[name] = median(propagation.own_error(frequency_hz, s)[:, row, column])
        own = parts[max(radii, key=lambda name: median(radii[name]))]
        definitions = float(np.hypot(quality.contributions.get("definitions", 0.0), np.nan_to_num(own)))
        return replace(quality, radii=radii, contributions=quality.contributions | {"definitions": definitions})
