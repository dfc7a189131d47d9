"""Eight-term calibration by scikit-rf, with standards defined as in Pitten et al.

Each standard is measured at room temperature on a calibrated analyser. When cold, it is assumed to keep its phases and
to have no loss.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals, two_port
from cryocal.calibration.definitions import FixedDefinitions
from cryocal.calibration.error_model import ErrorTerms, remove_switch_terms
from cryocal.calibration.grids import describe_grid
from cryocal.calibration.kit import Standards
from cryocal.calibration.result import LineCorrection
from cryocal.calibration.trl import MARGIN_DEG
from cryocal.errors import InputError
from cryocal.sweep import to_network
from cryocal.units import frequency_text

_MAX_PHASE_STEP_RAD = np.radians(45)
_MAGNITUDE_RANGE = (0.5, 1.1)
_NOTABLE_RESIDUAL, _LARGEST_RESIDUAL = 0.05, 0.2


@dataclass(frozen=True)
class MeasuredDefinition:
    """The definition of a standard, from a calibrated measurement at room temperature."""

    source: str
    frequency_hz: Reals
    s: Complexes

    def lossless_on(self, frequency_hz: Reals, *, reflects: bool) -> Complexes:
        """Return the nearest lossless, reciprocal two-port at these frequencies.

        The measurement is interpolated with its delay removed, and is never extrapolated.
        """
        slack_hz = 1e-9 * frequency_hz[-1]
        if frequency_hz[0] < self.frequency_hz[0] - slack_hz or frequency_hz[-1] > self.frequency_hz[-1] + slack_hz:
            raise InputError(
                f"{self.source} has {describe_grid(self.frequency_hz)}, and is needed from "
                f"{frequency_text(frequency_hz[0])} to {frequency_text(frequency_hz[-1])}."
            )
        first, last = np.searchsorted(self.frequency_hz, frequency_hz[[0, -1]])
        near = slice(max(first - 1, 0), last + 1)
        measured_hz, s = self.frequency_hz[near], (self.s[near] + self.s[near].transpose(0, 2, 1)) / 2
        main = s[:, [0, 1], [0, 1]] if reflects else s[:, :1, 1]
        if not (
            np.isfinite(s).all()
            and _MAGNITUDE_RANGE[0] < np.abs(main).min() <= np.abs(main).max() < _MAGNITUDE_RANGE[1]
        ):
            raise InputError(
                f"{self.source} does not {'reflect' if reflects else 'transmit'} like a low-loss standard. "
                "It must be a calibrated measurement of the standard alone, in the right role."
            )
        phase_steps_rad = np.angle(main[1:] / main[:-1])
        if self.is_interpolated(frequency_hz) and np.abs(phase_steps_rad).max(initial=0) > _MAX_PHASE_STEP_RAD:
            raise InputError(f"The phase of {self.source} turns too far between points. Measure it with more points.")
        phase_rad = np.r_[0, np.cumsum(phase_steps_rad.mean(axis=1))]
        level = (s * np.exp(-1j * phase_rad)[:, None, None]).reshape(-1, 4)
        on_grid = np.column_stack([np.interp(frequency_hz, measured_hz, column) for column in level.T])
        on_grid *= np.exp(1j * np.interp(frequency_hz, measured_hz, phase_rad))[:, None]
        left, _, right = np.linalg.svd(on_grid.reshape(-1, 2, 2) * (np.eye(2) if reflects else 1))
        lossless: Complexes = left @ right
        return lossless

    def is_interpolated(self, frequency_hz: Reals) -> bool:
        return not np.isin(frequency_hz, self.frequency_hz).all()


class EightTerm(LineCorrection):
    method = "the eight-term model"
    reference = "Reference planes and impedance: those of the standards' warm measurements."

    @np.errstate(all="ignore")
    def __init__(self, standards: Standards, warm: Mapping[str, MeasuredDefinition]) -> None:
        frequency_hz, raw = standards.frequency_hz, standards.by_name
        ideal = {name: warm[name].lossless_on(frequency_hz, reflects=name == "reflect") for name in raw}
        terms = _solve(standards, list(ideal.values()))
        line_phases_deg = np.array(
            [np.angle(s[:, 1, 0] / ideal["thru"][:, 1, 0], deg=True) for s in list(ideal.values())[2:]]
        )
        margins_deg = 90 - np.abs(line_phases_deg % 180 - 90)
        residuals = np.array([np.abs(terms.correct(raw[name]) - ideal[name]).max(axis=(1, 2)) for name in raw])
        reliable = np.logical_and((margins_deg >= MARGIN_DEG).any(axis=0), (residuals < _LARGEST_RESIDUAL).all(axis=0))
        self.interpolated = any(warm[name].is_interpolated(frequency_hz) for name in raw)
        known = FixedDefinitions(np.stack(list(ideal.values()), axis=1))
        super().__init__(standards, known, terms, margins_deg, reliable, _residual_warnings(residuals))

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"warm_interpolated": self.interpolated}


def _solve(standards: Standards, ideals: list[Complexes]) -> ErrorTerms:
    from skrf.calibration import EightTerm as Solver

    measured = np.array([remove_switch_terms(s, standards.switch_terms) for s in standards.by_name.values()])
    solvable = np.isfinite(measured).all(axis=(0, 2, 3))
    # The solver weights by raw magnitude, so both receivers are first scaled to the same level.
    levels = np.abs(measured[0, solvable][:, [0, 1], [1, 0]]).mean(axis=0) if solvable.any() else np.ones(2)
    measured = np.nan_to_num(measured / levels[:, None], posinf=0, neginf=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No switch terms")  # they were removed above
        solver = Solver(
            measured=[to_network(standards.frequency_hz, s, str(index)) for index, s in enumerate(measured)],
            ideals=[to_network(standards.frequency_hz, s, str(index)) for index, s in enumerate(ideals)],
        )
    try:
        found: dict[str, Any] = {name: np.where(solvable, values, np.nan) for name, values in solver.coefs.items()}
    except ValueError as error:
        raise InputError(
            "The standards do not determine the eight error terms. Check that no two are the same and none is empty."
        ) from error
    forward, reverse, k = found["forward reflection tracking"], found["reverse reflection tracking"], found["k"]
    return ErrorTerms(
        directivity=np.column_stack([found["forward directivity"], found["reverse directivity"]]) * levels,
        source_match=np.column_stack([found["forward source match"], found["reverse source match"]]),
        tracking=two_port(forward, forward / k, reverse * k, reverse) * levels[:, None],
        switch_terms=standards.switch_terms,
    )


def _residual_warnings(residuals: Reals) -> Iterator[str]:
    if not (worst := float(np.median(np.nan_to_num(residuals, nan=np.inf), axis=1).max())) < _NOTABLE_RESIDUAL:
        yield (
            f"After correction, the standards lie up to {worst:.2g} from their warm definitions. "
            "Check that each file belongs to its standard; lengths that shrank on cooling or noise would also do this."
        )
