"""TRL on scikit-rf networks."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Literal, cast

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.error_model import SwitchTerms
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.kit import CalibrationKit, RawStandards, Standard
from cryocal.calibration.recipe import Recipe
from cryocal.calibration.result import TrlCalibration, label, network_arrays
from cryocal.errors import CalibrationWarning, InputError

if TYPE_CHECKING:
    from skrf import Network


def solve_trl(
    *,
    thru: "Network",
    reflect: "Network",
    lines: Iterable[tuple["Network", float]],
    reflect_type: Literal["short", "open"] = "short",
    reflect_offset_m: float = 0.0,
    eps_eff: float = 1.0,
    switch_terms: tuple["Network", "Network"] | None = None,
) -> TrlCalibration:
    """Solve multiline TRL from raw two-ports on one grid.

    The reference plane is the middle of the thru, and the reference impedance that of the lines.
    Doubts about the standards are issued as `CalibrationWarning` and kept in the result's `warnings`.

    lines: each line with its length beyond the thru, in metres.
    reflect_offset_m: from the reference plane, positive away from the analyser.
    eps_eff: an estimate of the lines' effective permittivity; 1 for electrical lengths.
    switch_terms: one-ports, forward (a2/b2) then reverse (a1/b1).
    """
    frequency_hz, thru_s = network_arrays(thru, "the thru", ports=2)

    def on_grid(network: "Network", role: str) -> Complexes:
        return _on_grid(network, role, 2, label(thru, "the thru"), frequency_hz)

    terms = switch_term_arrays(switch_terms, label(thru, "the thru"), frequency_hz)
    lines = list(lines)
    if not all(isinstance(line, tuple | list) and len(line) == 2 and isinstance(line[1], Real) for line in lines):
        raise InputError("Give each line with its length in metres, as in lines=[(line, 0.0194)].")
    raw = {"the thru": thru_s.copy(), "the reflect": on_grid(reflect, "the reflect")}
    standards = [Standard("the thru", "thru"), Standard("the reflect", "reflect")]
    for number, (line, length_m) in enumerate(lines, 1):
        raw[f"line {number}"] = on_grid(line, f"line {number}")
        standards.append(Standard(f"line {number}", "line", length_m=float(length_m)))
    kit = CalibrationKit(tuple(standards), reflect_type, reflect_offset_m, eps_eff)
    calibration = cast(TrlCalibration, Recipe("trl", RawStandards(frequency_hz, raw, terms), kit).solve())
    for warning in calibration.warnings:
        warnings.warn(warning, CalibrationWarning, stacklevel=2)
    return calibration


def switch_term_arrays(
    switch_terms: tuple["Network", "Network"] | None, reference: str, frequency_hz: Reals
) -> SwitchTerms | None:
    if switch_terms is None:
        return None
    if not isinstance(switch_terms, tuple | list) or len(switch_terms) != 2:
        raise InputError("Give the switch terms as two one-ports: switch_terms=(forward, reverse).")
    forward, reverse = switch_terms
    return (
        _on_grid(forward, "the forward switch term", 1, reference, frequency_hz)[:, 0, 0],
        _on_grid(reverse, "the reverse switch term", 1, reference, frequency_hz)[:, 0, 0],
    )


def _on_grid(network: "Network", role: str, ports: int, reference: str, frequency_hz: Reals) -> Complexes:
    """Return a copy of a network's S, because the calibration keeps it and the caller may change the network."""
    own_hz, s = network_arrays(network, role, ports=ports)
    require_same_grid(label(network, role), own_hz, reference, frequency_hz)
    return s.copy()
