"""Arrange the arrays of a container as tables, which are then read like those of a text file."""

import dataclasses
import re

import numpy as np

from cryocal.files.cells import Block
from cryocal.files.containers import NamedArray
from cryocal.files.contents import Contents, UnreadableFile, parameter_name
from cryocal.files.headers import read_heading
from cryocal.files.options import ReadOptions
from cryocal.files.settings import setting_of
from cryocal.files.tables import read_block, unevenness

_FEWEST_POINTS = 8
_MOST_COLUMNS = 32
_MOST_LISTED = 12
_LOWEST_PEAK = 0.1  # of a frequency with no name, which may be in GHz


def parse_arrays(arrays: list[NamedArray], options: ReadOptions) -> list[Contents]:
    if not any(array.values.size >= _FEWEST_POINTS for array in arrays):
        return []
    try:
        groups = [_chosen(arrays, options.datasets)] if options.datasets else _groups(arrays)
        return [
            contents
            for group in groups
            for block in _blocks(group, named=len(groups) > 1)
            for contents in read_block(block, options)
        ]
    except UnreadableFile as error:
        reason = re.sub(r"^(, line \d+)?: ", "", str(error))
        shapes = [f"{each.path} ({' x '.join(map(str, each.values.shape))})" for each in arrays if each.values.ndim]
        listed = ", ".join(shapes[:_MOST_LISTED]) + (", ..." if len(shapes) > _MOST_LISTED else "")
        raise UnreadableFile(
            f"{reason} The file holds {listed}. Pick arrays with --datasets, the frequency first, as in "
            "--datasets freq,s21 or --datasets f,I,Q."
        ) from None


def _leaf(array: NamedArray) -> str:
    return array.path.rpartition("/")[2]


def _parent(array: NamedArray) -> str:
    return array.path.rpartition("/")[0]


def _name(array: NamedArray) -> str:
    leaf = "magnitude" if _leaf(array).lower() in ("signal", "msr") else _leaf(array)  # as qibocal calls it
    return f"{leaf} {array.description}".strip()


def _chosen(arrays: list[NamedArray], names: tuple[str, ...]) -> list[NamedArray]:
    chosen = []
    for name in names:
        exact = [each for each in arrays if each.path == name.strip("/")]
        if len(found := exact or [each for each in arrays if _leaf(each) == name]) != 1:
            raise UnreadableFile(f"it has {len(found) or 'no'} arrays called {name!r}.")
        chosen += found
    if len(chosen) == 1:
        return _columns_of(chosen[0])
    frequency = dataclasses.replace(chosen[0], description=f"frequency {chosen[0].description}")
    return [frequency, *chosen[1:]]


def _groups(arrays: list[NamedArray]) -> list[list[NamedArray]]:
    """Return each frequency array, followed by the arrays that go with it."""
    if not (frequencies := _frequencies(arrays)):
        tables = [columns for each in arrays if len(columns := _columns_of(each)) > 1]
        if not (groups := [table for table in tables if _frequencies(table, stacked=True)]):
            raise UnreadableFile("no array looks like a list of frequencies.")
        return groups
    others = [each for each in arrays if not any(each is one for one in frequencies)]
    if all(np.array_equal(each.values, frequencies[0].values) for each in frequencies):
        if len({_parent(each) for each in frequencies}) == 1:
            near = [each for each in others if _parent(each) == _parent(frequencies[0])]
            has_data = any(each.values.size >= frequencies[0].values.size for each in near)
            return [[frequencies[0], *(near if has_data else others)]]
    elif len({_parent(each) for each in frequencies}) < len(frequencies):
        raise UnreadableFile(f"both {frequencies[0].path} and {frequencies[1].path} look like frequencies.")
    by_parent = {_parent(each): each for each in frequencies}
    return [[one, *(each for each in others if _parent(each) == parent)] for parent, one in by_parent.items()]


def _frequencies(arrays: list[NamedArray], *, stacked: bool = False) -> list[NamedArray]:
    """Return the arrays that are named as frequencies, or else those that look like it."""
    real = [each for each in arrays if each.values.dtype.kind == "f" and 0 < each.values.ndim < 3]
    real = [each for each in real if max(each.values.shape) >= _FEWEST_POINTS and np.ptp(each.values) != 0]
    if named := [each for each in real if read_heading(_name(each)).role == "frequency"]:
        return named
    even = [
        each
        for each in real
        if each.values.ndim == 1 and read_heading(_name(each)).role is None and each.values.max() > _LOWEST_PEAK
        if unevenness(each.values) < (np.inf if stacked else 1e-3)
    ]
    return [each for each in even if each.values.max() > 1e6] or even


def _columns_of(array: NamedArray) -> list[NamedArray]:
    """Split a two-dimensional array along its short axis."""
    values = array.values
    if values.ndim != 2 or min(values.shape) > _MOST_COLUMNS or max(values.shape) < _FEWEST_POINTS:
        return [array]
    columns = values.T if values.shape[0] > values.shape[1] else values
    names = array.column_names if len(array.column_names) == len(columns) else [""] * len(columns)
    return [
        NamedArray(f"{array.path}/{number}", column if column.imag.any() else column.real, name)
        for number, (column, name) in enumerate(zip(columns, names, strict=True), 1)
    ]


def _blocks(group: list[NamedArray], *, named: bool) -> list[Block]:
    """Return one table, or one for each row if the data have a second axis."""
    frequency, *others = group
    points, label = max(frequency.values.shape, default=0), _parent(frequency) if named else ""
    small = [each for each in others if each.values.ndim == 1 and len(each.values) != points]
    data = [part for each in others if points in each.values.shape for part in _unpacked(each, points, small)]
    if not data:
        raise UnreadableFile(f"no array has a value for each of the {points} frequencies in {frequency.path}.")
    if not (maps := [each for each in data if each.values.ndim == 2]):
        fixed = [setting_of(_name(each), float(each.values.real)) for each in others if each.values.ndim == 0]
        powers_dbm = [each.power_dbm for each in fixed if each.power_dbm is not None]
        block = _block([frequency, *data], 0, points)
        return [dataclasses.replace(block, label=label, power_dbm=powers_dbm[0] if len(powers_dbm) == 1 else None)]
    if len(counts := {each.values.size // points for each in (*maps, frequency) if each.values.ndim == 2}) > 1:
        raise UnreadableFile("its arrays hold different numbers of sweeps.")
    count, blocks = counts.pop(), []
    axes = [each for each in others if each.values.shape == (count,) and each.values.dtype.kind == "f"]
    for row in range(count):
        settings = [setting_of(_name(each), float(each.values[row])) for each in axes]
        setting = next((each for each in settings if each.power_dbm is not None), settings[0] if settings else None)
        text = ", ".join(filter(None, [label, setting.label if setting else f"row {row + 1}"]))
        block = _block([frequency, *maps], row, points)
        blocks.append(dataclasses.replace(block, label=text, power_dbm=setting.power_dbm if setting else None))
    return blocks


def _unpacked(array: NamedArray, points: int, axes: list[NamedArray]) -> list[NamedArray]:
    """Split an S-matrix into its elements, and a real array of pairs into two columns."""
    values = array.values
    if values.ndim == 3 and values.dtype.kind == "c":
        if values.shape[0] == values.shape[1] != points:  # MATLAB puts the frequency last
            values = np.moveaxis(values, -1, 0)
        if values.shape[1] == values.shape[2] and len(values) == points:
            ports = range(values.shape[1])
            return [NamedArray(parameter_name(i + 1, j + 1), values[:, i, j]) for i in ports for j in ports]
    is_pairs = values.size == 2 * points and values.dtype.kind == "f" and read_heading(_name(array)).role is None
    if is_pairs and not any(len(each.values) == 2 for each in axes):
        return [dataclasses.replace(each, description=_name(array)) for each in _columns_of(array)]
    return [array] if values.ndim < 3 else []


def _block(arrays: list[NamedArray], row: int, points: int) -> Block:
    def column(array: NamedArray) -> np.ndarray:
        values = array.values
        return np.array(values if values.ndim == 1 else values[row] if values.shape[1] == points else values[:, row])

    names = [_name(each) for each in arrays]
    for stem in {name[:-1] for name in names if name[-1:] in "Ii"}:  # as in dataI and dataQ
        pair = [[index for index, name in enumerate(names) if name.upper() == stem.upper() + end] for end in "IQ"]
        if all(len(indices) == 1 for indices in pair):
            names[pair[0][0]], names[pair[1][0]] = f"{stem} re", f"{stem} im"
    notes = [f"Took the arrays {', '.join(each.path for each in arrays[:_MOST_LISTED])} (--datasets overrides this)."]
    columns = dict(enumerate(map(column, arrays)))
    return Block(columns, names, None, len(arrays), [0] * points, None, notes)
