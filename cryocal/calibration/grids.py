"""Frequency grids, and bands within them."""

import numpy as np
from numpy.typing import NDArray

from cryocal.arrays import Mask, Reals
from cryocal.errors import InputError
from cryocal.units import frequency_text

Band = tuple[float, float]


def describe_grid(frequency_hz: Reals) -> str:
    first, last = (frequency_text(edge) for edge in frequency_hz[[0, -1]])
    return f"{len(frequency_hz)} points from {first} to {last}"


def require_same_grid(name: str, frequency_hz: Reals, reference_name: str, reference_hz: Reals) -> None:
    """Grids may differ by the rounding of a text file, and no more: error terms turn too fast to interpolate."""
    if np.array_equal(frequency_hz, reference_hz):
        return
    detail = ""
    if len(frequency_hz) == len(reference_hz):
        finest_step_hz = np.diff(np.unique(reference_hz)).min(initial=np.inf)
        differs = ~(np.abs(frequency_hz - reference_hz) <= np.minimum(1e-6 * reference_hz, 0.01 * finest_step_hz))
        if not differs.any():
            return
        at = int(differs.argmax())
        detail = f" Point {at + 1} is at {frequency_text(frequency_hz[at])} against {frequency_text(reference_hz[at])}."
    raise InputError(
        f"The frequency grids differ: {name} has {describe_grid(frequency_hz)}, and {reference_name} has "
        f"{describe_grid(reference_hz)}.{detail} Measure everything on one grid."
    )


def bands_of(frequency_hz: Reals, mask: Mask) -> list[Band]:
    """The first and last frequency of each stretch where `mask` holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(frequency_hz[edges[::2]].tolist(), frequency_hz[edges[1::2] - 1].tolist(), strict=True))


def sample(mask: Mask, most: int = 256) -> NDArray[np.intp]:
    """Indices spread evenly over where `mask` holds, for estimates that concern the whole band."""
    indices = np.flatnonzero(mask)
    return indices.take(np.linspace(0, len(indices) - 1, min(most, len(indices)), dtype=np.intp))
