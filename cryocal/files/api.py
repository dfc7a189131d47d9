"""The readers as a notebook uses them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cryocal.errors import InputError
from cryocal.files.reader import Measurement, ReadOptions, read_measurement, read_measurements


def read_sweep(path: str | os.PathLike[str], **options: Any) -> Measurement:
    """Read the sweep in any file that the commands can read.

    The options are the commands' flags: `columns`, `datasets`, `frequency_unit`, `number_format`, `phase_unit`,
    `ports`, `parameter`, `repeats`, `sweep` and `center_hz`.
    """
    return read_measurement(Path(path).expanduser(), _options(options), needs_phase=False)


def read_sweeps(path: str | os.PathLike[str], **options: Any) -> list[Measurement]:
    """Like `read_sweep`, for a file that may hold several sweeps, such as one for each power."""
    return read_measurements(Path(path).expanduser(), _options(options))


def _options(given: dict[str, Any]) -> ReadOptions:
    if unknown := set(given) - set(ReadOptions.__dataclass_fields__):
        raise InputError(f"There is no option {min(unknown)!r}. Use {', '.join(ReadOptions.__dataclass_fields__)}.")
    for name in ("columns", "datasets", "ports"):
        if isinstance(value := given.get(name), str) and name != "ports":
            given[name] = tuple(part.strip() for part in value.split(","))
        elif isinstance(value, Sequence):
            given[name] = tuple(value)
    return ReadOptions(**given)
