"""Ctrl-C and its kin: kept out of a pulse or a ramp, and made to pass through the safe state."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Deliver a request to stop only when the block is over."""
    received: list[int] = []
    try:
        with _handled(STOP_SIGNALS, lambda number, frame: received.append(number)):
            yield
    finally:
        for number in received:  # each, since a second Ctrl-C means more than the first
            signal.raise_signal(number)


def signals_raising() -> contextlib.AbstractContextManager[None]:
    """Turn signals that would end the process on the spot into `SystemExit`, so that clean-up runs."""
    fatal = [number for number in STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    return _handled(fatal, lambda number, frame: sys.exit(128 + number))


@contextlib.contextmanager
def _handled(numbers: list[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # signals never reach other threads
            for number in numbers:
                if (previous := signal.getsignal(number)) is not None:
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, handler)
        yield
