"""A run over a series of conditions."""

import contextlib
import statistics
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cryocal.analysis.resonator_run import ResonatorRun
from cryocal.analysis.run import ENSEMBLE_STAGES, Run
from cryocal.analysis.stored import StoredRun, steps_at
from cryocal.analysis.timeline import read_metadata
from cryocal.arrays import Complexes
from cryocal.errors import InputError
from cryocal.plans.steps import DEVICE_ROLES, Reach, from_record
from cryocal.sweep import Sweep


@dataclass(frozen=True)
class Condition:
    """One of `Series.conditions`."""

    number: int
    name: str
    text: str
    target_k: float | None
    """None at base temperature."""
    value: str | None
    power_dbm: float | None
    temperature_k: float | None
    """As read: the median over the sweeps of the device. None if unknown."""
    temperature_range_k: tuple[float, float] | None
    """Over those sweeps and their standards."""
    _path: Path
    _reach: Reach
    _kind: type[Run] | type[ResonatorRun]

    def open(self) -> Run | ResonatorRun:
        """The part of the run at this condition, as if it were a run of its own."""
        return self._kind(self._path, self._reach)


class Series(StoredRun):
    """Get one from `cryocal.open_run`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._kind = ResonatorRun if self.manifest["settings"]["experiment"]["kind"] == "resonator" else Run
        self.stages = self._kind.stages
        self._last_opened: tuple[int, Run | ResonatorRun] | None = None

    @cached_property
    def conditions(self) -> list[Condition]:
        """In order, as far as their device has been measured."""
        readings_k: dict[str, float] = {}
        for name in self.sweep_names:
            with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError):  # its analysis names a damaged sweep
                readings_k[name] = read_metadata(self._folder.sweep_file(name))["temperature_k"]
        measured = {
            self.planned[name].condition for name in self.sweep_names if self.planned[name].role in DEVICE_ROLES
        }
        return [
            self._condition(step, readings_k)
            for step in map(from_record, self.manifest["plan"])
            if isinstance(step, Reach) and step.condition in measured
        ]

    def _condition(self, reach: Reach, readings_k: dict[str, float]) -> Condition:
        steps = [step for step in steps_at(list(self.planned.values()), reach) if readings_k.get(step.name)]
        device_k = [readings_k[step.name] for step in steps if step.role in DEVICE_ROLES]
        all_k = [readings_k[step.name] for step in steps if step.calibration is not None]
        return Condition(
            reach.condition or 0,
            reach.name,
            reach.text,
            reach.temperature_k,
            reach.value,
            reach.power_dbm,
            statistics.median(device_k) if device_k else None,
            (min(all_k), max(all_k)) if all_k else None,
            self.path,
            reach,
            self._kind,
        )

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        if stage not in ENSEMBLE_STAGES or stage not in self.stages:
            return super().at_stage(sweep, stage)
        if (step := self.planned[sweep.metadata["name"]]).role != "realization":
            raise InputError(f"Pseudo-Open applies to realizations only, and {step.name} is a standard.")
        if self._last_opened is None or self._last_opened[0] != step.condition:  # one ensemble in memory at a time
            (condition,) = (each for each in self.conditions if each.number == step.condition)
            self._last_opened = condition.number, condition.open()
        return self._last_opened[1].at_stage(sweep, stage)
