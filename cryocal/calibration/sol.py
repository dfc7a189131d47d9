"""One-port error terms from three or more known reflections, by least squares."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Mask, Reals
from cryocal.calibration.kit import RawStandards, Standard
from cryocal.errors import InputError
from cryocal.sweep import to_network

# A frequency is unreliable beyond these limits. Short, open and load magnify errors by 2.2 at most.
_LARGEST_MAGNIFICATION, _LARGEST_RESIDUAL = 20.0, 0.2
_NOTABLE_RESIDUAL, _NOTABLE_MATCH, _SAME_READING = 0.05, 0.8, 0.05
_TEST_REFLECTIONS = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class PortSolution:
    """The three error terms of one port. Arrays of the standards are `(frequency, standard)`."""

    standards: Sequence[Standard]
    raw: Complexes
    ideals: Complexes
    directivity: Complexes
    source_match: Complexes
    tracking: Complexes

    @property
    def residuals(self) -> Complexes:
        """The corrected standards minus their definitions. They are 0 for three standards."""
        outgoing = self.raw - self.directivity[:, None]
        return outgoing / (self.tracking[:, None] + self.source_match[:, None] * outgoing) - self.ideals

    def estimator(self, at: slice | np.ndarray) -> Complexes:
        """Return the response of a, r and b in δΓ = a + r Γ + b Γ² to each standard's error.

        The shape is `(frequency, term, standard)`.
        """
        ideals = self.ideals[at]
        weights = 1 / (1 - self.source_match[at, None] * ideals)
        design = powers(ideals) * weights[..., None]
        return least_squares(design, weights[..., None] * np.eye(ideals.shape[1]))

    def reliable(self) -> Mask:
        magnification = np.linalg.norm(powers(_TEST_REFLECTIONS) @ self.estimator(slice(None)), axis=2).max(axis=1)
        reliable: Mask = (
            (magnification < _LARGEST_MAGNIFICATION)
            & (np.abs(self.source_match) < 1)
            & (np.abs(self.residuals) < _LARGEST_RESIDUAL).all(axis=1)
        )
        return reliable

    def warnings(self) -> Iterator[str]:
        names, port = [standard.name for standard in self.standards], self.standards[0].port
        advice = "Is each file with its own definition, and did every way of the switch close?"
        spread = np.abs(self.raw - self.raw.mean(axis=1, keepdims=True)).max(axis=1)
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            apart = median(np.abs(self.ideals[:, i] - self.ideals[:, j])) > 0.5
            if apart and not median(np.abs(self.raw[:, i] - self.raw[:, j]) / spread) > _SAME_READING:
                yield f"{names[i]} and {names[j]} read the same at port {port}, but their definitions differ. {advice}"
                return
        residuals = [median(np.abs(column)) for column in self.residuals.T]
        if max(residuals) > _NOTABLE_RESIDUAL:
            yield (
                f"The standards of port {port} disagree with their definitions, most of all "
                f"{names[int(np.argmax(residuals))]}, by {max(residuals):.2g}. {advice}"
            )
        elif (match := median(np.abs(self.source_match))) > _NOTABLE_MATCH:
            yield f"The source match of port {port} has a magnitude of {match:.2g}, which is not plausible. {advice}"


def solve_port(measured: RawStandards, standards: Sequence[Standard]) -> PortSolution:
    """Solve the standards of one port."""
    index = standards[0].port - 1
    raw = np.column_stack([measured.s[standard.name][:, index, index] for standard in standards])
    ideals = np.column_stack([_defined_reflection(standard, measured.frequency_hz) for standard in standards])
    distinct = [not any(np.array_equal(own, other) for other in ideals.T[:i]) for i, own in enumerate(ideals.T)]
    if sum(distinct) < 3:
        raise InputError(f"Port {index + 1} has only {sum(distinct)} different definitions. It needs three or more.")
    return PortSolution(standards, raw, ideals, *three_terms(raw, ideals))


def three_terms(raw: Complexes, ideals: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """Return directivity, source match and tracking, from an unweighted fit of m = a Γ + b + c Γ m."""
    import skrf

    # scikit-rf cannot skip a point, so one with no solution gets ideal standards, and NaN afterwards.
    design = np.stack([ideals, np.ones_like(raw), ideals * raw], axis=-1)
    solvable = np.isfinite(least_squares(design, raw[..., None])[:, 0])
    harmless, points = np.linspace(-1, 1, raw.shape[1]), np.arange(1.0, len(raw) + 1)
    measured, defined = (
        [to_network(points, column, str(number)) for number, column in enumerate(np.where(solvable, each, harmless).T)]
        for each in (raw, ideals)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The system is singular")  # such points are flagged as unreliable
        found = skrf.calibration.OnePort(measured, defined).coefs
    names = ("directivity", "source match", "reflection tracking")
    directivity, source_match, tracking = (np.where(solvable[:, 0], found[name], np.nan) for name in names)
    return directivity, source_match, tracking


def _defined_reflection(standard: Standard, frequency_hz: Reals) -> Complexes:
    assert standard.definition is not None
    s = standard.definition.on(frequency_hz)
    index = min(standard.port, s.shape[1]) - 1
    if s.shape[1] == 2 and median(np.abs(s[:, 1, 0])) > 0.1:
        raise InputError(f"{standard.definition.source} transmits, so it cannot define the one-port {standard.name}.")
    return s[:, index, index]


@np.errstate(all="ignore")
def least_squares(design: Complexes, targets: Complexes) -> Complexes:
    """Solve `design @ x = targets` at every frequency. A frequency with no solution gives NaN and harms no other."""
    solvable = np.asarray(np.isfinite(design).all(axis=(1, 2)))
    q, r = np.linalg.qr(np.where(solvable[:, None, None], design, 0))
    solvable &= (np.abs(r.diagonal(axis1=1, axis2=2)) > 1e-12 * np.linalg.norm(design, axis=1)).all(axis=1)
    r[~solvable] = np.eye(design.shape[2])
    solution: Complexes = np.linalg.solve(r, q.conj().transpose(0, 2, 1) @ targets)
    solution[~solvable] = np.nan
    return solution


def powers(reflection: Complexes) -> Complexes:
    return np.stack([np.ones_like(reflection), reflection, reflection**2], axis=-1)


def median(values: Reals) -> float:
    """Return the median of the finite values, or NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
