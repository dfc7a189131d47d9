"""The calibration methods, behind one interface. A new method is a class and a line in `METHODS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from cryocal.calibration.eight_term import EightTerm, MeasuredDefinition
from cryocal.calibration.kit import CalibrationKit, Kit, RawStandards, Role, Standard, Standards
from cryocal.calibration.result import Correction, TrlCalibration
from cryocal.calibration.sol_corrections import Sol, Solr, Solt, ThruNormalisation
from cryocal.calibration.standard_definitions import DataDefinition
from cryocal.errors import InputError


class CalibrationMethod(Protocol):
    @property
    def uses_switch_terms(self) -> bool:
        """Whether switch terms should be measured with the thru, where the analyser can."""

    def standards(self, kit: CalibrationKit) -> list[Standard]:
        """Return the standards to measure, or raise InputError if the kit lacks one."""

    def solve(self, measured: RawStandards, kit: CalibrationKit) -> Correction:
        """Solve the raw sweeps of `standards(kit)`."""


class Trl:
    uses_switch_terms = True

    def standards(self, kit: CalibrationKit) -> list[Standard]:
        return _line_standards(kit, "TRL")

    def solve(self, measured: RawStandards, kit: CalibrationKit) -> Correction:
        standards = self.standards(kit)
        return TrlCalibration(
            Kit(
                **vars(_line_sweeps(measured, kit, standards)),
                lengths_m=[line.length_m for line in standards[2:]],
                reflect_type=kit.reflect_type,
                reflect_offset_m=kit.reflect_offset_m,
                eps_eff=kit.eps_eff,
            )
        )


class WarmEightTerm:
    """The eight-term model, with each standard defined by its measurement at room temperature."""

    uses_switch_terms = True

    def standards(self, kit: CalibrationKit) -> list[Standard]:
        standards = _line_standards(kit, "The eight-term model")
        for standard in standards:
            _warm(standard)
        return standards

    def solve(self, measured: RawStandards, kit: CalibrationKit) -> Correction:
        standards = self.standards(kit)
        sweeps = _line_sweeps(measured, kit, standards)
        return EightTerm(sweeps, dict(zip(sweeps.by_name, map(_warm, standards), strict=True)))


@dataclass(frozen=True)
class DefinedMethod:
    """A method that takes defined one-port standards, a thru, or both."""

    correction: Callable[[RawStandards, CalibrationKit], Correction]
    title: str
    fewest_ports: int
    """How many ports need one-port standards."""
    needs_thru: bool
    uses_switch_terms: bool = False

    def standards(self, kit: CalibrationKit) -> list[Standard]:
        one_ports = kit.with_role("one-port") if self.fewest_ports else []
        ports = {1, 2} if self.fewest_ports == 2 else {each.port for each in one_ports} or {1}
        for port in sorted(ports) if self.fewest_ports else ():
            if (count := sum(each.port == port for each in one_ports)) < 3:
                raise InputError(f"{self.title} needs three or more standards at port {port}, and has {count}.")
        for standard in one_ports:
            if standard.definition is None:
                raise InputError(f"{self.title} needs a definition of {standard.name}.")
        return [*one_ports, _only(kit, "thru", self.title)] if self.needs_thru else one_ports

    def solve(self, measured: RawStandards, kit: CalibrationKit) -> Correction:
        self.standards(kit)
        return self.correction(measured, kit)


METHODS: dict[str, CalibrationMethod] = {
    "trl": Trl(),
    "eight-term": WarmEightTerm(),
    "sol": DefinedMethod(Sol, "SOL", fewest_ports=1, needs_thru=False),
    "solt": DefinedMethod(Solt, "SOLT", fewest_ports=2, needs_thru=True),
    "solr": DefinedMethod(Solr, "SOLR", fewest_ports=2, needs_thru=True, uses_switch_terms=True),
    "thru": DefinedMethod(ThruNormalisation, "Thru normalisation", fewest_ports=0, needs_thru=True),
}


def method_named(name: str) -> CalibrationMethod:
    if name not in METHODS:
        raise InputError(f"There is no calibration method {name!r}. Use one of {', '.join(METHODS)}.")
    return METHODS[name]


def _only(kit: CalibrationKit, role: Role, title: str) -> Standard:
    found = kit.with_role(role)
    if len(found) != 1:
        raise InputError(f"{title} needs one {role}, and has {len(found)}.")
    return found[0]


def _line_standards(kit: CalibrationKit, title: str) -> list[Standard]:
    standards = [_only(kit, "thru", title), _only(kit, "reflect", title), *kit.with_role("line")]
    if len(standards) < 3:
        raise InputError(f"{title} needs at least one line.")
    return standards


def _line_sweeps(measured: RawStandards, kit: CalibrationKit, standards: list[Standard]) -> Standards:
    thru, reflect, *lines = (measured.s[standard.name] for standard in standards)
    return Standards(
        frequency_hz=measured.frequency_hz,
        thru=thru,
        reflect=reflect,
        lines=lines,
        switch_terms=measured.switch_terms,
        isolated=kit.isolated,
        way_scatter=kit.way_scatter,
    )


def _warm(standard: Standard) -> MeasuredDefinition:
    definition = standard.definition
    if not isinstance(definition, DataDefinition) or definition.s.shape[1] != 2:
        raise InputError(f"The eight-term model needs a two-port measurement of {standard.name} at room temperature.")
    return MeasuredDefinition(definition.source, definition.frequency_hz, definition.s)
