"""Compare the distributions of normalised |s11| and |s21| with theory, as in Fig. 8 of Yeh and Anlage."""

import math
from dataclasses import dataclass

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.chaos.radiation import Radiation
from cryocal.chaos.theory import BLOCK, PortModel, draw

_BINS = 60
_THEORY_BLOCKS = 8
_ELEMENTS = {"s11": (0, 0), "s21": (1, 0)}
# The distance caused by finite averaging and by a good calibration's residual errors; see docs/methods/statistics.md.
_TOLERANCE = 0.06


@dataclass(frozen=True)
class Distributions:
    edges: Reals
    densities: dict[str, dict[str, Reals]]
    """The densities by element (`s11`, `s21`), then by stage or `theory`.

    Values beyond the last edge are included in the normalisation.
    """
    distances: dict[str, float]
    """For each stage, the largest Kolmogorov-Smirnov distance of |s11|, |s21| and |s22| from noisy theory."""
    limit: float
    """The distance that chance and a good calibration explain."""

    @property
    def distance(self) -> float:
        return min(self.distances.values())


def normalised_magnitudes(frequency_hz: Reals, s: Complexes, radiation: Radiation, gain: Reals | float) -> Reals:
    """Return |s| as `(sample, 2, 2)`, after dividing the columns of S by `gain`.

    It is infinite where s does not exist.
    """
    columns = np.broadcast_to(gain, (len(frequency_hz), 2))[:, None, :]
    pieces = np.array_split(s, -(-s.size // (4 * BLOCK)))
    found = [np.abs(radiation.normalised_s(frequency_hz, piece / columns)).astype(np.float32) for piece in pieces]
    return np.nan_to_num(np.concatenate(found).reshape(-1, 2, 2), nan=np.inf)


def compare(stages: dict[str, Reals], alpha: float, ports: PortModel, independent_samples: float) -> Distributions:
    """Compare the normalised magnitudes of each stage in `stages` with theory."""
    theory = np.concatenate([np.abs(draw(alpha, block)) for block in range(_THEORY_BLOCKS)])
    theory = np.concatenate([theory, theory[:, ::-1, ::-1]])  # the ports are alike
    edges = np.linspace(0, min(1.2, math.ceil(15 * np.quantile(theory[:, 0, 0], 0.999)) / 10), _BINS + 1)
    densities = {
        element: {
            name: np.histogram(values[:, i, j], edges)[0] / (len(values) * edges[1])
            for name, values in (stages | {"theory": theory}).items()
        }
        for element, (i, j) in _ELEMENTS.items()
    }
    blurred = np.abs(ports.blur(draw(alpha)))
    distances = {
        name: max(_distance(values[:, i, j], blurred[:, i, j]) for i, j in ((0, 0), (1, 0), (1, 1)))
        for name, values in stages.items()
    }
    return Distributions(edges, densities, distances, _TOLERANCE + 1.8 / math.sqrt(independent_samples))


def _distance(values: Reals, reference: Reals) -> float:
    """Return the Kolmogorov-Smirnov distance, between the 2nd and 98th percentiles of the reference."""
    shares = np.linspace(0.02, 0.98, 49)
    levels = np.sort(reference)[(shares * len(reference)).astype(int)]
    return float(np.abs(np.searchsorted(np.sort(values), levels) / len(values) - shares).max())
