"""A cavity run: its realizations, pseudo-Open and statistics."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from cryocal.arrays import Complexes, Mask
from cryocal.calibration.impedance import impedance_ohm
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS, PseudoOpen
from cryocal.calibration.result import Correction
from cryocal.chaos.statistics import Statistics
from cryocal.config.root import Config
from cryocal.errors import CryocalError, InputError
from cryocal.experiments.cavity.ahead import ahead
from cryocal.experiments.cavity.ensemble import Ensemble, analyse_readable
from cryocal.plans.steps import Reach
from cryocal.runs.notes import correction_notes, correction_warnings
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep

ENSEMBLE_STAGES = ("pseudo-open", "debiased")
T = TypeVar("T")

_POINTS_FOR_THREADS = 50_000  # with fewer points, the threads mostly wait for the interpreter lock


class CavityRun(StoredRun):
    """A stored cavity run, as `cryocal.open_run` returns it."""

    stages = (*StoredRun.stages, *ENSEMBLE_STAGES)

    def __init__(self, path: Path, config: Config, condition: Reach | None = None) -> None:
        super().__init__(path, config, condition)
        self.realization_names = [name for name in self.sweep_names if self.planned[name].role == "realization"]

    def impedance_ohm(self, name: str, stage: str = "calibrated") -> Complexes:
        """Z = Z0 (1 + S)(1 - S)⁻¹, taking the lines as 50 Ω."""
        return impedance_ohm(self.s(name, stage))

    @property
    def calibration(self) -> Correction:
        """The calibration of the latest realization. A resumed run may have others; see `calibration_of`."""
        planned = (name for name, step in self.planned.items() if step.role == "realization")
        first = next(planned, list(self.planned)[-1])  # a recalibration has standards alone
        return self.calibration_of((self.realization_names or [first])[-1])

    @property
    def pseudo_open(self) -> PseudoOpen:
        """The pseudo-Open `standard`, its `expected_bias`, and any `warnings` against using it."""
        if (pseudo_open := self.ensemble.pseudo_open) is None:
            raise InputError(
                f"Pseudo-Open needs at least {FEWEST_REALIZATIONS} realizations, "
                f"and {self.path} has {len(self.ensemble.names)}."
            )
        return pseudo_open

    @property
    def statistics(self) -> Statistics:
        """The random coupling model: `alpha` with `alpha_err`, or the `problem` that leaves none."""
        return self.ensemble.statistics

    @cached_property
    def ensemble(self) -> Ensemble:
        """The pseudo-Open standard and the statistics, from one pass over the realizations."""
        read = partial(self.s, stage="calibrated")
        frequency_hz, reliable = self.calibration.frequency_hz, self.reliable_in(self.realization_names)
        return analyse_readable(frequency_hz, reliable, self.realization_names, read, self.in_turn)

    def reliable_in(self, names: list[str]) -> Mask:
        """Return the frequencies at which the calibrations of all these sweeps are reliable, as a mask."""
        reliable = self.calibration.reliable
        for name in reversed({self.planned[name].calibration: name for name in names}.values()):
            with contextlib.suppress(CryocalError):  # its realizations are left out, each with the reason
                reliable = reliable & self.calibration_of(name).reliable
        return reliable

    def in_turn(self, work: Callable[[str], T], names: Iterable[str]) -> Iterator[T]:
        """Apply `work` to each name in order. Calibrations are solved first, while no realization is in memory."""
        for _, group in itertools.groupby(names, lambda name: self.planned[name].calibration):
            own = list(group)
            with contextlib.suppress(CryocalError):
                self.calibration_of(own[0])
            yield from ahead(work, own, threaded=self.is_worth_threads)

    @cached_property
    def is_worth_threads(self) -> bool:
        """Whether to use threads. A run that is still measuring needs a core and memory for itself."""
        is_long = self.config.experiment.sweep.points >= _POINTS_FOR_THREADS
        return is_long and self.status.state not in ("running", "paused")

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        if stage not in ENSEMBLE_STAGES:
            return super().at_stage(sweep, stage)
        if (name := sweep.info.name) not in self.realization_names:
            raise InputError(f"Pseudo-Open applies to realizations only, and {name} is a standard.")
        s = self.pseudo_open.apply(super().at_stage(sweep, "calibrated"))
        return s * self.pseudo_open.debiasing() if stage == "debiased" else s

    def names_at(self, stage: str) -> list[str]:
        names = super().names_at(stage)
        return [name for name in names if name in self.realization_names] if stage in ENSEMBLE_STAGES else names

    def notes_at(self, name: str, stage: str) -> tuple[list[str], list[str]]:
        if stage not in ENSEMBLE_STAGES:
            return super().notes_at(name, stage)
        pseudo_open, calibration, notes = self.pseudo_open, self.calibration_of(name), []
        if stage == "debiased":
            pseudo_open.debiasing()  # raises if there is no model to take it from
            notes.append("Debiased: the loss that pseudo-Open erases is put back, from a random-matrix model.")
            pseudo_open = replace(pseudo_open, warnings=self.statistics.warnings)  # the bias is no longer a concern
        return notes + correction_notes(calibration, pseudo_open), correction_warnings(calibration, pseudo_open)
