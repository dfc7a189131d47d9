"""The simulator's truth for a stored run, laid out like the run's own results."""

import dataclasses
import math
import statistics
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from cryocal.app.configuration import load_config
from cryocal.app.opening import open_run
from cryocal.arrays import Complexes, Reals
from cryocal.config.restore import restore
from cryocal.config.simulator import CHIP_MODELS, SimulatorConfig
from cryocal.errors import CryocalError, InputError
from cryocal.resonators.power_sweep import PowerPoint
from cryocal.sim.truth import TrueResonance, Truth
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep

_PARAMETERS = {"s11": (0, 0), "s21": (1, 0), "s12": (0, 1), "s22": (1, 1)}
_NO_RESONANCE = dict.fromkeys(field.name for field in dataclasses.fields(TrueResonance))


class RunTruth:
    """Rebuilds the simulated bench from a run's configuration, and evaluates it at the run's stored sweeps."""

    def __init__(self, path: Path) -> None:
        folder = RunFolder(path)
        manifest = folder.read_header()
        if not manifest["simulated"]:
            raise InputError(f"{path} was measured on a real bench, so no truth is known. Give a simulated run.")
        config = load_config(folder.latest_config_file if "changes" in folder.read_header() else folder.config_file)
        # config.toml may have been edited since the run began. run.json has the settings that were used.
        simulator = restore(SimulatorConfig, manifest["settings"]["simulator"])
        bench = config.bench.model_copy(update={"inputs": open_run(path).config.bench.inputs})
        self._truth = Truth(config.model_copy(update={"simulator": simulator, "bench": bench}))
        self._began = datetime.fromisoformat(manifest["created"])
        # A fridge's log is a real file even on a simulated bench, and says nothing about the simulated fridge.
        self._reads_thermometer = "thermometer" in config.bench.addresses
        # Any type of run will do: all that is asked of it is its sweeps, and conditions and resonators if it has them.
        self._run: Any = open_run(path)
        self._conditions = {condition.number: condition for condition in getattr(self._run, "conditions", [])}
        self._fitted_devices: set[str] = set()
        self.warnings: list[str] = []
        self.summary: dict[str, Any] = {
            "simulated": True,
            "devices": [
                {"name": name, "model": model, "resonances_hz": self._truth.resonances_hz(name)}
                for name, model in self._truth.models.items()
            ],
            "resonators": self._resonators(self._run),
            "conditions": [
                {
                    "number": condition.number,
                    "name": condition.name,
                    "text": condition.text,
                    "summary": {"resonators": self._resonators(condition.open())},
                }
                for condition in self._conditions.values()
            ],
        }
        """Everything but the S-parameters, ready for JSON."""

    def s(self, name: str) -> Complexes:
        """Return the true S of the device in a stored sweep, at that sweep's frequencies."""
        sweep = self._device_sweep(name)
        return self._s(sweep.frequency_hz, self._circumstances(sweep))

    def sweeps(self, names: list[str] | None = None) -> Iterator[dict[str, Any]]:
        """Yield the true S of each named sweep, ready for JSON. They come one at a time, since they can be large.

        Without names, it yields every sweep of a device that has no entry among the resonators.
        """
        if names:
            return map(self._sweep_truth, [self._device_sweep(name) for name in names])
        return map(self._sweep_truth, self._unfitted_sweeps())

    def _device_sweep(self, name: str) -> Sweep:
        sweep: Sweep = self._run.sweep(name)
        if sweep.info.path not in self._truth.models:
            raise InputError(f"{name} is a sweep of a standard. Name a sweep of a device.")
        return sweep

    def _unfitted_sweeps(self) -> Iterator[Sweep]:
        for name in self._run.sweep_names:
            try:
                sweep = self._run.sweep(name)
            except CryocalError as error:
                self.warnings.append(f"{name} is left out: {error}")
                continue
            device = sweep.info.path
            if device in self._truth.models and device not in self._fitted_devices:
                yield sweep

    def _sweep_truth(self, sweep: Sweep) -> dict[str, Any]:
        circumstances = self._circumstances(sweep)
        s = self._s(sweep.frequency_hz, circumstances)
        parameters = {
            name: {"re": s[:, row, column].real.tolist(), "im": s[:, row, column].imag.tolist()}
            for name, (row, column) in _PARAMETERS.items()
        }
        return circumstances | {"frequency_hz": sweep.frequency_hz.tolist()} | parameters

    def _s(self, frequency_hz: Reals, circumstances: dict[str, Any]) -> Complexes:
        options = {key: circumstances[key] for key in ("temperature_k", "angle_deg")}
        options["power_dbm"] = _attenuated_dbm(circumstances)
        return self._truth.s(circumstances["device"], frequency_hz, **options)

    def _resonators(self, run: Any) -> list[dict[str, Any]]:
        resonators = []
        for name, fitted in getattr(run, "resonators", {}).items():
            points = [self._point(point) for point in fitted.points]
            device = run.device_of(name)
            fr_hz = next((point["fr_hz"] for point in points if point["fr_hz"]), None)
            resonators.append({"name": name, "device": device, "fr_hz": fr_hz, "points": points})
            if repeats := getattr(run, "repeats", {}).get(name):
                resonators[-1]["repeats"] = [self._point(point) for each in repeats.values() for point in each.points]
            if fr_hz:
                temperature_k = statistics.median(point["temperature_k"] for point in points)
                resonators[-1] |= self._truth.material(device, fr_hz, temperature_k)
            if self._truth.models[device] in CHIP_MODELS:
                self._fitted_devices.add(device)
        return resonators

    def _point(self, point: PowerPoint) -> dict[str, Any]:
        """Return the true resonance that lies in the point's sweep. Of several, take the one nearest to the fit."""
        sweep = self._run.sweep(point.name)
        found = self._circumstances(sweep)
        low_hz, high_hz = sweep.frequency_hz[0], sweep.frequency_hz[-1]
        near_hz = point.fit.fr_hz if math.isfinite(point.fit.fr_hz) else (low_hz + high_hz) / 2
        resonances = self._truth.resonances(found["device"], _attenuated_dbm(found), found["temperature_k"])
        in_sweep = [resonance for resonance in resonances if low_hz <= resonance.fr_hz <= high_hz]
        nearest = min(in_sweep, key=lambda resonance: abs(resonance.fr_hz - near_hz), default=None)
        if nearest and self._run.config.calibration_method in ("none", "thru"):
            qc = self._truth.qc_in_place(found["device"], nearest, _attenuated_dbm(found), found["temperature_k"])
            nearest = dataclasses.replace(nearest, qc=qc)
        place = {key: found[key] for key in ("name", "power_dbm", "temperature_k", "temperature_source")}
        return place | (dataclasses.asdict(nearest) if nearest else _NO_RESONANCE)

    def _circumstances(self, sweep: Sweep) -> dict[str, Any]:
        info = sweep.info
        condition = self._run.planned[info.name].condition
        if self._reads_thermometer and info.temperature_k:
            temperature_k, source = info.temperature_k, "thermometer"
        elif condition in self._conditions and self._conditions[condition].target_k:
            temperature_k, source = self._conditions[condition].target_k, "target"
        else:
            elapsed_s = (datetime.fromisoformat(info.time) - self._began).total_seconds()
            temperature_k, source = self._truth.temperature_k(elapsed_s), "model"
        return {
            "name": info.name,
            "device": info.path,
            "condition": condition,
            "power_dbm": info.settings.power_dbm,
            "attenuator_db": info.attenuator_db,
            "angle_deg": info.angle_deg,
            "temperature_k": temperature_k,
            "temperature_source": source,
        }


def _attenuated_dbm(circumstances: dict[str, Any]) -> float:
    return float(circumstances["power_dbm"] - (circumstances["attenuator_db"] or 0.0))
