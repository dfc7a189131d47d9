"""Calibrate the user's own files by any method, verify the calibration, and write the corrected files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes
from cryocal.calibration.fixtures import Fixture, known_fixture, port_extension, way_fixture
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.known_devices import KnownDevice, judge_with, open_way_warnings
from cryocal.calibration.pseudo_open import FEWEST_REALIZATIONS
from cryocal.calibration.recipe import Recipe, with_fixture
from cryocal.calibration.result import TWO_PORT, Correction
from cryocal.errors import InputError
from cryocal.experiments.cavity.ensemble import analyse_ensemble
from cryocal.files.reader import ReadOptions, expand_paths
from cryocal.offline import saved_calibration
from cryocal.offline.corrected_files import Outputs, gate_notes, is_among
from cryocal.offline.inputs import Inputs, band_mask, holds_no_sweep
from cryocal.offline.kit_files import KitFiles, raw_sweep, read_definition, read_kit
from cryocal.offline.outcome import Outcome
from cryocal.offline.request import PortFiles, Request
from cryocal.runs.notes import correction_warnings, says_corrected
from cryocal.runs.origin import any_simulated
from cryocal.sweep import trace_of


def calibrate_files(request: Request) -> Outcome:
    """Write each device, corrected, under its own name in `out`. Nothing is written unless all can be read."""
    devices, skipped = _devices(request)
    raw_files = [*devices, *(each.raw[0] for each in request.verify)]
    recipe, inputs = _recipe(request, raw_files)
    unverified = _solve(recipe, request)
    frequency_hz = unverified.frequency_hz

    def read(path: Path, port: int | None = request.port) -> Complexes:
        assert inputs is not None
        return raw_sweep(inputs, path, unverified.parameters, port)

    known = []
    for each in request.verify:
        assert each.definition is not None
        port = 2 if unverified.parameters == ("S22",) else each.port
        definition = read_definition(each.definition, request.options)
        known.append(KnownDevice(str(each.raw[0]), read(each.raw[0], port), definition, port))
    if devices:
        unverified.limit_noise(read(devices[0]))
    findings = judge_with(unverified, known, request.tolerance)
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
    outputs, simulated = Outputs(request, calibration, devices, held), recipe.simulated or any_simulated(raw_files)
    outputs.write(corrected, correction, findings.verdict.text, simulated=simulated)
    summary = {
        **findings.verdict.summary(),
        **calibration.summary(),
        **outputs.summary(),
        "pseudo_open": correction.summary() if correction else None,
        "warnings": correction_warnings(calibration, correction) + warnings + (inputs.warnings() if inputs else []),
        "notes": (inputs.notes() if inputs else []) + skipped + findings.notes + gate_notes(request),
    }
    return Outcome(summary, frequency_hz, devices, read, simulated, calibration, ensemble, findings.errors)


def _solve(recipe: Recipe, request: Request) -> Correction:
    calibration = recipe.solve()
    if request.options.parameter and len(calibration.parameters) > 1:
        raise InputError(f"--parameter chooses one trace, but {calibration.method} needs several here. Leave it out.")
    if request.port and f"S{request.port}{request.port}" not in calibration.parameters:
        raise InputError(f"--port {request.port}: this calibration does not correct reflection at that port.")
    for port, files in request.fixtures.items():
        for fixture in _fixtures(calibration, files, port, request.options):
            calibration = with_fixture(calibration, fixture)
    return calibration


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


def _devices(request: Request) -> tuple[list[Path], list[str]]:
    """Return the files to correct, and a note for each other file in the same folders."""
    devices, skipped = [], []
    for path, in_folder in expand_paths(request.devices):
        if in_folder and is_among(path, request.known_paths):
            skipped.append(f"{path}: Skipped, as one of the standards.")
        elif in_folder and holds_no_sweep(path, request.options):
            skipped.append(f"{path}: Skipped, as it holds no sweep.")
        else:
            devices.append(path)
    if request.devices and not devices:
        raise InputError(f"There is no sweep to correct in {request.devices[0]}, other than any standards.")
    if request.pseudo_open and len(devices) < FEWEST_REALIZATIONS:
        raise InputError("--pseudo-open needs a file for each of many realizations of one low-loss device.")
    if request.pseudo_open and (standards := [each for each in devices if is_among(each, request.standard_paths)]):
        raise InputError(f"{standards[0]} is a standard. With --pseudo-open, give the realizations only.")
    return devices, skipped
