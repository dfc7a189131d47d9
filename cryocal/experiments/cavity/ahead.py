"""Process the next realizations on threads while the caller uses the current one."""

import collections
import contextlib
import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_THREADS = 2  # each thread holds a realization in memory, so the number does not grow with the cores


def ahead(work: Callable[[str], T], names: Iterable[str], *, threaded: bool) -> Iterator[T]:
    """Yield `work(name)` for each name. Errors are raised in order, and all work ends when the iterator does."""
    if not threaded:
        yield from map(work, names)
        return
    _release_freed_memory()
    with ThreadPoolExecutor(_THREADS, "analysis") as pool:
        pending = collections.deque[Future[T]]()
        for name in names:
            pending.append(pool.submit(work, name))
            if len(pending) == _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    _release_freed_memory()


@contextlib.contextmanager
def meanwhile(work: Callable[[], object], *, threaded: bool) -> Iterator[None]:
    """Do `work` on a thread during the block, or else before it."""
    if not threaded:
        work()
        yield
        return
    with ThreadPoolExecutor(1, "analysis") as pool:
        done = pool.submit(work)
        yield
        done.result()


def _release_freed_memory() -> None:
    """Return freed memory to the system. glibc reserves it for each thread, so their peaks would add up."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
