"""Whether files hold simulated data, by the comment that cryocal puts in them."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

SIMULATED = "Simulated data."


def any_simulated(paths: Iterable[Path]) -> bool:
    for path in paths:
        with contextlib.suppress(OSError, ValueError):  # the reader has said what is wrong with it
            if path.is_file():  # a pipe has been read already
                with path.open("rb") as file:
                    if f"! {SIMULATED}".encode() in file.read(1000):
                        return True
    return False
