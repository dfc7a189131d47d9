"""Print how often 95% intervals hold with unequal ways, and for Qi in reflection and after a normalisation."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import tests_on_path  # noqa: F401
from cryocal.app.opening import open_run
from cryocal.calibration.verdict import judge
from cryocal.config.examples import write_example
from cryocal.runs.verdict import run_verdict
from cryocal.sim.truth import Truth
from cryocal.units import Z_95
from support import EVEN, ONE_RESONATOR, measure, quick_config, quick_text
from support.unequal_ways import measured_kit, trl_trial

BANDS_HZ = {"3 to 18 GHz": (3e9, 18e9), "4 to 8 GHz": (4e9, 8e9), "10 MHz at 5 GHz": (4.99e9, 5e9)}
RESONATOR_RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "reflection": ("reflection", {}),
    "reflection-nist": ("reflection", {"simulator.ways": "nist"}),
    "normalised": ("resonator-quick", EVEN | ONE_RESONATOR | {"experiment.calibration": "thru"}),
}


def trl(seeds: range) -> None:
    bench = quick_config(example="devices").bench
    kits = [measured_kit(bench, seed, "nist", list(BANDS_HZ.values()), 61) for seed in seeds]
    for lines in (2, 1):
        for index, band in enumerate(BANDS_HZ):
            trials = [trl_trial(bench, kit[index], lines) for kit in kits]
            grades = Counter(judge(each.summary(), warnings=each.warnings).grade for each, _ in trials)
            held = np.mean([shares for _, shares in trials if shares])
            print(f"TRL, {lines} lines, {band}: {held:.1%} hold; {dict(grades)}", flush=True)


def resonators(title: str, seeds: range) -> None:
    (example, changes), shares, grades = RESONATOR_RUNS[title], [], Counter[str]()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            write_example(example, Path(scratch, "lab.toml"))
            run = open_run(measure(quick_text(changes | {"simulator.seed": seed}, example), Path(scratch, "run")).path)
            ((name, sweep),), truth, held = run.resonators.items(), Truth(run.config), []
            for point in sweep.points:
                (true,), fit = truth.resonances(run.device_of(name), point.power_dbm, 0.01), point.fit
                held.append([abs(fit.qi - true.qi) <= Z_95 * fit.qi_err, abs(fit.qc - true.qc) <= Z_95 * fit.qc_err])
            shares.append(np.mean(held, axis=0))
            verdict = run_verdict(run)
            assert verdict is not None
            grades["failed verification" if verdict.failed_verification else verdict.grade] += 1
    (qi, qc), (qi_err, _) = np.mean(shares, axis=0), np.std(shares, axis=0) / np.sqrt(len(shares))
    print(f"{title}: Qi {qi:.1%} ± {qi_err:.1%}, Qc {qc:.1%}; {dict(grades)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--part", choices=("trl", *RESONATOR_RUNS), action="append")
    arguments = parser.parse_args()
    seeds = range(1, arguments.seeds + 1)
    for part in arguments.part or ("trl", *RESONATOR_RUNS):
        if part == "trl":
            trl(seeds)
        else:
            resonators(part, seeds)


if __name__ == "__main__":
    main()
