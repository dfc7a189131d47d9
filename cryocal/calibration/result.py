"""A solved calibration, as users and the analysis see it."""

import itertools
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration import trl
from cryocal.calibration.definitions import Definitions, TrlDefinitions
from cryocal.calibration.diagnosis import diagnose, trl_warnings
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.gain import gain_changes, gain_warnings
from cryocal.calibration.grids import Band, bands_of, require_same_grid
from cryocal.calibration.kit import Kit, Standards
from cryocal.calibration.quality import Assessment
from cryocal.calibration.uncertainty import Uncertainty
from cryocal.errors import InputError
from cryocal.sweep import to_network

if TYPE_CHECKING:
    import skrf


class Correction:
    """The result that every calibration method provides: error terms, reliable points and warnings."""

    method: str
    reference: str

    def __init__(
        self,
        standards: Standards,
        definitions: Definitions,
        terms: ErrorTerms,
        margins_deg: Reals,
        reliable: Mask,
        doubts: Iterable[str],
    ) -> None:
        self.frequency_hz: Reals = standards.frequency_hz
        self.reliable = reliable
        """False where no line lies between 20° and 160° (modulo 180°), or the standards disagree."""
        self.terms = terms
        self.assessment = Assessment(standards, definitions, terms, margins_deg, reliable)
        self._gain_changes = gain_changes(standards, terms, reliable)
        doubts = itertools.chain(gain_warnings(standards, self._gain_changes), doubts)
        self.warnings: list[str] = diagnose(standards, doubts, reliable)

    @property
    def unreliable_bands_hz(self) -> list[Band]:
        return bands_of(self.frequency_hz, ~self.reliable)

    @property
    def line_bands_hz(self) -> list[list[Band]]:
        """The bands in which each line is usable, with the lines in the order given."""
        return [bands_of(self.frequency_hz, each >= trl.MARGIN_DEG) for each in self.assessment.margins_deg]

    def apply(self, raw: "skrf.Network") -> "skrf.Network":
        """Correct a raw two-port on the same grid, switch terms included. Its 50 Ω is nominal."""
        s = self.correct(*network_arrays(raw, "the device", ports=2), label(raw, "the device"))
        return to_network(raw.f, s, raw.name, self.reference)

    def correct(self, frequency_hz: Reals, s: Complexes, name: str = "the device") -> Complexes:
        """Correct a raw two-port given as arrays, as `apply` does for a network."""
        require_same_grid(name, frequency_hz, "the calibration", self.frequency_hz)
        return self.terms.correct(s)

    def uncertainty(self, raw: "skrf.Network", *, way_scatter: float | None = None) -> Uncertainty:
        """Correct a raw two-port as `apply` does, and say how far each value may be from the truth.

        way_scatter: the rms by which each S-parameter of one port's path differs from way to way, or from one
            connection to the next. By default it is estimated from the standards.
        """
        frequency_hz, s = network_arrays(raw, "the device", ports=2)
        s = self.correct(frequency_hz, s, label(raw, "the device"))
        return self.assessment.propagation.given(way_scatter).of(frequency_hz, s)

    def summary(self) -> dict[str, Any]:
        """Return the calibration's figures as a dictionary ready for JSON."""
        return {
            "method": self.method,
            "reference": self.reference,
            "unreliable_bands_hz": self.unreliable_bands_hz,
            "reliable_fraction": float(self.reliable.mean()),
            "line_bands_hz": self.line_bands_hz,
            "eps_eff": None,
            "switch_terms": self.terms.switch_terms is not None,
            "gain_changes": [asdict(change) for change in self._gain_changes],
            "quality": self.assessment.quality.summary(),
        }


class TrlCalibration(Correction):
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
