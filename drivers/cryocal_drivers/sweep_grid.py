"""The frequencies of a sweep, split into what one trigger can measure. This holds for any analyser."""

import math

import numpy as np
from numpy.typing import NDArray

from cryocal_drivers.errors import SettingError
from cryocal_drivers.protocols import SweepSettings

Piece = tuple[tuple[float, float, int], ...]
"""What one trigger sweeps: the start in Hz, stop in Hz and points of one linear grid, or of several segments."""


def points_in(piece: Piece) -> int:
    return sum(points for _, _, points in piece)


def linear_pieces(settings: SweepSettings, most_points: float) -> list[Piece]:
    """Split an even sweep into as few pieces as the analyser's limit on points allows."""
    grid_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
    parts_hz = np.array_split(grid_hz, math.ceil(settings.points / most_points))
    return [((float(hz[0]), float(hz[-1]), len(hz)),) for hz in parts_hz]


def require_grid(analyser_name: str, piece: Piece, axis_hz: NDArray[np.float64]) -> None:
    """Raise `SettingError` unless the analyser's frequency axis is the one that was set."""
    piece_hz = np.concatenate([np.linspace(*segment) for segment in piece])
    tolerance_hz = min(1.0, (piece_hz[1] - piece_hz[0]) / 4)  # the synthesiser steps in 1 Hz
    if not np.all(np.abs(axis_hz - piece_hz) <= tolerance_hz):
        raise SettingError(
            f"{analyser_name} sweeps {axis_hz[0]:.15g} to {axis_hz[-1]:.15g} Hz, not the "
            f"{'linear' if len(piece) == 1 else 'segmented'} grid "
            f"from {piece_hz[0]:.15g} to {piece_hz[-1]:.15g} Hz that was set."
        )
