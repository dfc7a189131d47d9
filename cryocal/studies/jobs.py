"""Read and fit files. Each job is a function of its files and options alone, and returns a record for the cache."""

import itertools
import math
import re
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.errors import InputError
from cryocal.files.reader import Measurement, NoData, ReadOptions, read_measurements
from cryocal.resonators.fitting import Fits, SweepData, data_of, fit_sweeps
from cryocal.resonators.geometry import GEOMETRIES
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import SweepAtPower
from cryocal.resonators.request import Request, fit_trace
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.stretches import Piece, fit_stretches
from cryocal.studies.cache import Record

_REFLECTION = re.compile(r"S(\d+)_?\1")
_SKETCH_POINTS = 80
_APART_LINEWIDTHS = 20.0


@dataclass(frozen=True)
class Part:
    """One sweep of a file, or the piece of it within a window."""

    path: Path
    digest: str
    index: int = 0
    window_hz: tuple[float, float] | None = None

    @property
    def key(self) -> str:
        return repr((self.digest, self.path.name, self.index, self.window_hz))  # the reader also looks at the name

    def read(self, mode: str, options: ReadOptions) -> SweepData:
        if len(sweeps := read_measurements(self.path, options)) <= self.index:
            raise InputError(f"{self.path} has changed. Start the study again.")
        return _data_of(sweeps[self.index], mode).within(self.window_hz)


@dataclass(frozen=True)
class FileJob:
    """Fit each sweep of one file alone, once for each window that it reaches into."""

    part: Part
    model: Model
    options: ReadOptions
    windows_hz: tuple[tuple[float, float], ...]
    size: int = 1

    @property
    def key(self) -> str:
        return repr(("file", self.part.key, self.model, self.options, self.windows_hz))


@dataclass(frozen=True)
class Member:
    part: Part
    power_dbm: float
    role: str = "power"
    averages: float = 1.0


@dataclass(frozen=True)
class GroupJob:
    """Fit the sweeps of one resonator at one temperature jointly. They are in order of falling power."""

    members: tuple[Member, ...]
    model: Model
    options: ReadOptions
    one_per_power: bool = False
    """For the exported sweeps of a run, which measures one point in several blocks."""

    @property
    def key(self) -> str:
        members = [(each.part.key, each.power_dbm, each.role, each.averages) for each in self.members]
        return repr(("group", members, self.model, self.options, self.one_per_power))

    @property
    def size(self) -> int:
        return len(self.members)


def _data_of(found: Measurement, mode: str) -> SweepData:
    if found.magnitude_only:
        raise InputError(f"{found.path} holds a magnitude with no phase, which a study needs. Use `cryocal fit`.")
    if mode == "erm" and len(found.parameters) > 1 and not found.options.parameter:
        return data_of(found.frequency_hz, found.two_port(), mode)
    trace = found.named_trace(GEOMETRIES[mode].trace_name)
    return data_of(trace.frequency_hz, trace.s, mode)


def _fits_alone(
    data: SweepData, model: Model, windows_hz: list[tuple[float, float]]
) -> list[tuple[tuple[float, float] | None, ResonatorFit]]:
    """Fit each window. Without any, a sweep that holds resonances far apart is cut halfway between them."""
    if not windows_hz:
        (fit,) = fit_trace(data, Request(model))
        inside_hz = [each for each in fit.other_resonances_hz if data.frequency_hz[0] < each < data.frequency_hz[-1]]
        centres_hz = np.sort([fit.fr_hz, *inside_hz])
        apart = np.diff(centres_hz) > _APART_LINEWIDTHS * fit.fr_hz / fit.ql
        if not apart.any():
            return [(None, fit)]
        cuts_hz = ((centres_hz[1:] + centres_hz[:-1]) / 2)[apart].tolist()
        windows_hz = list(itertools.pairwise([float(data.frequency_hz[0]), *cuts_hz, float(data.frequency_hz[-1])]))
    return [(window_hz, fit_trace(data, Request(model, window_hz=window_hz))[0]) for window_hz in windows_hz]


def file_record(job: FileJob) -> Record:
    try:
        sweeps = read_measurements(job.part.path, job.options)
        traces = [_data_of(sweep, job.model.mode) for sweep in sweeps]
    except InputError as error:
        return {"error": str(error), "is_damaged": not isinstance(error, NoData)}
    results = []
    for index, (sweep, whole) in enumerate(zip(sweeps, traces, strict=True)):
        frequency_hz = whole.frequency_hz
        windows_hz = [each for each in job.windows_hz if ((frequency_hz > each[0]) & (frequency_hz < each[1])).any()]
        for window_hz, fit in _fits_alone(whole, job.model, windows_hz):
            data = whole.within(window_hz)
            results.append(
                {
                    "index": index,
                    "label": sweep.label,
                    "power_dbm": sweep.power_dbm,
                    "window_hz": window_hz,
                    "span_hz": [float(data.frequency_hz[end]) for end in (0, -1)] if not data.fault else None,
                    "fit": fit_record(fit),
                }
            )
    notes = list(dict.fromkeys(text for sweep in sweeps for text in sweep.notes))
    warnings = [text for sweep in sweeps for text in sweep.warnings]
    return {"results": results, "notes": notes, "warnings": warnings, "reflection": _named_reflection(sweeps[0], job)}


def _named_reflection(found: Measurement, job: FileJob) -> str | None:
    """Return "sure" or "unsure" if a trace that is fitted as a hanger is named as a reflection."""
    if job.model.mode != "hanger":
        return None
    trace = found.named_trace("S21")
    if trace.name is None or not _REFLECTION.fullmatch(trace.name):
        return None
    return "sure" if trace.name_is_sure else "unsure"


def fit_group(job: GroupJob) -> tuple[list[int], Fits]:
    """Return the fits, and for each the index of the member that it is named after."""
    read = [member.part.read(job.model.mode, job.options) for member in job.members]
    if not job.one_per_power:
        if fault := next((data.fault for data in read if data.fault), None):
            raise InputError(fault)
        return list(range(len(read))), fit_sweeps(read, job.model)

    alike: dict[tuple[object, ...], list[int]] = {}
    for index, (member, data) in enumerate(zip(job.members, read, strict=True)):
        if not data.fault:
            alike.setdefault((member.power_dbm, member.role == "pilot", data.frequency_hz.tobytes()), []).append(index)
    pieces = []
    for indices in alike.values():
        first, averages = job.members[indices[0]], [job.members[index].averages for index in indices]
        s = np.average([read[index].s for index in indices], axis=0, weights=averages)
        data = data_of(read[indices[0]].frequency_hz, s, job.model.mode)
        measured = SweepAtPower(str(indices[0]), data, first.power_dbm)
        pieces.append(Piece(measured, first.role != "pilot", round(len(s) * sum(averages)), None, 0.0))
    if not any(piece.is_result for piece in pieces):
        return [], Fits([], np.zeros((0, 0)))
    found = fit_stretches([pieces], job.model, None)[0]
    assert found.loss_covariance is not None
    return [int(point.name) for point in found.points], Fits([each.fit for each in found.points], found.loss_covariance)


def group_record(job: GroupJob) -> Record:
    try:
        members, fits = fit_group(job)
    except InputError as error:
        return {"error": str(error)}
    results = [fit_record(fit) for fit in fits.each]
    return {"results": results, "members": members, "covariance": fits.loss_covariance.tolist()}


def fit_record(fit: ResonatorFit) -> Record:
    values = {each.name: _plain(getattr(fit, each.name)) for each in fields(fit) if each.repr}
    return {
        "numbers": {key: value for key, value in values.items() if not is_dataclass(value)},
        "sketch": sketch_of(fit),
    }


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def fit_from(record: Record) -> ResonatorFit:
    return ResonatorFit(**record["numbers"])


def sketch_of(fit: ResonatorFit) -> list[list[float]]:
    """Return a few points of the data and of the fit for a thumbnail, as four rows: real and imaginary of each."""
    _, data, fitted = fit.curves()
    if not (len(data) and math.isfinite(fit.fr_hz) and np.isfinite(data + fitted).all()):
        return []
    kept = np.unique(np.searchsorted(_path(fitted), np.linspace(0, 1, _SKETCH_POINTS)).clip(0, len(data) - 1))
    rows: list[list[float]] = np.round([part[kept] for s in (data, fitted) for part in (s.real, s.imag)], 3).tolist()
    return rows


def _path(s: Complexes) -> Reals:
    """Return the share of the curve's length that lies before each point."""
    length: Reals = np.cumsum(np.abs(np.diff(s, prepend=s[0])))
    return length / max(float(length[-1]), 1e-300)
