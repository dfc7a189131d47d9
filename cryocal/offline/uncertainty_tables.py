"""Write the uncertainty of a corrected file as a table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cryocal.calibration.uncertainty import Uncertainty
from cryocal.disk import make_folder, write_whole
from cryocal.errors import InputError

_KINDS = ("radius_95", "err", "err_noise", "err_calibration_noise", "err_ways")
_HEADER = ",".join(["frequency_hz", *(f"{name}_{kind}" for kind in _KINDS for name in ("s11", "s21", "s12", "s22"))])


def table_of(corrected: Path) -> Path:
    """Return the table's path. It is in a subfolder, so that later commands do not mistake it for a sweep."""
    return corrected.parent / "uncertainty" / f"{corrected.name}.csv"


def require_free(tables: Iterable[Path]) -> None:
    """Raise InputError if a path is taken by anything but an earlier uncertainty table."""
    for table in tables:
        if table.parent.is_file() or (table.exists() and not _is_ours(table)):
            taken = table if table.exists() else table.parent
            raise InputError(f"{taken} exists and holds something else. Give --out another folder.")


def remove_outdated(table: Path) -> None:
    """Remove an earlier table, so that it is not mistaken for the uncertainty of the new corrected file."""
    if _is_ours(table):
        table.unlink()


def write_table(table: Path, found: Uncertainty) -> None:
    parts = (found.radius(), found.err, found.err_noise, found.err_calibration_noise, found.err_ways)
    values = np.hstack([part.transpose(0, 2, 1).reshape(-1, 4) for part in parts])
    row = "%r" + ",%.3g" * values.shape[1]
    rows = (row % (hz, *own) for hz, own in zip(found.frequency_hz.tolist(), values.tolist(), strict=True))
    make_folder(table.parent)
    write_whole(table, "\n".join([_HEADER, *rows, ""]).replace("nan", ""), sync=False)


def _is_ours(table: Path) -> bool:
    try:
        with table.open("rb") as file:
            return file.readline(len(_HEADER) + 2).rstrip() == _HEADER.encode()
    except OSError:
        return False
