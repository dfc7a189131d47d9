"""`[bench.thermometer]`: where the temperature comes from, and the heater that may set it."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from cryocal.config.instrument import InstrumentConfig
from cryocal.config.section import Section, Temperature, Time

Channel = Literal[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, "A", "B", "C", "D"]


class LogConfig(Section):
    file: Annotated[str, StringConstraints(min_length=1, max_length=1000)]
    column: int | None = Field(default=None, ge=1)
    unit: Literal["K", "mK"] = "K"
    max_age_s: Time = Field(default=300.0, ge=1, le=86400)
    utc: bool = False


class HeaterConfig(Section):
    output: int = Field(ge=0, le=2)
    range: int = Field(ge=1, le=8)
    max_setpoint_k: Temperature = Field(gt=0, le=400)


class ThermometerConfig(InstrumentConfig):
    channel: Channel | None = None
    log: LogConfig | None = None
    heater: HeaterConfig | None = None
