"""A resonator run: its power sweeps, fitted."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cryocal.analysis.fit_tables import sweep_tables, sweep_warnings
from cryocal.analysis.stored import StoredRun
from cryocal.arrays import Complexes
from cryocal.disk import make_folder, write_whole
from cryocal.errors import CryocalError
from cryocal.resonators.fitting import data_of
from cryocal.resonators.model import Model
from cryocal.resonators.power_sweep import Attenuation, Measured, PowerSweep, fit_one_resonator
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import write_arrays
from cryocal.sweep import Sweep

_LEAST_RELIABLE = 0.8


class ResonatorRun(StoredRun):
    """Get one from `cryocal.open_run`."""

    @cached_property
    def resonators(self) -> dict[str, PowerSweep]:
        """By name, as far as they are measured."""
        names: dict[str, list[str]] = {}
        for name in self.sweep_names:
            if (resonator := self.planned[name].resonator) is not None:
                names.setdefault(resonator, []).append(name)
        return {resonator: self._fit(own) for resonator, own in names.items()}

    def device_of(self, resonator: str) -> str:
        """Internal, and free to change."""
        devices = self.manifest["settings"]["bench"]["devices"]
        return str(next(device["name"] for device in devices if resonator.startswith(f"way{device['way']}_")))

    def _fit(self, names: list[str]) -> PowerSweep:
        settings, sweeps, warnings = self.manifest["settings"], [], []
        for name in names:
            try:
                sweeps.append(self.sweep(name))
            except CryocalError as error:  # one bad file must not cost the rest
                warnings.append(f"{name} is left out: {error}")
        model = Model("erm", **settings["experiment"]["fit"])
        try:
            arrays = [self._corrected(sweep) for sweep in sweeps]
        except CryocalError as error:
            warnings.append(f"There is no ERM; raw S21 was fitted as a hanger, which needs no calibration. {error}")
            arrays, model = [sweep.s for sweep in sweeps], replace(model, mode="hanger", lossy_coupler=False)
        measured = [
            Measured(
                sweep.metadata["name"],
                data_of(sweep.frequency_hz, s, model.mode),
                sweep.metadata["settings"]["power_dbm"],
                sweep.metadata["temperature_k"] or settings["experiment"]["temperature_k"],
            )
            for sweep, s in zip(sweeps, arrays, strict=True)
        ]
        warnings += [f"{each.name} is left out: {each.data.fault}" for each in measured if each.data.fault]
        inputs = settings["bench"]["inputs"]
        attenuation = inputs and Attenuation(inputs["attenuation_db"], inputs["attenuation_error_db"])
        usable = [each for each in measured if not each.data.fault]
        found = fit_one_resonator(usable, model, attenuation) if usable else PowerSweep(np.nan, [])
        return replace(found, warnings=warnings + found.warnings)

    def _corrected(self, sweep: Sweep) -> Complexes:
        name = sweep.metadata["name"]
        reliable = self.calibration_of(name).reliable
        if reliable.mean() < _LEAST_RELIABLE:
            raise CryocalError(f"The calibration {self.planned[name].calibration} is unreliable.")
        return np.where(reliable[:, None, None], self.at_stage(sweep, "calibrated"), np.nan)


def write_resonator_results(run: ResonatorRun) -> dict[str, Any]:
    """Write everything in `results/`, as far as the sweeps allow, and return the summary."""
    results, summary = RunFolder(run.path).results, run.common_summary()
    make_folder(results)
    metadata = {"simulated": summary["simulated"], "cryocal_version": summary["cryocal_version"]}
    summary["calibrations"] = {}
    for name, step in run.planned.items():
        if step.role == "thru":
            try:
                summary["calibrations"][step.calibration] = run.calibration_of(name).summary()
            except CryocalError:
                continue  # each resonator that needs it says so
    summary["warnings"] += run.calibration_warnings()
    summary["resonators"] = [
        {"name": name, "device": run.device_of(name), **sweep.summary()} for name, sweep in run.resonators.items()
    ]
    summary["warnings"] += sweep_warnings(summary["resonators"])
    for point in (point for sweep in run.resonators.values() for point in sweep.points):
        if (erm := point.fit.erm) is not None:
            names = ("frequency_hz", "common_mode", "differential_mode", "mu")
            arrays = {name: getattr(erm, name) for name in names}
            write_arrays(results / f"{point.name}.h5", arrays, metadata | {"name": point.name}, raw=False)
    for file_name, text in sweep_tables(summary["resonators"], {"simulated": summary["simulated"]}).items():
        write_whole(results / file_name, text, sync=False)
    write_whole(results / "summary.json", json.dumps(summary, indent=1), sync=False)
    return summary
