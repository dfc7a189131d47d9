"""HDF5's Fletcher checksum, which the library works out one word at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MODULUS = 65535


def fletcher32_fits(array: NDArray[Any], stored: bytes) -> bool:
    """It is two sums over big-endian words: a plain one, and one weighted by the distance from the end."""
    words = array.reshape(-1).view("<u2")
    # Words that lie a modulus apart have the same weight, so they are added first.
    rows, rest = divmod(len(words), _MODULUS)
    columns = words[rest:].reshape(rows, _MODULUS).sum(axis=0, dtype=np.uint32).astype(np.int64)
    columns[_MODULUS - rest :] += words[:rest]
    sums = int(columns.sum()), int(columns @ np.arange(_MODULUS, 0, -1))
    # Exchanging the bytes of a word multiplies it by 256, in this arithmetic.
    halves = int.from_bytes(stored[:2], "little"), int.from_bytes(stored[2:], "little")
    return len(stored) == 4 and all((256 * own - half) % _MODULUS == 0 for own, half in zip(sums, halves, strict=True))
