"""Measure the fits of every line shape. Real files are read from CRYOCAL_TEST_DATA.

python scripts/validation/line_shape_figures.py reported bound radial combined surveys mixed real

After mending the fit of a trace that these seeds give, choose new seeds, so that the figures stay a fair test.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import cryocal
import tests_on_path  # noqa: F401
from cryocal.arrays import Complexes, Reals
from support import line_shapes
from support.resonator_truth import Truth, noisy

_HANGER, _REFLECTION = {"qi": 2e5, "qc": 1e5}, {"qi": 4e3, "qc": 1.2e4}
_REPORTED: dict[str, list[dict[str, float]]] = {
    "s11_only.s2p s11_table.txt return_loss.csv five_columns.s1p": 4 * [_REFLECTION],
    "plain.csv --delay 50ns": [_HANGER],
    "sweep.npz sweep.hdf5 sweep.mat no_end.csv": 4 * [_HANGER],
    "detuning.csv --center 6GHz": [_HANGER],
    "wide_span.csv": [{"fr_hz": 6e9, "qi": 5e4, "qc": 1.4e4}],
    "bent_background.csv": [{"fr_hz": 7e9, "qi": 1e5, "qc": 1.6e4}],
    "shallow_on_slope.csv": [{"fr_hz": 5e9, "qi": 2500, "qc": 1.8e5}],
    "four_dips.csv --all": [{"fr_hz": hz, "qi": 5000, "qc": 2000} for hz in (7.26e9, 7.34e9, 7.45e9, 7.53e9)],
    "bifurcated.csv": [{"qi": 6e4, "qc": 2.6e4}],
    "peak.csv": [{"fr_hz": 5e9, "ql": 9000}],
    "powers_in_one.dat --mode reflection": [{"qi": qi, "qc": 8e4} for qi in (3e5, 2e5, 1e5)],
    "magnitude_only.txt": [{"fr_hz": 6e9, "ql": 6.67e4}],
}
_NAMES = {"hanger": "S21", "reflection": "S11", "transmission": "S21"}


def _data() -> Path:
    return Path(os.environ["CRYOCAL_TEST_DATA"])


def reported(_: int) -> None:
    for arguments, rights in _REPORTED.items():
        command = [sys.executable, "-m", "cryocal", "fit", *arguments.split(), "--json"]
        fits = json.loads(subprocess.run(command, cwd=_data() / "reported", capture_output=True, check=True).stdout)
        pairs = zip(fits, rights, strict=True)
        worst = max(abs(fit[key] / value - 1) for fit, right in pairs for key, value in right.items())
        print(f"{arguments}: at most {worst:.2%} from the right value")


def bound(trials: int) -> None:
    _against_bound(line_shapes.KINDS, trials, seed=51)


def combined(trials: int) -> None:
    _against_bound(line_shapes.COMBINED, trials, seed=53)


def _against_bound(kinds: Sequence[Callable[[np.random.Generator], line_shapes.Case]], trials: int, seed: int) -> None:
    for number, kind in enumerate(kinds):
        over_bound, held = [], []
        for index, snr in enumerate(np.geomspace(10, 300, trials)):
            rng = np.random.default_rng([seed, number, index])
            case = kind(rng)
            fit = cryocal.fit_resonator(case.frequency_hz, case.measured(snr, rng), case.mode, **case.options)
            quantity, error, stated = line_shapes.error_of(case, fit)
            if fit.ok:
                over_bound.append(error / case.bound(quantity, snr))
                held.append(abs(error) < 1.96 * stated)
            if not abs(error) < 4 * stated:
                print(f"  trace {index} at SNR {snr:.0f} is {error / stated:.1f} σ off: {fit.warnings}")
        rms = np.sqrt(np.mean(np.square(over_bound)))
        print(
            f"{kind.__name__}: {len(held)} of {trials} fitted, {rms:.2f} times the bound, {np.mean(held):.1%} hold",
            flush=True,
        )


def radial(trials: int) -> None:
    truth, rng = Truth(), np.random.default_rng(0)
    for snr in (20, 300):
        traces = (line_shapes.with_radial_noise(truth, truth.grid_hz(), snr, rng) for _ in range(3 * trials))
        fits = [cryocal.fit_resonator(truth.grid_hz(), s) for s in traces]
        qi = np.mean([fit.qi_low < 1 / truth.loss < fit.qi_high for fit in fits])
        ql = np.mean([abs(fit.ql - truth.ql) < 1.96 * fit.ql_err for fit in fits])
        print(f"Radial noise at SNR {snr}: {qi:.1%} of the intervals of Qi hold, and {ql:.1%} of those of Ql")


def surveys(trials: int) -> None:
    """Each survey has 30 resonators at random places."""
    for mode in line_shapes.DEPTHS:
        held, present, rows = [], 0, 0
        for index, snr in enumerate(np.geomspace(10, 300, trials // 10)):
            frequency_hz, s, *truths = line_shapes.survey(np.random.default_rng([54, index]), 30, mode, snr)
            fits = cryocal.fit_resonances(frequency_hz, s)
            present, rows = present + len(truths[0]), rows + len(fits)
            for fr_hz, ql, qi in zip(*truths, strict=True):
                near = [fit for fit in fits if fit.ok and fit.mode == mode and abs(fit.fr_hz / fr_hz - 1) < 0.1 / ql]
                held += [abs(fit.loss - 1 / qi) < 1.96 * fit.loss_err for fit in near[:1]]
        print(f"{mode} surveys: {len(held)} of {present} fitted, in {rows} rows, and {np.mean(held):.1%} hold")


def mixed(trials: int) -> None:
    """One trace in ten has no resonance, and half of all traces have a name."""
    counts = Counter[str]()
    for index in range(20 * trials):
        rng = np.random.default_rng([52, index])
        case, snr = line_shapes.KINDS[rng.integers(len(line_shapes.KINDS))](rng), 10 * 30 ** rng.uniform()
        name = _NAMES[case.mode] if rng.integers(2) else None
        fit_it = partial(cryocal.fit_resonator, case.frequency_hz, mode="auto", trace_name=name)
        if index % 10 == 0:
            empty = _without_resonance(case, noise=case.noise(snr), rng=rng)
            fit = fit_it(empty, **case.options)
            counts[f"empty, fitted with {'a' if fit.warnings else 'no'} warning" if fit.ok else "empty, refused"] += 1
            continue
        fit = fit_it(case.measured(snr, rng), **case.options)
        _, error, stated = line_shapes.error_of(case, fit)
        outcome = "refused" if not fit.ok else "within 4σ"
        if fit.ok and not abs(error) < 4 * stated:
            outcome = "wrong with a warning" if fit.warnings else "wrong with no warning"
            if fit.mode != case.mode:
                outcome += ", in another geometry"
        counts[outcome] += 1
        if outcome != "within 4σ" and not (fit.alternative and fit.alternative.mode == case.mode):
            print(f"  trace {index}, a {case.mode} at SNR {snr:.0f}: {outcome}. {fit.warnings}")
    print(dict(counts))


def _without_resonance(case: line_shapes.Case, noise: float, rng: np.random.Generator) -> Complexes | Reals:
    """Return the background and the noise of a case, without its resonances."""
    s = noisy(case.s(internal=case.values["width"], coupling_2=0.0), noise, rng)
    return np.abs(s) if case.magnitude_only else s


def _real_sweeps() -> list[tuple[dict[str, str], Reals, Complexes]]:
    with (_data() / "resonators/expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["file"].startswith("awkward")]
    tables = [np.loadtxt(_data() / "resonators" / row["file"], delimiter=",").T for row in rows]
    return [
        (row, hz, 10 ** (db / 20) * np.exp(1j * np.deg2rad(deg)))
        for row, (hz, db, deg) in zip(rows, tables, strict=True)
    ]


def real(_: int) -> None:
    """Run this with another version of cryocal on the path to compare the two."""
    fits = [(row, cryocal.fit_resonator(hz, s)) for row, hz, s in _real_sweeps()]
    plain = max(abs(fit.qi / float(row["qi"]) - 1) for row, fit in fits)
    clear = [(row, fit) for row, fit in fits if row["authors_qi"] and fit.snr > 10]
    authors = max(abs(fit.qi / float(row["authors_qi"]) - 1) for row, fit in clear)
    print(
        f"{sum(fit.ok for _, fit in fits)} of {len(fits)} fitted, {sum(bool(fit.warnings) for _, fit in fits)} with a "
        f"warning. Qi is within {plain:.2%} of a plain fit, and above SNR 10 within {authors:.2%} of the authors'."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reported, bound, radial, combined, surveys, mixed, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--trials", type=int, default=100, help="for each line shape; `mixed` takes 20 times as many")
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given.trials)
