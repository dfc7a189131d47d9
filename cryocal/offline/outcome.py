"""The results of a command on files, from which its report page is made."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.result import Correction
from cryocal.experiments.cavity.ensemble import Ensemble


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    """The results as a dictionary ready for JSON."""
    frequency_hz: Reals
    files: list[Path]
    read: Callable[[Path], Complexes]
    """A function that reads one of `files`, without correcting it."""
    simulated: bool
    calibration: Correction | None
    ensemble: Ensemble | None
    verification_errors: dict[str, Reals] = field(default_factory=dict)
    """Each verification device's distance from its definition, at each frequency."""
