"""The files that `cryocal calibrate` writes."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration import time_domain
from cryocal.calibration.pseudo_open import PseudoOpen
from cryocal.calibration.result import TWO_PORT, Correction
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.files.output import require_replaceable, write_touchstone, write_traces
from cryocal.offline import saved_calibration, term_files, uncertainty_tables
from cryocal.offline.request import Request
from cryocal.runs.notes import correction_notes
from cryocal.runs.origin import SIMULATED
from cryocal.sweep import trace_of

_ORIGIN = "cryocal calibrate: corrected data"
_TIME_ORIGIN = "cryocal calibrate: band-pass impulse response"
_FORMAT_SUFFIX = re.compile(r"\.(s\d+p|snp|csv|tsv|txt|dat|prn|cti|citi|cit)", re.IGNORECASE)


class Outputs:
    """Every file that a request writes. Making one checks them all, and writes nothing.

    `held` gives the S-parameters of each device.
    """

    def __init__(
        self, request: Request, calibration: Correction, devices: list[Path], held: dict[Path, tuple[str, ...]]
    ) -> None:
        self._request, self._calibration, self._devices, self._held = request, calibration, devices, held
        if request.time_domain:
            time_domain.require_even(calibration.frequency_hz)
        for gate_s in request.gates_s.values():
            time_domain.require_gate(calibration.frequency_hz, gate_s)
        self._targets = [request.out / _corrected_name(device, held[device]) for device in devices]
        self._tables = [uncertainty_tables.table_of(target) for target in self._targets]
        self._responses = [request.out / "time_domain" / f"{target.name}.csv" for target in self._targets]
        self._terms = {}
        if request.export:
            self._terms = {request.export / name: each for name, each in term_files.term_files(calibration).items()}
        self._require_free()

    def _require_free(self) -> None:
        """Refuse to replace an input, another output, or a file that is not an earlier output of the same kind."""
        request = self._request
        planned = list(zip(map(str, self._devices), self._targets, strict=True))
        planned += [("an error term", path) for path in self._terms]
        if request.save:
            planned.append(("the calibration", request.save))
        inputs = [*self._devices, *(each.raw[0] for each in request.verify), *request.known_paths]
        by_name: dict[str, str] = {}
        for source, target in planned:
            if (key := str(target.absolute()).casefold()) in by_name:  # Windows and macOS ignore case
                raise InputError(f"{by_name[key]} and {source} would both be written to {target}. Rename one.")
            by_name[key] = source
            if is_among(target, inputs):
                remedy = "Give --out another folder." if target in self._targets else "Choose another name."
                raise InputError(f"{target} is one of the inputs, which are never overwritten. {remedy}")
        require_replaceable(self._targets, _ORIGIN)
        require_replaceable(self._terms, term_files.ORIGIN, flag="--export")
        if request.time_domain:
            require_replaceable(self._responses, _TIME_ORIGIN)
        if request.uncertainty:
            uncertainty_tables.require_free(self._tables)
        if request.save:
            saved_calibration.require_free(request.save)

    def write(
        self, corrected: Callable[[Path], Complexes], pseudo_open: PseudoOpen | None, verdict: str, *, simulated: bool
    ) -> None:
        request, calibration, frequency_hz = self._request, self._calibration, self._calibration.frequency_hz
        origin = [SIMULATED] if simulated else []
        comments = [_ORIGIN, *origin, *correction_notes(calibration, pseudo_open)]
        comments += [f"Verdict: {verdict.replace('±', '+/-')}", *gate_notes(request)]
        if request.save:
            saved_calibration.save_calibration(calibration, request.save)
        for path, (values, comment) in self._terms.items():
            make_folder(path.parent)
            write_touchstone(path, frequency_hz, values, [term_files.ORIGIN, *origin, comment])
        for device, target, table, response in zip(
            self._devices, self._targets, self._tables, self._responses, strict=True
        ):
            make_folder(request.out)
            s = corrected(device)
            final = _gated(pseudo_open.apply(s) if pseudo_open else s, calibration, request)
            _write_corrected(target, frequency_hz, final, self._held[device], comments)
            if request.uncertainty:
                uncertainty_tables.write_table(table, calibration.uncertainty_of(frequency_hz, s))
            else:
                uncertainty_tables.remove_outdated(table)
            if request.time_domain:
                _write_response(response, calibration, s, self._held[device], origin)

    def summary(self) -> dict[str, Any]:
        request = self._request
        return {
            "files": list(map(str, self._targets)),
            "uncertainty_files": list(map(str, self._tables)) if request.uncertainty else [],
            "time_domain_files": list(map(str, self._responses)) if request.time_domain else [],
            "term_files": list(map(str, self._terms)),
            "saved": str(request.save) if request.save else None,
        }


def _gated(s: Complexes, calibration: Correction, request: Request) -> Complexes:
    s = s.copy() if request.gates_s else s
    for name, gate_s in request.gates_s.items():
        trace = trace_of(s, name)
        trace[:] = time_domain.gated(calibration.frequency_hz, trace, calibration.reliable, gate_s)
    return s


def gate_notes(request: Request) -> list[str]:
    gates = [f"{name} from {low * 1e9:g} to {high * 1e9:g} ns" for name, (low, high) in request.gates_s.items()]
    caution = "The ends of the band are less accurate, and the uncertainty is that before gating."
    return [f"Gated: {', '.join(gates)}. {caution}"] if gates else []


def _write_corrected(path: Path, frequency_hz: Reals, s: Complexes, held: tuple[str, ...], comments: list[str]) -> None:
    if len(held) == 1:
        s, comments = trace_of(s, held[0])[:, None, None], [*comments, f"Parameter: {held[0]}"]
    elif absent := [name for name in TWO_PORT if name not in held]:
        s = np.where(np.isnan(s).all(axis=0), 0, s)
        comments = [*comments, f"{' and '.join(absent)} are not corrected, and are written as 0."]
    write_touchstone(path, frequency_hz, s, comments)


def _write_response(path: Path, calibration: Correction, s: Complexes, held: tuple[str, ...], notes: list[str]) -> None:
    traces = {}
    for name in held:
        time_s, traces[name] = time_domain.impulse_response(
            calibration.frequency_hz, trace_of(s, name), calibration.reliable
        )
    make_folder(path.parent)
    write_traces(path, time_s, traces, [_TIME_ORIGIN, *notes], axis="Time (s)")


def is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _corrected_name(device: Path, held: tuple[str, ...]) -> str:
    suffix = ".s1p" if len(held) == 1 else ".s2p"
    if device.suffix.lower() in (suffix, ".ts"):
        return device.name
    return f"{device.stem if _FORMAT_SUFFIX.fullmatch(device.suffix) else device.name}{suffix}"
