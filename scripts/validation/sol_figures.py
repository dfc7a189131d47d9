"""The figures of docs/validation.md: real data, coverage on synthetic kits, and speed beside scikit-rf."""

import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import skrf

import cryocal
import tests_on_path  # noqa: F401
from cryocal.calibration.methods import METHODS
from cryocal.sweep import trace_of
from support import nist_switch as nist
from support.method_kits import measured_kit, on_unequal_ways, solved
from support.synthetic import network, rig, two_port


def second_tiers(data: Path, scratch: Path) -> None:
    def load(folder: Path) -> dict[int, object]:
        return {way: cryocal.load_calibration(folder / f"way{way}.cal") for way in nist.WAYS}

    cold, warm = (load(nist.solve_tiers(data, each, scratch / each)) for each in ("3k", "295k"))
    for name, errors in nist.errors_by_tier(data, cold, warm).items():
        print(f"{name}: median {np.median(errors):.3f}, 95th percentile {np.quantile(errors, 0.95):.3f}")


def coverage() -> None:
    cases: dict[str, dict[str, Any]] = {"scatter stated": {"way_scatter": 0.01}, "two more standards": {"extra": 2}}
    for method in ("sol", "solt", "solr"):
        for name, options in cases.items():
            held = []
            for seed in range(100):
                bench = on_unequal_ways(rig(seed, 41, boxes=False, noise=1e-4), 0.01)
                calibration = solved(method, bench, **options)
                s12, s21 = (0j, 0.0) if method == "sol" else (0.5j, 0.2)
                device = two_port(bench.f, 0.8, s12, s21, -0.3j)
                found = calibration.uncertainty(bench.raw(device))
                inside = np.abs(found.s - device.s) <= found.radius()
                held += [trace_of(inside, each).mean() for each in calibration.parameters]
            print(f"{method}, {name}: 95% circles hold {np.mean(held):.1%}")


def speed(points: int = 20_001) -> None:
    bench = rig(points=points, switch_size=0.1)
    measured, kit = measured_kit("solt", bench)
    used = [each for each in kit.standards if each.port == 1]
    raw, ideals = [network(bench.f, measured.s[each.name]) for each in used], [each.definition.s for each in used]
    solvers = {
        "cryocal": lambda: METHODS["solt"].solve(measured, kit),
        "scikit-rf": skrf.calibration.SOLT(raw, [network(bench.f, s) for s in ideals]).run,
    }
    for name, solve in solvers.items():
        start_s = time.process_time()
        solve()
        print(f"SOLT of {points} points by {name}: {time.process_time() - start_s:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cryocal.CalibrationWarning)
    with tempfile.TemporaryDirectory() as folder:
        second_tiers(Path(os.environ["CRYOCAL_TEST_DATA"], "sol", "nist_mm4250"), Path(folder))
    coverage()
    speed()
