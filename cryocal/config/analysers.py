"""Change an example configuration to suit another model of analyser."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import tomlkit

from cryocal.config.simulator import is_built_in
from cryocal.errors import InputError

_POWER_STEP_DB = 10
"""A power that is too high is lowered by a multiple of this, so that the other powers of a sweep stay as they were."""


@dataclass(frozen=True)
class _Model:
    driver: str
    lowest_level_dbm: float
    highest_level_dbm: float
    attenuator_db: float = 0
    has_loops: bool = False


MODELS = {
    "E8364C": _Model("pna", -27, 0, attenuator_db=60, has_loops=True),
    "N5245B": _Model("pna", -27, 0, attenuator_db=60, has_loops=True),
    "E5080B": _Model("pna", -100, 10),
    "P9374A": _Model("pna", -43, 10),
    "P5004B": _Model("pna", -100, 10),
    "ZNB20": _Model("znb", -60, 10),
    "ZNA26": _Model("znb", -60, 10),
    "ZVA24": _Model("znb", -40, 10),
    "E5071C": _Model("ena", -25, 10, attenuator_db=60),
    "M5180": _Model("cmt", -55, 5),
}


def with_analyser(text: str, model_name: str) -> tuple[str, list[str]]:
    """Return an example with the driver, limits and simulated model of an analyser, and notes on what else changed."""
    name = model_name.upper()
    if name not in MODELS:
        raise InputError(f"--analyser: there is no model {model_name[:60]!r}. Choose from {', '.join(MODELS)}.")
    model, document, notes = MODELS[name], tomlkit.parse(text), []
    vna: Any = document.setdefault("bench", {})["vna"]
    vna["driver"] = model.driver
    if "test_set" in vna and not model.has_loops:
        vna["test_set"].pop("reference_path", None)
        vna["test_set"].comment("a circulator at each port joins its input and output line")
        notes.append(f"The {name} has no front-panel loops, so each port needs a circulator to join its two lines.")
    if is_built_in(vna["address"]):  # in a template for a real bench, every limit is for the user to enter
        _set_limits(vna, model)
        notes += _fit_powers(document, name, model)
        simulator = document.setdefault("simulator", tomlkit.table())
        simulator["analyser"] = name
        simulator.item("analyser").comment("the simulated model")
    return "".join(f"# {note}\n" for note in notes) + tomlkit.dumps(document), notes


def _set_limits(vna: Any, model: _Model) -> None:
    limits = {
        "step": "10 dB",
        "max": f"{model.attenuator_db:g} dB",
        "lowest_level": f"{model.lowest_level_dbm:g} dBm",
        "highest_level": f"{model.highest_level_dbm:g} dBm",
    }
    if "attenuator" not in vna:
        vna["attenuator"] = tomlkit.inline_table()
    vna["attenuator"].update(limits)


def _fit_powers(document: Any, name: str, model: _Model) -> list[str]:
    """Where the source does not go low enough, add attenuation to the input line and raise every power by as much."""
    places = [place for table in ("experiment", "series") for place in _powers(document.get(table, {}))]
    lowest_dbm, inputs = model.lowest_level_dbm - model.attenuator_db, document["bench"].get("inputs")
    added_db = lowest_dbm - min((_number(table[key]) for table, key in places), default=lowest_dbm)
    if added_db <= 0 or inputs is None:
        return []
    notes = [
        f"The {name} goes no lower than {lowest_dbm:g} dBm, so this bench has {added_db:g} dB more on its input.",
        f"Every power, and max_power, is {added_db:g} dB higher. On a real bench, fit that attenuator first.",
    ]
    inputs["attenuation"] = f"{_number(inputs['attenuation']) + added_db:g} dB"
    vna = document["bench"]["vna"]
    vna["max_power"] = f"{min(_number(vna['max_power']) + added_db, model.highest_level_dbm):g} dBm"
    for table, key in places:
        power_dbm = _number(table[key]) + added_db
        if (excess_db := power_dbm - model.highest_level_dbm) > 0:
            lost_db = _POWER_STEP_DB * math.ceil(excess_db / _POWER_STEP_DB)
            power_dbm -= lost_db
            notes.append(f"It goes no higher than {model.highest_level_dbm:g} dBm, so `{key}` gives up {lost_db} dB.")
        table[key] = f"{power_dbm:g} dBm"
    return notes


def _powers(table: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each table or list that holds a power, with its key or index."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict | list):
            yield from _powers(value)
        elif isinstance(value, str) and re.fullmatch(r"-?[\d.]+ dBm", value):
            yield table, key


def _number(quantity: str) -> float:
    return float(quantity.split()[0])
