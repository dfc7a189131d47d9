"""Definitions as users type them, such as `open:delay=29.2ps,c0=49.4`."""

import re
from typing import Any

from cryocal import units
from cryocal.calibration.standard_definitions import IDEAL_KINDS, ModelDefinition
from cryocal.errors import InputError

_OTHER_NAMES = {"match": "load", "through": "thru"}
# Bare numbers are in the units of a kit's data sheet.
_CAPACITANCE = {"c0": 1e-15, "c1": 1e-27, "c2": 1e-36, "c3": 1e-45}
_INDUCTANCE = {"l0": 1e-12, "l1": 1e-24, "l2": 1e-33, "l3": 1e-42}
_OTHERS = {
    "loss": ("loss_ohm_per_s", 1e9),
    "z0": ("offset_ohm", 1.0),
    "r": ("load_ohm", 1.0),
    "uncertainty": ("uncertainty", 1.0),
}
_KEYS = ("delay", *_OTHERS, *_CAPACITANCE, *_INDUCTANCE)


def parse_definition(text: str, uncertainty: float = 0.0) -> ModelDefinition | None:
    """Return the model that the text describes, or None if it does not begin with a kind of standard."""
    name, _, settings = text.strip().lower().partition(":")
    if (kind := _OTHER_NAMES.get(name.strip(), name.strip())) not in IDEAL_KINDS:
        return None
    given: dict[str, str] = {}
    for setting in filter(str.strip, re.split("[,;]", settings)):
        key, _, value = map(str.strip, setting.partition("="))
        if key not in _KEYS or key in given:
            raise InputError(f"{text}: cannot use {setting.strip()!r}. Give each of {', '.join(_KEYS)} at most once.")
        given[key] = value

    def number(key: str, scale: float) -> float:
        try:
            value = float(given.get(key, "0").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise InputError(f"{text}: {key} must be a plain number, not {given[key]!r}.") from None
        if scale != 1 and 0 < abs(value) < 1e-9:
            raise InputError(f"{text}: {key} is in units of {scale:g}, as on a data sheet. Leave out the power of ten.")
        return value * scale

    fields: dict[str, Any] = {field: number(key, scale) for key, (field, scale) in _OTHERS.items() if key in given}
    if fields.get("loss_ohm_per_s", 0) > 1e15:
        raise InputError(f"{text}: loss is in GΩ/s, as on a data sheet. Leave out the power of ten.")
    if "delay" in given:
        fields["delay_s"] = parse_delay(given["delay"], f"{text}: delay")
    return ModelDefinition(
        kind,
        capacitance=tuple(number(*each) for each in _CAPACITANCE.items()),
        inductance=tuple(number(*each) for each in _INDUCTANCE.items()),
        **{"uncertainty": uncertainty} | fields,
    )


def parse_delay(text: str, name: str) -> float:
    try:
        return units.parse(text, units.Kind("30 ps", units.TIME.scales))
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None
