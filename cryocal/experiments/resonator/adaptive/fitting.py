"""Group, average and fit the stored sweeps of an adaptive run."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.calibration.result import Correction
from cryocal.errors import CryocalError
from cryocal.experiments.resonator.adaptive.plan import generation_of
from cryocal.experiments.resonator.adaptive.track import Track
from cryocal.experiments.resonator.qi_uncertainty import (
    with_calibration_errors,
    with_coupling_errors,
    with_reflection_errors,
)
from cryocal.experiments.resonator.readout import Readout
from cryocal.plans.steps import Adapt
from cryocal.resonators.fitting import SweepData, data_of
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower
from cryocal.resonators.stretches import Piece, fit_stretches
from cryocal.runs.stored import StoredRun
from cryocal.sweep import Sweep

_INTERPOLATED = "The calibration was interpolated to the points of each sweep."
_ANCHORED = "The shift that the calibration gives the ERM's loss was measured against S21 at high power, and taken off."


def tracks_of(run: StoredRun) -> dict[tuple[str, int | None], list[Track]]:
    """Return the stored decisions of the run's condition, by resonator and repeat."""
    condition, tracks = run.condition.condition if run.condition else None, dict[tuple[str, int | None], list[Track]]()
    for step in run.plan.steps:
        if isinstance(step, Adapt) and step.outcome and step.outcome.get("condition") == condition:
            track = Track.from_record(step.outcome)
            tracks.setdefault((track.resonator, track.repeat), []).append(track)
    return tracks


def fit_adaptive(
    run: StoredRun,
    names: list[str],
    sweeps: list[Sweep],
    history: list[Track],
    model: Model,
    attenuation: Attenuation | None,
) -> PowerSweep:
    """Fit the sweeps of one resonator in one condition and repeat. `names` has all that the plan has, in its order.

    Sweeps of an earlier repeat may be among them. They help to fix Qc, and give no result.
    """
    if not sweeps:
        return PowerSweep(np.nan, [])
    repeat = run.planned[names[-1]].repeat
    warnings = [text for track in history for text in track.warnings]
    stretches: dict[tuple[Any, int], list[Piece]] = {}
    for (stretch, *_), blocks in _grouped(run, names, sweeps, history).items():
        piece = _piece(run, blocks, warnings)
        piece = replace(piece, is_result=piece.is_result and run.planned[piece.measured.name].repeat == repeat)
        if fault := piece.measured.data.fault:
            warnings.append(f"{piece.measured.name} is left out: {fault}")
        else:
            stretches.setdefault((stretch, piece.measured.data.s.ndim), []).append(piece)
    fitted = [stretch for stretch in stretches.values() if any(piece.is_result for piece in stretch)]
    found = _with_calibration(run, *fit_stretches(fitted, model, attenuation)) if fitted else PowerSweep(np.nan, [])
    found = with_coupling_errors(found, run.calibration_of)
    is_corrected = all(run.planned[point.name].calibration for point in found.points)
    if (
        is_corrected
        and model.mode == "reflection"
        and (trace := Readout.of(run.config).settings.trace) in ("S11", "S22")
    ):
        with contextlib.suppress(CryocalError):  # the warnings already say that the calibration failed
            found = with_reflection_errors(found, run.calibration_of, trace)
    return replace(found, warnings=[*dict.fromkeys(warnings), *found.warnings])


def _grouped(
    run: StoredRun, names: list[str], sweeps: list[Sweep], history: list[Track]
) -> dict[tuple[Any, ...], list[Sweep]]:
    """Group the blocks that can be averaged together. Each key begins with the stretch of its blocks."""
    starts = {track.stretch_start for track in history}
    references = {name for track in history for name in (*track.reference, *track.clearest)}
    rejected = {name for track in history for name in track.rejected}
    numbers = dict(zip(names, np.cumsum([name in starts for name in names]).tolist(), strict=True))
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
                step.repeat,
                sweep.frequency_hz.tobytes(),
            )
            groups.setdefault(key, []).append(sweep)
    return groups


def _piece(run: StoredRun, blocks: list[Sweep], warnings: list[str]) -> Piece:
    name, frequency_hz = blocks[0].info.name, blocks[0].frequency_hz
    planned = [run.planned[block.info.name] for block in blocks]
    averages = [step.sweep.averages for step in planned if step.sweep]
    raw, noise = np.average([block.s for block in blocks], axis=0, weights=averages), 0.0
    readout, data = Readout.of(run.config), None
    if readout.is_calibrated:
        try:
            data, noise = _corrected(run.calibration_of(name), readout, frequency_hz, raw, name)
        except CryocalError as error:
            cause = f" {error}" if planned[0].calibration is not None else ""
            instead = "There is no ERM where there is no calibration; raw S21 was fitted as a hanger."
            warnings.append((instead if readout.is_erm else f"Raw {readout.settings.trace} was fitted.") + cause)
    data = data or data_of(frequency_hz, readout.trace(raw), readout.settings.geometry)
    range_db = 0.0 if readout.is_erm else blocks[0].info.settings.source_attenuation_db or 0.0
    temperatures_k = [kelvin for block in blocks if (kelvin := block.info.temperature_k)]
    temperature_k = float(np.mean(temperatures_k)) if temperatures_k else readout.settings.temperature_k
    measured = SweepAtPower(name, data, blocks[0].info.settings.power_dbm, temperature_k)
    return Piece(
        measured, planned[0].role != "pilot", len(frequency_hz) * sum(averages), planned[0].label, noise, range_db
    )


def _corrected(
    calibration: Correction, readout: Readout, frequency_hz: Reals, raw: Complexes, name: str
) -> tuple[SweepData, float]:
    """Return the data to fit, and the standards' noise in the ERM."""
    assert isinstance(calibration, InterpolatedCorrection)
    usable_hz, s = calibration.usable(frequency_hz, raw, name)
    noise = calibration.noise(float(usable_hz[len(s) // 2]), s[len(s) // 2]) if readout.is_erm else 0.0
    return data_of(usable_hz, readout.fitted(s), readout.mode), noise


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
