"""Line shapes: how the detuning δ from the resonance depends on the frequency of the drive."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from cryocal.arrays import Reals

BIFURCATION = 4 * math.sqrt(3) / 9
"""The Kerr shift, in linewidths, above which the resonator has two stable states."""
_CUBE_ROOTS_OF_ONE = np.exp(2j * np.pi / 3 * np.arange(3))


class LineShape(Protocol):
    """A nonlinear line shape. A linear resonator needs none: its δ is the drive's distance from fr."""

    @property
    def parameters(self) -> tuple[str, ...]: ...

    def detuning(self, values: Reals, from_centre_hz: Reals, linewidth_hz: float) -> tuple[Reals, Reals]:
        """Return δ, and its derivatives by the distance from fr, by the linewidth and by each of `values`."""
        ...


@dataclass(frozen=True)
class Kerr:
    """A resonance that moves in proportion to its photon number: δ = f - fr - K / (1 + 4δ²/κ²).

    K is the shift at the largest photon number of the sweep. -K/κ is the `a` of Swenson et al. (2013).
    """

    points_before_jump: int | None = None
    """Past bifurcation, how many of the ascending frequencies are on the lower branch."""
    parameters: ClassVar[tuple[str, ...]] = ("kerr_shift_hz",)

    def detuning(self, values: Reals, from_centre_hz: Reals, linewidth_hz: float) -> tuple[Reals, Reals]:
        drive, shift = from_centre_hz / linewidth_hz, values[0] / linewidth_hz
        y = self.root(drive, shift)
        filling = 1 + 4 * y * y
        by_shift = -1 / (filling + 8 * y * (y - drive))
        by_drive = -(filling * by_shift).real
        by_linewidth = y.real - by_drive * drive - by_shift.real * shift
        return y.real * linewidth_hz, np.array([by_drive, by_linewidth, by_shift.real])

    @staticmethod
    def branch_ends(shift: float) -> tuple[float, float]:
        """Return the drives at which a downward and an upward sweep jump. `shift` must be past bifurcation."""
        roots = np.roots([16, 0, 8, -8 * shift, 1])
        y = roots[np.abs(roots.imag).argsort()[:2]].real
        low, high = np.sort(y + shift / (1 + 4 * y * y))
        return float(low), float(high)

    def root(self, drive: Reals, shift: Reals | float) -> Reals:
        """Solve (y - drive) (1 + 4y²) + shift = 0 by Cardano's formula. All three are in linewidths.

        Where a branch has ended before the jump, its root is complex. The real part then continues the branch,
        so that the cost of a fit has no step.
        """
        p, q = 1 / 4 - drive**2 / 3, shift / 4 - drive / 6 - 2 * drive**3 / 27
        cube = -q / 2 - np.copysign(1, q) * np.sqrt(q * q / 4 + p**3 / 27 + 0j)
        u = np.multiply.outer(_CUBE_ROOTS_OF_ONE, np.cbrt(np.abs(cube) + 1e-300) * np.exp(1j / 3 * np.angle(cube)))
        roots = u - p / (3 * u) + drive / 3
        if self.points_before_jump is None:
            order = 1e6 * np.abs(roots.imag) + np.sign(roots.real - drive / 3) * 1e-3
        else:
            order = roots.real * np.where(np.arange(drive.shape[-1]) < self.points_before_jump, 1, -1)
        chosen: Reals = np.take_along_axis(roots, order.argmin(axis=0)[None], axis=0)[0]
        return chosen
