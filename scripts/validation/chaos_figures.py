"""Print the figures in docs/validation.md, all from simulated cavities. Name parts to run only those.

Run it with the project's environment. All of it takes about ten minutes.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np

import tests_on_path  # noqa: F401
from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.arrays import Complexes, Reals
from cryocal.config.examples import example_text
from cryocal.sim.simulator import Simulator
from support import ensembles as made

ALPHAS = (0.01, 0.02, 0.2, 1.0)
COUPLINGS = {"weak": made.WEAK, "strong": made.STRONG}
SEEDS = range(20)


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Tally:
    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[float, float, bool]]] = {}

    def add(self, label: str, alpha: float, s: Complexes, frequency_hz: Reals = made.F) -> None:
        found, rows = made.analysed(s, frequency_hz).statistics, self._rows.setdefault(label, [])
        if found.alpha and found.alpha_err:
            rows.append((found.alpha / alpha - 1, found.alpha_err / alpha, found.good))

    def show(self) -> None:
        for label, rows in self._rows.items():
            error, stated, good = np.array(rows or [(np.nan, np.nan, False)]).T
            print(
                f"{label:34} {len(rows)} with α: mean {error.mean():+.1%}, rms {rms(error):.1%}, "
                f"worst {np.abs(error).max():.1%}, stated {rms(stated):.1%}, "
                f"within 2σ {np.sum(np.abs(error) < 2 * stated)}, good fit {good.sum():.0f}"
            )


def recovery() -> None:
    tally = Tally()
    for seed in SEEDS:
        for alpha in ALPHAS:
            xi = made.random_matrix_xi(alpha, seed=seed)
            for name, radiation in COUPLINGS.items():
                tally.add(f"simulator, α {alpha}, {name}", alpha, made.simulated(alpha, radiation, seed=seed))
                tally.add(f"random matrices, α {alpha}, {name}", alpha, made.scattering(xi, radiation))
    tally.show()


def faults() -> None:
    tally, fine_deg = Tally(), tuple(range(72))
    for seed in SEEDS:
        for alpha, name in ((0.02, "weak"), (1.0, "weak"), (1.0, "strong")):
            radiation, label = COUPLINGS[name], f"α {alpha}, {name}"
            s = made.random_matrix(alpha, radiation, seed=seed)
            tally.add(f"{label}, delay and noise", alpha, made.noisy(made.delayed(s), 0.003, seed))
            tally.add(f"{label}, ripple", alpha, made.miscalibrated(s, 0.015, seed))
            tally.add(f"{label}, 3% low", alpha, 0.97 * s)
            tally.add(f"{label}, 12 realizations", alpha, s[:12])
            tally.add(f"{label}, 22 points", alpha, s[:, ::12], made.F[::12])
            tally.add(
                f"{label}, 2 modes",
                alpha,
                made.random_matrix(alpha, radiation, seed=seed, modes=2, points=64),
                made.F[:64],
            )
            tally.add(f"{label}, 1° steps", alpha, made.simulated(alpha, radiation, seed=seed, angles_deg=fine_deg))
    tally.show()


def verdicts() -> None:
    """The rms errors are of the normalised |s11|, with the true radiation impedance."""
    cases = [(0.02, "weak", 0.015), (0.002, "strong", 0.015), (0.02, "strong", 0.002), (0.1, "strong", 0.002)]
    cases += [(0.02, "strong", 0.015), (0.2, "weak", 0.015), (1.0, "weak", 0.015), (1.0, "strong", 0.015)]
    rows: dict[Any, list[list[float]]] = {case: [] for case in cases}
    for seed in SEEDS[:10]:
        for alpha, name, size in cases:
            truth = made.simulated(alpha, COUPLINGS[name], seed=seed)
            s = made.miscalibrated(truth, size, seed)
            found = made.analysed(s).pseudo_open
            assert found is not None
            mended = np.array([found.apply(each) for each in s])
            debiased = mended * (np.nan if found.expected_standard is None else found.debiasing())
            true_s11, *stages = (made.normalised_s11(each, COUPLINGS[name]) for each in (truth, s, mended, debiased))
            trl, paper, other = (rms(stage - true_s11) for stage in stages)
            right = (found.better == "pseudo-open") == (paper < trl)
            bias = made.true_bias(truth)
            rows[alpha, name, size].append(
                [bias, found.expected_bias, found.expected_bias / bias, not found.warnings, right, trl, paper, other]
            )
    for case, values in rows.items():
        true, estimated, ratio, trusted, right, *errors = np.array(values).T
        print(
            f"{case}: bias {true.mean():.2g}, estimated {estimated.mean():.2g} ({ratio.min():.2f} to {ratio.max():.2f} "
            f"times), trusted {trusted.sum():.0f}, better one named {right.sum():.0f}; TRL, pseudo-Open, debiased:",
            *(f"{np.nanmean(error):.2g}" for error in errors),
        )


def bench() -> None:
    """Whole runs of the `cavity` example, with 4,001 points. The rms errors are of |S11|."""
    for alpha in ALPHAS:
        text = example_text("cavity").replace("= 16001", "= 4001").replace("parameter = 0.02", f"parameter = {alpha}")
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "bench.toml").write_text(text, encoding="utf-8")
            command = [sys.executable, "-m", "cryocal", "run", f"{scratch}/bench.toml", "--out", f"{scratch}/run"]
            subprocess.run(command, check=True, capture_output=True)
            run, cavity = open_run(Path(f"{scratch}/run")), Simulator(parse_config(text, "bench")).cryostat.cavity
            names, found = run.realization_names, run.pseudo_open
            angles_deg = [run.sweep(name).metadata["angle_deg"] for name in names]
            truth = np.array([cavity.s(run.calibration.frequency_hz, angle_deg) for angle_deg in angles_deg])
            errors = [
                rms([np.abs(run.s(name, stage)[:, 0, 0]) for name in names] - np.abs(truth[:, :, 0, 0]))
                for stage in ("calibrated", "pseudo-open", "debiased")
            ]
        print(
            f"α {alpha}: {run.statistics.alpha:.3g} ± {run.statistics.alpha_err:.2g}, good {run.statistics.good}; bias "
            f"{made.true_bias(truth):.2g}, estimated {found.expected_bias:.2g}, trusted {not found.warnings}, better "
            f"{found.better}; TRL, pseudo-Open, debiased:",
            *(f"{error:.2g}" for error in errors),
        )


def memory() -> None:
    """Each realization is a short one repeated over the grid, which only the memory cannot tell from a real one."""
    frequency_hz = np.linspace(3e9, 18e9, 150_001)
    short = made.random_matrix(0.02, made.WEAK, count=720, points=1009)
    for count in (72, 720):
        tracemalloc.start()
        began_s = time.monotonic()
        found = made.analysed((np.resize(s, (len(frequency_hz), 2, 2)) for s in short[:count]), frequency_hz).statistics
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{count} × 150,001: {peak_mb:.0f} MB, {time.monotonic() - began_s:.0f} s, α {found.alpha}")


def main() -> None:
    for part in (recovery, faults, verdicts, bench, memory):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{part.__name__}")
            part()


if __name__ == "__main__":
    main()
