"""`[bench.pump]` and `[bench.attenuator]`: what else decides the power that goes into the fridge."""

from typing import Annotated

from pydantic import Field

from cryocal.config.instrument import InstrumentConfig
from cryocal.config.section import Attenuation, Frequency, Power, Time

AttenuatorSetting = Annotated[Attenuation, Field(ge=0, le=200)]


class PumpConfig(InstrumentConfig):
    frequency_hz: Frequency = Field(ge=1e3, le=1e12)
    """The frequency of the pump."""
    power_dbm: Power = Field(ge=-150)
    """The power at the generator's connector."""
    max_power_dbm: Power = Field(le=30)
    """The most that may be set there."""
    settle_s: Time = Field(default=0.0, ge=0, le=86400)
    """A wait after it is switched on."""


class InputAttenuatorConfig(InstrumentConfig):
    attenuation_db: AttenuatorSetting
    """Its setting, unless a series gives others."""
    channels: list[Annotated[int, Field(ge=1, le=8)]] = Field(default=[1], min_length=1, max_length=2)
    """Its channel in the input of port 1, and then of port 2. A photon number needs one for each port that is driven.
    """
