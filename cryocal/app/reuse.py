"""Copying a run's first standards from an earlier run, in place of measuring them."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from cryocal.bench.apparatus import Apparatus
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.engine.execution import Execution
from cryocal.engine.resumption import require_same_analyser
from cryocal.errors import InputError
from cryocal.experiments.base import Experiment
from cryocal.plans.demands import Demands
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.reuse import covers, wanted_sweeps, with_reused
from cryocal.plans.standards import first_standards
from cryocal.plans.steps import Measure, Plan
from cryocal.runs.references import StoredCalibration, by_preference, calibrations_for
from cryocal.store.checks import followed, link_to, read_checks
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_sweep
from cryocal.store.writer import amend_manifest
from cryocal.sweep import Sweep, time_s
from cryocal.units import bands_text


class ReusedCalibration(NamedTuple):
    calibration: StoredCalibration
    sweep: SweepConfig
    """The frequencies and the attenuator setting that a sweep must have to use it."""


@dataclass(frozen=True)
class CalibrationSource:
    """An earlier run of this bench, with the calibrations that a new run may reuse."""

    config: Config
    folder: RunFolder
    calibrations: list[StoredCalibration]
    warnings: list[str]

    @property
    def origin(self) -> dict[str, object]:
        """Keys of the new run's run.json. `borrowed` is filled in when the run reaches its standards."""
        return link_to(self.folder) | {"borrowed": None}

    def require_suitable(self, plan: Plan, bench: Apparatus) -> None:
        """Refuse what only the analyser can show to be unsuitable. This moves nothing."""
        require_same_analyser(self.folder, bench.identities["vna"], "Give a run from this one.")
        if self.config.experiment.grid == "exact":
            for wanted in wanted_sweeps(plan, self.config).values():
                if next(self._candidates(wanted, self.calibrations, bench), None) is None:
                    raise _other_range(self, f"{wanted.power_dbm:g} dBm")

    def supply(self, execution: Execution) -> None:
        """Choose and copy the standards. Only now are the frequencies known and the fridge settled."""
        chosen: dict[CalibrationKey, ReusedCalibration] = {}

        def choose() -> None:
            execution.wait_for_condition(first_standards(execution.plan).start)
            execution.bench.await_recovery()  # the heat of the last pulses is no change of temperature
            chosen.update(self._choose(execution))

        execution.recorder.retry("choose the calibration", choose, execution.bench, self.config)
        self._copy(execution, chosen)

    def _choose(self, execution: Execution) -> dict[CalibrationKey, ReusedCalibration]:
        now_k, limit_k = execution.bench.temperature_k(), self.config.recovery.max_temperature_change_k
        near = [
            each
            for each in by_preference(self.calibrations, now_k)
            if not (now_k and (then_k := each.info.temperature_k) and abs(now_k - then_k) > limit_k)
        ]
        wanted, chosen = wanted_sweeps(execution.plan, self.config), {}
        for key, sweep in wanted.items():
            alike = [each for each in near if each.key.attenuator_db == key.attenuator_db]
            usable = (
                each for each in self._candidates(sweep, alike, execution.bench) if each.calibration.is_usable([])
            )
            if found := next(usable, None):
                chosen[key] = found
        if left := [str(key) for key in wanted if key not in chosen]:
            lacks = "none that covers the resonance and the attenuator range" if any(left) else "none that can be used"
            why = f"has {lacks}" if near else f"was calibrated more than {limit_k:g} K from the present {now_k:.4g} K"
            which = f"The standards for {', '.join(left)}" if chosen else "The standards"
            execution.recorder.note("warning", text=f"{which} are measured, as {self.folder.path} {why}.")
        return chosen

    def _candidates(
        self, wanted: SweepConfig, calibrations: list[StoredCalibration], bench: Apparatus
    ) -> Iterator[ReusedCalibration]:
        for each in (each for each in calibrations if covers(each.sweep, wanted, self.config.experiment.grid)):
            held = each.sweep.changed(source_attenuation_db=each.attenuation_db)
            free = each.sweep.changed(source_attenuation_db=None)
            if wanted.source_attenuation_db is not None:
                if wanted.source_attenuation_db == each.attenuation_db:
                    yield ReusedCalibration(each, held)
            # Otherwise the analyser would choose the range. It is held to the calibration's, unless it has only one.
            elif each.sweep.source_attenuation_db is None and each.sweep.power_dbm == wanted.power_dbm:
                yield ReusedCalibration(each, free)
            elif _accepts(bench, held.changed(power_dbm=wanted.power_dbm)):
                yield ReusedCalibration(each, held)
            elif each.attenuation_db == 0 and not _accepts(bench, held):
                yield ReusedCalibration(each, free)

    def _copy(self, execution: Execution, chosen: dict[CalibrationKey, ReusedCalibration]) -> None:
        plan, indices = with_reused(execution.plan, {key: each.sweep for key, each in chosen.items()}, self.config)
        copies: dict[int, Sweep] = {}
        for index in indices:  # all are read before the plan is changed
            if isinstance(step := plan.steps[index], Measure) and step.calibration is not None:
                sweep = chosen[step.calibration].calibration.standard(plan.path_at(index))
                labels = execution.labels_of(step) | {"borrowed": True}
                copies[index] = dataclasses.replace(sweep, metadata=sweep.metadata | labels)
        origins = {str(key): str(each.calibration.key) for key, each in chosen.items()}
        amend_manifest(execution.folder, {"borrowed": origins})
        execution.replan(plan)
        for index in indices:
            if index in copies:
                write_sweep(execution.folder.sweep_file(copies[index].info.name), copies[index])
            execution.mark_done(index, borrowed=True)
        if chosen:
            execution.recorder.note("borrow", reason=f"{len(copies)} sweeps of standards are from {self.folder.path}.")
            for warning in self.warnings:
                execution.recorder.note("warning", text=warning)


def calibration_source(experiment: Experiment[Any], folder: RunFolder) -> CalibrationSource:
    """Refuse a run from another bench, band, grid or attenuator range. This touches no instrument."""
    config = experiment.config
    calibrations, warnings = calibrations_for(config, folder, experiment.bands_hz())
    wanted = list(wanted_sweeps(experiment.whole_plan(), config).values())
    is_exact = config.experiment.grid == "exact"
    for sweep in wanted if is_exact else ():
        if not any(covers(each.sweep, sweep, "exact") for each in calibrations):
            points = [each.sweep.points for each in calibrations if each.sweep.band_hz == sweep.band_hz]
            raise InputError(
                f"{folder.path} is calibrated on {points[-1] if points else 'no'} points, and the configuration has "
                f"{sweep.points}, for {bands_text([sweep.band_hz])}. A calibration is used only on its own grid."
            )
    source = CalibrationSource(config, folder, calibrations, warnings + list(_failed_checks(folder, calibrations)))
    needed_db = list(dict.fromkeys(each.source_attenuation_db for each in wanted))
    lacking_db = [db for db in needed_db if db is not None and all(db != each.attenuation_db for each in calibrations)]
    if lacking_db and (is_exact or lacking_db == needed_db):
        raise _other_range(source, f"{' and '.join(f'{db:g}' for db in lacking_db)} dB")
    return source


def pending_source(experiment: Experiment[Any], folder: RunFolder) -> CalibrationSource | None:
    """Return the source of a run that was interrupted before it copied its standards. Raise if that is gone."""
    manifest = folder.read_header()
    if manifest.get("borrowed", {}) is not None:
        return None
    if (earlier := followed(folder)) is None:
        raise InputError(f"{manifest['follows']['path']} is no longer there.")
    return calibration_source(experiment, earlier)


def _accepts(bench: Apparatus, sweep: SweepConfig) -> bool:
    try:
        bench.prepare(Demands({sweep: "the calibration"}))
    except InputError:
        return False
    return True


def _other_range(source: CalibrationSource, wanted: str) -> InputError:
    ranges = " and ".join(f"{db:g}" for db in sorted({each.attenuation_db for each in source.calibrations}))
    return InputError(
        f"{source.folder.path} is calibrated with the source attenuator at {ranges} dB, which does not give {wanted}. "
        "Each range needs its own calibration: leave out --calibration, or make one with `cryocal check --recalibrate`."
    )


def _failed_checks(folder: RunFolder, calibrations: list[StoredCalibration]) -> Iterator[str]:
    """A stuck switch, another range or too little power says nothing against the calibration."""
    calibrated_s = max(each.info.time_s for each in calibrations)
    relevant = [each for each in read_checks(folder) if each.get("cause") not in ("switch", "attenuator", "noise")]
    if relevant and (last := relevant[-1])["verdict"] != "good" and time_s(last["time"]) > calibrated_s:
        yield f"The calibration of {folder.path} is used although it failed its last check: {last.get('reason')}."
