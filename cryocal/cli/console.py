"""Output, error reporting and exit status, shared by all commands."""

import _thread
import contextlib
import io
import json
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from cryocal import units
from cryocal.bench.signals import STOP_SIGNALS
from cryocal.disk import user_folder
from cryocal.errors import CryocalError, InputError, explain

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")]

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def set_up_process() -> None:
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


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def show_json(document: dict[str, Any] | list[dict[str, Any]]) -> None:
    print(json.dumps(document, indent=1))


def show_table(rows: dict[str, str]) -> None:
    width = max(map(len, rows))
    for label, text in rows.items():
        print(f"{label:<{width}}  {text}")


def show_columns(rows: list[dict[str, str]]) -> None:
    """Print the rows as a table with a heading for each key. Empty columns are left out."""
    headings = list(dict.fromkeys(key for row in rows for key in row if any(each.get(key) for each in rows)))
    lines = [headings, *([row.get(heading, "") for heading in headings] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def show_blocks(blocks: Iterable[str | list[dict[str, str]]]) -> None:
    """Print lines of text and tables."""
    for block in blocks:
        if isinstance(block, str):
            print(block)
        else:
            show_columns(block)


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
