"""Signals such as Ctrl-C: delayed during a pulse or a ramp, and made to end in the safe state."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator


def _on_this_system(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


STOP_SIGNALS = _on_this_system("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
"""The signals that ask a program to stop."""
# These end a process as well, unless the program has given them a meaning of its own.
_FATAL_SIGNALS = STOP_SIGNALS + _on_this_system("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGPWR")
# Ctrl-Z would freeze the process with a coil on.
_HELD_SIGNALS = _FATAL_SIGNALS + _on_this_system("SIGTSTP")


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Delay every signal that would end or suspend the process until the block is over."""
    received: list[int] = []
    try:
        with _handled(_HELD_SIGNALS, lambda number, frame: received.append(number)):
            yield
    finally:
        for number in received:  # all of them, since a second Ctrl-C means more than the first
            signal.raise_signal(number)


def signals_raising() -> contextlib.AbstractContextManager[None]:
    """Turn signals that would end the process at once into `SystemExit`, so that the safe state is reached."""
    fatal = [number for number in _FATAL_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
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
