"""`[experiment]`: what to measure."""

import math
import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cryocal.config.instrument import Name
from cryocal.config.section import Angle, Attenuation, Frequency, Power, Section, Temperature, Time
from cryocal.config.simulator import FridgeModel

FINEST_QI_ERROR = 1e-4


class ExperimentSettings(Section):
    """The base of every `[experiment]` table. Its methods tell the simulator what a rehearsal needs."""

    def simulated_devices(self) -> dict[str, str]:
        """Return the simulator's model for each device that needs a particular one, by the device's name."""
        return {}

    def default_simulated_device(self) -> str:
        """Return the model for a device that neither `simulated_devices` nor `[simulator.devices]` names."""
        return "attenuator"

    def simulated_fridge(self) -> FridgeModel:
        """Return the type of fridge to simulate."""
        return "dilution"


class SweepConfig(Section):
    start_hz: Frequency = Field(ge=1e5, le=1e12)
    stop_hz: Frequency = Field(ge=1e5, le=1e12)
    points: int = Field(ge=2, le=2_000_001)
    power_dbm: Power = Field(ge=-150)
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    averages: int = Field(default=1, ge=1, le=65536)
    source_attenuation_db: Attenuation | None = Field(default=None, ge=0, le=150)


class SegmentSweep(SweepConfig):
    """Planned, and never written in a file. Its start, stop and points are those of all its segments together."""

    segments: tuple[tuple[float, float, int], ...]
    """The start and stop in Hz and the points of each, ascending."""


class RealizationsConfig(Section):
    count: int = Field(ge=1, le=10_000)
    first_angle_deg: Angle = 0.0
    step_deg: Angle

    @property
    def angles_deg(self) -> list[float]:
        return [self.first_angle_deg + index * self.step_deg for index in range(self.count)]


class CavityExperiment(ExperimentSettings):
    kind: Literal["cavity"]
    device: Name
    sweep: SweepConfig
    realizations: RealizationsConfig | None = None

    def simulated_devices(self) -> dict[str, str]:
        return {self.device: "cavity"}

    def default_simulated_device(self) -> str:
        return "cavity"

    def simulated_fridge(self) -> FridgeModel:
        return "pulse-tube"


class ChipConfig(Section):
    device: Name
    resonances_hz: list[Annotated[Frequency, Field(ge=1e7, le=1e12)]] | None = Field(None, min_length=1, max_length=100)


class SearchConfig(Section):
    expected: int = Field(default=4, ge=1, le=100)
    most: int = Field(default=20, ge=1, le=100)
    window_hz: Frequency = Field(default=2e6, ge=1e3, le=1e9)


class PowerSweepConfig(Section):
    highest_dbm: Power = Field(ge=-150)
    lowest_dbm: Power = Field(ge=-150)
    step_db: Attenuation = Field(ge=0.5, le=150)
    points: int = Field(ge=21, le=20_001)
    linewidths: float = Field(default=10.0, ge=2, le=100)
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    averaging_below_dbm: Power = Field(ge=-150, le=30)
    max_averages: int = Field(ge=1, le=65536)

    @property
    def powers_dbm(self) -> list[float]:
        """From high to low. The last step may be short."""
        steps = math.ceil(round((self.highest_dbm - self.lowest_dbm) / self.step_db, 6))
        return [round(max(self.highest_dbm - index * self.step_db, self.lowest_dbm), 2) for index in range(steps + 1)]

    def averages(self, power_dbm: float) -> int:
        """Enough to hold the SNR of `averaging_below`, up to the limit."""
        return min(max(round(10 ** ((self.averaging_below_dbm - power_dbm) / 10)), 1), self.max_averages)


def _fraction(value: object) -> float:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)):
        fraction = float(match[1]) / 100
    elif isinstance(value, float):
        fraction = value
    else:
        raise ValueError(f'{repr(value)[:60]} is not a share; write it like "1 %"')
    if not FINEST_QI_ERROR <= fraction <= 0.2:
        raise ValueError(f'must be from "{100 * FINEST_QI_ERROR:g} %" to "20 %", not {100 * fraction:g} %')
    return fraction


class AssumedConfig(Section):
    """For the forecast. A run measures all of these."""

    noise_temperature_k: Temperature = Field(default=10.0, ge=0.01, le=1e9)
    qi: float = Field(default=4e5, ge=100, le=1e11)
    qc: float = Field(default=4e5, ge=100, le=1e11)


class AdaptiveConfig(Section):
    qi_error: Annotated[float, BeforeValidator(_fraction)] | None = None
    time_limit_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    budget_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    assumed: AssumedConfig = AssumedConfig()

    @property
    def longest_s(self) -> float:
        """For one power of one resonator. A weak signal is never averaged without end."""
        return self.time_limit_s or self.budget_s or 3600.0


class FitConfig(Section):
    sloping_background: bool = False
    varying_phi: bool = False
    lossy_coupler: bool = False


class ResonatorExperiment(ExperimentSettings):
    kind: Literal["resonator"]
    calibration: Literal["trl", "eight-term"] = "trl"
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    chips: list[ChipConfig] = Field(min_length=1)
    sweep: SweepConfig
    search: SearchConfig = SearchConfig()
    power_sweep: PowerSweepConfig
    adaptive: AdaptiveConfig | None = None
    fit: FitConfig = FitConfig()

    def simulated_devices(self) -> dict[str, str]:
        return {chip.device: "chip" for chip in self.chips}

    def default_simulated_device(self) -> str:
        return "chip"


EXPERIMENTS: dict[str, type[ExperimentSettings]] = {"cavity": CavityExperiment, "resonator": ResonatorExperiment}
