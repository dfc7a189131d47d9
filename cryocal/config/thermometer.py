"""`[bench.thermometer]`: where the temperature comes from, and the heater that may set it."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints, WithJsonSchema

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


_NUMBER_OR_NAME = WithJsonSchema({"type": ["integer", "string"]})
Channel = Annotated[int | str, BeforeValidator(_channel), _NUMBER_OR_NAME]
Text = Annotated[str, StringConstraints(min_length=1, max_length=1000)]


class LogConfig(Section):
    file: Text
    """A full path, in which `*` stands for any part of a name."""
    column: Annotated[int | str, BeforeValidator(_column), _NUMBER_OR_NAME] | None = None
    """Which value after the time, from 1; in a `.vcl` file, also its name. It may be left out if there is only one."""
    unit: Literal["K", "mK"] = "K"
    """The unit of values that carry none."""
    max_age_s: Time = Field(default=300.0, ge=1, le=86400)
    """An older line gives no temperature."""
    utc: bool = False
    """Whether its times are UTC."""


class HeaterConfig(Section):
    output: int = Field(ge=0, le=4)
    """0 on a 370 or 372; 1 or 2 on a 336 or a Triton; 1 to 4 on a Bluefors controller."""
    range: int = Field(ge=1, le=8)
    """1 (31.6 µA) to 8 (100 mA), or on a 336, 1 (low) to 3 (high). It bounds the heat, so take the lowest that will do.
    """
    max_setpoint_k: Temperature = Field(gt=0, le=400)
    """A higher setpoint is refused."""


class ThermometerConfig(InstrumentConfig):
    channel: Channel | None = None
    """The sensor: 1 to 16 or `"A"` on a 372; `"A"` to `"D"` on a 336; a name such as `"tmixing"` for `"bluefors"`;
    otherwise a number. It is required unless a log or a Python object is read.
    """
    log: LogConfig | None = None
    """The file that a `"logfile"` reads."""
    heater: HeaterConfig | None = None
    """The heater that sets the temperature. Without this table, nothing is ever set in the controller."""
    max_age_s: Time | None = Field(default=None, ge=1, le=86400)
    """For a Bluefors: an older reading gives no temperature. The default is 5 min."""
    key_variable: Text | None = None
    """For `"bluefors"`: the environment variable that holds its key. The key itself has no place in a configuration."""
    key_file: Text | None = None
    """For `"bluefors"`: the file that holds its key."""
    certificate: Text | None = None
    """For `"bluefors"`: a PEM file with the server's own certificate. By default the system's certificates are used."""
    python: PythonName | None = None
    """For `"python"`: `module:object` or `/full/path.py:object`."""
    unit: Literal["K", "mK"] | None = None
    """For `"python"`: the unit of its values. The default is the object's own, or else `"K"`."""
