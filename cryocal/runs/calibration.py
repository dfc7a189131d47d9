"""Solving a set of standards that lies in a run folder."""

from collections.abc import Iterable

from cryocal.calibration.eight_term import EightTerm, MeasuredDefinition
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.kit import Kit
from cryocal.calibration.result import Correction, TrlCalibration
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import STANDARD_ROLES, Measure, Step
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.store.sweeps import read_run_sweep


def standard_names(steps: Iterable[Step], key: CalibrationKey | None) -> list[str]:
    """Return the names of the sweeps of the thru, the reflect and the lines, in that order."""
    own = [
        (STANDARD_ROLES.index(step.role), step.name)
        for step in steps
        if isinstance(step, Measure) and step.is_standard and step.calibration == key
    ]
    return [name for _, name in sorted(own)]  # a recalibration begins with whichever is connected


def read_calibration(folder: RunFolder, names: list[str], config: Config) -> Correction:
    """Solve the standards with these sweep names. `config` is the run's own."""
    if missing := [name for name in names or ["its standards"] if not folder.sweep_file(name).exists()]:
        raise InputError(f"{folder.path} has no calibration, because it lacks {', '.join(missing)}.")
    thru, reflect, *lines = sweeps = [read_run_sweep(folder, name) for name in names]
    for name, sweep in zip(names, sweeps, strict=True):
        require_same_grid(name, sweep.frequency_hz, "the thru", thru.frequency_hz)
    standards = config.bench.standards
    assert standards is not None
    kit = Kit(
        frequency_hz=thru.frequency_hz,
        thru=thru.s,
        reflect=reflect.s,
        lines=[line.s for line in lines],
        switch_terms=thru.switch_terms,
        isolated=config.bench.vna.test_set is not None,
        way_scatter=standards.way_scatter,
        lengths_m=[line.length_m for line in standards.lines],
        reflect_type=standards.reflect.type,
        reflect_offset_m=standards.reflect.offset_m,
        eps_eff=standards.eps_eff,
    )
    if config.calibration_method != "eight-term":
        return TrlCalibration(kit)
    warm = {name: read_sweep(folder.warm_file(name)) for name in kit.by_name}
    return EightTerm(
        kit, {name: MeasuredDefinition(each.info.file, each.frequency_hz, each.s) for name, each in warm.items()}
    )
