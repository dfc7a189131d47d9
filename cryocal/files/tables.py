"""Read tables: find the frequency column, and the pair of columns for each parameter."""

import dataclasses

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.cells import Block, read_blocks
from cryocal.files.contents import MOST_GAPS, UNNAMED, Contents, UnreadableFile
from cryocal.files.headers import Heading, read_headings
from cryocal.files.magnitudes import magnitudes_alone, with_losses
from cryocal.files.options import ReadOptions
from cryocal.files.pairs import better_units, candidate_formats, choose_format
from cryocal.files.settings import split_by_setting

_COLUMNS_ADVICE = "Name each column with --columns, as in --columns freq,db,deg or --columns skip,GHz,re,im."
_DETUNING_ADVICE = "If these are detunings, give the frequency that they are counted from, as in --center 6GHz."
_TOUCHSTONE_ORDER = ("S11", "S21", "S12", "S22")
_Pairs = dict[str, tuple[int, int]]


def parse_table(text: str, options: ReadOptions) -> list[Contents]:
    blocks = read_blocks(text)
    if not any(len(block.columns) > 2 or len(block.line_numbers) > 9 for block in blocks):
        return []
    if len(blocks) == 1:
        return read_block(blocks[0], options)
    parts = [_read_sweep(dataclasses.replace(block, names=_names(block, options)), options) for block in blocks]
    wanted = (options.parameter or "").upper()
    if len(holders := [part for part in parts if wanted in part.parameters]) == 1:
        return holders
    first = parts[0]
    for block, part in zip(blocks[1:], parts[1:], strict=True):
        is_same_sweep = np.array_equal(part.frequency, first.frequency) and part.magnitude_only == first.magnitude_only
        if not is_same_sweep or part.parameters.keys() & first.parameters.keys():
            reason = "another sweep begins here. Save each on its own, or choose by --parameter if they differ in that."
            raise UnreadableFile(reason, block.line_numbers[0])
        first.parameters.update(part.parameters)
        first.notes.extend(note for note in part.notes if note not in first.notes)
    return [first]


def read_block(block: Block, options: ReadOptions) -> list[Contents]:
    """Return the sweeps of one table. `--repeats` says that it holds only one."""
    block = dataclasses.replace(block, names=_names(block, options))
    return [_read_sweep(part, options) for part in ([block] if options.repeats else split_by_setting(block))]


def _read_sweep(block: Block, options: ReadOptions) -> Contents:
    notes, names = list(block.notes), dict(enumerate(block.names or ()))
    headings = read_headings({index: names[index] for index in block.columns})
    columns: dict[int, Reals] = {}
    for index, values in block.columns.items():
        if headings[index].role != "skip":
            columns[index] = values.real
            if np.iscomplexobj(values):  # its imaginary part becomes a further column
                headings[block.width + index] = Heading("im", None, headings[index].parameter)
                headings[index] = Heading("re", None, headings[index].parameter)
                columns[block.width + index] = values.imag
    if len(columns) < 3 and block.first_word:
        raise UnreadableFile(f"{block.first_word[:30]!r} is not a number.", block.line_numbers[0])
    if len(columns) < 2:
        raise UnreadableFile(f"it has {len(columns)} columns of data, and needs a frequency and a trace.")
    with_losses(columns, headings, names, notes)
    counters = [index for index, values in columns.items() if headings[index] == Heading() and _is_row_index(values)]
    if counters and len(columns) % 2 == 0 and len(columns) > 2:
        del columns[min(counters, key=lambda index: columns[index].min())]
    at = _frequency_column(columns, headings, notes, signed=options.center_hz is not None)
    frequency = columns.pop(at)
    blank = np.isnan(frequency)
    if (bad := np.isinf(frequency) | (blank if blank.mean() > MOST_GAPS else False)).any():
        raise UnreadableFile(f"{frequency[bad][0]:g} is not a frequency.", block.line_numbers[bad.argmax()])
    if options.center_hz is None and (bad := frequency < 0).any():
        reason = f"{frequency[bad][0]:g} is not a frequency. {_DETUNING_ADVICE}"
        raise UnreadableFile(reason, block.line_numbers[bad.argmax()])
    if blank.any():
        notes.append(f"Left out {np.count_nonzero(blank)} of {len(blank)} rows, which have no frequency.")
        frequency, columns = frequency[~blank], {index: values[~blank] for index, values in columns.items()}
    if (different := len(np.unique(frequency))) ** 2 < len(frequency) - 10 and not options.repeats:
        reason = f"its {len(frequency)} rows have only {different} different frequencies."
        raise UnreadableFile(f"{reason} Were they saved with too few digits? If not, give --repeats.")

    contents = Contents(frequency, headings[at].unit or block.frequency_unit, {}, notes, block.label, block.power_dbm)
    contents = dataclasses.replace(contents, stated_parameter=block.stated_parameter)
    if magnitudes := magnitudes_alone(columns, headings, options, notes):
        return dataclasses.replace(contents, parameters=magnitudes, magnitude_only=True)
    pairs = _named_pairs(columns, headings) or _unnamed_pairs(columns, headings, notes)
    if all(name[0] in "YZ" for name in pairs):
        raise UnreadableFile(f"it holds {', '.join(pairs)}. Save S-parameters instead.")
    pairs = {name: pair for name, pair in pairs.items() if name[0] not in "YZ"}
    used = {at, *(index for pair in pairs.values() for index in pair)}
    if not options.columns and (unused := [str(index + 1) for index in block.columns if index not in used]):
        notes.append(f"Ignored column {', '.join(unused)}.")
    return dataclasses.replace(contents, parameters=_parameters(frequency, columns, headings, pairs, options, notes))


def _names(block: Block, options: ReadOptions) -> list[str]:
    """Return the name of each column, from --columns or else from the header."""
    if not (given := options.columns):
        return block.names or [""] * block.width
    if len(given) not in (block.width, len(block.columns)):
        raise UnreadableFile(f"it has {block.width} columns, and --columns names {len(given)}.")
    names = dict(zip(range(block.width) if len(given) == block.width else block.columns, given, strict=True))
    return [names.get(index, "") for index in range(block.width)]


def _is_row_index(values: Reals) -> bool:
    """Return whether a column is a row index: whole numbers in steps of 1, but not frequencies 1 Hz apart."""
    return bool(
        values[0] % 1 == 0
        and values.min() < min(1e6, values.max())
        and (values % 1 == 0).all()
        and (np.diff(np.unique(values)) == 1).all()
    )


def _frequency_column(
    columns: dict[int, Reals], headings: dict[int, Heading], notes: list[str], *, signed: bool
) -> int:
    named = [index for index in columns if headings[index].role == "frequency"]
    if named:
        swept = [index for index in named if np.ptp(columns[index]) != 0] or named
        for other in swept[1:]:
            ratio = columns[other].max() / columns[swept[0]].max()
            if not np.allclose(columns[other], ratio * columns[swept[0]], rtol=1e-6) or round(np.log10(ratio), 5) % 3:
                raise UnreadableFile(
                    f"columns {swept[0] + 1} and {other + 1} hold different frequencies. {_COLUMNS_ADVICE}"
                )
        return swept[0]
    unnamed = {index: values for index, values in columns.items() if headings[index] == Heading()}
    large = [index for index, values in unnamed.items() if values[0] > 1e6]
    if large == [0] and (np.diff(columns[0]) > 0).all():  # the usual case, and quick to see
        return 0
    scores = {index: unevenness(values, signed=signed) for index, values in unnamed.items()}
    found = [index for index, value in scores.items() if value < np.inf]
    if len(found) > 1:  # an unwrapped phase can be as monotonic as the frequency, but is neither as large nor as even
        evenest = min(scores.values())
        large = [index for index in found if np.median(columns[index]) > 1e6]
        found = large or [index for index in found if scores[index] <= 10 * evenest + 1e-9]
    first = columns[min(columns)]
    is_detuning = not signed and min(columns) in unnamed and first.min() < 0 and unevenness(first, signed=True) < 1e-6
    if is_detuning and not any(scores[index] < 1e-3 for index in found):
        raise UnreadableFile(f"column {min(columns) + 1} runs from {first[0]:g} to {first[-1]:g}. {_DETUNING_ADVICE}")
    if not found or (len(found) > 1 and found[0] != min(columns)):
        raise UnreadableFile(f"it is not clear which column is the frequency. {_COLUMNS_ADVICE}")
    if found[0] != 0:
        notes.append(f"Took column {found[0] + 1} as the frequency (--columns overrides this).")
    return found[0]


def unevenness(values: Reals, *, signed: bool = False) -> float:
    """Return how far a column is from an even or logarithmic grid, or infinity if it cannot be frequencies."""
    values = values[np.isfinite(values)]
    if not signed and np.count_nonzero(values < 0) > 0.01 * len(values):
        return np.inf
    (grid, counts), steps = np.unique(values, return_counts=True), np.diff(values)
    if len(grid) < min(2, len(values)) or not len(grid):
        return np.inf
    if len(grid) < 4:
        return 0.0 if (steps >= 0).all() or (steps <= 0).all() else np.inf
    gaps = np.diff(grid)
    score = float(np.median(np.abs(np.diff(gaps, min(2, len(gaps) - 1)))) / np.median(gaps))
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.95
    # Rounded noise also lies on an even grid, but does not visit each of its points equally often.
    shuffled = score < 0.01 and np.mean(counts == np.median(counts)) > 0.9
    return score if one_way or shuffled else np.inf


def _named_pairs(columns: dict[int, Reals], headings: dict[int, Heading]) -> _Pairs:
    """Return the pairs of columns that the header names."""
    groups: dict[str, list[int]] = {}
    for index in columns:
        if headings[index].role != "frequency":
            groups.setdefault(headings[index].parameter or UNNAMED, []).append(index)
    pairs = {}
    for name, indices in groups.items():
        for roles in (("re", "im"), ("magnitude", "phase")):
            first, second = ([index for index in indices if headings[index].role == role] for role in roles)
            if first and second:
                pairs[name] = _choose_column(first, columns, headings), _choose_column(second, columns, headings)
                break
        else:
            if name != UNNAMED and len(indices) == 2 and not all(headings[index].role for index in indices):
                pairs[name] = indices[0], indices[1]
    return pairs


def _choose_column(indices: list[int], columns: dict[int, Reals], headings: dict[int, Heading]) -> int:
    """Choose one of several columns with the same role. Constants are settings, and a trace may appear in two units."""
    varying = [index for index in indices if np.ptp(columns[index]) != 0] or indices[:1]
    first, *others = sorted(varying, key=lambda index: headings[index].unit is None)
    for other in others:
        if headings[other].unit == headings[first].unit and not np.array_equal(columns[other], columns[first]):
            raise UnreadableFile(
                f"columns {first + 1} and {other + 1} have names that mean the same. {_COLUMNS_ADVICE}"
            )
    return first


def _unnamed_pairs(columns: dict[int, Reals], headings: dict[int, Heading], notes: list[str]) -> _Pairs:
    indices = [index for index in columns if headings[index].role != "frequency"]
    names = {headings[index].parameter for index in indices} - {None}
    if len(indices) == 8 and not names:
        notes.append(
            f"Took the pairs in Touchstone's order, {', '.join(_TOUCHSTONE_ORDER)} (--columns overrides this)."
        )
        return dict(zip(_TOUCHSTONE_ORDER, zip(indices[::2], indices[1::2], strict=True), strict=True))
    if len(indices) > 2:
        indices = [index for index in indices if np.ptp(columns[index]) != 0]
    if len(indices) != 2 or len(names) > 1:
        raise UnreadableFile(f"its columns do not make one clear pair, such as magnitude and phase. {_COLUMNS_ADVICE}")
    for index in indices:
        if headings[index].role is None and len(columns[index]) > 3 and unevenness(columns[index]) < 1e-6:
            raise UnreadableFile(f"column {index + 1} rises in even steps, like an index or a time. {_COLUMNS_ADVICE}")
    return {next(filter(None, names), UNNAMED): (indices[0], indices[1])}


def _parameters(
    frequency: Reals,
    columns: dict[int, Reals],
    headings: dict[int, Heading],
    pairs: _Pairs,
    options: ReadOptions,
    notes: list[str],
) -> dict[str, Complexes]:
    """Convert each pair to a complex trace. Pairs with the same headings share one inferred format."""
    by_headings: dict[tuple[Heading, ...], list[str]] = {}
    for name, pair in pairs.items():
        by_headings.setdefault(tuple(dataclasses.replace(headings[i], parameter=None) for i in pair), []).append(name)
    once = np.unique(frequency, return_index=True)[1]
    parameters: dict[str, Complexes] = {}
    for (first, second), names in by_headings.items():
        forms = candidate_formats(first, second, options)
        places = " and ".join(str(index + 1) for index in pairs[names[0]])
        if not forms:
            raise UnreadableFile(
                f"columns {places} are neither magnitude and phase nor real and imaginary. {_COLUMNS_ADVICE}"
            )
        form, values = forms[0], [[columns[i][once] for i in pairs[name]] for name in names]
        if len(forms) > 1:
            form = choose_format(forms, frequency[once], values, places)
            notes.append(f"Took columns {places} as {form} (--columns overrides this).")
        elif len(pairs) == 1 and (other := better_units(form, frequency[once], values[0])):
            notes.append(f"Read columns {places} as {form}, as stated, but they look like {other}. See --columns.")
        if options.number_format not in (None, form.number_format) or (
            form.phase_unit and options.phase_unit not in (None, form.phase_unit)
        ):
            notes.append(f"The header states {form} for columns {places}, and only --columns overrides it.")
        parameters |= {name: form.apply(*(columns[index] for index in pairs[name])) for name in names}
    return parameters
