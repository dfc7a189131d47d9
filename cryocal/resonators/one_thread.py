"""Limit BLAS to one thread. More threads do not speed up a fit, and on a busy PC they make it five times slower."""

import contextlib
import functools
import importlib
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    importlib.import_module("scipy.linalg")  # it may bring a BLAS of its own
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Use one BLAS thread inside the block. `ThreadpoolController.limit` is slower and is not thread-safe."""
    limited = [(library, count) for library in _libraries() if (count := library.num_threads or 1) > 1]
    try:
        for library, _ in limited:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in limited:
            library.set_num_threads(count)
