"""A run at the terminal: progress, Ctrl-C, and the results at its end."""

import contextlib
from collections.abc import Iterator

import typer

from cryocal.app.running import Listener, Outcome
from cryocal.cli.closing import show_analysis
from cryocal.cli.console import FAILED, first_interrupt_asking, reporting_errors, say
from cryocal.cli.layout import show_warnings, wrapped
from cryocal.cli.progress import show_progress
from cryocal.config.root import Config
from cryocal.engine.recorder import Watcher


class Terminal(Listener):
    def __init__(self, *, verbose: bool = False) -> None:
        self._verbose = verbose

    def say(self, text: str) -> None:
        say(wrapped(text, indent=2))

    def warn(self, texts: list[str]) -> None:
        show_warnings(texts)

    @contextlib.contextmanager
    def watching(self, config: Config) -> Iterator[Watcher]:
        with (
            first_interrupt_asking() as wants_stop,
            show_progress(config, verbose=self._verbose) as (on_step, on_event),
        ):
            yield Watcher(on_step, on_event, wants_stop)

    def failed(self, error: BaseException) -> None:
        with reporting_errors():
            raise error


def show_outcome(outcome: Outcome, *, verbose: bool) -> None:
    show_analysis(outcome.analysis, outcome.violations, verbose=verbose)
    if not outcome.good:
        raise typer.Exit(FAILED)
