"""The statistics as users reach them: on files, and in a simulated run."""

import json

import h5py
import numpy as np
import pytest
import skrf

import cryocal
from cryocal.runs.export import export_run
from support import SMALL, cli, measure, quick_text, write_results
from support.ensembles import WEAK, F, delayed, random_matrix


def command(*arguments, status=0):
    return cli("rcm", *arguments, status=status)


def saved(s, folder):
    for number, each in enumerate(s):
        skrf.Network(f=F, f_unit="Hz", s=each).write_touchstone(folder / f"angle_{number:02d}")
    return sorted(folder.glob("*.s2p"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return saved(delayed(random_matrix(0.02, WEAK)[:16]), tmp_path_factory.mktemp("ensemble"))


def test_it_gives_alpha_for_the_band_and_for_windows(files):
    text = command(*files, "--json", "--window", "1GHz", "--histograms").stdout
    found = json.loads(text)
    assert abs(found["alpha"] - 0.02) < 3 * found["alpha_err"] < 0.003
    assert [window["band_hz"] for window in found["windows"]] == [[14e9, 15e9], [15e9, 16e9]]
    assert set(found["windows"][0]["histograms"]["s21"]) == {"calibrated", "pseudo_open", "debiased", "theory"}
    assert command(*files, "--json", "--window", "1GHz", "--histograms").stdout == text
    assert "Loss parameter  0.0" in command(*files, "--band", "15GHz", "16GHz").stdout


def test_it_writes_normalised_matrices_and_replaces_only_its_own(files, tmp_path):
    for _ in range(2):
        command(*files, "--out", tmp_path)
    s = np.array([skrf.Network(path).s for path in tmp_path.glob("*.normalised.s2p")])
    assert len(s) == 16
    assert np.abs(s.mean(axis=(0, 1))).max() < 0.03
    mean = np.abs(skrf.Network(tmp_path / "radiation.s2p").s[:, 0, 0]).mean()
    assert mean == pytest.approx(abs((WEAK - 1) / (WEAK + 1)), abs=0.01)
    (tmp_path / "radiation.s2p").write_text("mine")
    assert "something else" in command(*files, "--out", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("chosen", "flags", "message"),
    [
        (range(3), [], "Too few realizations"),
        ([0] * 9, [], "identical"),
        (range(9), ["--band", "1GHz", "2GHz"], "holds no data"),
        (range(9), ["--band", "14", "16"], "--band: '14' has no unit"),
        (range(9), ["--window", "1MHz"], "at most 64"),
        (range(9), ["missing.s2p"], "missing.s2p"),
    ],
)
def test_bad_input_has_status_2_and_no_alpha(files, chosen, flags, message):
    result = command(*(files[index] for index in chosen), *flags, "--json", status=2)
    assert message in result.stderr
    assert message in json.loads(result.stdout)["error"]
    assert json.loads(result.stdout).get("alpha") is None


def test_another_grid_is_named(files, tmp_path):
    skrf.Network(files[0])[:100].write_touchstone(tmp_path / "short")
    assert "short.s2p has 100 points" in command(*files, tmp_path / "short.s2p", status=2).stderr


def test_a_poor_fit_has_status_1(tmp_path):
    s = random_matrix(0.02, WEAK)[:24] + 0.08 * np.exp(2j * np.pi * F * 3e-9)[:, None, None] * np.eye(2)
    result = command(*saved(0.98 * s, tmp_path), status=1)
    assert "do not fit" in result.stderr


@pytest.mark.slow
def test_a_runs_export_gives_the_runs_alpha(quick_run, tmp_path):
    run = cryocal.open_run(quick_run.path)
    found = json.loads(command(*export_run(run, tmp_path, "calibrated").files, "--json").stdout)  # standards and all
    assert found["alpha"] == pytest.approx(run.statistics.alpha, rel=0.01)
    assert found["realizations_used"] == 12


def test_a_raw_export_is_refused(quick_run, tmp_path):
    export_run(cryocal.open_run(quick_run.path), tmp_path, "raw")
    assert "uncalibrated" in command(*tmp_path.glob("realization*"), status=2).stderr


@pytest.mark.slow
def test_a_run_keeps_its_statistics_and_verdict(quick_run, run_copy, tmp_path):
    run = cryocal.open_run(run_copy)
    summary = write_results(run)
    assert summary["statistics"]["alpha"] == pytest.approx(0.02, rel=0.1)
    assert (summary["pseudo_open"]["better"], summary["warnings"]) == ("pseudo-open", [])
    windows = json.loads((run_copy / "results/statistics.json").read_text("utf-8"))["windows"]
    assert [window["band_hz"] for window in windows] == [band["band_hz"] for band in summary["pseudo_open"]["bands"]]
    assert all(len(each["histograms"]["edges"]) == len(each["histograms"]["s11"]["theory"]) + 1 for each in windows)
    true_ohm = 50 * quick_run.simulator.cryostat.cavity.radiation_impedance(run.calibration.frequency_hz)[:, 0]
    with h5py.File(run_copy / "results/calibration.h5") as file:
        found_ohm = file["radiation_pseudo_open_ohm"][:, 0, 0]
    assert np.median(found_ohm.real / true_ohm.real) == pytest.approx(1, abs=0.1)
    assert np.median(found_ohm.imag / true_ohm.imag) == pytest.approx(1, abs=0.05)
    exported = skrf.Network(export_run(run, tmp_path / "out", "debiased").files[0])
    assert "Debiased" in exported.comments
    erased = 1 - np.abs(exported.s / run.s("realization_000", "pseudo-open")).mean()
    assert erased == pytest.approx(run.pseudo_open.expected_bias, rel=0.1)


@pytest.mark.slow
def test_a_short_run_says_why_it_has_no_alpha(tmp_path):
    run = cryocal.open_run(measure(quick_text(SMALL), tmp_path / "run").path)
    summary = write_results(run)
    assert (summary["statistics"]["alpha"], summary["pseudo_open"]["trusted"]) == (None, False)
    assert "Too few realizations" in summary["warnings"][0]
    for needs_alpha in (run.statistics.radiation, lambda: export_run(run, tmp_path / "out", "debiased")):
        with pytest.raises(cryocal.InputError, match="Too few realizations"):
            needs_alpha()
    assert not (tmp_path / "out").exists()
