"""The binary `.vcl` logs of an Oxford Triton.

The header has names of 32 bytes from offset 0x1800. Records of little-endian doubles follow from 0x3000, and each
begins with its size in bytes, its number and its time.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from cryocal_drivers.errors import InstrumentError

_NAMES_AT, _NAMES_END, _RECORDS_AT = 0x1800, 0x2F00, 0x3000
_NAME_BYTES = 32
_TIME = 2
_LAST_RECORDS = 100
_YEAR_2001_S = 1e9


def readings_newest_first(path: Path, column: int | str | None) -> Iterator[tuple[float, float]]:
    """Yield the time and the value of the last whole records. A number counts the columns after the time, from 1."""
    with path.open("rb") as file:
        header = file.read(_RECORDS_AT + 8)
        if len(header) < _RECORDS_AT + 8:  # a log that has just been started
            return
        (size,) = struct.unpack_from("<d", header, _RECORDS_AT)
        if size not in range(8 * (_TIME + 2), 8 * (_NAMES_END - _NAMES_AT) // _NAME_BYTES + 1, 8):
            raise InstrumentError(f"{path} is not the log of a Triton: its first record has no valid size.")
        count = (file.seek(0, 2) - _RECORDS_AT) // int(size)
        file.seek(_RECORDS_AT + max(count - _LAST_RECORDS, 0) * int(size))
        data = file.read(min(count, _LAST_RECORDS) * int(size))
    starts = range(_NAMES_AT, _NAMES_END, _NAME_BYTES)[: int(size) // 8]
    names = [header[at : at + _NAME_BYTES].partition(b"\0")[0].decode("latin-1").strip() for at in starts]
    index = _index_of(path, names, column)
    # Each sensor has the time of its own last reading. It stands still if the sensor is switched off.
    has_own_time = names[index - 1] == names[index].removesuffix("T(K)") + "t(s)"
    for record in reversed(list(struct.iter_unpack(f"<{len(names)}d", data))):
        if record[0] != size:
            raise InstrumentError(f"{path} is damaged: one of its last records has the wrong size. Start a new log.")
        own_s = record[index - 1]
        yield (min(own_s, record[_TIME]) if has_own_time and own_s > _YEAR_2001_S else record[_TIME]), record[index]


def _index_of(path: Path, names: list[str], column: int | str | None) -> int:
    temperatures = {index: name for index, name in enumerate(names) if name.endswith("(K)")}
    for index, name in temperatures.items():
        if column == index - _TIME or str(column).lower() in (name.lower(), name.lower().removesuffix(" t(k)")):
            return index
    choices = ", ".join(map(repr, temperatures.values())) or "none"
    raise InstrumentError(f"Set log.column to one of the temperatures in {path}. It has: {choices}.")
