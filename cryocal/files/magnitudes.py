"""Columns that hold a loss, and tables that hold magnitudes with no phase."""

import dataclasses
import re

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.files.contents import UNNAMED, UnreadableFile
from cryocal.files.headers import Heading
from cryocal.files.options import ReadOptions

_LOSS = re.compile(r"(return|reflection|insertion|transmission)[\s_]*(loss|phase)|^\W*(rl|il)(?![a-z])", re.IGNORECASE)
_LARGEST_LINEAR = 2.0


def with_losses(
    columns: dict[int, Reals], headings: dict[int, Heading], names: dict[int, str], notes: list[str]
) -> None:
    """Turn a return loss into S11 and an insertion loss into S21, in place. Programs differ in the sign of a loss."""
    for index in [index for index in columns if index in names]:
        if not (match := _LOSS.search(names[index])):
            continue
        parameter = headings[index].parameter or ("S11" if (match[1] or match[3])[0].lower() == "r" else "S21")
        if (match[2] or "").lower() == "phase":
            headings[index] = Heading("phase", headings[index].unit, parameter)
            continue
        headings[index] = Heading("magnitude", "db", parameter)
        columns[index] = np.where(np.isinf(columns[index]), np.nan, columns[index])
        if np.mean(columns[index] > 0) > 0.5:
            columns[index] = -columns[index]
            notes.append(f"Took column {index + 1} as a positive loss in dB, and changed its sign.")
        if (after := headings.get(index + 1)) and after.role == "phase" and after.parameter is None:
            headings[index + 1] = dataclasses.replace(after, parameter=parameter)


def magnitudes_alone(
    columns: dict[int, Reals], headings: dict[int, Heading], options: ReadOptions, notes: list[str]
) -> dict[str, Complexes] | None:
    """Return the linear magnitude of each trace if the table has no phase, and otherwise None."""
    left = {index: values for index, values in columns.items() if headings[index].role != "frequency"}
    if len(left) == 2 and not (last := left[max(left)]).any() and len(last) and headings[max(left)].role != "im":
        del left[max(left)]  # zeros in place of a phase
    names = [headings[index].parameter or UNNAMED for index in left]
    roles = {headings[index].role for index in left}
    if not (roles <= {"magnitude", None} and len(left) == 1) and not (
        roles == {"magnitude"} and len(set(names)) == len(names)
    ):
        return None
    traces = {}
    for name, (index, values) in zip(names, left.items(), strict=True):
        unit = headings[index].unit or options.number_format
        if unit not in ("db", "ma"):
            finite = values[np.isfinite(values)]
            if not (finite < 0).any() and (finite > _LARGEST_LINEAR).any():
                raise UnreadableFile(
                    f"column {index + 1} could be a magnitude in dB or a linear one, and there is no phase. "
                    "Give --number-format db or ma."
                )
            unit = "db" if (finite < 0).any() else "ma"
            words = "in dB" if unit == "db" else "on a linear scale"
            notes.append(f"Took column {index + 1} as a magnitude {words} (--number-format overrides this).")
        traces[name] = np.asarray(10 ** (values / 20) if unit == "db" else values, complex)
    return traces
