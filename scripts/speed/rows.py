"""Runs cryocal beside its peers, and prints each figure of docs/validation.md with its target."""

import argparse
import os
import platform
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import psutil

from speed import analysing_again, calibration, ensemble, fits, long_runs, loopback, many_files
from speed.timing import Figure

_REALIZATIONS = 72
_NEEDS_GB = {"pipeline": 4, "memory": 3, "scaling": 27, "recalibrated": 3, "sweep": 1, "month": 2}
_USUAL = ["trl", "apply", "fit", "startup", "sweep", "steps", "month", "again", "memory", "pipeline"]
_LONG = ["scaling", "recalibrated", "real", "files"]


def main() -> int:
    """1 if a target is missed."""
    parser = argparse.ArgumentParser(prog="benchmarks.py", description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"{', '.join(_USUAL)}; and only when named, {', '.join(_LONG)}"
    )
    parser.add_argument("--cpu-time", action="store_true", help="time trl, apply and fit by it, on a busy machine")
    parser.add_argument(
        "--scratch", type=Path, metavar="DIR", help="on the disk to be measured; by default, the system's"
    )
    options = parser.parse_args()
    names, clock = options.rows or _USUAL, time.process_time if options.cpu_time else time.perf_counter
    if unknown := set(names) - {*_USUAL, *_LONG}:
        parser.error(f"there is no row called {', '.join(sorted(unknown))}")
    if {"real", "files"} & set(names) and "CRYOCAL_TEST_DATA" not in os.environ:
        parser.error("the rows real and files need CRYOCAL_TEST_DATA, the folder of the real data")
    if options.scratch and not options.scratch.is_dir():
        parser.error(f"{options.scratch} is not a folder")

    with tempfile.TemporaryDirectory(prefix="cryocal-benchmarks-", dir=options.scratch) as folder:
        scratch, needed_gb = Path(folder), max(_NEEDS_GB.get(name, 0) for name in names)
        if (free_gb := shutil.disk_usage(scratch).free / 1e9) < needed_gb:
            parser.error(f"these rows need {needed_gb} GB, and {scratch.parent} has {free_gb:.1f}; use --scratch")
        os.environ["CRYOCAL_STATE_DIR"] = str(scratch / "state")  # the lab's switch records are left alone
        run = ensemble.LargeRun(scratch, _REALIZATIONS)
        rows: dict[str, Callable[[], Iterator[Figure]]] = {
            "trl": lambda: calibration.solving(clock),
            "apply": lambda: calibration.applying(clock),
            "fit": lambda: fits.fitting(clock),
            "real": lambda: fits.fitting_real(clock),
            "files": lambda: many_files.from_files(scratch),
            "startup": lambda: ensemble.startup(scratch),
            "sweep": lambda: loopback.own_time(scratch),
            "steps": lambda: long_runs.steps(scratch),
            "month": lambda: long_runs.month(scratch),
            "again": lambda: analysing_again.again(scratch),
            "memory": lambda: ensemble.memory(run),
            "pipeline": lambda: ensemble.pipeline(run),
            "scaling": lambda: ensemble.scaling(run),
            "recalibrated": lambda: ensemble.recalibrated(run),
        }
        print(_machine(), flush=True)
        missed = False
        for figure in (figure for name in dict.fromkeys(names) for figure in rows[name]()):
            print(figure, flush=True)
            missed |= figure.missed
    return int(missed)


def _machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scikit-rf", "h5py", "resonator-tools"))
    busy = f"{os.cpu_count()} cores, {psutil.cpu_percent(1):.0f}% busy beforehand"
    return f"{platform.system()} {platform.machine()}, {busy}; Python {platform.python_version()}, {libraries}"


if __name__ == "__main__":
    sys.exit(main())
