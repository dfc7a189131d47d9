"""`[bench.thermometer]`: where the temperature comes from, and the heater that may set it."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints

from cryocal.config.instrument import InstrumentConfig
from cryocal.config.section import PythonName, Section, Temperature, Time


def _channel(given: object) -> int | str:
    if (type(given) is int and 1 <= given <= 16) or (isinstance(given, str) and re.fullmatch(r"[A-D]|t\w+", given)):
        return given
    raise ValueError(f'must be 1 to 16, "A" to "D", or a name such as "tmixing", not {repr(given)[:40]}')


def _column(given: object) -> int | str:
    if (type(given) is int and given >= 1) or (isinstance(given, str) and given.strip()):
        return given
    raise ValueError(f"must be a number from 1, or the name of a column, not {repr(given)[:40]}")


Channel = Annotated[int | str, BeforeValidator(_channel)]
Text = Annotated[str, StringConstraints(min_length=1, max_length=1000)]


class LogConfig(Section):
    file: Text
    column: Annotated[int | str, BeforeValidator(_column)] | None = None
    unit: Literal["K", "mK"] = "K"
    max_age_s: Time = Field(default=300.0, ge=1, le=86400)
    utc: bool = False


class HeaterConfig(Section):
    output: int = Field(ge=0, le=4)
    range: int = Field(ge=1, le=8)
    max_setpoint_k: Temperature = Field(gt=0, le=400)


class ThermometerConfig(InstrumentConfig):
    channel: Channel | None = None
    log: LogConfig | None = None
    heater: HeaterConfig | None = None
    max_age_s: Time | None = Field(default=None, ge=1, le=86400)
    key_variable: Text | None = None
    """The environment variable that holds the key. The key itself has no place in a configuration."""
    key_file: Text | None = None
    certificate: Text | None = None
    python: PythonName | None = None
    unit: Literal["K", "mK"] | None = None
