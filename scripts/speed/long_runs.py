"""Runs with many resonators or many sweeps. All figures are CPU times, so a busy machine changes them little."""

import contextlib
import io
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cryocal.app.configuration import parse_config
from cryocal.app.heartbeat import Heartbeat
from cryocal.app.wiring import Wiring
from cryocal.arrays import Complexes, Reals
from cryocal.cli.progress import show_progress
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.plans.steps import Plan
from cryocal.sim.chip import Chip
from cryocal.store.folder import RunFolder
from speed.processes import Usage, cost_of_code, cost_of_command
from speed.timing import Figure
from support.long_runs import feedline_text, interrupted_repeats

_START_OF_RESUME = """
import os
from cryocal.cli import main
from cryocal.engine.execution import Execution
Execution._measure = lambda *arguments: (report(), os._exit(0))
main()
"""
_PAGE = "import sys, pathlib; from cryocal.app.analysing import page_so_far; page_so_far(pathlib.Path(sys.argv[1]))"


def step_time_s(resonators: int, out: Path) -> tuple[float, int]:
    """Return the mean time of a step of an adaptive run, with its progress and without the simulator, and the steps."""
    config = parse_config(text := feedline_text(resonators), "benchmark")
    everyone = {"resonances_hz": config.experiment.model_dump()["chips"][0]["resonances_hz"]}
    config = config.model_copy(update={"simulator": config.simulator.model_copy(update=everyone)})
    wiring, times_s, simulating_s = Wiring(config), list[float](), [0.0]
    assert wiring.simulator is not None

    def uncounted(handle: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def timed_handle(message: Any) -> Any:
            began_s, reply = time.process_time(), handle(message)
            simulating_s[0] += time.process_time() - began_s
            return reply

        return timed_handle

    for instrument in wiring.simulator.instruments.values():
        vars(instrument)["handle"] = uncounted(instrument.handle)
    for chip in wiring.simulator.cryostat.chips.values():
        _simulate_only_nearby(chip)
    heartbeat = Heartbeat(RunFolder(out), config)
    with contextlib.redirect_stderr(io.StringIO()), show_progress(config) as (show_step, _):

        def on_step(index: int, plan: Plan) -> None:
            show_step(index, plan)
            heartbeat.on_step(index, plan)
            times_s.append(time.process_time() - simulating_s[0])

        start_run(Job(experiment_of(config), text, True), out, wiring.bench("test"), wiring.clock, Watcher(on_step))
    shutil.rmtree(out)
    return float(np.mean(np.diff(times_s))), len(times_s)


def _simulate_only_nearby(chip: Chip) -> None:
    """The simulator's time is not counted, but with all 200 resonators in each sweep it would take minutes."""
    everyone, s = chip.resonators, chip.s

    def nearby_s(frequency_hz: Reals, power_w: float, temperature_k: float) -> Complexes:
        low_hz, high_hz = frequency_hz[0] - 15e6, frequency_hz[-1] + 15e6
        chip.resonators = [each for each in everyone if low_hz < each.fr_hz < high_hz]
        return s(frequency_hz, power_w, temperature_k)

    vars(chip)["s"] = nearby_s


def steps(scratch: Path) -> Iterator[Figure]:
    before = [step_time_s(3, scratch / "few") for _ in range(3)][1:]  # the first imports the fits
    many_s, count = step_time_s(200, scratch / "many")
    few_s = float(np.mean([time_s for time_s, _ in [*before, step_time_s(3, scratch / "few")]]))
    detail = f"{1e3 * many_s:.1f} ms over {count} steps, against {1e3 * few_s:.1f} ms over {before[0][1]}"
    yield Figure("A step with 200 resonators, over that with 3", many_s / few_s, "times", detail, at_most=1.5)


def month(scratch: Path) -> Iterator[Figure]:
    def costs(sweeps: int) -> dict[str, Usage]:
        path = interrupted_repeats(scratch / f"repeats_{sweeps}", sweeps)
        found = {
            "`status`": cost_of_command("status", path),
            "a page refresh": cost_of_code(_PAGE, path),
            "`resume`, to its first sweep": cost_of_code(_START_OF_RESUME, "resume", path),
        }
        shutil.rmtree(path)
        return found

    few, many = costs(500), costs(50_000)
    for name, limit_s in zip(many, (0.5, 10, 5), strict=True):
        own, other = many[name], few[name]
        yield Figure(f"50,000 sweeps: {name}", own.cpu_s, "s", f"{other.cpu_s:.2f} s with 500", at_most=limit_s)
        detail = f"{own.own_mb:.0f} MB against {other.own_mb:.0f}"
        yield Figure("  memory over that with 500", own.own_mb / other.own_mb, "times", detail, at_most=2)
