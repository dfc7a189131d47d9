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
from cryocal.plans.steps import Measure, Plan, Reach, describe
from cryocal.units import duration_text, temperature_text

_SAID_RATIO = 3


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

    def remaining_s(self) -> float:
        begin_s, end_s = self._begins_s[self._index : self._index + 2]
        this_step_s = max((end_s - begin_s) * self._pace - (self._now() - self._step_began_s), 0.0)
        return float(this_step_s + (self._begins_s[-1] - end_s) * self._pace)


class _Remaining(ProgressColumn):
    def __init__(self, forecast: Forecast) -> None:
        super().__init__()
        self._forecast = forecast

    def render(self, task: Task) -> Text:
        return Text("" if task.finished else f"{duration_text(self._forecast.remaining_s())} left")


@contextlib.contextmanager
def show_progress(config: Config) -> Iterator[tuple[OnStep, Callable[[float], None]]]:
    """Yield two callbacks: one for each step, and one for each temperature read during a wait."""
    # A live bar would draw over a prompt.
    console = Console(stderr=True, force_terminal=False if config.bench.by_hand else None)
    forecast, durations = Forecast([1.0]), StepDurations(config)
    columns = (BarColumn(), TaskProgressColumn(), _Remaining(forecast), TextColumn("{task.description}", markup=False))
    bar = Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4)
    task = bar.add_task("checking the instruments", total=1.0)

    def on_step(index: int, plan: Plan) -> None:
        if plan is not durations.plan:
            forecast.replan(durations.of(plan))
        steps = plan.steps
        forecast.begin(index, after_wait=isinstance(steps[index - 1], Reach))
        text = f"{index + 1}/{len(steps)} {describe(steps[index])}"
        bar.update(task, completed=forecast.fraction_done, description=text)
        if not console.is_terminal and isinstance(steps[index], Measure):
            say(f"{forecast.fraction_done:4.0%}  {text}, {duration_text(forecast.remaining_s())} left")

    said_k = math.inf

    def on_reading(temperature_k: float) -> None:
        nonlocal said_k
        bar.update(task, description=(text := f"waiting, at {temperature_text(temperature_k)}"))
        if not console.is_terminal and not 1 / _SAID_RATIO < temperature_k / said_k < _SAID_RATIO:
            said_k = temperature_k
            say(f"{forecast.fraction_done:4.0%}  {text}")

    bar.start()
    try:
        yield on_step, on_reading
        bar.update(task, completed=1.0, description="measured")
    finally:
        if console.is_terminal:
            with contextlib.suppress(OSError):
                bar.stop()
