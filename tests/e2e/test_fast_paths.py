"""Each short cut against the plain way. How much they save is for scripts/benchmarks.py to say."""

import errno
import os
import threading
import time

import h5py
import numpy as np
import pytest
import threadpoolctl

import cryocal
from cryocal import arrays
from cryocal.resonators import single
from cryocal.resonators.trace import rough_delay_s, trace_of
from support import SMALL, measure, peer_script, quick_text, write_results
from support.resonator_truth import Truth, drawn, noisy
from support.synthetic import error, rig


@pytest.mark.parametrize("block_points", [7, 100, 300])
def test_blocks_leave_no_seams(monkeypatch, block_points):
    monkeypatch.setattr(arrays, "_BLOCK_POINTS", block_points)
    bench = rig(switch_size=0.2)
    assert error(cryocal.solve_trl(**bench.kit()), bench).max() < 1e-9


def test_calibrations_used_in_turn_keep_their_own_terms():
    benches = [rig(seed, switch_size=0.2) for seed in (1, 2)]
    pairs = [(cryocal.solve_trl(**bench.kit()), bench) for bench in benches]
    assert max(error(*pair).max() for pair in 2 * pairs) < 1e-9


@pytest.fixture
def threaded(monkeypatch):
    monkeypatch.setattr("cryocal.experiments.cavity.run._POINTS_FOR_THREADS", 0)
    monkeypatch.setattr(arrays, "_BLOCK_POINTS", 256)


@pytest.mark.slow
def test_threads_change_nothing_and_a_damaged_sweep_costs_only_itself(run_copy, request):
    (run_copy / "sweeps/realization_004.h5").write_bytes(b"torn")

    def results():
        summary = write_results(run := cryocal.open_run(run_copy))
        with h5py.File(run_copy / "results/realization_009.h5") as file:
            return run.is_worth_threads, summary, np.array([file[name] for name in file if name != "frequency_hz"])

    alone = results()
    request.getfixturevalue("threaded")
    together = results()
    assert (alone[0], together[0]) == (False, True)
    assert together[1]["realizations"] == 11
    assert together[1]["warnings"] == alone[1]["warnings"]
    assert together[1]["largest_s11"] == pytest.approx(alone[1]["largest_s11"], rel=1e-12)
    np.testing.assert_allclose(together[2], alone[2], rtol=1e-6)


@pytest.mark.usefixtures("threaded")
def test_a_full_disk_on_a_thread_ends_the_analysis(run_copy, monkeypatch):
    replace = os.replace

    def full(source, target):
        if target.name.startswith("realization"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(OSError, match="realization_000"):
        write_results(cryocal.open_run(run_copy))
    assert not list(run_copy.rglob("*.tmp"))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("analysis")]


@pytest.mark.usefixtures("threaded")
def test_a_run_that_is_measuring_keeps_its_second_core(tmp_path):
    seen = []

    def look(index):
        if (run := cryocal.open_run(tmp_path / "run")).realization_names:
            seen.append(run.is_worth_threads)

    measure(quick_text(SMALL), tmp_path / "run", on_step=look)
    look(None)
    assert seen[-1]
    assert set(seen[:-1]) == {False}


def test_the_benchmarks_peer_does_the_same_job(tmp_path):
    path = measure(
        quick_text(SMALL | {"simulator.noise": False, "simulator.imperfections": False}), tmp_path / "run"
    ).path
    write_results(cryocal.open_run(path))
    peer_script.correct_run(path / "sweeps", tmp_path, "TUG", time.process_time)
    with h5py.File(path / "results/realization_001.h5") as ours, h5py.File(tmp_path / "realization_001.h5") as theirs:
        assert set(ours) == set(theirs)
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3, atol=1e-5)


def test_the_quick_fit_ends_where_the_full_search_does(monkeypatch):
    rng = np.random.default_rng(0)
    cases = [(truth, hz, truth.noise(10 ** rng.uniform(1, 3))) for truth, hz in (drawn(rng) for _ in range(60))]
    traces = [(hz, noisy(truth.s(hz), sigma, rng)) for truth, hz, sigma in cases]
    quick = [cryocal.fit_resonator(*trace) for trace in traces]
    monkeypatch.setattr(single, "_contains_resonance", lambda *given: False)
    searched = [cryocal.fit_resonator(*trace) for trace in traces]
    # Two different methods stop at slightly different places. Equal results would mean that only one was used.
    assert np.mean([fit.loss != full.loss for fit, full in zip(quick, searched, strict=True)]) > 0.9
    for fit, full in zip(quick, searched, strict=True):
        assert abs(fit.loss - full.loss) < 0.03 * full.loss_err
        assert (fit.loss_err, fit.warnings) == (pytest.approx(full.loss_err, rel=3e-3), full.warnings)


@pytest.mark.parametrize("turns", [-90.3, -0.01, 0, 0.4, 17.77])
def test_the_delay_of_a_short_trace_is_that_of_the_whole_transform(monkeypatch, turns):
    frequency_hz = np.linspace(5e9, 5.001e9, 201)
    trace = trace_of(
        frequency_hz, noisy(np.exp(-2j * np.pi * turns * frequency_hz / 1e6), 0.3, np.random.default_rng(0))
    )
    quick_s = rough_delay_s(trace)
    monkeypatch.setattr("cryocal.resonators.trace._SHORT_POINTS", 0)
    assert quick_s == pytest.approx(rough_delay_s(trace), abs=1e-15)
    assert quick_s == pytest.approx(turns / 1e6, abs=0.05 / 1e6)


def test_a_fit_gives_blas_its_threads_back():
    truth = Truth()
    cryocal.fit_resonator(truth.grid_hz(), truth.s(truth.grid_hz()))
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        cryocal.fit_resonator(truth.grid_hz(), truth.s(truth.grid_hz()))
        assert threadpoolctl.threadpool_info() == before


def test_elementary_functions_agree_with_numpy():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(4000).view(complex) * 10 ** rng.uniform(-100, 100, 2000)
    values = np.r_[values, 1, -1, complex(-1, -0.0), 1j, -1j, -4 + 1e-20j, np.nan]
    np.testing.assert_allclose(arrays.square_root(np.r_[values, 0]), np.sqrt(np.r_[values, 0]), rtol=1e-15)
    np.testing.assert_allclose(arrays.logarithm(values), np.log(values), rtol=1e-15, atol=1e-15)
    phase_rad = np.r_[rng.uniform(-1e5, 1e5, 2000), np.pi / 2 * np.arange(-8, 9)]
    np.testing.assert_allclose(arrays.phasor(phase_rad), np.exp(1j * phase_rad), rtol=0, atol=2e-15)
