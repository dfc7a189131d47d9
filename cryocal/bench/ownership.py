"""One process holds a bench. Locks go by instrument address and end with their process."""

import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
from pyvisa import rname

from cryocal.errors import BenchError


def state_file(folder: Path, address: str, suffix: str) -> Path:
    """The same file for each usual spelling of an address."""
    with contextlib.suppress(rname.InvalidResourceName):
        address = rname.to_canonical_name(address)
    return folder / (hashlib.sha256(address.lower().encode()).hexdigest()[:16] + suffix)


@contextlib.contextmanager
def own(addresses: Iterable[str], folder: Path, purpose: str) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for address in addresses:
            owner_file = state_file(folder, address, ".owner")
            lock = filelock.FileLock(state_file(folder, address, ".lock"), timeout=0, thread_local=False)
            try:
                stack.enter_context(lock)
            except filelock.Timeout:
                owner = owner_file.read_text("utf-8") if owner_file.exists() else "another cryocal"
                raise BenchError(f"The instrument at {address} is in use by {owner}. Stop that first.") from None
            owner_file.write_text(f"process {os.getpid()} ({purpose})", "utf-8", errors="replace")
        yield
