"""Calibrate the user's own files by any method, verify the calibration, and write the corrected files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration import time_domain
from cryocal.calibration.fixtures import Fixture, known_fixture, port_extension, way_fixture
from cryocal.calibration.grids import Band, require_same_grid
from cryocal.calibration.known_devices import KnownDevice, judge_with, open_way_warnings
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS
from cryocal.calibration.recipe import Recipe, with_fixture
from cryocal.calibration.result import TWO_PORT, Correction
from cryocal.disk import make_folder
from cryocal.errors import InputError
from cryocal.experiments.cavity.ensemble import analyse_ensemble
from cryocal.files.output import require_replaceable, write_touchstone, write_traces
from cryocal.files.reader import ReadOptions, expand_paths
from cryocal.offline import saved_calibration, term_files, uncertainty_tables
from cryocal.offline.inputs import Inputs, band_mask, holds_no_sweep
from cryocal.offline.kit_files import KitFiles, StandardFile, raw_sweep, read_definition, read_kit
from cryocal.offline.outcome import Outcome
from cryocal.runs.notes import correction_notes, correction_warnings, says_corrected
from cryocal.runs.origin import SIMULATED, any_simulated
from cryocal.sweep import trace_of

_ORIGIN = "cryocal calibrate: corrected data"
_TIME_ORIGIN = "cryocal calibrate: band-pass impulse response"
_FORMAT_SUFFIX = re.compile(r"\.(s\d+p|snp|csv|tsv|txt|dat|prn|cti|citi|cit)", re.IGNORECASE)


@dataclass(frozen=True)
class PortFiles:
    """What lies between one port's calibrated plane and the device, in this order."""

    way: Path | None = None
    warm_ways: tuple[Path, Path] | None = None
    deembed: Path | None = None
    delay_s: float | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.way, *(self.warm_ways or ()), self.deembed) if path]


@dataclass(frozen=True)
class Request:
    """What `cryocal calibrate` is asked to do."""

    kit: KitFiles | Path
    """The standards, or a saved calibration."""
    devices: list[Path]
    out: Path
    options: ReadOptions
    band_hz: Band | None = None
    port: int | None = None
    fixtures: dict[int, PortFiles] = field(default_factory=dict)
    verify: list[StandardFile] = field(default_factory=list)
    tolerance: float | None = None
    way_scatter: float | None = None
    gates_s: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The gate of each S-parameter that has one."""
    pseudo_open: bool = False
    uncertainty: bool = False
    time_domain: bool = False
    save: Path | None = None
    export: Path | None = None

    @property
    def standard_paths(self) -> list[Path]:
        """The files from which the calibration is made."""
        kit = [self.kit] if isinstance(self.kit, Path) else self.kit.paths
        return [*kit, *(path for each in self.fixtures.values() for path in each.paths)]

    @property
    def known_paths(self) -> list[Path]:
        definitions = (each.definition for each in self.verify if isinstance(each.definition, Path))
        return [*self.standard_paths, *definitions]


def calibrate_files(request: Request) -> Outcome:
    """Write each device, corrected, under its own name in `out`. Nothing is written unless all can be read."""
    devices, skipped = _devices(request)
    raw_files = [*devices, *(each.raw[0] for each in request.verify)]
    recipe, inputs = _recipe(request, raw_files)
    calibration = recipe.solve()
    for port, files in request.fixtures.items():
        for fixture in _fixtures(calibration, files, port, request.options):
            calibration = with_fixture(calibration, fixture)
    frequency_hz = calibration.frequency_hz

    def read(path: Path, port: int | None = request.port) -> Complexes:
        assert inputs is not None
        return raw_sweep(inputs, path, calibration.parameters, port)

    known = []
    for each in request.verify:
        assert each.definition is not None
        port = 2 if calibration.parameters == ("S22",) else each.port
        definition = read_definition(each.definition, request.options)
        known.append(KnownDevice(str(each.raw[0]), read(each.raw[0], port), definition, port))
    if devices:
        calibration.limit_noise(read(devices[0]))
    findings = judge_with(calibration, known, request.tolerance)
    calibration, warnings, held = findings.calibration, list(findings.warnings), {}

    def corrected(device: Path) -> Complexes:
        return calibration.correct(frequency_hz, read(device), str(device))

    def first_pass() -> Iterator[tuple[str, Complexes]]:
        for device in devices:
            s = corrected(device)
            held[device] = _held(s, calibration)
            if request.pseudo_open and held[device] != TWO_PORT:
                raise InputError(f"--pseudo-open needs all four S-parameters, and {device} gives {held[device][0]}.")
            warnings.extend(_device_warnings(device, s, calibration, is_known=str(device) in findings.errors))
            yield str(device), s

    ensemble = None
    if request.pseudo_open:
        ensemble = analyse_ensemble(frequency_hz, calibration.reliable, first_pass())
    else:
        for _ in first_pass():  # every file is checked before any is written
            pass
    correction = ensemble.pseudo_open if ensemble else None
    if request.time_domain:
        time_domain.require_even(frequency_hz)
    for gate_s in request.gates_s.values():
        time_domain.require_gate(frequency_hz, gate_s)
    targets = [request.out / _corrected_name(device, held[device]) for device in devices]
    tables = [uncertainty_tables.table_of(target) for target in targets]
    responses = [request.out / "time_domain" / f"{target.name}.csv" for target in targets if request.time_domain]
    exported = {}
    if request.export:
        exported = {request.export / name: each for name, each in term_files.term_files(calibration).items()}
    _require_free(request, raw_files, targets, tables, responses, list(exported))

    simulated = recipe.simulated or any_simulated(raw_files)
    origin_notes = [SIMULATED] if simulated else []
    comments = [_ORIGIN, *origin_notes, *correction_notes(calibration, correction)]
    comments += [f"Verdict: {findings.verdict.text.replace('±', '+/-')}", *_gate_notes(request)]
    if request.save:
        saved_calibration.save_calibration(calibration, request.save)
    for path, (values, comment) in exported.items():
        make_folder(path.parent)
        write_touchstone(path, frequency_hz, values, [term_files.ORIGIN, *origin_notes, comment])
    for index, (device, target, table) in enumerate(zip(devices, targets, tables, strict=True)):
        make_folder(request.out)
        s = corrected(device)
        final = _gated(correction.apply(s) if correction else s, calibration, request)
        _write_corrected(target, frequency_hz, final, held[device], comments)
        if request.uncertainty:
            uncertainty_tables.write_table(table, calibration.uncertainty_of(frequency_hz, s))
        else:
            uncertainty_tables.remove_outdated(table)
        if responses:
            _write_response(responses[index], calibration, s, held[device], origin_notes)
    summary = {
        **findings.verdict.summary(),
        **calibration.summary(),
        "files": [str(target) for target in targets],
        "uncertainty_files": [str(table) for table in tables] if request.uncertainty else [],
        "time_domain_files": [str(path) for path in responses],
        "term_files": [str(path) for path in exported],
        "saved": str(request.save) if request.save else None,
        "pseudo_open": correction.summary() if correction else None,
        "warnings": correction_warnings(calibration, correction) + warnings + (inputs.warnings() if inputs else []),
        "notes": (inputs.notes() if inputs else [])
        + skipped
        + findings.notes
        + _gate_notes(request)
        + _uncounted(request, calibration),
    }
    return Outcome(summary, frequency_hz, devices, read, simulated, calibration, ensemble, findings.errors)


def _recipe(request: Request, raw_files: list[Path]) -> tuple[Recipe, Inputs | None]:
    if isinstance(request.kit, KitFiles):
        inputs = Inputs(request.kit.standards[0].raw[0], request.options, request.band_hz)
        return read_kit(request.kit, inputs, request.options), inputs
    recipe = saved_calibration.read_recipe(request.kit)
    recipe = recipe.within(band_mask(recipe.measured.frequency_hz, request.band_hz, request.kit))
    if request.way_scatter is not None:
        recipe = replace(recipe, kit=replace(recipe.kit, way_scatter=request.way_scatter))
    if not raw_files:
        return recipe, None
    inputs = Inputs(raw_files[0], request.options, request.band_hz)
    require_same_grid(str(raw_files[0]), inputs.first.frequency_hz, str(request.kit), recipe.measured.frequency_hz)
    return recipe, inputs


def _fixtures(first: Correction, files: PortFiles, port: int, options: ReadOptions) -> Iterator[Fixture]:
    def load(path: Path) -> Correction:
        return saved_calibration.read_recipe(path).solve()

    if files.way:
        warm = files.warm_ways and (load(files.warm_ways[0]), load(files.warm_ways[1]))
        yield way_fixture(first, load(files.way), port, str(files.way), warm)
    if files.deembed:
        yield known_fixture(first, read_definition(files.deembed, options), port)
    if files.delay_s is not None:
        yield port_extension(first, files.delay_s, port)


def _held(s: Complexes, calibration: Correction) -> tuple[str, ...]:
    return tuple(name for name in TWO_PORT if not np.isnan(trace_of(s, name)).all()) or calibration.parameters


def _device_warnings(device: Path, s: Complexes, calibration: Correction, *, is_known: bool) -> Iterator[str]:
    held, reliable = _held(s, calibration), calibration.reliable
    if says_corrected(device):
        yield f"{device} was corrected already, and is now corrected twice."
    if missing := np.count_nonzero(~np.isfinite([trace_of(s, name) for name in held]).all(axis=0)):
        yield f"{device} has no result at {missing} of its frequencies; they are written as nan."
    if held in (("S11",), ("S22",)) and not is_known:
        yield from open_way_warnings(str(device), calibration.frequency_hz[reliable], trace_of(s, held[0])[reliable])


def _gated(s: Complexes, calibration: Correction, request: Request) -> Complexes:
    s = s.copy() if request.gates_s else s
    for name, gate_s in request.gates_s.items():
        trace = trace_of(s, name)
        trace[:] = time_domain.gated(calibration.frequency_hz, trace, calibration.reliable, gate_s)
    return s


def _uncounted(request: Request, calibration: Correction) -> list[str]:
    """Say so if nothing but noise is known, since the uncertainty then looks smaller than it is."""
    quality = calibration.assessment.quality
    if (
        request.verify
        or quality.scatter_from
        or not quality.radii
        or quality.contributions.get("definitions", 0) > 1e-4
    ):
        return []
    return [
        "The uncertainty counts only noise. To count definitions and ways, give --verify, more standards, "
        "--definition-uncertainty or --way-scatter."
    ]


def _gate_notes(request: Request) -> list[str]:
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


def _devices(request: Request) -> tuple[list[Path], list[str]]:
    """Return the files to correct, and a note for each other file in the same folders."""
    devices, skipped = [], []
    for path, in_folder in expand_paths(request.devices):
        if in_folder and _is_among(path, request.known_paths):
            skipped.append(f"{path}: Skipped, as one of the standards.")
        elif in_folder and holds_no_sweep(path, request.options):
            skipped.append(f"{path}: Skipped, as it holds no sweep.")
        else:
            devices.append(path)
    if request.devices and not devices:
        raise InputError(f"There is no sweep to correct in {request.devices[0]}, other than any standards.")
    if request.pseudo_open and len(devices) < FEWEST_REALIZATIONS:
        raise InputError("--pseudo-open needs a file for each of many realizations of one low-loss device.")
    if request.pseudo_open and (standards := [each for each in devices if _is_among(each, request.standard_paths)]):
        raise InputError(f"{standards[0]} is a standard. With --pseudo-open, give the realizations only.")
    return devices, skipped


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _corrected_name(device: Path, held: tuple[str, ...]) -> str:
    suffix = ".s1p" if len(held) == 1 else ".s2p"
    if device.suffix.lower() in (suffix, ".ts"):
        return device.name
    return f"{device.stem if _FORMAT_SUFFIX.fullmatch(device.suffix) else device.name}{suffix}"


def _require_free(
    request: Request,
    raw_files: list[Path],
    targets: list[Path],
    tables: list[Path],
    responses: list[Path],
    exported: list[Path],
) -> None:
    """Raise InputError if an output would replace an input, another output, or a file that is not an earlier output."""
    saved = [request.save] if request.save else []
    sources = [*map(str, raw_files[: len(targets)]), *("an error term" for _ in exported), "the calibration"]
    by_name: dict[str, str] = {}
    for source, target in zip(sources, [*targets, *exported, *saved], strict=False):
        if (key := str(target.absolute()).casefold()) in by_name:  # Windows and macOS ignore case
            raise InputError(f"{by_name[key]} and {source} would both be written to {target}. Rename one.")
        by_name[key] = source
        if _is_among(target, [*raw_files, *request.known_paths]):
            remedy = "Give --out another folder." if target in targets else "Choose another name."
            raise InputError(f"{target} is one of the inputs, which are never overwritten. {remedy}")
    require_replaceable(targets, _ORIGIN)
    require_replaceable(responses, _TIME_ORIGIN)
    require_replaceable(exported, term_files.ORIGIN, flag="--export")
    if request.uncertainty:
        uncertainty_tables.require_free(tables)
    for path in saved:
        saved_calibration.require_free(path)
