"""Run fits in parallel, and keep them between studies under the contents of their files and the options."""

import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Protocol, TypeVar

from cryocal.cache import Cache
from cryocal.workers import pool_for

CACHE_FOLDER = ".cryocal-cache"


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


class Workshop:
    """Runs jobs, or takes their records from the cache."""

    def __init__(self, folder: Path | None, processes: int = 1) -> None:
        self._cache, self._processes = Cache(folder), processes
        self._pool: ProcessPoolExecutor | None = None

    def run(self, work: Callable[[JobT], Record], jobs: Sequence[JobT]) -> list[Record]:
        records = {index: record for index, job in enumerate(jobs) if (record := self._cache.get(job.key)) is not None}
        missing = [index for index in range(len(jobs)) if index not in records]
        for index, record in zip(missing, self._map(work, [jobs[index] for index in missing]), strict=True):
            records[index] = json.loads(json.dumps(record))
            if "error" not in record:  # an error names a path, and costs little
                self._cache.put(jobs[index].key, records[index])
        return [records[index] for index in range(len(jobs))]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def forget_unused(self) -> None:
        self._cache.forget_unused()

    def _map(self, work: Callable[[JobT], Record], jobs: list[JobT]) -> Iterator[Record]:
        if self._pool is None and len(jobs) > 1:
            self._pool = pool_for(sum(job.size for job in jobs), self._processes)
        if self._pool is None:
            return map(work, jobs)
        return self._pool.map(work, jobs, chunksize=max(1, min(len(jobs) // 16, 20)))
