"""Split a table that holds sweeps at several powers, or at several values of another setting."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from cryocal.arrays import Reals
from cryocal.files.cells import Block
from cryocal.files.headers import read_heading

_FEWEST_POINTS = 8
_POWER = re.compile(r"(?<![a-z])(?:power|powers|pwr|pow)(?![a-z])|^\W*(?:p|pin|p_in)\W*dbm\W*$", re.IGNORECASE)
_NOT_DBM = re.compile(r"(?<![a-z])[munp]?w(?:atts?)?(?![a-z])", re.IGNORECASE)
_POWER_IN_NAME = re.compile(r"([-+]?\d+(?:\.\d+)?)[\s_]*dBm", re.IGNORECASE)


class Setting(NamedTuple):
    label: str
    power_dbm: float | None


def setting_of(name: str, value: float) -> Setting:
    """Describe one value of the column or array with this name."""
    if _POWER.search(name) and not _NOT_DBM.search(name) and -200 <= value <= 40:
        return Setting(f"{value:g} dBm", value)
    return Setting(f"{name.strip()[:40] or 'setting'} = {value:g}", None)


def split_by_setting(block: Block) -> list[Block]:
    """Return one table for each sweep. A setting may have a column of its own, or stand in the columns' names."""
    names = dict(enumerate(block.names or [""] * block.width))
    real = {index: values.real for index, values in block.columns.items() if not np.iscomplexobj(values)}
    if len(wide := _by_power_in_names(block, names)) > 1:
        return wide
    candidates = [index for index, values in real.items() if _is_setting(values, names[index], block)]
    candidates.sort(key=lambda index: (not _POWER.search(names[index]), len(np.unique(real[index]))))
    for index in candidates:
        values = real[index]
        groups = [np.flatnonzero(values == value) for value in dict.fromkeys(values.tolist())]
        others = (column for other, column in real.items() if other != index)
        if any(all(_is_monotonic(each[rows]) for rows in groups) and not _is_monotonic(each) for each in others):
            return [_part(block, rows, index, setting_of(names[index], values[rows[0]])) for rows in groups]
    for index, values in real.items():
        if len(values) > 1 and not np.ptp(values) and (power_dbm := setting_of(names[index], values[0]).power_dbm):
            return [dataclasses.replace(block, power_dbm=power_dbm)]
    return [block]


def _is_setting(values: Reals, name: str, block: Block) -> bool:
    if (
        len(block.columns) < 3
        or np.count_nonzero(values == values[0]) < _FEWEST_POINTS
        or not np.isfinite(values).all()
    ):
        return False
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) > 1 and counts.min() >= _FEWEST_POINTS and read_heading(name).role != "frequency"


def _is_monotonic(values: Reals) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _part(block: Block, rows: np.ndarray, without: int, setting: Setting) -> Block:
    return dataclasses.replace(
        block,
        columns={index: values[rows] for index, values in block.columns.items() if index != without},
        line_numbers=[block.line_numbers[row] for row in rows],
        label=", ".join(filter(None, [block.label, setting.label])),
        power_dbm=setting.power_dbm,
    )


def _by_power_in_names(block: Block, names: dict[int, str]) -> list[Block]:
    powers_dbm = {index: float(found[1]) for index in block.columns if (found := _POWER_IN_NAME.search(names[index]))}
    return [
        dataclasses.replace(
            block,
            columns={i: values for i, values in block.columns.items() if powers_dbm.get(i, power_dbm) == power_dbm},
            label=f"{power_dbm:g} dBm",
            power_dbm=power_dbm,
        )
        for power_dbm in dict.fromkeys(powers_dbm.values())
    ]
