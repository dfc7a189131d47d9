"""One process holds a bench. Locks go by instrument, and end with their process."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
from pyvisa import rname

from cryocal.disk import write_whole
from cryocal.errors import BenchError


def state_file(folder: Path, address: str, suffix: str) -> Path:
    """The same file for each usual spelling of an address."""
    return folder / (hashlib.sha256(_canonical(address).lower().encode()).hexdigest()[:16] + suffix)


def _canonical(address: str) -> str:
    if serial := re.fullmatch(r"ASRL(.+?)(::INSTR)?", address, re.IGNORECASE):
        address = f"COM{serial[1]}" if serial[1].isdecimal() else serial[1]
    if socket := re.fullmatch(r"socket://([^:]+):(\d+).*", address, re.IGNORECASE):
        address = f"TCPIP::{socket[1]}::{socket[2]}::SOCKET"
    if address.startswith("/"):
        return os.path.realpath(address)
    with contextlib.suppress(rname.InvalidResourceName):
        address = rname.to_canonical_name(address)
    return re.sub("::localhost::", "::127.0.0.1::", address, flags=re.IGNORECASE)


def model_and_serial(identity: str) -> str:
    """What stays of an identity through a change of maker's name or of firmware."""
    return " ".join(field.strip() for field in identity.split(",")[1:3]) or identity


@contextlib.contextmanager
def own(names: Iterable[str], folder: Path, purpose: str) -> Iterator[None]:
    """`names` are addresses, or models with their serial numbers."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for name in names:
            owner_file = state_file(folder, name, ".owner")
            lock = filelock.FileLock(state_file(folder, name, ".lock"), timeout=0, mode=0o666, thread_local=False)
            try:
                stack.enter_context(lock)
            except filelock.Timeout:
                owner = "another cryocal"
                with contextlib.suppress(OSError):
                    owner = owner_file.read_text("utf-8", "replace")[:1000]
                raise BenchError(f"The instrument {name} is in use by {owner}. Stop that first.") from None
            with contextlib.suppress(OSError):  # a full disk must not stand in the way of the safe state
                write_whole(owner_file, f"process {os.getpid()} ({purpose})", sync=False)
        yield
