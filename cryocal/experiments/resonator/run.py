"""A resonator run: its power sweeps, fitted."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from cryocal.arrays import Complexes
from cryocal.config.choices import Choices, ResonatorRules
from cryocal.config.inputs import InputsConfig
from cryocal.errors import CryocalError, InputError
from cryocal.experiments.resonator.adaptive.fitting import fit_adaptive, tracks_of
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.choosing import (
    chosen_attenuation,
    chosen_model,
    chosen_names,
    edited_inputs,
    in_window,
    tls_options,
    with_options,
    without_blank_notes,
)
from cryocal.experiments.resonator.qi_uncertainty import (
    with_calibration_errors,
    with_coupling_errors,
    with_reflection_errors,
)
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.resonators.fitting import data_of
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower, fit_one_resonator, with_tls_options
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import TlsOptions
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep

_LEAST_RELIABLE = 0.8


@dataclass(frozen=True)
class _Job:
    """What the fit of one resonator in one repeat is given, besides the run's files and settings."""

    names: list[str]
    """The planned sweeps: its `own`, and any from an earlier repeat that help."""
    own: list[str]
    chosen: list[str]
    """Those that are stored, and that the choices do not exclude."""
    history: list[Track]
    window_hz: list[float] | None
    model: Model
    attenuation: Attenuation | None
    tls: TlsOptions


class ResonatorRun(StoredRun):
    """A stored resonator run, as `cryocal.open_run` returns it."""

    @cached_property
    def resonators(self) -> dict[str, PowerSweep]:
        """The fitted power sweep of each resonator by name, from the sweeps that are measured so far."""
        return {name: self._fit(name, None) for name, repeat in self._names if repeat is None}

    @cached_property
    def repeats(self) -> dict[str, dict[int, PowerSweep]]:
        """The later repeats of each resonator by their number, which begins at 2. Each is fitted by itself."""
        fitted: dict[str, dict[int, PowerSweep]] = {}
        for name, repeat in self._names:
            if repeat is not None:
                fitted.setdefault(name, {})[repeat] = self._fit(name, repeat)
        return fitted

    def time_of(self, name: str) -> str:
        """Return when a sweep began, in ISO 8601."""
        return self._times.get(name) or self.sweep(name).info.time

    @cached_property
    def _times(self) -> dict[str, str]:
        """The times of the sweeps that the fits have read."""
        return {}

    @cached_property
    def _names(self) -> dict[tuple[str, int | None], list[str]]:
        """The planned sweeps of each resonator and repeat that has any stored."""
        names: dict[tuple[str, int | None], list[str]] = {}
        begun = {(self.planned[name].resonator, self.planned[name].repeat) for name in self.sweep_names}
        for name, step in self.planned.items():
            if step.resonator is not None and (step.resonator, step.repeat) in begun:
                names.setdefault((step.resonator, step.repeat), []).append(name)
        return names

    @cached_property
    def _tracks(self) -> dict[tuple[str, int | None], list[Track]]:
        return tracks_of(self)

    @cached_property
    def choices(self) -> Choices:
        """The contents of choices.toml in the run's folder."""
        return Choices.in_folder(self.path)

    @cached_property
    def sample(self) -> str:
        """The name by which choices address this run."""
        return self.path.resolve().name

    @cached_property
    def _centres_hz(self) -> dict[str, float]:
        firsts = {name: self.planned[own[0]] for (name, _), own in reversed(self._names.items())}
        return {name: sum((step.sweep or self.settings.sweep).band_hz) / 2 for name, step in firsts.items()}

    def rules_of(self, resonator: str) -> ResonatorRules:
        centres_hz = self._centres_hz
        return self.choices.for_resonator(self.sample, centres_hz[resonator], list(centres_hz.values()))

    def chosen_sweep_names(self) -> list[str]:
        """Return the resonators' sweeps that the choices do not exclude."""
        chosen = (chosen_names(self, self.choices, self.rules_of(name), own) for (name, _), own in self._names.items())
        return [name for names in chosen for name in names if name in self._stored]

    def refit(self, name: str, **options: Any) -> ResonatorFit:
        """Fit one point again as the run does, jointly with the other sweeps of its resonator.

        Without options this gives the run's own number. They are `sloping_background` and `window_hz`.
        """
        if name not in self._stored or (resonator := self.planned[name].resonator) is None:
            raise InputError(f"{self.path} has no point called {name!r}. Take a name from a resonator's points.")
        points = self._fit(resonator, self.planned[name].repeat, **options).points
        if (fit := next((point.fit for point in points if point.name == name), None)) is None:
            raise InputError(f"{name} is excluded, or part of another point. Take a name from a resonator's points.")
        return fit

    def conditions_of(self, sweep: Sweep) -> dict[str, object]:
        conditions = super().conditions_of(sweep)
        if (resonator := self.planned[sweep.info.name].resonator) is None:
            return conditions
        conditions["temperature_k"] = sweep.info.temperature_k or self.settings.temperature_k
        conditions |= {"resonator": resonator, "geometry": self.settings.geometry}
        rules, added_db = self.rules_of(resonator), self.config.bench.attenuator_db
        conditions |= {"near_hz": round(rules.near_hz), "power_dbm": sweep.info.settings.power_dbm - added_db}
        conditions["repeat"] = self.planned[sweep.info.name].repeat
        if self.condition is not None and self.condition.value:
            conditions["setting"] = "_".join(self.condition.value.split())
        if (stated := self._attenuation(rules)) and (attenuation := stated.at(rules.near_hz)):
            conditions |= {"attenuation_db": attenuation.value_db - added_db, "attenuation_err_db": attenuation.err_db}
        return conditions

    @cached_property
    def inputs(self) -> tuple[InputsConfig | None, list[str]]:
        """`[bench.inputs]`, and a warning if it has been edited since the run began."""
        return edited_inputs(self)

    def _attenuation(self, rules: ResonatorRules) -> Attenuation | None:
        inputs = self.inputs[0]
        stated = Attenuation(inputs.attenuation_db, inputs.attenuation_error_db, inputs.curve) if inputs else None
        if (chosen := chosen_attenuation(rules, stated)) is None:
            return None
        added_db = self.config.bench.attenuator_db
        return Attenuation(chosen.value_db + added_db, chosen.err_db, [(hz, db + added_db) for hz, db in chosen.curve])

    @property
    def settings(self) -> ResonatorSettings:
        return cast(ResonatorSettings, self.config.experiment)

    @property
    def readout(self) -> Readout:
        return Readout.of(self.config)

    def device_of(self, resonator: str) -> str:
        return next(self.paths[name] for name, step in self.planned.items() if step.resonator == resonator)

    def _fit(self, resonator: str, repeat: int | None, **options: Any) -> PowerSweep:
        rules = with_options(self.rules_of(resonator), options)
        history, own = self._tracks.get((resonator, repeat), []), self._names[resonator, repeat]
        names = own
        if repeat is not None:  # an earlier sweep at high power helps to fix Qc
            helpers = history[0].clearest if history else self._names.get((resonator, None), [])[:1]
            names = [*(name for name in helpers if name not in own), *own]
        chosen = chosen_names(self, self.choices, rules, [name for name in names if name in self._stored])
        model, attenuation = chosen_model(rules, self.readout.model()), self._attenuation(rules)
        job = _Job(names, own, chosen, history, rules.window_hz, model, attenuation, tls_options(rules))
        key = self.cache_key(names, job, astuple(job))  # a repr may hide fields, and a tuple has no class names
        if key is None or (kept := self.cache.get(key)) is None:
            kept = self._carry_out(job)
            if key is not None:
                self.cache.put(key, kept)
        found, times = kept
        self._times.update(times)
        return cast(PowerSweep, found)

    def _carry_out(self, job: _Job) -> tuple[PowerSweep, dict[str, str]]:
        """Return the fits and the times of the sweeps. They may depend on nothing that the cache's key lacks."""
        sweeps, warnings = [], []
        for name in job.chosen:
            try:
                sweeps.append(in_window(self.sweep(name), job.window_hz))
            except CryocalError as error:  # skip a bad file and fit the others
                warnings.append(f"{name} is left out: {error}")
        if self.settings.adaptive:
            found = fit_adaptive(self, job.names, sweeps, job.history, job.model, job.attenuation)
        else:
            found = self._fit_even(sweeps, job.model, job.attenuation)
            found = found.only([index for index, point in enumerate(found.points) if point.name in job.own])
        found = with_tls_options(without_blank_notes(found) if job.window_hz else found, job.tls)
        times = {info.name: info.time for info in (sweep.info for sweep in sweeps)}
        return replace(found, warnings=warnings + found.warnings), times

    def _fit_even(self, sweeps: list[Sweep], model: Model, attenuation: Attenuation | None) -> PowerSweep:
        settings, readout, warnings = self.settings, self.readout, []
        is_corrected = readout.is_calibrated
        try:
            arrays = [readout.fitted(self._corrected(sweep) if readout.is_calibrated else sweep.s) for sweep in sweeps]
        except CryocalError as error:
            instead = "There is no ERM; raw S21 was fitted as a hanger, which needs no calibration."
            if not readout.is_erm:
                instead = f"Raw {settings.trace} was fitted, and the error bars leave out the mismatch of the lines."
            warnings.append(f"{instead} {error}")
            arrays, is_corrected = [readout.trace(sweep.s) for sweep in sweeps], False
            model = replace(model, mode=settings.geometry, lossy_coupler=False, thru_db=None)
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
        if is_corrected and not {"S11", "S22"} & set(self.config.method.parameters):
            affected = "Qc and Ql" if model.mode == "hanger" else "Qi, Qc and Ql"
            warnings.append(
                f"A normalisation leaves the mismatch of the lines, which the error bars of {affected} omit."
            )
        if is_corrected and model.mode == "reflection" and settings.trace in ("S11", "S22"):
            found = with_reflection_errors(found, self.calibration_of, settings.trace)
        return replace(found, warnings=warnings + found.warnings)

    def _corrected(self, sweep: Sweep) -> Complexes:
        name = sweep.info.name
        reliable = self.calibration_of(name).reliable
        if reliable.mean() < _LEAST_RELIABLE:
            raise CryocalError(f"The calibration {self.planned[name].calibration} is unreliable.")
        return np.where(reliable[:, None, None], self.at_stage(sweep, "calibrated"), np.nan)
