"""How stable is a device? Sweep it several times, and compare each S21 with the first."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from cryocal.plugin import Experiment, ExperimentSettings, Measure, Plan, Select, StoredRun, with_standards


class StabilitySettings(ExperimentSettings):
    device: str
    repeats: int = Field(default=10, ge=2, le=1000)


class Stability(Experiment[StabilitySettings]):
    Settings = StabilitySettings

    def problems(self) -> Iterator[tuple[str, str]]:
        if "S21" not in self.settings.sweep.parameters:
            yield "experiment.sweep.parameters", "must include S21"

    def plan(self) -> Plan:
        sweeps = [Measure(f"repeat_{number:03d}") for number in range(self.settings.repeats)]
        return with_standards(self.config, [Select(self.settings.device), *sweeps])

    def table(self, run: StoredRun) -> list[dict[str, object]]:
        stage = "raw" if self.config.calibration_method == "none" else "calibrated"
        rows: list[dict[str, object]] = []
        for name in run.device_sweep_names:
            change = np.nanmean(run.s(name, stage)[:, 1, 0] / run.s(run.device_sweep_names[0], stage)[:, 1, 0])
            time, gain_db = run.sweep(name).metadata["time"], 20 * np.log10(abs(change))
            rows.append({"name": name, "time": time, "gain_db": gain_db, "phase_deg": np.angle(change, deg=True)})
        return rows
