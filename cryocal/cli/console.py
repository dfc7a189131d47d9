"""Output, error reporting and exit status, shared by all commands."""

import _thread
import contextlib
import errno
import io
import json
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal import units
from cryocal.bench.signals import STOP_SIGNALS
from cryocal.disk import user_folder
from cryocal.errors import CryocalError, InputError, explain

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
VerboseFlag = Annotated[bool, typer.Option("--verbose", "-v", help="Print every detail and warning.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")]

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Pipe(io.FileIO):
    """Standard output that discards what is written after its reader has gone, as with `| head -1`."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if not isinstance(error, BrokenPipeError) and not (os.name == "nt" and error.errno == errno.EINVAL):
                raise
            return len(data)


def set_up_process() -> None:
    if (stdout := sys.__stdout__) is not None and stdout is sys.stdout and not stdout.isatty():
        pipe = io.BufferedWriter(_Pipe(stdout.fileno(), "w", closefd=False))
        # Whole lines go out at once, so that they keep their order with those of standard error.
        sys.stdout = io.TextIOWrapper(pipe, stdout.encoding, line_buffering=True)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the console cannot show must not end a run
    logging.getLogger().addHandler(logging.NullHandler())  # tracebacks belong in log files
    logging.raiseExceptions = False  # a full disk is reported once, not at each line of the log
    sys.unraisablehook = _stop_again
    for number in STOP_SIGNALS:
        # nohup ignores SIGHUP on purpose.
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def drop_lost_output() -> None:
    """Discard output that a closed terminal did not accept. Flushing it at exit would change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _stop_again(lost: "sys.UnraisableHookArgs") -> None:
    """Send the interrupt again if it was raised inside a finaliser, where Python discards exceptions.

    Otherwise the process would continue with all stop signals ignored.
    """
    if lost.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(lost)
        return
    signal.signal(signal.SIGINT, _stop)
    send = _thread.interrupt_main if os.name == "nt" else lambda: os.kill(os.getpid(), signal.SIGINT)
    threading.Timer(0.01, send).start()  # from another thread, or it would be discarded here too


def _stop(number: int, frame: object) -> None:
    for each in STOP_SIGNALS:  # a second signal could interrupt making the bench safe
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextlib.contextmanager
def first_interrupt_asking() -> Iterator[Callable[[], bool]]:
    """Make the first Ctrl-C only request a stop. Yield a function that says whether it was pressed."""
    asked, previous = False, signal.getsignal(signal.SIGINT)

    def ask(number: int, frame: object) -> None:
        nonlocal asked
        asked = True
        signal.signal(signal.SIGINT, previous)
        with contextlib.suppress(OSError):  # not `print`, because the signal may have interrupted a `print`
            os.write(2, b"\nFinishing this step, then stopping. Press Ctrl-C again to stop at once.\n")

    signal.signal(signal.SIGINT, ask)
    try:
        yield lambda: asked
    finally:
        if signal.getsignal(signal.SIGINT) is ask:
            signal.signal(signal.SIGINT, previous)


def say(text: str) -> None:
    """Print to standard error, and ignore the failure if the terminal has closed."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def show_json(document: dict[str, Any] | list[dict[str, Any]]) -> None:
    print(json.dumps(document, indent=1))


def quantity(text: str, kind: units.Kind, flag: str) -> float:
    try:
        return units.parse(text, kind)
    except InputError as error:
        raise InputError(f"{flag}: {error}.") from None


@contextlib.contextmanager
def reporting_errors(as_json: bool = False) -> Iterator[None]:
    try:
        yield
    except typer.Exit:
        raise
    except (Exception, KeyboardInterrupt) as error:
        message = explain(error)
        if not isinstance(error, InputError | KeyboardInterrupt):
            message += _log_traceback(mention=not isinstance(error, CryocalError | OSError))
        say(message if isinstance(error, KeyboardInterrupt) else f"Error: {message}")
        if as_json:
            show_json({"error": message})
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        raise typer.Exit(INTERRUPTED if isinstance(error, KeyboardInterrupt) else status) from None


def _log_traceback(*, mention: bool) -> str:
    path = user_folder() / "errors.log"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"\n{datetime.now():%Y-%m-%d %H:%M:%S} {sys.argv}\n{traceback.format_exc()}")
    except OSError:
        return ""
    return f"\nThe traceback is in {path}." if mention else ""
