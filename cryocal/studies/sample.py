"""One sample in one cooldown, as its runs and files are gathered."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryocal.config.choices import Choices, ResonatorRules
from cryocal.files.power_table import PowerTable
from cryocal.files.reader import ReadOptions
from cryocal.resonators.fitting import SweepData
from cryocal.resonators.power_sweep import Attenuation, PowerSweep
from cryocal.resonators.result import ResonatorFit
from cryocal.studies.cache import Workshop
from cryocal.studies.matching import Line


@dataclass(frozen=True)
class Request:
    """What the user has asked for, beside the sources."""

    choices: Choices
    attenuation: Attenuation | None
    temperature_k: float | None
    powers: PowerTable | None
    mode: str | None
    options: ReadOptions
    workshop: Workshop


@dataclass(frozen=True)
class Origin:
    """Where a point comes from."""

    time_s: float
    """In seconds since 1970, or NaN."""
    read: Callable[[], SweepData]
    refit: Callable[[Mapping[str, Any]], ResonatorFit]
    sketch: list[list[float]]


@dataclass(frozen=True)
class Block:
    """Sweeps of one resonator that were fitted together, with the user's choices applied."""

    sweep: PowerSweep
    rules: ResonatorRules
    setting: str = ""
    """A condition other than temperature, such as a field, which must not be mixed with others."""

    @property
    def temperature_k(self) -> float:
        """The mean temperature, or 0 if it is unknown."""
        readings_k = [point.temperature_k for point in self.sweep.points if point.temperature_k]
        return math.fsum(readings_k) / len(readings_k) if readings_k else 0.0

    @property
    def line(self) -> Line | None:
        fits = [point.fit for point in self.sweep.points if math.isfinite(point.fit.fr_hz + point.fit.ql)]
        return Line.of(min(fits, key=lambda fit: fit.fr_err_hz)) if fits else None


@dataclass
class Sample:
    name: str
    path: Path
    tracks: list[list[Block]] = field(default_factory=list)
    """The blocks of each resonator."""
    origins: dict[str, Origin] = field(default_factory=dict)
    """By the name of the point."""
    is_simulated: bool = False
    mode_by_name: str = "hanger"
    """The geometry of its files, where the user names none."""
    choices: list[str] = field(default_factory=list)
    """The choices of its runs."""
    skipped: dict[str, str] = field(default_factory=dict)
    """Files that are not sweeps of a resonance, with the reason."""
    excluded: list[str] = field(default_factory=list)
    unfitted: dict[str, str] = field(default_factory=dict)
    """Sweeps that belong to no resonator."""
    failed: dict[str, str] = field(default_factory=dict)
    """Sweeps that are damaged or lost."""
    misplaced: dict[str, str] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
