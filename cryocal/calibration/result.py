"""A solved calibration, as users and the analysis see it."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration import trl
from cryocal.calibration.definitions import Definitions, TrlDefinitions
from cryocal.calibration.diagnosis import diagnose, trl_warnings
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.gain import gain_changes, gain_warnings
from cryocal.calibration.grids import Band, bands_of, require_same_grid
from cryocal.calibration.kit import Kit, Standards
from cryocal.calibration.quality import Assessment, Quality
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.calibration.verdict import Verification
from cryocal.errors import InputError
from cryocal.sweep import only_measured, to_network, trace_of

if TYPE_CHECKING:
    import skrf

TWO_PORT = ("S11", "S21", "S12", "S22")


class Propagates(Protocol):
    """Propagates the errors of a calibration's standards."""

    def given(self, way_scatter: float | None) -> "Propagates": ...
    def of(self, frequency_hz: Reals, s: Complexes, *, measured: bool = True) -> Uncertainty: ...
    def absorption(self, frequency_hz: float, residues: Complexes) -> float: ...


class Assesses(Protocol):
    """A method's own account of its quality and uncertainty."""

    @property
    def propagation(self) -> Propagates: ...
    @property
    def quality(self) -> Quality: ...
    @property
    def margins_deg(self) -> Reals:
        """How far each line's phase lies from a multiple of 180°, as `(line, frequency)`. There may be no line."""


class Correction:
    """The result that every calibration method provides: error terms, reliable points, warnings and uncertainty."""

    method: str
    reference: str
    verification: Sequence[Verification] = ()
    """How well it corrects the verification standards that were measured with it."""

    def __init__(
        self, frequency_hz: Reals, terms: ErrorTerms, reliable: Mask, warnings: list[str], assessment: Assesses
    ) -> None:
        self.frequency_hz = frequency_hz
        self.terms = terms
        self.reliable = reliable
        """False where the standards are too alike (no line between 20° and 160°, modulo 180°), or disagree."""
        self.warnings = warnings
        self.assessment = assessment
        self.parameters: tuple[str, ...] = TWO_PORT
        """The S-parameters that it corrects."""
        self.unknown_standards: tuple[str, ...] = ()
        """The standards whose S-parameters it measures without assuming them."""
        self.recipe: object = None
        """The `Recipe` from which it was solved, if it can be saved."""

    @property
    def unreliable_bands_hz(self) -> list[Band]:
        return bands_of(self.frequency_hz, ~self.reliable)

    @property
    def line_bands_hz(self) -> list[list[Band]]:
        """The bands in which each line is usable, with the lines in the order given."""
        return [bands_of(self.frequency_hz, each >= trl.MARGIN_DEG) for each in self.assessment.margins_deg]

    def apply(self, raw: "skrf.Network", *, port: int | None = None) -> "skrf.Network":
        """Correct a raw network on the same grid, switch terms included. Its 50 Ω is nominal.

        port: where a one-port was measured. By default it is the first port that is calibrated.
        """
        frequency_hz, s, own = self._embedded(raw, port)
        s = self.correct(frequency_hz, s, label(raw, "the device"))
        return to_network(raw.f, s[:, own, own], raw.name, self.reference)

    def correct(self, frequency_hz: Reals, s: Complexes, name: str = "the device") -> Complexes:
        """Correct a raw `(frequency, 2, 2)` array. What was not measured, or is not among `parameters`, is NaN."""
        require_same_grid(name, frequency_hz, "the calibration", self.frequency_hz)
        return self._corrected(self.terms, s, name)

    def _corrected(self, terms: ErrorTerms, s: Complexes, name: str) -> Complexes:
        if self.parameters == TWO_PORT and not np.isnan(s[:1]).any():
            return terms.correct(s)
        measured = [each for each in TWO_PORT if not np.isnan(trace_of(s, each)).all()]
        usable = tuple(each for each in measured if each in self.parameters)
        if measured and not usable:
            raise InputError(
                f"{self.method} corrects {' and '.join(self.parameters)}, but {name} holds only "
                f"{' and '.join(measured)}."
            )
        if self.parameters == TWO_PORT and usable != TWO_PORT and {"S21", "S12"} & set(usable):
            raise InputError(
                f"{name} holds only {', '.join(measured)}. To correct transmission, {self.method} needs all four "
                "S-parameters."
            )
        filled = np.zeros(s.shape, complex)
        for each in usable:
            trace_of(filled, each)[:] = trace_of(s, each)
        return only_measured(terms.correct(filled), usable)

    def uncertainty(
        self, raw: "skrf.Network", *, way_scatter: float | None = None, port: int | None = None
    ) -> Uncertainty:
        """Correct a raw network as `apply` does, and say how far each value may be from the truth.

        The arrays are `(frequency, 2, 2)`, also for a one-port.

        way_scatter: the rms by which each S-parameter of one port's path differs from way to way, or from one
            connection to the next. By default it is estimated from the standards.
        """
        frequency_hz, s, _ = self._embedded(raw, port)
        s = self.correct(frequency_hz, s, label(raw, "the device"))
        return self.uncertainty_of(frequency_hz, s, way_scatter=way_scatter)

    def uncertainty_of(
        self, frequency_hz: Reals, s: Complexes, *, way_scatter: float | None = None, measured: bool = True
    ) -> Uncertainty:
        """Return the uncertainty of corrected `s`. If it is not `measured`, it is assumed as noisy as the standards."""
        propagation = self.assessment.propagation.given(way_scatter)
        absent = np.isnan(s).all(axis=0)
        if not absent.any():
            return propagation.of(frequency_hz, s, measured=measured)
        found = propagation.of(frequency_hz, np.where(absent, 0, s), measured=measured)
        errors = {name: np.where(absent, np.nan, part) for name, part in vars(found).items() if name.startswith("err")}
        return replace(found, s=s, **errors)

    def limit_noise(self, raw: Complexes) -> None:
        """Use a device's raw sweep as an upper limit of the standards' noise, if the method has no better estimate."""

    def absorption(self, frequency_hz: float, residues: Complexes) -> float:
        """Return the standard deviation of the errors that change a resonance's loss, from its residue at each port."""
        return self.assessment.propagation.absorption(frequency_hz, residues)

    def summary(self) -> dict[str, Any]:
        """Return the calibration's figures as a dictionary ready for JSON."""
        return {
            "method": self.method,
            "reference": self.reference,
            "parameters": list(self.parameters),
            "unreliable_bands_hz": self.unreliable_bands_hz,
            "reliable_fraction": float(self.reliable.mean()),
            "line_bands_hz": self.line_bands_hz,
            "eps_eff": None,
            "switch_terms": self.terms.switch_terms is not None,
            "gain_changes": [],
            "quality": self.assessment.quality.summary(),
        }

    def _embedded(self, raw: "skrf.Network", port: int | None) -> tuple[Reals, Complexes, slice]:
        """Return a network's frequencies, its S as a two-port, and its own ports within that."""
        if getattr(raw, "nports", None) != 1:
            return *network_arrays(raw, "the device", ports=2), slice(None)
        if port not in (None, 1, 2):
            raise InputError(f"The port must be 1 or 2, not {port!r}.")
        port = port or (2 if self.parameters == ("S22",) else 1)
        frequency_hz, s = network_arrays(raw, "the device", ports=1)
        return frequency_hz, one_trace(s[:, 0, 0], f"S{port}{port}"), slice(port - 1, port)


class LineCorrection(Correction):
    """A calibration from a thru, a reflect and lines."""

    def __init__(
        self,
        standards: Standards,
        definitions: Definitions,
        terms: ErrorTerms,
        margins_deg: Reals,
        reliable: Mask,
        doubts: Iterable[str],
    ) -> None:
        self._gain_changes = gain_changes(standards, terms, reliable)
        doubts = itertools.chain(gain_warnings(standards, self._gain_changes), doubts)
        assessment = Assessment(standards, definitions, terms, margins_deg, reliable)
        super().__init__(standards.frequency_hz, terms, reliable, diagnose(standards, doubts, reliable), assessment)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"gain_changes": [asdict(change) for change in self._gain_changes]}


class TrlCalibration(LineCorrection):
    """A multiline TRL calibration, from `cryocal.solve_trl` or a run.

    The reference plane is the middle of the thru, and the reference impedance that of the lines.
    """

    method = "multiline TRL"
    reference = trl.REFERENCE

    def __init__(self, kit: Kit) -> None:
        self.solution = solution = trl.solve(kit)
        doubts = trl_warnings(kit, solution)
        super().__init__(
            kit, TrlDefinitions(kit, solution), solution.terms, solution.margins_deg, solution.reliable, doubts
        )
        with np.errstate(all="ignore"):
            self.eps_eff: Complexes = -((solution.gamma_per_m / kit.wavenumber_per_m) ** 2)
            """Effective permittivity of the lines, smoothed over the band."""

    def summary(self) -> dict[str, Any]:
        eps_eff = self.eps_eff.real[self.reliable]
        return super().summary() | {"eps_eff": float(np.median(eps_eff)) if eps_eff.size else None}


def label(network: "skrf.Network", role: str) -> str:
    return f"{role} ({network.name})" if getattr(network, "name", None) else role


def network_arrays(network: "skrf.Network", role: str, *, ports: int) -> tuple[Reals, Complexes]:
    """Return a network's frequencies and S-parameters unchanged. Raw ratios are never renormalised."""
    if not (hasattr(network, "f") and hasattr(network, "s")):
        raise InputError(f"Give {role} as an skrf.Network, not a {type(network).__name__}.")
    if network.s.shape[1:] != (ports, ports) or not len(network.f):
        raise InputError(f"Give {label(network, role)} as a {ports}-port; its data has the shape {network.s.shape}.")
    return np.array(network.f, float), np.asarray(network.s, complex)


def one_trace(values: Complexes, parameter: str) -> Complexes:
    """Return a two-port array that holds one parameter, and NaN for the others."""
    s: Complexes = np.full((len(values), 2, 2), complex("nan+nanj"))
    trace_of(s, parameter)[:] = values
    return s
