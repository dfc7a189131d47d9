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


def grid_hz(piece: Piece) -> NDArray[np.float64]:
    return np.concatenate([np.linspace(*segment) for segment in piece])


def segment_pieces(segments: Piece, most_points: int, most_segments: int) -> list[Piece]:
    """Share segments among tables that the analyser can hold. A segment with too many points is split."""
    pieces: list[Piece] = [()]
    for whole in segments:
        for segment in _split(*whole, most_points):
            if len(pieces[-1]) == most_segments or points_in((*pieces[-1], segment)) > most_points:
                pieces.append(())
            pieces[-1] += (segment,)
    return pieces


def linear_pieces(settings: SweepSettings, most_points: float) -> list[Piece]:
    """Split an even sweep into as few pieces as the analyser's limit on points allows."""
    return [(segment,) for segment in _split(settings.start_hz, settings.stop_hz, settings.points, most_points)]


def _split(start_hz: float, stop_hz: float, points: int, most_points: float) -> Piece:
    parts_hz = np.array_split(np.linspace(start_hz, stop_hz, points), math.ceil(points / most_points))
    return tuple((float(hz[0]), float(hz[-1]), len(hz)) for hz in parts_hz)


def require_grid(analyser_name: str, piece: Piece, axis_hz: NDArray[np.float64], precision: float = 0.0) -> None:
    """Raise `SettingError` unless the analyser's frequency axis is the one that was set, to its relative precision."""
    piece_hz = grid_hz(piece)
    step_hz = piece_hz[1] - piece_hz[0] if len(piece_hz) > 1 else math.inf
    tolerance_hz = min(1.0, step_hz / 4) + precision * piece_hz  # the synthesiser steps in 1 Hz
    if not np.all(np.abs(axis_hz - piece_hz) <= tolerance_hz):
        raise SettingError(
            f"{analyser_name} sweeps {axis_hz[0]:.15g} to {axis_hz[-1]:.15g} Hz, not the "
            f"{'linear' if len(piece) == 1 else 'segmented'} grid "
            f"from {piece_hz[0]:.15g} to {piece_hz[-1]:.15g} Hz that was set."
        )
