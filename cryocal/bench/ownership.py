"""Locks that let only one process hold a bench. Each instrument has one, which ends with its process."""

import contextlib
import hashlib
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock
from pyvisa import rname

from cryocal.disk import write_whole
from cryocal.errors import BenchError

log = logging.getLogger(__name__)


class InUse(BenchError):
    """Another process has the instrument."""

    def __init__(self, name: str, owner_file: Path) -> None:
        self.owner = "another cryocal"
        with contextlib.suppress(OSError):
            self.owner = owner_file.read_text("utf-8", "replace")[:1000]
        number = re.match(r"process (\d+) ", self.owner)
        self.process_id = int(number[1]) if number else None
        super().__init__(f"The instrument {name} is in use by {self.owner}. Stop that first.")


def state_file(folder: Path, address: str, suffix: str) -> Path:
    """Return an instrument's file in a folder. Each usual spelling of its address gives the same file."""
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
    """Return the part of an identity that survives a change of firmware or of the maker's name."""
    return " ".join(field.strip() for field in identity.split(",")[1:3]) or identity


@contextlib.contextmanager
def own(
    names: Iterable[str], folder: Path, purpose: str, *, even_unlocked: bool = False, only_after: tuple[int, ...] = ()
) -> Iterator[None]:
    """Lock each instrument, named by its address or by its model and serial number.

    `even_unlocked` is for work that can do no harm, such as ramping down. It goes on if no lock can be written.
    An instrument that another process holds is refused in either case. With `only_after`, so is one whose last
    holder was not among those processes.
    """
    with contextlib.ExitStack() as stack:
        for name in names:
            lock_file, owner_file = state_file(folder, name, ".lock"), state_file(folder, name, ".owner")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(lock_file, timeout=0, mode=0o666, thread_local=False))
            except filelock.Timeout:
                raise InUse(name, owner_file) from None
            except OSError as error:
                if not even_unlocked:
                    raise BenchError(
                        f"Cannot lock the instrument {name} in {folder}: {error.strerror}. Repair that folder, or set "
                        "CRYOCAL_STATE_DIR to another. `cryocal safe` works without it."
                    ) from error
                if not stack.enter_context(_locked_without_writing(lock_file)):
                    raise InUse(name, owner_file) from None
                log.warning("Cannot write a lock for %s in %s: %s.", name, folder, error.strerror)
            if only_after and (last := InUse(name, owner_file)).process_id not in (*only_after, None):
                raise last
            with contextlib.suppress(OSError):  # a full disk must not stand in the way of the safe state
                owner_file.unlink(missing_ok=True)  # or a failed write would leave the name of an earlier holder
                write_whole(owner_file, f"process {os.getpid()} ({purpose})", sync=False)
        yield


@contextlib.contextmanager
def _locked_without_writing(lock_file: Path) -> Iterator[bool]:
    """Lock a file on a read-only disk, if it exists. Yields False only if another process holds it."""
    is_free = True
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stack.enter_context(lock_file.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                is_free = not isinstance(error, BlockingIOError)
        yield is_free
