"""Fitting one resonance with error bars, beside resonator_tools."""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from resonator_tools.circuit import notch_port

import cryocal
from cryocal.arrays import Complexes, Reals
from speed.timing import Clock, Figure, best_s
from support.resonator_truth import Truth, drawn, noisy

_TRACES = 20


def _ours(frequency_hz: Reals, s21: Complexes) -> tuple[float, float]:
    fit = cryocal.fit_resonator(frequency_hz, s21)
    return fit.qi, fit.qi_err


def _theirs(frequency_hz: Reals, s21: Complexes) -> tuple[float, float]:
    port = notch_port(frequency_hz, s21)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        port.autofit()
    return port.fitresults["Qi_dia_corr"], port.fitresults.get("Qi_dia_corr_err", np.nan)


def fitting(clock: Clock) -> Iterator[Figure]:
    """The time of each depends on the trace, so the ratio is that of the sums over many."""
    rng, probst = np.random.default_rng(0), Truth()
    cases = {
        "Probst's case at SNR 20": ([(probst, probst.grid_hz())] * _TRACES, 20),
        "Probst's case at SNR 300": ([(probst, probst.grid_hz())] * _TRACES, 300),
        "varied resonators at SNR 50": ([drawn(rng) for _ in range(_TRACES)], 50),
    }
    rivals = {"cryocal": _ours, "resonator_tools": _theirs}
    for case, (resonators, snr) in cases.items():
        times_s, errors = [], []
        for truth, frequency_hz in resonators:
            s21 = noisy(truth.s(frequency_hz), truth.noise(snr), rng)
            fits = {name: partial(fit, frequency_hz, s21) for name, fit in rivals.items()}
            errors.append([abs(fit()[0] * truth.loss - 1) for fit in fits.values()])
            times_s.append([min(best_s({name: fit}, 3, clock).values()) for name, fit in fits.items()])
        (our_ms, their_ms), (our_error, their_error) = 1e3 * np.mean(times_s, axis=0), np.median(errors, axis=0)
        detail = (
            f"cryocal {our_ms:.3g} ms, resonator_tools {their_ms:.3g} ms; "
            f"median error of Qi {our_error:.2%} and {their_error:.2%}"
        )
        yield Figure(f"Fit of 801 points, {case}", their_ms / our_ms, "times", detail, at_least=10)


def real_files() -> list[Path]:
    data = Path(os.environ["CRYOCAL_TEST_DATA"], "resonators")
    return sorted([*data.glob("ta_*/*.csv"), *data.glob("nb_repeats/*.csv")])


def fitting_real(clock: Clock) -> Iterator[Figure]:
    times_s = []
    for path in real_files():
        frequency_hz, level_db, phase_deg = np.loadtxt(path, delimiter=",", unpack=True)
        s21 = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
        times_s.append([best_s({"": partial(fit, frequency_hz, s21)}, 3, clock)[""] for fit in (_ours, _theirs)])
    our_ms, their_ms = 1e3 * np.mean(times_s, axis=0)
    detail = f"cryocal {our_ms:.3g} ms, resonator_tools {their_ms:.3g} ms"
    yield Figure(f"Fit of {len(times_s)} real sweeps", their_ms / our_ms, "times", detail, at_least=10)
