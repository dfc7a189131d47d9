"""The calibrations from defined standards: SOL, SOLT, SOLR and thru normalisation."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals, elements
from cryocal.calibration import thru as thru_terms
from cryocal.calibration.error_model import ErrorTerms
from cryocal.calibration.kit import CalibrationKit, RawStandards, Standard
from cryocal.calibration.noise_floor import noise_variance
from cryocal.calibration.result import TWO_PORT, Correction
from cryocal.calibration.sol import PortSolution, median, solve_port
from cryocal.calibration.sol_uncertainty import SolAssessment, SolPropagation, Thru
from cryocal.calibration.standard_definitions import ModelDefinition
from cryocal.errors import InputError

_SMALLEST_TRANSMISSION = 1e-3
_ROLE_ADVICE = "Is it the right file, and did the switch move?"


class DefinedCorrection(Correction):
    reference = "Reference planes and impedance: those of the standards' definitions."

    def __init__(
        self,
        frequency_hz: Reals,
        kit: CalibrationKit,
        terms: ErrorTerms,
        ports: Sequence[PortSolution],
        thru: Thru | None = None,
        doubts: Iterable[str] = (),
    ) -> None:
        reliable: Mask = np.isfinite(terms.tracking).all(axis=(1, 2)) & (terms.tracking != 0).all(axis=(1, 2))
        warnings: list[str] = []
        for port in ports:
            reliable &= port.reliable()
            warnings += port.warnings()
        if thru is not None and ports:
            # The product of the two directions does not depend on the gain of either.
            both_ways = thru.raw[:, 0, 1] * thru.raw[:, 1, 0] / (ports[0].tracking * ports[1].tracking)
            transmits = np.sqrt(np.abs(both_ways)) > _SMALLEST_TRANSMISSION
            reliable &= transmits
            if transmits.mean() < 0.5:
                warnings.append(f"The thru hardly transmits. {_ROLE_ADVICE}")
        warnings = warnings or list(doubts)  # a bad standard sets off the thru's checks too
        if not reliable.any():
            warnings.append("The calibration is unreliable at every frequency.")
        propagation = SolPropagation(frequency_hz, reliable, terms, ports, thru).given(kit.way_scatter)
        super().__init__(frequency_hz, terms, reliable, warnings, SolAssessment(propagation))
        self.parameters = tuple(name for name in TWO_PORT if name in propagation.parameters)
        self._propagation = propagation

    def limit_noise(self, raw: Complexes) -> None:
        ports, thru = self._propagation.ports, self._propagation.thru
        traces = [trace for port in ports for trace in port.raw.T] + (list(elements(thru.raw)) if thru else [])
        # A standard's own noise cancels when it is corrected.
        if not any(np.array_equal(trace, own) for trace in traces for own in elements(raw)):
            self._propagation = self._propagation.limited_by(self.correct(self.frequency_hz, raw))
            self.assessment = SolAssessment(self._propagation)


class Sol(DefinedCorrection):
    """The reflection at each port that has standards. Transmission is not corrected."""

    method = "SOL"

    @np.errstate(all="ignore")
    def __init__(self, measured: RawStandards, kit: CalibrationKit) -> None:
        ports, terms = _solve_ports(measured, kit)
        super().__init__(measured.frequency_hz, kit, terms, ports)


class Solt(DefinedCorrection):
    """The twelve-term model without isolation. It takes the thru's definition as exact, and needs no switch terms."""

    method = "SOLT"

    @np.errstate(all="ignore")
    def __init__(self, measured: RawStandards, kit: CalibrationKit) -> None:
        ports, terms = _solve_ports(measured, kit)
        thru = _defined_thru(measured, kit.with_role("thru")[0])
        terms = thru_terms.known_thru(terms, thru.raw, thru.s)
        doubts = thru_terms.known_thru_warnings(terms, measured.switch_terms)
        super().__init__(measured.frequency_hz, kit, terms, ports, thru, doubts)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"switch_terms": False, "needs_switch_terms": False}


class Solr(DefinedCorrection):
    """SOL at both ports, and a thru of which only reciprocity is assumed."""

    method = "SOLR"

    @np.errstate(all="ignore")
    def __init__(self, measured: RawStandards, kit: CalibrationKit) -> None:
        ports, terms = _solve_ports(measured, kit)
        frequency_hz, standard = measured.frequency_hz, kit.with_role("thru")[0]
        raw = measured.s[standard.name]
        defined = _defined_thru(measured, standard).s if standard.definition else None
        terms = thru_terms.reciprocal_thru(terms, raw, measured.switch_terms)
        found = terms.correct(raw)[:, 1, 0]
        root = thru_terms.choose_root(
            frequency_hz, found**2, defined=None if defined is None else defined[:, 1, 0], delay_s=kit.thru_delay_s
        )
        terms = thru_terms.scaled_transmission(terms, np.sign((found / root.transmission).real) + 0j)
        self.thru_delay_s = root.delay_s
        doubts = list(thru_terms.reciprocal_thru_warnings(terms, raw, defined, isolated=kit.isolated))
        if not root.certain:
            doubts.append(
                "The sign of S21 and S12 is a guess, because the thru's phase cannot be followed to 0 Hz from these "
                "points. Give the thru's delay or its definition."
            )
        thru = Thru(raw, terms.correct(raw), np.zeros(len(raw)), is_known=False)
        super().__init__(frequency_hz, kit, terms, ports, thru, doubts)
        self.unknown_standards = (standard.name,)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"thru_delay_s": self.thru_delay_s}


class ThruNormalisation(DefinedCorrection):
    """Transmission divided by that of a thru."""

    method = "thru normalisation"
    reference = "Transmission is relative to the thru. Mismatch is neither corrected nor counted in the uncertainty."

    @np.errstate(all="ignore")
    def __init__(self, measured: RawStandards, kit: CalibrationKit) -> None:
        thru = _defined_thru(measured, kit.with_role("thru")[0])
        terms, doubts = ErrorTerms.ideal(len(thru.raw)), []
        rows = [row for row in (0, 1) if np.nan_to_num(thru.raw[:, row, 1 - row]).any()]
        if not rows:
            raise InputError("The thru's sweep holds no transmission. Measure S21 or S12 of it.")
        for row in rows:
            terms.tracking[:, row, 1 - row] = thru.raw[:, row, 1 - row] / thru.s[:, row, 1 - row]
        if not any(_above_noise(thru.raw[:, row, 1 - row]) for row in rows):
            doubts.append(f"The thru's transmission is mostly noise. {_ROLE_ADVICE}")
        super().__init__(measured.frequency_hz, kit, terms, [], thru, doubts)


def _above_noise(values: Complexes) -> bool:
    """Return whether a trace's magnitude is smooth. That of noise scatters by half of its size."""
    return median(np.abs(values) ** 2) > 10 * median(noise_variance(np.abs(values) + 0j))


def _solve_ports(measured: RawStandards, kit: CalibrationKit) -> tuple[list[PortSolution], ErrorTerms]:
    terms, ports = ErrorTerms.ideal(len(measured.frequency_hz)), []
    for index in (0, 1):
        if standards := [each for each in kit.with_role("one-port") if each.port == index + 1]:
            port = solve_port(measured, standards)
            terms.directivity[:, index], terms.source_match[:, index] = port.directivity, port.source_match
            terms.tracking[:, index, index] = port.tracking
            ports.append(port)
    return ports, terms


def _defined_thru(measured: RawStandards, standard: Standard) -> Thru:
    definition = standard.definition or ModelDefinition("thru")
    s = definition.on(measured.frequency_hz)
    if s.shape[1] != 2 or not median(np.abs(s[:, 1, 0] * s[:, 0, 1])) > _SMALLEST_TRANSMISSION**2:
        raise InputError(f"{definition.source} cannot define the thru. Give a two-port that transmits.")
    return Thru(measured.s[standard.name], s, definition.error(measured.frequency_hz), is_known=True)
