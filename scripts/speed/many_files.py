"""A thousand real sweeps from their files to a table, beside numpy.loadtxt and resonator_tools."""

import compileall
import itertools
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import cryocal
from cryocal.files.reader import read_measurements
from speed.fits import real_files
from speed.timing import Figure, best_s, timed

_FILES, _ROUNDS = 1000, 3
_SCRIPT = """
import sys, warnings
from pathlib import Path
import numpy as np
from resonator_tools.circuit import notch_port

warnings.simplefilter("ignore")
for path in sorted(Path(sys.argv[1]).iterdir()):
    frequency_hz, level_db, phase_deg = np.loadtxt(path, delimiter=",", unpack=True)
    port = notch_port(frequency_hz, 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)))
    port.autofit()
    print(path.name, port.fitresults["Qi_dia_corr"])
"""


def from_files(scratch: Path) -> Iterator[Figure]:
    """Both are whole programs, timed by the wall clock. The detail says where cryocal's CPU time goes."""
    (folder := scratch / "files").mkdir()
    copies = zip(range(_FILES), itertools.cycle(real_files()), strict=False)
    paths = [Path(shutil.copy(path, folder / f"sweep_{number:04d}.csv")) for number, path in copies]
    compileall.compile_dir(Path(cryocal.__file__).parent, quiet=1)  # as pip does

    run, fit = partial(subprocess.run, capture_output=True, check=True), [sys.executable, "-m", "cryocal", "fit"]
    rivals = {
        "cryocal": partial(run, [*fit, folder, "--json"]),
        "one file": partial(run, [*fit, paths[0], "--json"]),
        "script": partial(run, [sys.executable, "-c", _SCRIPT, folder]),
    }
    times_s = best_s(rivals, _ROUNDS, time.perf_counter)
    parsing_s = timed(lambda: [np.loadtxt(path, delimiter=",") for path in paths], time.process_time)[0]
    reading_s, sweeps = timed(lambda: [read_measurements(path)[0] for path in paths], time.process_time)
    fitting_s, fits = timed(
        lambda: [cryocal.fit_resonator(each.frequency_hz, each.trace(), "auto") for each in sweeps], time.process_time
    )
    writing_s = timed(lambda: json.dumps([each.summary() for each in fits], indent=1), time.process_time)[0]
    detail = (
        f"cryocal {times_s['cryocal']:.2f} s, the script {times_s['script']:.1f} s; "
        f"start-up {times_s['one file']:.2f} s, reading {reading_s:.2f} s (loadtxt alone {parsing_s:.2f} s), "
        f"fitting {fitting_s:.2f} s, JSON {writing_s:.2f} s"
    )
    yield Figure(
        f"{_FILES} real sweeps from files", times_s["script"] / times_s["cryocal"], "times", detail, at_least=20
    )
