"""`[bench.pump]` and `[bench.attenuator]`: what else decides the power that goes into the fridge."""

from typing import Annotated

from pydantic import Field

from cryocal.config.instrument import InstrumentConfig
from cryocal.config.section import Attenuation, Frequency, Power, Time

AttenuatorSetting = Annotated[Attenuation, Field(ge=0, le=200)]


class PumpConfig(InstrumentConfig):
    frequency_hz: Frequency = Field(ge=1e3, le=1e12)
    power_dbm: Power = Field(ge=-150)
    max_power_dbm: Power = Field(le=30)
    settle_s: Time = Field(default=0.0, ge=0, le=86400)


class InputAttenuatorConfig(InstrumentConfig):
    attenuation_db: AttenuatorSetting
    channels: list[Annotated[int, Field(ge=1, le=8)]] = Field(default=[1], min_length=1, max_length=2)
    """Its channel in the input line of port 1, and then any in that of port 2."""
