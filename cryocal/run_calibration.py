"""The calibration of a set of standards in a run folder. The engine and the analysis both need it."""

from collections.abc import Iterable, Mapping
from typing import Any

from cryocal.calibration.eight_term import EightTerm, MeasuredDefinition
from cryocal.calibration.grids import require_same_grid
from cryocal.calibration.kit import Kit
from cryocal.calibration.result import Correction, TrlCalibration
from cryocal.errors import InputError
from cryocal.plans.steps import STANDARD_ROLES, Measure, Step
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep


def standard_names(steps: Iterable[Step], label: str | None) -> list[str]:
    """Thru, reflect and lines, in that order."""
    own = [
        (STANDARD_ROLES.index(step.role), step.name)
        for step in steps
        if isinstance(step, Measure) and step.role in STANDARD_ROLES and step.calibration == label
    ]
    return [name for _, name in sorted(own)]  # a recalibration begins with whichever is connected


def read_calibration(folder: RunFolder, names: list[str], settings: Mapping[str, Any]) -> Correction:
    """`settings` are the run's, as in run.json."""
    if missing := [name for name in names or ["its standards"] if not folder.sweep_file(name).exists()]:
        raise InputError(f"{folder.path} has no calibration, because it lacks {', '.join(missing)}.")
    thru, reflect, *lines = sweeps = [read_sweep(folder.sweep_file(name)) for name in names]
    for name, sweep in zip(names, sweeps, strict=True):
        require_same_grid(name, sweep.frequency_hz, "the thru", thru.frequency_hz)
    standards = settings["bench"]["standards"]
    kit = Kit(
        frequency_hz=thru.frequency_hz,
        thru=thru.s,
        reflect=reflect.s,
        lines=[line.s for line in lines],
        switch_terms=thru.switch_terms,
        isolated=settings["bench"]["vna"].get("test_set") is not None,
        way_scatter=standards.get("way_scatter"),
        lengths_m=[line["length_m"] for line in standards["lines"]],
        reflect_type=standards["reflect"]["type"],
        reflect_offset_m=standards["reflect"]["offset_m"],
        eps_eff=standards["eps_eff"],
    )
    if settings["experiment"].get("calibration") != "eight-term":
        return TrlCalibration(kit)
    warm = {name: read_sweep(folder.warm_file(name)) for name in kit.by_name}
    return EightTerm(
        kit, {name: MeasuredDefinition(each.metadata["file"], each.frequency_hz, each.s) for name, each in warm.items()}
    )
