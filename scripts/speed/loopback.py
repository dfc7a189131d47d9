"""The time that cryocal itself adds to each sweep of a real `cryocal run`, against `sim serve`."""

import contextlib
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from cryocal.arrays import Reals
from speed.ensemble import cavity_config
from speed.processes import COMMAND, refreshers
from speed.timing import Figure

_SWEEPS = 360
_POINTS, _IF_BANDWIDTH_HZ = 16_001, 10_000
_SPEED = 5_000  # of the clock at both ends; what is left of the waits, about 1 ms, counts as ours


@contextlib.contextmanager
def _started(*arguments: object) -> Iterator["subprocess.Popen[str]"]:
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


def _cycles(scratch: Path) -> Reals:
    """From one realization to the next: wall time, the server's CPU time, the run's, and whether a report was made."""
    config = cavity_config(scratch / "served.toml", _SWEEPS, points=_POINTS, if_bandwidth=f"{_IF_BANDWIDTH_HZ} Hz")
    client, marks, said = scratch / "client.toml", [], []
    with _started("sim", "serve", config, "--write-config", client, "--speed", _SPEED) as server:
        assert server.stdout is not None
        server.stdout.readline()
        with _started("run", client, "--out", scratch / "served", "--verbose") as run:
            assert run.stdout is not None
            both = psutil.Process(server.pid), psutil.Process(run.pid)
            for line in run.stdout:
                said.append(line)
                if "measure realization" in line:
                    cpu_s = [sum(each.cpu_times()[:2]) for each in both]
                    marks.append([time.perf_counter(), *cpu_s, bool(refreshers(both[1]))])
                elif line.startswith("Analysing"):
                    break
    if len(marks) != _SWEEPS:
        raise RuntimeError(f"The run over loopback failed:\n{''.join(said[-10:])}")
    table = np.array(marks, float)
    return np.column_stack([np.diff(table[:, :3], axis=0), np.maximum(table[1:, 3], table[:-1, 3])])


def own_time(scratch: Path) -> Iterator[Figure]:
    """All that is not the server's CPU time counts as ours: the turn, the transfer, the checks and the synced files."""
    cycles, sweep_s = _cycles(scratch), 2 * _POINTS / _IF_BANDWIDTH_HZ
    for name, refreshing in (
        (f"Own time, of a two-port sweep of {sweep_s:.1f} s", 0),
        ("  while the report refreshes", 1),
    ):
        chosen = cycles[cycles[:, 3] == refreshing]
        wall_s, server_s, cpu_s, _ = chosen.mean(axis=0)
        own_s = max(wall_s - server_s, cpu_s)
        detail = f"{1e3 * own_s:.1f} ms, of which {1e3 * cpu_s:.1f} ms CPU; mean of {len(chosen)}"
        yield Figure(name, 100 * own_s / sweep_s, "%", detail, at_most=3)
