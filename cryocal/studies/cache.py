"""Run fits in parallel, and keep them between studies under the contents of their files and the options."""

import functools
import hashlib
import json
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Protocol, TypeVar

from cryocal.disk import make_folder, write_whole
from cryocal.version import __version__

CACHE_FOLDER = ".cryocal-cache"

_WORTH_A_POOL = 200  # files: a process takes as long to start as a hundred of them take to fit


class Job(Protocol):
    @property
    def key(self) -> str:
        """All that the result depends on."""
        ...

    @property
    def size(self) -> int:
        """The number of files that it fits."""
        ...


JobT = TypeVar("JobT", bound=Job)
Record = dict[str, Any]


@functools.cache
def _code_digest() -> str:
    """Tell apart two states of the code that have the same version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256(__version__.encode())
    for path in [*sorted(package.glob("files/*.py")), *sorted(package.glob("resonators/*.py"))]:
        digest.update(path.read_bytes())
    digest.update(Path(__file__).with_name("jobs.py").read_bytes())
    return digest.hexdigest()


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Workshop:
    """Runs jobs, or takes their records from the cache. Records are JSON, so that reading one executes nothing."""

    def __init__(self, folder: Path | None, processes: int = 1) -> None:
        self._folder, self._processes = folder, processes
        self._pool: ProcessPoolExecutor | None = None
        self._used: set[str] = set()

    def run(self, work: Callable[[JobT], Record], jobs: Sequence[JobT]) -> list[Record]:
        names = [hashlib.sha256(f"{_code_digest()} {job.key}".encode()).hexdigest()[:32] + ".json" for job in jobs]
        self._used.update(names)
        records = {index: record for index, name in enumerate(names) if (record := self._read(name)) is not None}
        missing = [index for index in range(len(jobs)) if index not in records]
        for index, record in zip(missing, self._map(work, [jobs[index] for index in missing]), strict=True):
            text = json.dumps(record)
            records[index] = json.loads(text)
            if self._folder is not None and "error" not in record:  # an error names a path, and costs little
                make_folder(self._folder)
                write_whole(self._folder / names[index], text, sync=False)
        return [records[index] for index in range(len(jobs))]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def forget_unused(self) -> None:
        for path in self._folder.glob("*.json") if self._folder else ():
            if path.name not in self._used:
                path.unlink(missing_ok=True)

    def _read(self, name: str) -> Record | None:
        try:
            record = json.loads((self._folder / name).read_bytes()) if self._folder else None
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and "results" in record else None

    def _map(self, work: Callable[[JobT], Record], jobs: list[JobT]) -> Iterator[Record]:
        is_large = sum(job.size for job in jobs) >= _WORTH_A_POOL
        if self._pool is None and self._processes > 1 and len(jobs) > 1 and is_large:
            # Ctrl-C is for the main process to handle.
            self._pool = ProcessPoolExecutor(
                self._processes, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
            )
        if self._pool is None:
            return map(work, jobs)
        return self._pool.map(work, jobs, chunksize=max(1, min(len(jobs) // 16, 20)))
