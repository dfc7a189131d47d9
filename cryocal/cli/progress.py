"""A progress bar with the time remaining; plain lines where there is no terminal."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
from rich.text import Text

from cryocal.cli.console import say
from cryocal.config.root import Config
from cryocal.engine.recorder import OnStep
from cryocal.plans.cost import StepDurations
from cryocal.plans.counting import count_text
from cryocal.plans.steps import Measure, Plan, Reach, describe
from cryocal.store.journal import JournalEntry
from cryocal.units import duration_text, temperature_text

_SAID_RATIO = 3
_PARTS = 4


class Forecast:
    """The plan's durations, scaled by how fast the steps so far have really gone."""

    def __init__(self, durations_s: ArrayLike, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._pace = 1.0
        self._index = 0
        self._first: int | None = None
        self.replan(durations_s)
        self._run_began_s = self._step_began_s = now()

    def replan(self, durations_s: ArrayLike) -> None:
        """Replace the planned durations. The steps so far must be the same."""
        self._begins_s = np.concatenate([[0.0], np.cumsum(durations_s)])

    def begin(self, index: int, *, after_wait: bool = False) -> None:
        """Note that a step begins. Waits for the fridge and skipped steps do not count towards the pace."""
        if after_wait or index > self._index + 1:
            self._first = None
        self._index, self._step_began_s = index, self._now()
        if self._first is None:
            self._first, self._run_began_s = index, self._step_began_s
        planned_s = self._begins_s[index] - self._begins_s[self._first]
        if planned_s > 0.02 * self._begins_s[-1]:  # one short step says little of the pace
            self._pace = (self._step_began_s - self._run_began_s) / planned_s

    @property
    def fraction_done(self) -> float:
        return float(self._begins_s[self._index] / (self._begins_s[-1] or 1))

    @property
    def planned_left_s(self) -> float:
        return float(self._begins_s[-1] - self._begins_s[self._index])

    def remaining_s(self) -> float:
        begin_s, end_s = self._begins_s[self._index : self._index + 2]
        this_step_s = max((end_s - begin_s) * self._pace - (self._now() - self._step_began_s), 0.0)
        return float(this_step_s + (self._begins_s[-1] - end_s) * self._pace)


class _Remaining(ProgressColumn):
    def __init__(self, text: Callable[[], str]) -> None:
        super().__init__()
        self._text = text

    def render(self, task: Task) -> Text:
        return Text("" if task.finished else self._text())


class _Display:
    """Shows a run's steps and waits. Without a terminal it prints a line at each quarter of the run."""

    def __init__(self, config: Config, *, verbose: bool) -> None:
        self._config, self._verbose = config, verbose
        self._forecast = Forecast([1.0])
        self._durations = StepDurations(config)
        self._has_waited = self._waits_ahead = False
        self._said_part, self._said_k = 0, math.inf
        # A live bar would draw over a prompt.
        console = Console(stderr=True, force_terminal=False if config.bench.by_hand else None)
        self.is_live = console.is_terminal
        description = TextColumn("{task.description}", markup=False)
        columns = (BarColumn(20), TaskProgressColumn(), _Remaining(self._time_left), description)
        self.bar = Progress(*columns, console=console, disable=not self.is_live, refresh_per_second=4)
        self.task = self.bar.add_task("checking the instruments", total=1.0)

    def _time_left(self) -> str:
        if not self._durations.plan.steps:
            return ""
        waits = ", plus waits" if self._waits_ahead else ""
        if self._config.is_simulated:  # the simulator's pace says nothing of a fridge's
            return f"{duration_text(self._forecast.planned_left_s)} of fridge time left{waits}"
        return f"{duration_text(self._forecast.remaining_s())} left{waits}"

    def on_step(self, index: int, plan: Plan) -> None:
        forecast, steps = self._forecast, plan.steps
        if plan is not self._durations.plan:
            forecast.replan(self._durations.of(plan))
        forecast.begin(index, after_wait=self._has_waited or isinstance(steps[index - 1], Reach))
        self._has_waited = False
        self._waits_ahead = bool(self._config.fridge) and any(isinstance(step, Reach) for step in steps[index:])
        text = f"step {index + 1} of {count_text(plan, len(steps) + self._durations.added_steps, index)}"
        self.bar.update(self.task, completed=forecast.fraction_done, description=f"{text}: {describe(steps[index])}")
        part = min(int(forecast.fraction_done * _PARTS), _PARTS - 1)
        if self._verbose and isinstance(steps[index], Measure):
            say(f"{forecast.fraction_done:4.0%}  {text}: {describe(steps[index])}, {self._time_left()}")
        elif not (self.is_live or self._verbose) and part > self._said_part:
            self._said_part = part
            say(f"{forecast.fraction_done:4.0%}  {text}, {self._time_left()}")

    def on_event(self, entry: JournalEntry) -> None:
        self._has_waited |= entry["event"] in ("hold", "pause", "excursion", "wait")
        if entry["event"] != "temperature":
            return
        temperature_k = entry["temperature_k"]
        self.bar.update(self.task, description=(text := f"waiting, at {temperature_text(temperature_k)}"))
        if not self.is_live and not 1 / _SAID_RATIO < temperature_k / self._said_k < _SAID_RATIO:
            self._said_k = temperature_k
            say(f"{self._forecast.fraction_done:4.0%}  {text}")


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
