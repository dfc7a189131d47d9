"""How far resonator fits lie from the truth, and from the results of those who took the data."""

import csv
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import cryocal
from cryocal.arrays import Reals
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.files.reader import read_measurement
from cryocal.sim.cryostat import Cryostat
from support.resonator_truth import Truth, asymmetry_for, noisy, on_junction

Draw = Callable[[np.random.Generator], tuple[Truth, Reals]]


def probst(rng: np.random.Generator) -> tuple[Truth, Reals]:
    return Truth(), Truth().grid_hz()


def against_bound(draw: Draw, snr: float, trials: int) -> tuple[float, float]:
    """The rms error of 1/Qi over the bound, and the share of 95% intervals that hold. A failed fit misses."""
    rng, errors, held = np.random.default_rng(round(snr)), [], []
    for _ in range(trials):
        truth, frequency_hz = draw(rng)
        fit = cryocal.fit_resonator(frequency_hz, noisy(truth.s(frequency_hz), truth.noise(snr), rng))
        errors.append((fit.loss - truth.loss) / truth.bound(frequency_hz, snr))
        held.append(fit.qi_low <= 1 / truth.loss <= fit.qi_high)
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(held))


def erm_errors() -> Iterator[tuple[float, float, float]]:
    """The relative errors of Qi and Qc, and the error ratio, at the corners of cable mismatch, μ, φ and coupling."""
    rng = np.random.default_rng(1)
    corners = ((-1e-9, 0.31e-9, 1e-9), (-40, -25, -18), (-1.35, 0.0, 0.7, 1.35), (2e3, 3e5), (0.3, 10))
    for mismatch_s, mu_db, phi_rad, qc, ratio in itertools.product(*corners):
        truth = Truth(fr_hz=4.7076e9, loss=1 / (ratio * qc), qc=qc, phi_rad=phi_rad)
        frequency_hz = truth.grid_hz(8, 0.1, 401)
        s = on_junction(
            truth, frequency_hz, asymmetry_rad=asymmetry_for(mu_db, phi_rad), cables_s=(1e-9, 1e-9 + mismatch_s)
        )
        fit = cryocal.fit_resonator(frequency_hz, noisy(s, 1e-3, rng), "erm")
        yield fit.qi * truth.loss - 1, fit.qc / truth.qc - 1, fit.erm.error_ratio if fit.erm else np.nan


def against_authors(data: Path) -> dict[str, float]:
    """The relative difference in Qi for each sweep above SNR 10."""
    differences = {}
    with (data / "expected.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            if float(row["snr"]) > 10 and not row["file"].startswith("awkward"):
                found = read_measurement(data / row["file"])
                fit = cryocal.fit_resonator(found.frequency_hz, found.trace("S21"))
                differences[row["file"]] = fit.qi / float(row["authors_qi"] or row["qi"]) - 1
    return differences


def deviations(run: ResonatorRun, cryostat: Cryostat) -> dict[str, list[float]]:
    """Of each result from the simulator's truth, in its own standard deviations."""
    found: dict[str, list[float]] = {}
    for name, sweep in run.resonators.items():
        chip = cryostat.chips[run.sweep(sweep.points[0].name).metadata["way"]]
        truth = min(chip.resonators, key=lambda each: abs(each.fr_hz - sweep.fr_hz))
        for mode, tls in (("ERM", sweep.tls), ("hanger", sweep.hanger_tls)):
            for point in sweep.points:
                assert point.fit.erm is not None, name
                fit = point.fit if mode == "ERM" else point.fit.erm.hanger
                power_w = 10 ** ((point.power_dbm - cryostat.paths.input_attenuation_db) / 10 - 3)
                loss = truth.loss(power_w, cryostat.base_temperature_k)
                found.setdefault(f"{mode} Qi", []).append((fit.loss - loss) / fit.loss_err)
            assert tls is not None, name
            pulls = {
                "F δ0": (tls.f_delta_0 - truth.f_delta_0) / tls.f_delta_0_err,
                "nc": np.log(tls.n_c / truth.n_c) / (tls.n_c_err / tls.n_c),
                "β": (tls.beta - truth.beta) / tls.beta_err,
                "Q_other": (tls.loss_other - 1 / truth.q_other) / tls.loss_other_err,
            }
            for parameter, pull in pulls.items():
                found.setdefault(f"{mode} {parameter}", []).append(float(pull))
    return found
