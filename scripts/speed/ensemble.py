"""The largest job: a simulated cavity run of 150,001 points, measured and analysed."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import tomlkit

from cryocal import open_run
from cryocal.config.examples import example_text
from speed.calibration import PEERS, POINTS, peer_times_s
from speed.processes import Usage, command, watched
from speed.timing import Figure, timed
from support import peer_script, write_results

_ROUNDS = 3
_LIMIT_MB = 500


def cavity_config(path: Path, count: int, max_age: str = "10000 h", **sweep: object) -> Path:
    """The shipped example, with `count` realizations to the turn. By default one calibration serves them all."""
    document = tomlkit.parse(example_text("cavity")).unwrap()
    document["experiment"]["sweep"] |= sweep
    document["experiment"]["realizations"] |= {"count": count, "step": f"{360 / count} deg"}
    document["recovery"] = {"max_calibration_age": max_age}
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return path


@dataclass
class LargeRun:
    """Measured when a row first needs it."""

    scratch: Path
    count: int
    max_age: str = "10000 h"

    @property
    def path(self) -> Path:
        return self.scratch / f"run_{self.count}_{self.max_age.split()[0]}"

    @cached_property
    def measuring(self) -> Usage:
        return watched(
            "run",
            cavity_config(self.path.with_suffix(".toml"), self.count, self.max_age, points=POINTS),
            "--out",
            self.path,
        )

    @cached_property
    def analysing(self) -> Usage:
        return watched("analyze", self.without_results())

    def without_results(self) -> Path:
        assert self.measuring
        shutil.rmtree(self.path / "results")
        return self.path


def pipeline(run: LargeRun) -> Iterator[Figure]:
    """By the wall clock, since the disk is part of it and cryocal uses two threads."""

    def ours() -> tuple[float, float]:
        path = run.without_results()
        writing_s = timed(lambda: write_results(open_run(path)))[0]
        path = run.without_results()
        return writing_s, timed(lambda: command("analyze", path))[0]

    rounds, sweeps, out = [ours()], run.path / "sweeps", run.scratch / "peer"
    out.mkdir()
    solver = min(PEERS, key=peer_times_s(peer_script.read_kit(sweeps), time.perf_counter, 1).__getitem__)
    theirs_s = peer_script.correct_run(sweeps, out, solver, time.perf_counter)
    difference = max(_difference(path, run.path / "results" / path.name) for path in sorted(out.iterdir())[::10])
    shutil.rmtree(out)
    rounds += [ours() for _ in range(_ROUNDS - 1)]

    (writing_s, analyze_s), total_s = np.min(rounds, axis=0), sum(theirs_s.values())
    parts = ", ".join(f"{part} {time_s:.0f}" for part, time_s in theirs_s.items())
    detail = f"cryocal {writing_s:.2f} s with its statistics, script with {solver} {total_s:.0f} s ({parts})"
    yield Figure("Disk to pseudo-Open on disk", total_s / writing_s, "times", detail, at_least=30)
    yield Figure("  if the script alone leaves out Z", (total_s - theirs_s["Z"]) / writing_s, "times")
    yield Figure(
        "  `cryocal analyze`: with start-up and report", total_s / analyze_s, "times", f"{analyze_s:.2f} s", at_least=25
    )
    yield Figure("  rms difference between their results", difference, "")


def _difference(theirs: Path, ours: Path) -> float:
    with h5py.File(theirs, "r") as one, h5py.File(ours, "r") as other:
        return float(np.sqrt(np.mean(np.abs(one["s_pseudo_open"][:] - other["s_pseudo_open"][:]) ** 2)))


def memory(run: LargeRun) -> Iterator[Figure]:
    measuring, analysing, size = run.measuring, run.analysing, f"{run.count} x {POINTS:,}"
    if (sets := len(list(run.path.glob("sweeps/thru*.h5")))) > 1:
        size += f", {sets} calibrations"
    detail = f"{measuring.time_s:.0f} s, with the simulator and the analysis"
    yield Figure(f"Peak memory of `run`, {size}", measuring.own_mb, "MB", detail, at_most=_LIMIT_MB)
    yield Figure("  of its live report's process", measuring.child_mb, "MB")
    yield Figure("  of both at once", measuring.together_mb, "MB", at_most=_LIMIT_MB)
    yield Figure("  of `analyze`", analysing.own_mb, "MB", f"{analysing.time_s:.1f} s", at_most=_LIMIT_MB)


def scaling(run: LargeRun) -> Iterator[Figure]:
    longer = LargeRun(run.scratch, 10 * run.count)
    pairs = {"run": (run.measuring, longer.measuring), "analyze": (run.analysing, longer.analysing)}
    yield from memory(longer)
    for name, (few, many) in pairs.items():
        cpu = f"CPU time {many.cpu_s:.0f} s over {few.cpu_s:.1f} s"
        yield Figure(
            f"  `{name}`: memory over that with {run.count}", many.together_mb / few.together_mb, "", at_most=1.2
        )
        yield Figure(f"  `{name}`: time over that with {run.count}", many.time_s / few.time_s, "", cpu, at_most=10)
    shutil.rmtree(longer.path)


def recalibrated(run: LargeRun) -> Iterator[Figure]:
    """A run that outlasts its standards several times, as one of a few days does."""
    again = LargeRun(run.scratch, run.count, "2 h")
    yield from memory(again)
    shutil.rmtree(again.path)


def startup(scratch: Path) -> Iterator[Figure]:
    """`status` reads the plan and the journal, so it is given those of many realizations."""
    command("run", cavity_config(scratch / "short.toml", 72, points=101), "--out", path := scratch / "short")
    for arguments in (["--help"], ["status", str(path)]):
        times_s = [timed(lambda: command(*arguments))[0] for _ in range(9)]  # noqa: B023
        detail = f"from {min(times_s):.3f} to {max(times_s):.3f} s"
        yield Figure(f"`{arguments[0]}`, median", float(np.median(times_s)), "s", detail, at_most=0.4)
