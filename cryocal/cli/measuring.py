"""A run at the terminal: progress, Ctrl-C, and the results at its end."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from cryocal.app.running import Listener, Outcome
from cryocal.cli.console import FAILED, first_interrupt_asking, reporting_errors, say, show_warnings
from cryocal.cli.progress import show_progress
from cryocal.cli.results import show_analysis
from cryocal.config.root import Config
from cryocal.engine.recorder import Watcher

if TYPE_CHECKING:
    from cryocal.store.journal import JournalEntry


class Terminal(Listener):
    def say(self, text: str) -> None:
        say(text)

    def warn(self, texts: list[str]) -> None:
        show_warnings(texts)

    @contextlib.contextmanager
    def watching(self, config: Config) -> Iterator[Watcher]:
        with first_interrupt_asking() as wants_stop, show_progress(config) as (on_step, show_reading):

            def on_event(entry: "JournalEntry") -> None:
                if entry["event"] == "temperature":
                    show_reading(entry["temperature_k"])

            yield Watcher(on_step, on_event, wants_stop)

    def failed(self, error: BaseException) -> None:
        with reporting_errors():
            raise error


def show_outcome(outcome: Outcome) -> None:
    show_analysis(outcome.analysis)
    if (violations := outcome.violations) is not None:
        print(f"The simulator recorded {len(violations)} violations.", *violations, sep="\n  ")
    if not outcome.good:
        raise typer.Exit(FAILED)
