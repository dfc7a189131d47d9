"""`[experiment]`: what to measure."""

import math
from typing import Annotated, Literal

from pydantic import Field

from cryocal.config.instrument import Name
from cryocal.config.section import Angle, Attenuation, Frequency, Power, Section, Temperature


class SweepConfig(Section):
    start_hz: Frequency = Field(ge=1e5, le=1e12)
    stop_hz: Frequency = Field(ge=1e5, le=1e12)
    points: int = Field(ge=2, le=2_000_001)
    power_dbm: Power = Field(ge=-150)
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    averages: int = Field(default=1, ge=1, le=65536)
    source_attenuation_db: Attenuation | None = Field(default=None, ge=0, le=150)


class RealizationsConfig(Section):
    count: int = Field(ge=1, le=10_000)
    first_angle_deg: Angle = 0.0
    step_deg: Angle

    @property
    def angles_deg(self) -> list[float]:
        return [self.first_angle_deg + index * self.step_deg for index in range(self.count)]


class CavityExperiment(Section):
    kind: Literal["cavity"]
    device: Name
    sweep: SweepConfig
    realizations: RealizationsConfig | None = None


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


class FitConfig(Section):
    sloping_background: bool = False
    varying_phi: bool = False
    lossy_coupler: bool = False


class ResonatorExperiment(Section):
    kind: Literal["resonator"]
    calibration: Literal["trl", "eight-term"] = "trl"
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    chips: list[ChipConfig] = Field(min_length=1)
    sweep: SweepConfig
    search: SearchConfig = SearchConfig()
    power_sweep: PowerSweepConfig
    fit: FitConfig = FitConfig()


EXPERIMENTS: dict[str, type[Section]] = {"cavity": CavityExperiment, "resonator": ResonatorExperiment}
