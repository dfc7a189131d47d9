"""What a command on files has found, for its page."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryocal.analysis.ensemble import Ensemble
from cryocal.arrays import Complexes, Reals
from cryocal.calibration.result import Correction


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    """Ready for JSON."""
    frequency_hz: Reals
    files: list[Path]
    read: Callable[[Path], Complexes]
    """One of `files`, as it was given."""
    simulated: bool
    calibration: Correction | None
    ensemble: Ensemble | None
