"""Fit resonators in the user's own files."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError
from cryocal.experiments.resonator.fit_tables import fit_row, sweep_tables
from cryocal.files.measurement import Trace
from cryocal.files.power_table import PowerTable, conditions_in_name
from cryocal.files.reader import Measurement, NoData, ReadOptions, expand_paths, read_measurements
from cryocal.files.tables_out import csv_text
from cryocal.offline.inputs import named_as_sweep, shared_notes
from cryocal.resonators.choice import TraceName
from cryocal.resonators.fitting import SweepData, data_of
from cryocal.resonators.geometry import AUTO, GEOMETRIES
from cryocal.resonators.one_thread import one_thread
from cryocal.resonators.power_sweep import Attenuation, PowerSweep, SweepAtPower
from cryocal.resonators.request import Request, fit_at_powers, fit_trace
from cryocal.resonators.result import ResonatorFit
from cryocal.units import frequency_text
from cryocal.workers import pool_for, usable_cores

GENERATOR = "cryocal fit"
_NOISE_STEP = 0.35  # in pure noise, the usual step between points is half the largest magnitude
_OUTPUTS = ("fits.csv", "tls.csv", "fits.json", "report.html")
_FILES_PER_TASK = 10
NamedFits = list[tuple[str, ResonatorFit]]


@dataclass(frozen=True)
class FileSweep:
    """One sweep of a file, ready to be fitted."""

    name: str
    data: SweepData
    trace: Trace
    measurement: Measurement

    @property
    def trace_name(self) -> TraceName:
        return TraceName(self.trace.name, self.trace.name_is_sure)


@dataclass
class ReadLog:
    """The notes, warnings and errors collected while reading files, by file name."""

    skipped: dict[str, str] = field(default_factory=dict)
    """Files in a folder that are not part of the measurement, with the reason for each."""
    failed: dict[str, str] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def read(self, path: Path, mode: str, options: ReadOptions, *, in_folder: bool) -> list[FileSweep]:
        """Return the sweeps of one file. If it cannot be read, there are none, and the reason is logged."""
        try:
            return [self._sweep(found, mode) for found in read_measurements(path, options)]
        except InputError as error:
            is_unrelated = in_folder and isinstance(error, NoData) and not named_as_sweep(path)
            (self.skipped if is_unrelated else self.failed)[str(path)] = str(error)
            return []

    def extend(self, other: "ReadLog") -> None:
        self.skipped |= other.skipped
        self.failed |= other.failed
        self.notes |= other.notes
        self.warnings += [text for text in other.warnings if text not in self.warnings]

    def _sweep(self, found: Measurement, mode: str) -> FileSweep:
        name = f"{found.path} [{found.label}]" if found.label else str(found.path)
        if found.magnitude_only and mode == "erm":
            raise InputError(f"{name} holds a magnitude with no phase, and the mode erm needs both.")
        if mode == "erm" and len(found.parameters) > 1 and not found.options.parameter:
            kept = found.finite_points(s := found.two_port())
            trace = Trace(found.frequency_hz[kept], s[kept], None, name_is_sure=False)
        else:
            trace = found.named_trace(_likely_trace(found) if mode == AUTO else GEOMETRIES[mode].trace_name)
            if mode == "erm":
                found.notes.append("Took the one trace as the common mode.")
        self.notes[name] = found.notes
        self.warnings += [text for text in found.warnings if text not in self.warnings]
        data = data_of(trace.frequency_hz, trace.s, mode, magnitude_only=found.magnitude_only)
        return FileSweep(name, data, trace, found)


def _likely_trace(found: Measurement) -> str:
    """Return S21, unless it was not measured or is only the crosstalk beside a measured S11."""
    s11, s21 = found.measured("S11"), found.measured("S21")
    if s11 is None:
        return "S21"
    if s21 is None:
        return "S11"
    is_noise = np.nanmedian(np.abs(np.diff(s21))) > _NOISE_STEP * np.nanpercentile(np.abs(s21), 99.5)
    is_smooth = np.nanmedian(np.abs(np.diff(s11))) < _NOISE_STEP * np.nanmedian(np.abs(s11))
    return "S11" if is_noise and is_smooth else "S21"


def fit_files(
    paths: Iterable[Path], request: Request, options: ReadOptions, *, every: bool = False
) -> tuple[NamedFits, ReadLog]:
    """Fit each file separately, in the order given: its strongest resonance, or `every` one."""
    files, work = expand_paths(paths), partial(_fit_file, request=request, options=options, every=every)
    log, fits = ReadLog(), NamedFits()
    with one_thread():  # it also loads SciPy, once for all workers
        pool = pool_for(len(files), usable_cores())
        try:
            for own_fits, own_log in pool.map(work, files, chunksize=_FILES_PER_TASK) if pool else map(work, files):
                fits += own_fits
                log.extend(own_log)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
    if not fits:
        raise InputError(" ".join(["There is no sweep to fit.", *list(log.skipped.values())[:3]]))
    return fits, log


def _fit_file(
    file: tuple[Path, bool], request: Request, options: ReadOptions, *, every: bool
) -> tuple[NamedFits, ReadLog]:
    (path, in_folder), log, fits = file, ReadLog(), NamedFits()
    for sweep in log.read(path, request.mode, options, in_folder=in_folder):
        for fit in fit_trace(sweep.data, request, sweep.trace_name, every=every):
            warnings = sweep.measurement.warnings
            fits.append((sweep.name, replace(fit, warnings=warnings + fit.warnings) if warnings else fit))
    if str(path) in log.failed:
        fits.append((str(path), ResonatorFit(False, request.model.mode, warnings=[log.failed[str(path)]])))
    return fits, log


@dataclass(frozen=True)
class SweepConditions:
    """The conditions of a power sweep that the user gave as flags."""

    powers: Path | None
    attenuation: Attenuation | None
    temperature_k: float | None


def fit_files_as_sweep(
    paths: Iterable[Path], request: Request, options: ReadOptions, stated: SweepConditions
) -> tuple[dict[str, PowerSweep], ReadLog]:
    table, log = stated.powers and PowerTable(stated.powers), ReadLog()
    measured: list[SweepAtPower] = []
    others_db, names = set(), Counter[TraceName]()
    for path, in_folder in {path.resolve(): (path, in_folder) for path, in_folder in expand_paths(paths)}.values():
        if table and path.resolve() == table.path.resolve():
            continue
        for sweep in log.read(path, request.mode, options, in_folder=in_folder):
            name, data = sweep.name, sweep.data
            try:
                conditions = table.of(path) if table else conditions_in_name(path)
            except InputError as error:
                log.failed[name] = str(error)
                continue
            power_dbm = sweep.measurement.power_dbm  # a file of several sweeps knows better than its name
            if power_dbm is None or (table and not sweep.measurement.label):
                power_dbm = None if sweep.measurement.label else conditions.power_dbm
            if power_dbm is None:
                reason = f"is not listed in {table.path}" if table else "has no power in its name, such as _-30dBm"
                (log.skipped if in_folder else log.failed)[name] = f"{path} {reason}."
            elif measured and data.s.ndim != measured[0].data.s.ndim:
                log.failed[name] = f"{path} and {measured[0].name} are not both two-ports."
            else:
                names[sweep.trace_name] += 1
                others_db.add(conditions.others_db)
                if not table and not stated.temperature_k and conditions.temperature_k:
                    log.notes[name].append(
                        f"Took {conditions.temperature_k * 1e3:g} mK from the name (--temperature overrides this)."
                    )
                measured.append(SweepAtPower(name, data, power_dbm, stated.temperature_k or conditions.temperature_k))
    if not measured:
        reasons = list((log.failed | log.skipped).values())[:3]
        raise InputError(" ".join(["There is no sweep with a power.", *reasons, "Powers can be listed with --powers."]))
    if len(others_db) > 1:
        log.warnings.append(
            "The names hold a further figure in dB that varies, and it was ignored. "
            "If it is an attenuation, list the powers behind it with --powers."
        )
    if table and (unused := table.unused()):
        log.warnings.append(f"{table.path} lists {len(unused)} files that were not fitted, such as {unused[0]}.")
    results, ungrouped = fit_at_powers(measured, request, stated.attenuation, names.most_common(1)[0][0])
    log.failed |= {name: f"{name} belongs to no resonance. {reason}" for name, reason in ungrouped.items()}
    return {f"r{number}": result for number, result in enumerate(results, 1)}, log


def fits_summary(fits: NamedFits, log: ReadLog) -> list[dict[str, Any]]:
    return [{"file": name, **fit.summary(), "notes": log.notes.get(name, [])} for name, fit in fits]


def labelled(fits: Sequence[tuple[str, ResonatorFit]]) -> NamedFits:
    """Add the frequency to the name of a file that has several fits."""
    rows = Counter(name for name, _ in fits)
    return [
        (f"{name} at {frequency_text(fit.estimate.fr_hz, 7)}" if rows[name] > 1 and fit.estimate else name, fit)
        for name, fit in fits
    ]


def fit_warnings(fits: Sequence[tuple[str, ResonatorFit]]) -> list[str]:
    """Return each distinct warning once, with the files that it concerns."""
    by_row: dict[str, list[str]] = {}
    for (name, fit), (label, _) in zip(fits, labelled(fits), strict=True):
        by_row.setdefault(label, []).extend(text for text in fit.warnings if name not in text)
    return [*(text for name, fit in fits for text in fit.warnings if name in text), *shared_notes(by_row)]


def sweep_summary(resonators: Mapping[str, PowerSweep], log: ReadLog) -> dict[str, Any]:
    return {
        "resonators": [{"name": name, **sweep.summary()} for name, sweep in resonators.items()],
        "failed": [{"file": name, "reason": reason} for name, reason in log.failed.items()],
        "skipped": [{"file": name, "reason": reason} for name, reason in log.skipped.items()],
        "notes": shared_notes(log.notes),
    }


def require_free(out: Path) -> None:
    """Raise InputError if `out` holds outputs that an earlier `fit` did not write, as judged by its report."""
    try:
        with (out / "report.html").open("rb") as file:
            ours = f'content="{GENERATOR}"'.encode() in file.read(500)
    except OSError:
        ours = False
    if not ours and (taken := [out / name for name in _OUTPUTS if (out / name).exists()]):
        raise InputError(f"{taken[0]} exists and was not written by `cryocal fit`. Give --out another folder.")


def write_tables(summary: list[dict[str, Any]] | dict[str, Any], out: Path) -> None:
    make_folder(out)
    (out / "tls.csv").unlink(missing_ok=True)  # an earlier sweep's table must not be mistaken for this one's
    texts = (
        sweep_tables(summary["resonators"], {})
        if isinstance(summary, dict)
        else {"fits.csv": csv_text(list(map(fit_row, summary)))}
    )
    for name, text in (texts | {"fits.json": json.dumps(summary, indent=1)}).items():
        write_whole(out / name, text, sync=False)
