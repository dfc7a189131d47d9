"""Solving a set of standards that lies in a run folder."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cryocal.arrays import Reals, elements
from cryocal.calibration import kit
from cryocal.calibration.evidence import Deviation, with_evidence
from cryocal.calibration.fixtures import Deembedded, known_fixture
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.methods import method_named
from cryocal.calibration.result import Correction
from cryocal.calibration.standard_definitions import DataDefinition, Definition
from cryocal.config.root import Config
from cryocal.config.standards import LineConfig, Standard
from cryocal.errors import CryocalError, InputError
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Plan
from cryocal.runs.definitions import stored_definition, temperature_warnings, way_boxes
from cryocal.store.folder import RunFolder
from cryocal.store.sweeps import read_run_sweep
from cryocal.sweep import Sweep


def standard_names(plan: Plan, key: CalibrationKey | None, *, again: bool = False) -> dict[str, str]:
    """Return the name of each standard's sweep, by the standard's name. With `again`, those after the devices."""
    return {path: step.name for path, step in plan.standards.get(key, ()) if (step.role == "again") == again}


def read_calibration(folder: RunFolder, plan: Plan, key: CalibrationKey, config: Config) -> Correction:
    """Solve a set of standards, with its verification and its drift. `config` is the run's own."""
    names = standard_names(plan, key)
    missing = [name for name in names.values() if not folder.sweep_file(name).exists()]
    if missing or not names or set(names) != {standard.name for standard in config.standards}:
        raise InputError(f"{folder.path} has no calibration, because it lacks {', '.join(missing) or 'its standards'}.")
    sweeps = {standard.name: read_run_sweep(folder, names[standard.name]) for standard in config.standards}
    first, *others = sweeps.values()
    for sweep in others:
        require_same_grid(sweep.info.name, sweep.frequency_hz, first.info.name, first.frequency_hz)
    calibration = _solve(folder, config, sweeps)
    for standard in config.standards:
        calibration.warnings += temperature_warnings(config, standard, sweeps[standard.name])
    verified = [
        _verified(calibration, folder, config, standard, sweeps[standard.name])
        for standard in config.standards
        if standard.role == "verification"
    ]
    drifted = list(_drifted(calibration, folder, sweeps, standard_names(plan, key, again=True)))
    assert config.bench.standards is not None
    return with_evidence(calibration, verified, drifted, config.bench.standards.tolerance)


def for_way(calibration: Correction, folder: RunFolder, config: Config, way: int | None) -> Correction:
    """Move the reference plane to the connector of a way that has a correction of its own."""
    for port, box in way_boxes(folder, config, way).items():
        calibration = Deembedded(calibration, known_fixture(calibration, box, port))
    return calibration


def _solve(folder: RunFolder, config: Config, sweeps: Mapping[str, Sweep]) -> Correction:
    table, standards, raw = config.bench.standards, [], {}
    assert table is not None
    frequency_hz = next(iter(sweeps.values())).frequency_hz
    for standard in config.standards:
        name, role, sweep = standard.name, standard.role, sweeps[standard.name]
        if role == "verification":
            continue
        definition = stored_definition(folder, config, standard, sweep)
        if role == "one_port":
            assert definition is not None
            boxes = way_boxes(folder, config, standard.way)
            for port in (1, 2) if config.method.is_two_port else (1,):
                own = f"{name} at port {port}" if config.method.is_two_port else name
                seen = _seen_through(boxes[port], definition, port, frequency_hz) if port in boxes else definition
                standards.append(kit.Standard(own, "one-port", seen, port))
                raw[own] = sweep.s
        else:
            length_m = standard.table.length_m if isinstance(standard.table, LineConfig) else 0.0
            standards.append(kit.Standard(name, role, definition, length_m=length_m))
            raw[name] = sweep.s
    described = kit.CalibrationKit(
        tuple(standards),
        eps_eff=table.eps_eff,
        isolated=config.bench.vna.test_set is not None,
        way_scatter=table.way_scatter,
    )
    if table.reflect is not None:
        described = replace(described, reflect_type=table.reflect.type, reflect_offset_m=table.reflect.offset_m)
    switch_terms = next((sweep.switch_terms for sweep in sweeps.values() if sweep.switch_terms), None)
    return method_named(config.calibration_method).solve(kit.RawStandards(frequency_hz, raw, switch_terms), described)


def _seen_through(box: Definition, definition: Definition, port: int, frequency_hz: Reals) -> Definition:
    """Return a one-port's definition at the calibration's plane, given the one at its way's connector."""
    s, (s11, s12, s21, s22) = definition.on(frequency_hz), elements(box.on(frequency_hz))
    reflection = s.diagonal(axis1=1, axis2=2)[:, min(port, s.shape[1]) - 1]
    seen = s11 + s12 * s21 * reflection / (1 - s22 * reflection)
    return DataDefinition(definition.source, frequency_hz, seen[:, None, None], definition.error(frequency_hz))


def _verified(
    calibration: Correction, folder: RunFolder, config: Config, standard: Standard, sweep: Sweep
) -> Deviation:
    definition, frequency_hz = stored_definition(folder, config, standard, sweep), sweep.frequency_hz
    assert definition is not None
    defined = definition.on(frequency_hz)
    corrected = for_way(calibration, folder, config, standard.way).correct(frequency_hz, sweep.s, sweep.info.name)
    expected = defined if defined.shape[1] == 2 else defined * np.eye(2)  # a one-port is the same at both ports
    return Deviation(sweep.info.name, corrected, expected, definition.error(frequency_hz))


def _drifted(
    calibration: Correction, folder: RunFolder, before: Mapping[str, Sweep], names: Mapping[str, str]
) -> Iterator[Deviation]:
    for standard, name in names.items():
        with contextlib.suppress(CryocalError):  # one that is not measured yet, or is damaged, costs no device
            if folder.sweep_file(name).exists():
                sweeps = read_run_sweep(folder, name), before[standard]
                now, then = (calibration.correct(each.frequency_hz, each.s, name) for each in sweeps)
                yield Deviation(name, now, then)
