"""The base of every table in a configuration, and the quantities that go in one."""

import re
from functools import partial
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from cryocal import units

Frequency = Annotated[float, BeforeValidator(partial(units.parse, kind=units.FREQUENCY))]
Power = Annotated[float, BeforeValidator(partial(units.parse, kind=units.POWER))]
Attenuation = Annotated[float, BeforeValidator(partial(units.parse, kind=units.ATTENUATION))]
Temperature = Annotated[float, BeforeValidator(partial(units.parse, kind=units.TEMPERATURE))]
Resistance = Annotated[float, BeforeValidator(partial(units.parse, kind=units.RESISTANCE))]
Energy = Annotated[float, BeforeValidator(partial(units.parse, kind=units.ENERGY))]
Length = Annotated[float, BeforeValidator(partial(units.parse, kind=units.LENGTH))]
Time = Annotated[float, BeforeValidator(partial(units.parse, kind=units.TIME))]
Voltage = Annotated[float, BeforeValidator(partial(units.parse, kind=units.VOLTAGE))]
Current = Annotated[float, BeforeValidator(partial(units.parse, kind=units.CURRENT))]
Angle = Annotated[float, BeforeValidator(partial(units.parse, kind=units.ANGLE))]
RampRate = Annotated[float, BeforeValidator(partial(units.parse, kind=units.RAMP_RATE))]
TurnRate = Annotated[float, BeforeValidator(partial(units.parse, kind=units.TURN_RATE))]


def _python_name(text: str) -> str:
    if not re.fullmatch(r"(([~/\\]|[A-Za-z]:[/\\])[^\0]*\.py|(?!.*\.py:)\w+(\.\w+)*):\w+(\.\w+)*", text):
        raise ValueError('must be like "package.module:object.attribute" or "/full/path/file.py:object.attribute"')
    return text


PythonName = Annotated[str, AfterValidator(_python_name)]

_UNIT_OF_SUFFIX = {
    "v_per_s": "V/s",
    "deg_per_s": "deg/s",
    "hz": "Hz",
    "dbm": "dBm",
    "db": "dB",
    "k": "K",
    "ohm": "ohm",
    "j": "J",
    "m": "m",
    "s": "s",
    "v": "V",
    "a": "A",
    "deg": "deg",
}
_SUFFIX = re.compile(f"_({'|'.join(_UNIT_OF_SUFFIX)})$")


def key_of(field_name: str) -> str:
    """Return a field's key in the file, which says `power = "-20 dBm"` where the code says `power_dbm`."""
    return _SUFFIX.sub("", field_name)


def unit_of(field_name: str) -> str:
    match = _SUFFIX.search(field_name)
    return _UNIT_OF_SUFFIX[match[1]] if match else ""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, alias_generator=key_of)

    sometimes_filled_in: ClassVar[tuple[str, ...]] = ()
    """Required keys that a validator may supply, so that the JSON Schema cannot demand them."""
