"""Group, average and fit the stored sweeps of an adaptive run."""

from dataclasses import replace
from typing import Any

import numpy as np

from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.plan import generation_of
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.qi_uncertainty import with_calibration_errors, with_coupling_errors
from cryocal.plans.steps import Adapt
from cryocal.resonators.fitting import data_of
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower
from cryocal.resonators.stretches import Piece, fit_stretches
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep

_INTERPOLATED = "The calibration was interpolated to the points of each sweep."
_ANCHORED = "The shift that the calibration gives the ERM's loss was measured against S21 at high power, and taken off."


def fit_adaptive(run: StoredRun, sweeps: list[Sweep], model: Model, attenuation: Attenuation | None) -> PowerSweep:
    """Fit the sweeps of one resonator in one condition, given in the order of the plan."""
    if not sweeps:
        return PowerSweep(np.nan, [])
    first = run.planned[sweeps[0].info.name]
    tracks = [Track.from_record(step.outcome) for step in run.plan.steps if isinstance(step, Adapt) and step.outcome]
    history = [track for track in tracks if (track.resonator, track.condition) == (first.resonator, first.condition)]
    warnings = [text for track in history for text in track.warnings]
    stretches: dict[tuple[Any, int], list[Piece]] = {}
    for (stretch, *_), blocks in _grouped(run, sweeps, history).items():
        piece = _piece(run, blocks, warnings)
        if fault := piece.measured.data.fault:
            warnings.append(f"{piece.measured.name} is left out: {fault}")
        else:
            stretches.setdefault((stretch, piece.measured.data.s.ndim), []).append(piece)
    fitted = [stretch for stretch in stretches.values() if any(piece.is_result for piece in stretch)]
    found = _with_calibration(run, *fit_stretches(fitted, model, attenuation)) if fitted else PowerSweep(np.nan, [])
    found = with_coupling_errors(found, run.calibration_of)
    return replace(found, warnings=[*dict.fromkeys(warnings), *found.warnings])


def _grouped(run: StoredRun, sweeps: list[Sweep], history: list[Track]) -> dict[tuple[Any, ...], list[Sweep]]:
    """Group the blocks that can be averaged together. Each key begins with the stretch of its blocks."""
    starts = {track.stretch_start for track in history}
    references = {name for track in history for name in track.reference}
    rejected = {name for track in history for name in track.rejected}
    numbers = dict(zip(run.planned, np.cumsum([name in starts for name in run.planned]).tolist(), strict=True))
    groups: dict[tuple[Any, ...], list[Sweep]] = {}
    for sweep in sweeps:
        step = run.planned[name := sweep.info.name]
        assert step.sweep is not None
        if step.role != "pilot" or (name in references and name not in rejected):
            key = (
                (numbers[name], generation_of(step)),
                step.role == "pilot",
                step.calibration,
                step.sweep.power_dbm,
                sweep.frequency_hz.tobytes(),
            )
            groups.setdefault(key, []).append(sweep)
    return groups


def _piece(run: StoredRun, blocks: list[Sweep], warnings: list[str]) -> Piece:
    name, frequency_hz = blocks[0].info.name, blocks[0].frequency_hz
    planned = [run.planned[block.info.name] for block in blocks]
    averages = [step.sweep.averages for step in planned if step.sweep]
    raw, noise = np.average([block.s for block in blocks], axis=0, weights=averages), 0.0
    try:
        calibration = run.calibration_of(name)
        assert isinstance(calibration, InterpolatedCorrection)
        usable_hz, s = calibration.usable(frequency_hz, raw, name)
        data, middle = data_of(usable_hz, s, "erm"), len(s) // 2
        noise = calibration.noise(float(usable_hz[middle]), s[middle])
    except CryocalError as error:
        cause = f" {error}" if planned[0].calibration is not None else ""
        warnings.append(f"There is no ERM where there is no calibration; raw S21 was fitted as a hanger.{cause}")
        data = data_of(frequency_hz, raw, "hanger")
    temperatures_k = [kelvin for block in blocks if (kelvin := block.info.temperature_k)]
    temperature_k = (
        float(np.mean(temperatures_k)) if temperatures_k else run.manifest["settings"]["experiment"]["temperature_k"]
    )
    measured = SweepAtPower(name, data, blocks[0].info.settings.power_dbm, temperature_k)
    return Piece(measured, planned[0].role != "pilot", len(frequency_hz) * sum(averages), planned[0].label, noise)


def _with_calibration(run: StoredRun, found: PowerSweep, anchored: set[str]) -> PowerSweep:
    """Add the error from the ERM's shift that the standards predict, unless it was measured and subtracted."""
    widened = with_calibration_errors(found, run.calibration_of)
    points = []
    for point, wide in zip(found.points, widened.points, strict=True):
        if point.name in anchored and point.fit.erm and wide.fit.erm:
            wide = replace(point, fit=replace(point.fit, erm=replace(wide.fit.erm, hanger=point.fit.erm.hanger)))
        points.append(wide)
    notes = [_INTERPOLATED] if any(point.fit.erm for point in points) else []
    if anchored:
        notes.append(_ANCHORED)
    return replace(found if all(point.name in anchored for point in points) else widened, points=points, notes=notes)
