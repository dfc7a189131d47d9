"""`[experiment]`: what to measure."""

from typing import Literal

from pydantic import Field

from cryocal.config.bench import Name
from cryocal.config.section import Angle, Frequency, Power, Section


class SweepConfig(Section):
    start_hz: Frequency = Field(ge=1e5, le=1e12)
    stop_hz: Frequency = Field(ge=1e5, le=1e12)
    points: int = Field(ge=2, le=2_000_001)
    power_dbm: Power = Field(ge=-150)
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    averages: int = Field(default=1, ge=1, le=65536)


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
