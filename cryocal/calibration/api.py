"""SOL, SOLT, SOLR, de-embedding and verification on scikit-rf networks."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.definition_text import parse_definition
from cryocal.calibration.fixtures import known_fixture, port_extension, way_fixture
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.kit import CalibrationKit, RawStandards, Standard
from cryocal.calibration.known_devices import KnownDevice, judge_with
from cryocal.calibration.networks import switch_term_arrays
from cryocal.calibration.recipe import Recipe, with_fixture
from cryocal.calibration.result import Correction, label, network_arrays, one_trace
from cryocal.calibration.standard_definitions import DataDefinition, Definition
from cryocal.calibration.verdict import Verdict
from cryocal.errors import CalibrationWarning, InputError

if TYPE_CHECKING:
    from skrf import Network

Defined: TypeAlias = "Iterable[tuple[Network, Network | str]]"


def solve_sol(standards: Defined, *, port: int = 1) -> Correction:
    """Solve a one-port calibration from three or more standards, by least squares.

    standards: pairs of a raw network and its definition, which is a network or a text such as "short", "load" or
        "open:delay=29.2ps,c0=49.4". Of a raw two-port, the reflection at `port` is taken.
    """
    return _solve("sol", {_checked_port(port): standards})


def solve_solt(
    standards: Defined, standards2: Defined, *, thru: "Network", thru_definition: "Network | str" = "thru"
) -> Correction:
    """Solve SOLT from the standards of each port, given as for `solve_sol`, and a known thru (by default flush)."""
    return _solve("solt", {1: standards, 2: standards2}, thru, thru_definition)


def solve_solr(
    standards: Defined,
    standards2: Defined,
    *,
    thru: "Network",
    switch_terms: tuple["Network", "Network"] | None = None,
    thru_definition: "Network | str | None" = None,
    thru_delay_s: float | None = None,
) -> Correction:
    """Solve SOLR from the standards of each port, given as for `solve_sol`, and any reciprocal thru.

    switch_terms: one-ports, forward (a2/b2) then reverse (a1/b1).
    thru_definition, thru_delay_s: estimates that settle the sign of transmission. A wide band needs neither.
    """
    return _solve("solr", {1: standards, 2: standards2}, thru, thru_definition, switch_terms, thru_delay_s)


def deembed(
    calibration: Correction,
    fixture: "Network | Correction | float",
    *,
    port: int = 1,
    warm: tuple[Correction, Correction] | None = None,
) -> Correction:
    """Return a calibration whose reference plane at `port` lies beyond a fixture.

    fixture: a two-port network with its port 1 towards the analyser; a one-way delay in seconds; or the second tier
        of a switch's way, which is `solve_sol` of standards that a first tier has corrected.
    warm: if the second tier is another way's, the room-temperature tiers of that way and of the way in use.
    """
    port = _checked_port(port)
    if isinstance(fixture, Correction):
        found = way_fixture(calibration, fixture, port, "the way's calibration", warm)
    elif warm is not None:
        raise InputError("`warm` carries a second tier to another way, so the fixture must be a calibration.")
    elif isinstance(fixture, Real | float):
        found = port_extension(calibration, float(fixture), port)
    else:
        found = known_fixture(calibration, _definition(fixture, "the fixture"), port)
    _warn(found.warnings, stacklevel=3)
    return with_fixture(calibration, found)


def verify_calibration(
    calibration: Correction, devices: Defined = (), *, port: int = 1, tolerance: float | None = None
) -> Verdict:
    """Return the verdict, with its `grade`, `reason` and `verification`.

    devices: known devices that took no part in the solution, given as for `solve_sol`. One-ports are at `port`.
    tolerance: the error in S that your work can bear.
    """
    known = []
    for number, (raw, definition) in enumerate(_pairs(devices), 1):
        name = label(raw, f"device {number}")
        frequency_hz, s = _sweep(raw, name, _checked_port(port))
        require_same_grid(name, frequency_hz, "the calibration", calibration.frequency_hz)
        known.append(KnownDevice(name, s, _definition(definition, f"the definition of {name}"), port))
    findings = judge_with(calibration, known, tolerance)
    _warn(findings.warnings, stacklevel=3)
    return findings.verdict


def _solve(
    method: str,
    by_port: dict[int, Defined],
    thru: "Network | None" = None,
    thru_definition: "Network | str | None" = None,
    switch_terms: tuple["Network", "Network"] | None = None,
    thru_delay_s: float | None = None,
) -> Correction:
    standards, sweeps = [], {}
    for port, pairs in by_port.items():
        for number, (raw, definition) in enumerate(_pairs(pairs), 1):
            name = label(raw, f"standard {number} of port {port}")
            standards.append(Standard(name, "one-port", _definition(definition, f"the definition of {name}"), port))
            sweeps[name] = _sweep(raw, name, port)
    if thru is not None:
        defined = None if thru_definition is None else _definition(thru_definition, "the thru's definition")
        standards.append(Standard("the thru", "thru", defined))
        sweeps["the thru"] = network_arrays(thru, "the thru", ports=2)
    if not sweeps:
        raise InputError("There are no standards. Give three or more for each port.")
    first, (frequency_hz, _) = next(iter(sweeps.items()))
    for name, (own_hz, _) in sweeps.items():
        require_same_grid(name, own_hz, first, frequency_hz)
    terms = switch_term_arrays(switch_terms, first, frequency_hz)
    measured = RawStandards(frequency_hz, {name: s.copy() for name, (_, s) in sweeps.items()}, terms)
    calibration = Recipe(method, measured, CalibrationKit(tuple(standards), thru_delay_s=thru_delay_s)).solve()
    _warn(calibration.warnings, stacklevel=4)
    return calibration


def _pairs(given: Defined) -> list[tuple["Network", "Network | str"]]:
    pairs = list(given)
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError('Give each raw network with its definition, as in [(raw_short, "short"), ...].')
    return pairs


def _sweep(raw: "Network", name: str, port: int) -> tuple[Reals, Complexes]:
    if getattr(raw, "nports", None) != 1:
        return network_arrays(raw, name, ports=2)
    frequency_hz, s = network_arrays(raw, name, ports=1)
    return frequency_hz, one_trace(s[:, 0, 0], f"S{port}{port}")


def _definition(given: "Network | str", name: str) -> Definition:
    if not isinstance(given, str):
        frequency_hz, s = network_arrays(given, name, ports=1 if getattr(given, "nports", None) == 1 else 2)
        order = frequency_hz.argsort()
        return DataDefinition(name, frequency_hz[order], s[order])
    if (model := parse_definition(given)) is None:
        raise InputError(f"Give {name} as an skrf.Network, or as short, open, load or thru, not {given!r}.")
    return model


def _checked_port(port: int) -> int:
    if port not in (1, 2):
        raise InputError(f"The port must be 1 or 2, not {port!r}.")
    return port


def _warn(texts: Iterable[str], stacklevel: int) -> None:
    for text in texts:
        warnings.warn(text, CalibrationWarning, stacklevel=stacklevel)
