"""Working on the next realizations while the caller is busy with this one."""

import collections
import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_THREADS = 2  # each holds a realization, so their number must not follow that of the cores


def ahead(work: Callable[[str], T], names: Iterable[str], *, threaded: bool) -> Iterator[T]:
    """Like `map`. An error of `work` is raised in its turn, and no work outlasts the iterator."""
    if not threaded:
        yield from map(work, names)
        return
    _give_back_memory()
    with ThreadPoolExecutor(_THREADS, "analysis") as pool:
        begun = collections.deque[Future[T]]()
        for name in names:
            begun.append(pool.submit(work, name))
            if len(begun) == _THREADS:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    _give_back_memory()


def _give_back_memory() -> None:
    """glibc keeps what one thread has freed for that thread alone, so the peaks of several would add up."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
