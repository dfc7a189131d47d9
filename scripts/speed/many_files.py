"""A thousand real sweeps from their files to a table, beside numpy.loadtxt and resonator_tools."""

import itertools
import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from resonator_tools.circuit import notch_port

from cryocal.files.reader import read_measurements
from speed.timing import Figure, timed

_FILES = 1000


def from_files(scratch: Path) -> Iterator[Figure]:
    """Both sides are measured in CPU time. cryocal's includes its start-up."""
    data, folder = Path(os.environ["CRYOCAL_TEST_DATA"], "resonators"), scratch / "files"
    originals = sorted([*data.glob("ta_*/*.csv"), *data.glob("nb_repeats/*.csv")])
    folder.mkdir()
    copies = zip(range(_FILES), itertools.cycle(originals), strict=False)
    paths = [Path(shutil.copy(path, folder / f"sweep_{number:04d}.csv")) for number, path in copies]

    before_s = _children_cpu_s()
    subprocess.run([sys.executable, "-m", "cryocal", "fit", folder, "--json"], capture_output=True, check=True)
    ours_s = _children_cpu_s() - before_s
    theirs_s = timed(lambda: [_peer_qi(path) for path in paths], time.process_time)[0]
    reading_s = timed(lambda: [read_measurements(path) for path in paths], time.process_time)[0]
    detail = f"cryocal {ours_s:.1f} s, of which reading {reading_s:.1f} s; the script {theirs_s:.1f} s"
    yield Figure(f"{_FILES} real sweeps from files", theirs_s / ours_s, "times", detail, at_least=20)


def _children_cpu_s() -> float:
    times = psutil.Process().cpu_times()
    return float(times.children_user + times.children_system)


def _peer_qi(path: Path) -> float:
    frequency_hz, level_db, phase_deg = np.loadtxt(path, delimiter=",", unpack=True)
    port = notch_port(frequency_hz, 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        port.autofit()
    return float(port.fitresults["Qi_dia_corr"])
