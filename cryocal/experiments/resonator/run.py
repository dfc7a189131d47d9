"""A resonator run: its power sweeps, fitted."""

from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from cryocal.arrays import Complexes
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.fitting import fit_adaptive
from cryocal.experiments.resonator.qi_uncertainty import (
    with_calibration_errors,
    with_coupling_errors,
    with_reflection_errors,
)
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.resonators.fitting import data_of
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower, fit_one_resonator
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep

_LEAST_RELIABLE = 0.8


class ResonatorRun(StoredRun):
    """A stored resonator run, as `cryocal.open_run` returns it."""

    @cached_property
    def resonators(self) -> dict[str, PowerSweep]:
        """The fitted power sweep of each resonator by name, from the sweeps that are measured so far."""
        names: dict[str, list[str]] = {}
        for name in self.sweep_names:
            if (resonator := self.planned[name].resonator) is not None:
                names.setdefault(resonator, []).append(name)
        return {resonator: self._fit(own) for resonator, own in names.items()}

    @property
    def settings(self) -> ResonatorSettings:
        return cast(ResonatorSettings, self.config.experiment)

    @property
    def readout(self) -> Readout:
        return Readout.of(self.config)

    def device_of(self, resonator: str) -> str:
        return next(self.paths[name] for name, step in self.planned.items() if step.resonator == resonator)

    def _fit(self, names: list[str]) -> PowerSweep:
        settings, sweeps, warnings = self.settings, [], []
        for name in names:
            try:
                sweeps.append(self.sweep(name))
            except CryocalError as error:  # skip a bad file and fit the others
                warnings.append(f"{name} is left out: {error}")
        model, inputs = self.readout.model(), self.config.bench.inputs
        attenuation = Attenuation(inputs.attenuation_db, inputs.attenuation_error_db, inputs.curve) if inputs else None
        fit = partial(fit_adaptive, self) if settings.adaptive else self._fit_even
        found = fit(sweeps, model, attenuation)
        return replace(found, warnings=warnings + found.warnings)

    def _fit_even(self, sweeps: list[Sweep], model: Model, attenuation: Attenuation | None) -> PowerSweep:
        settings, readout, warnings = self.settings, self.readout, []
        is_corrected = readout.is_calibrated
        try:
            arrays = [readout.fitted(self._corrected(sweep) if readout.is_calibrated else sweep.s) for sweep in sweeps]
        except CryocalError as error:
            instead = "There is no ERM; raw S21 was fitted as a hanger, which needs no calibration."
            warnings.append(f"{instead if readout.is_erm else f'Raw {settings.trace} was fitted.'} {error}")
            arrays, is_corrected = [readout.trace(sweep.s) for sweep in sweeps], False
            model = replace(model, mode=settings.geometry, lossy_coupler=False)
        measured = [
            SweepAtPower(
                sweep.info.name,
                data_of(sweep.frequency_hz, s, model.mode),
                sweep.info.settings.power_dbm,
                sweep.info.temperature_k or settings.temperature_k,
            )
            for sweep, s in zip(sweeps, arrays, strict=True)
        ]
        warnings += [f"{each.name} is left out: {each.data.fault}" for each in measured if each.data.fault]
        usable = [each for each in measured if not each.data.fault]
        found = fit_one_resonator(usable, model, attenuation) if usable else PowerSweep(np.nan, [])
        found = with_coupling_errors(with_calibration_errors(found, self.calibration_of), self.calibration_of)
        if is_corrected and model.mode == "reflection" and settings.trace in ("S11", "S22"):
            found = with_reflection_errors(found, self.calibration_of, settings.trace)
        return replace(found, warnings=warnings + found.warnings)

    def _corrected(self, sweep: Sweep) -> Complexes:
        name = sweep.info.name
        reliable = self.calibration_of(name).reliable
        if reliable.mean() < _LEAST_RELIABLE:
            raise CryocalError(f"The calibration {self.planned[name].calibration} is unreliable.")
        return np.where(reliable[:, None, None], self.at_stage(sweep, "calibrated"), np.nan)
