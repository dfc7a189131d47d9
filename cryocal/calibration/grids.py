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
    """Raise InputError unless two grids agree to within the rounding of a text file.

    Nothing more is allowed, because the phase of the error terms changes too fast to interpolate.
    """
    if np.array_equal(frequency_hz, reference_hz):
        return
    detail = ""
    if len(frequency_hz) == len(reference_hz):
        differs = ~(np.abs(frequency_hz - reference_hz) <= _tolerance_hz(frequency_hz, reference_hz))
        if not differs.any():
            return
        at = int(differs.argmax())
        detail = f" Point {at + 1} is at {frequency_text(frequency_hz[at])} against {frequency_text(reference_hz[at])}."
    raise InputError(
        f"The frequency grids differ: {name} has {describe_grid(frequency_hz)}, and {reference_name} has "
        f"{describe_grid(reference_hz)}.{detail} Measure everything on one grid."
    )


def _tolerance_hz(frequency_hz: Reals, reference_hz: Reals) -> Reals:
    """Return the allowed frequency difference at each point.

    It is one part in a million, up to 1% of a step; or the rounding of the last saved digit, up to a quarter of a step.
    """
    gaps_hz = np.abs(np.diff(reference_hz))
    gaps_hz = np.concatenate([[np.inf], np.where(gaps_hz > 0, gaps_hz, np.inf), [np.inf]])
    step_hz = np.minimum(gaps_hz[:-1], gaps_hz[1:])
    tolerance_hz: Reals = np.minimum(1e-6 * reference_hz, 0.01 * step_hz)
    offset_hz = frequency_hz - reference_hz
    if offset_hz.min() < 0 < offset_hz.max():  # rounding errors have both signs, unlike a shifted grid
        rounding_hz = np.maximum(_last_digit_hz(frequency_hz), _last_digit_hz(reference_hz))
        tolerance_hz = np.maximum(tolerance_hz, np.minimum(0.501 * rounding_hz, 0.25 * step_hz))
    return tolerance_hz


def _last_digit_hz(frequency_hz: Reals) -> Reals:
    """Return the coarsest rounding (decimals, significant digits or 32 bits) that changes no frequency."""
    with np.errstate(all="ignore"):
        decade_hz = 10 ** np.floor(np.log10(np.maximum(frequency_hz, 1)))
        roundings = [scale / 10**digits for digits in range(3, 11) for scale in (decade_hz, decade_hz.max())]
        roundings.append(np.spacing(frequency_hz.astype(np.float32)).astype(float))
        coarsest_hz = np.zeros_like(frequency_hz)
        for digit_hz in roundings:
            counts = frequency_hz / digit_hz
            if (np.abs(counts - np.round(counts)) < 1e-4).all():
                coarsest_hz = np.maximum(coarsest_hz, digit_hz)
    return coarsest_hz


def bands_of(frequency_hz: Reals, mask: Mask) -> list[Band]:
    """Return the first and last frequency of each band in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(frequency_hz[edges[::2]].tolist(), frequency_hz[edges[1::2] - 1].tolist(), strict=True))


def sample(mask: Mask, most: int = 256) -> NDArray[np.intp]:
    """Return indices spread evenly over the true entries of `mask`, for estimates over the whole band."""
    indices = np.flatnonzero(mask)
    return indices.take(np.linspace(0, len(indices) - 1, min(most, len(indices)), dtype=np.intp))
