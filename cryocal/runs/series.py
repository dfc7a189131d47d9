"""A run over a series of conditions."""

import contextlib
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from cryocal.arrays import Complexes
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.plans.steps import Reach
from cryocal.runs.stored import StoredRun, steps_at
from cryocal.store.hdf5 import read_info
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
    """The median reading over the sweeps of the devices. None if unknown."""
    temperature_range_k: tuple[float, float] | None
    """The lowest and highest reading over those sweeps and their standards."""
    attenuator_db: float | None
    """The setting of the programmable attenuator, if the series changes it."""
    _open: Callable[[], StoredRun] = field(repr=False, compare=False)

    def open(self) -> StoredRun:
        """Open the part of the run at this condition, as if it were a run of its own."""
        return self._open()


class Series(StoredRun):
    """A run with a `[series]`, from `cryocal.open_run`."""

    def __init__(self, path: Path, config: Config, run_class: type[StoredRun]) -> None:
        """`run_class` opens the part at one condition."""
        super().__init__(path, config)
        self._run_class = run_class
        self.stages = run_class.stages
        self._last_opened: tuple[int, StoredRun] | None = None

    @cached_property
    def conditions(self) -> list[Condition]:
        """The conditions at which a device has been measured, in order."""
        readings_k: dict[str, float] = {}
        for name in self.sweep_names:
            with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError):  # its analysis names a damaged sweep
                if temperature_k := read_info(self.folder.sweep_file(name)).temperature_k:
                    readings_k[name] = temperature_k
        measured = {self.planned[name].condition for name in self.device_sweep_names}
        reaches = dict.fromkeys(
            step for step in self.plan.steps if isinstance(step, Reach)
        )  # an extension may return to one
        return [self._condition(reach, readings_k) for reach in reaches if reach.condition in measured]

    def _condition(self, reach: Reach, readings_k: dict[str, float]) -> Condition:
        steps = [step for step in steps_at(list(self.planned.values()), reach) if step.name in readings_k]
        device_k = [readings_k[step.name] for step in steps if step.is_device]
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
            reach.attenuator_db,
            partial(self._run_class, self.path, self.config, reach),
        )

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        """A stage that the experiment adds may depend on the other sweeps of the same condition."""
        if stage in StoredRun.stages or stage not in self.stages:
            return super().at_stage(sweep, stage)
        step = self.planned[sweep.info.name]
        if self._last_opened is None or self._last_opened[0] != step.condition:  # one condition in memory at a time
            if (condition := next((each for each in self.conditions if each.number == step.condition), None)) is None:
                raise InputError(f"{step.name} has no stage {stage}, because no device was measured at its condition.")
            self._last_opened = condition.number, condition.open()
        return self._last_opened[1].at_stage(sweep, stage)
