"""A progress bar with the time remaining; plain lines where there is no terminal."""

import contextlib
import math
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
from rich.text import Text

from cryocal.app.forecast import Countdown
from cryocal.cli.console import say
from cryocal.config.root import Config
from cryocal.engine.recorder import OnStep
from cryocal.plans.steps import Measure, Plan, describe
from cryocal.store.journal import JournalEntry
from cryocal.units import temperature_text

_SAID_RATIO = 3
_PARTS = 4


class _Remaining(ProgressColumn):
    def __init__(self, text: Callable[[], str]) -> None:
        super().__init__()
        self._text = text

    def render(self, task: Task) -> Text:
        return Text("" if task.finished else self._text())


class _Display:
    """Shows a run's steps and waits. Without a terminal it prints a line at each quarter of the run."""

    def __init__(self, config: Config, *, verbose: bool) -> None:
        self._countdown, self._verbose = Countdown(config), verbose
        self._said_part, self._said_k = 0, math.inf
        # A live bar would draw over a prompt.
        console = Console(stderr=True, force_terminal=False if config.bench.by_hand else None)
        self.is_live = console.is_terminal
        description = TextColumn("{task.description}", markup=False)
        columns = (BarColumn(20), TaskProgressColumn(), _Remaining(self._countdown.time_left), description)
        self.bar = Progress(*columns, console=console, disable=not self.is_live, refresh_per_second=4)
        self.task = self.bar.add_task("checking the instruments", total=1.0)

    def on_step(self, index: int, plan: Plan) -> None:
        forecast, steps = self._countdown.forecast, plan.steps
        self._countdown.on_step(index, plan)
        text = self._countdown.place()
        self.bar.update(self.task, completed=forecast.fraction_done, description=f"{text}: {describe(steps[index])}")
        part = min(int(forecast.fraction_done * _PARTS), _PARTS - 1)
        if self._verbose and isinstance(steps[index], Measure):
            say(f"{forecast.fraction_done:4.0%}  {text}: {describe(steps[index])}, {self._countdown.time_left()}")
        elif not (self.is_live or self._verbose) and part > self._said_part:
            self._said_part = part
            say(f"{forecast.fraction_done:4.0%}  {text}, {self._countdown.time_left()}")

    def on_event(self, entry: JournalEntry) -> None:
        self._countdown.on_event(entry)
        if entry["event"] != "temperature":
            return
        temperature_k = entry["temperature_k"]
        self.bar.update(self.task, description=(text := f"waiting, at {temperature_text(temperature_k)}"))
        if not self.is_live and not 1 / _SAID_RATIO < temperature_k / self._said_k < _SAID_RATIO:
            self._said_k = temperature_k
            say(f"{self._countdown.forecast.fraction_done:4.0%}  {text}")


@contextlib.contextmanager
def show_progress(config: Config, *, verbose: bool = False) -> Iterator[tuple[OnStep, Callable[[JournalEntry], None]]]:
    """Yield two callbacks: one for each step, and one for each entry of the journal."""
    display = _Display(config, verbose=verbose)
    display.bar.start()
    try:
        yield display.on_step, display.on_event
        display.bar.update(display.task, completed=1.0, description="measured")
    finally:
        if display.is_live:
            with contextlib.suppress(OSError):
                display.bar.stop()
