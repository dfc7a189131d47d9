"""A cavity run: its realizations, pseudo-Open and statistics."""

import contextlib
from functools import cached_property, partial
from pathlib import Path
from typing import cast

from cryocal.analysis.ensemble import Ensemble, analyse_readable
from cryocal.analysis.stored import StoredRun
from cryocal.arrays import Complexes
from cryocal.calibration.impedance import impedance_ohm
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS, PseudoOpen
from cryocal.calibration.result import Calibration
from cryocal.chaos.statistics import Statistics
from cryocal.errors import CryocalError, InputError
from cryocal.plans.steps import Reach
from cryocal.sweep import Sweep

ENSEMBLE_STAGES = ("pseudo-open", "debiased")

_POINTS_FOR_THREADS = 50_000  # with fewer, they spend their time waiting for the interpreter


class Run(StoredRun):
    """Get one from `cryocal.open_run`."""

    stages = (*StoredRun.stages, *ENSEMBLE_STAGES)

    def __init__(self, path: Path, condition: Reach | None = None) -> None:
        super().__init__(path, condition)
        self.realization_names = [name for name in self.sweep_names if self.planned[name].role == "realization"]

    def impedance_ohm(self, name: str, stage: str = "calibrated") -> Complexes:
        """Z = Z0 (1 + S)(1 - S)⁻¹, taking the lines as 50 Ω."""
        return impedance_ohm(self.s(name, stage))

    @property
    def calibration(self) -> Calibration:
        """That of the last realization so far. A resumed run may have others; see `calibration_of`."""
        planned = (name for name, step in self.planned.items() if step.role == "realization")
        first = next(planned, list(self.planned)[-1])  # a recalibration has standards alone
        return cast(Calibration, self.calibration_of((self.realization_names or [first])[-1]))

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
        """Internal, and free to change."""
        calibration, names = self.calibration, self.realization_names
        reliable = calibration.reliable
        for name in {self.planned[name].calibration: name for name in names}.values():
            with contextlib.suppress(CryocalError):  # its realizations are left out, each with the reason
                reliable = reliable & self.calibration_of(name).reliable
        read = partial(self.s, stage="calibrated")
        return analyse_readable(calibration.frequency_hz, reliable, names, read, threaded=self.is_worth_threads)

    @cached_property
    def is_worth_threads(self) -> bool:
        """Not while it is measured, which needs a core and memory of its own. Internal, and free to change."""
        is_long = len(self.calibration.frequency_hz) >= _POINTS_FOR_THREADS
        return is_long and self.status.state not in ("running", "paused")

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        if stage not in ENSEMBLE_STAGES:
            return super().at_stage(sweep, stage)
        if (name := sweep.metadata["name"]) not in self.realization_names:
            raise InputError(f"Pseudo-Open applies to realizations only, and {name} is a standard.")
        s = self.pseudo_open.apply(super().at_stage(sweep, "calibrated"))
        return s * self.pseudo_open.debiasing() if stage == "debiased" else s
