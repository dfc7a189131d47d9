"""A run folder as users see it: sweeps and results, read on demand."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cryocal.analysis.ensemble import Ensemble, analyse_readable
from cryocal.arrays import Complexes
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.impedance import impedance_ohm
from cryocal.calibration.kit import Kit
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS, PseudoOpen
from cryocal.calibration.result import Calibration
from cryocal.calibration.trl import REFERENCE
from cryocal.chaos.statistics import Statistics
from cryocal.errors import InputError
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.journal import Status, read_status
from cryocal.sweep import Sweep, to_network

if TYPE_CHECKING:
    import skrf

ENSEMBLE_STAGES = ("pseudo-open", "debiased")
STAGES = ("raw", "calibrated", *ENSEMBLE_STAGES)


class Run:
    """Get one from `cryocal.open_run`. Corrected data is worked out from the raw sweeps, so it is never stale."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folder = RunFolder(path)
        self.manifest: dict[str, Any] = self._folder.read_manifest()
        """The contents of run.json: settings in base units, instruments, and the plan."""
        planned = [step for step in self.manifest["plan"] if step["action"] == "measure"]
        self._roles = {step["name"]: step["role"] for step in planned}
        self.sweep_names: list[str] = [name for name in self._roles if self._folder.sweep_file(name).exists()]
        """In the order measured, as of when the run was opened."""
        self.realization_names = [name for name in self.sweep_names if self._roles[name] == "realization"]

    @property
    def status(self) -> Status:
        return read_status(self._folder)

    def sweep(self, name: str) -> Sweep:
        """A raw sweep with its switch terms and metadata."""
        if name not in self.sweep_names:
            known = (
                self.sweep_names if len(self.sweep_names) < 8 else [*self.sweep_names[:5], "...", self.sweep_names[-1]]
            )
            raise InputError(f"{self.path} has no sweep called {name!r}. It has: {', '.join(known) or 'none yet'}.")
        return read_sweep(self._folder.sweep_file(name))

    def s(self, name: str, stage: str = "raw") -> Complexes:
        """`(frequency, 2, 2)` at a stage: `raw`, `calibrated` (TRL), `pseudo-open` or `debiased`."""
        return self.at_stage(self.sweep(name), stage)

    def network(self, name: str, stage: str = "raw") -> "skrf.Network":
        sweep = self.sweep(name)
        return to_network(sweep.frequency_hz, self.at_stage(sweep, stage), name, REFERENCE * (stage != "raw"))

    def impedance_ohm(self, name: str, stage: str = "calibrated") -> Complexes:
        """Z = Z0 (1 + S)(1 - S)⁻¹, taking the lines as 50 Ω."""
        return impedance_ohm(self.s(name, stage))

    @cached_property
    def calibration(self) -> Calibration:
        names = [name for name, role in self._roles.items() if role != "realization"]
        if missing := [name for name in names if name not in self.sweep_names]:
            raise InputError(f"{self.path} has no calibration, because it lacks {', '.join(missing)}.")
        sweeps = {name: self.sweep(name) for name in names}
        thru, standards = sweeps["thru"], self.manifest["settings"]["bench"]["standards"]
        for name, sweep in sweeps.items():
            require_same_grid(name, sweep.frequency_hz, "the thru", thru.frequency_hz)
        return Calibration(
            Kit(
                frequency_hz=thru.frequency_hz,
                thru=thru.s,
                reflect=sweeps["reflect"].s,
                lines=[sweep.s for name, sweep in sweeps.items() if self._roles[name] == "line"],
                lengths_m=[line["length_m"] for line in standards["lines"]],
                reflect_type=standards["reflect"]["type"],
                reflect_offset_m=standards["reflect"]["offset_m"],
                eps_eff=standards["eps_eff"],
                switch_terms=thru.switch_terms,
            )
        )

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
        calibration = self.calibration
        names = self.realization_names
        return analyse_readable(
            calibration.frequency_hz, calibration.reliable, names, partial(self.s, stage="calibrated")
        )

    def at_stage(self, sweep: Sweep, stage: str) -> Complexes:
        """`s` for a sweep that is read already. Internal, and free to change."""
        name = sweep.metadata["name"]
        if stage not in STAGES:
            raise InputError(f"There is no stage called {stage!r}. Choose from {', '.join(STAGES)}.")
        if stage == "raw":
            return sweep.s
        s = self.calibration.correct(sweep.frequency_hz, sweep.s, name)
        if stage == "calibrated":
            return s
        if name not in self.realization_names:
            raise InputError(f"Pseudo-Open applies to realizations only, and {name} is a standard.")
        s = self.pseudo_open.apply(s)
        return s * self.pseudo_open.debiasing() if stage == "debiased" else s


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not. Changes no data, and does not disturb a run in progress."""
    return Run(Path(path).expanduser())
