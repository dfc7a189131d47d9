"""`sweeps` with switches and standards, against the simulator's truth."""

import csv

import numpy as np
import pytest
import skrf

import cryocal
from cryocal.app.truth import RunTruth
from support import QUIET, THERMOMETER, cli, measure, quick_text
from support.rig import Rig

SHORT = {"experiment.sweep.points": 101}


def text(changes=None):
    return quick_text(SHORT | (changes or {}), "devices")


def written(folder, changes=None):
    (path := folder / "bench.toml").write_text(text(changes), encoding="utf-8")
    return path


def share_inside(run, name, truth):
    found = run.uncertainty(name)
    assert np.isfinite(found.radius()).all()
    return np.mean(np.abs(found.s - truth.s(name)) <= found.radius())


@pytest.mark.slow
@pytest.mark.parametrize("model", ["attenuator", "cable", "filter", "amplifier"])
def test_the_truth_lies_within_the_stated_uncertainty(model, tmp_path):
    run = cryocal.open_run(measure(text({"simulator.devices.filter": model}), tmp_path / "run").path)
    truth = RunTruth(run.path)
    assert share_inside(run, "way5", truth) >= 0.9
    radius = run.uncertainty("way5").radius()
    assert np.mean(np.abs(run.s("way5") - truth.s("way5")) <= radius) < 0.5  # the raw data would not pass


def test_the_gain_of_an_amplifier_is_exported_as_s21(tmp_path):
    run = cryocal.open_run(measure(text({"simulator.devices.filter": "amplifier"}), tmp_path / "run").path)
    cli("export", run.path, "--out", tmp_path / "export", "--stage", "calibrated")
    network = skrf.Network(tmp_path / "export/way5.s2p")
    assert network.s21.s_db.min() > 6 > -6 > network.s12.s_db.max()
    np.testing.assert_allclose(network.s[:, 1, 0], RunTruth(run.path).s("way5")[:, 1, 0], rtol=0.15)


@pytest.mark.slow
def test_each_band_and_power_is_corrected(tmp_path):
    changes = {f"experiment.sweep.{key}": None for key in ("start", "stop", "power")} | {
        "experiment.bands": [{"start": "3 GHz", "stop": "5 GHz"}, {"start": "8 GHz", "stop": "12 GHz", "points": 64}],
        "experiment.powers": ["-10 dBm", "-40 dBm"],
        "experiment.devices": ["attenuator"],
    }
    run = cryocal.start_run(written(tmp_path, changes), tmp_path / "run")
    assert run.device_sweep_names == [f"way6_b{band}_{dbm}dBm" for dbm in (-10, -40) for band in (1, 2)]
    truth = RunTruth(run.path)
    for name in run.device_sweep_names:
        assert share_inside(run, name, truth) >= 0.9


@pytest.mark.slow
def test_every_command_works_on_the_example(tmp_path):
    config, first = written(tmp_path), tmp_path / "first"
    assert "filter, attenuator" in cli("plan", config).stdout
    assert "Nothing to fix" in cli("doctor", config).stdout
    cli("run", config, "--out", first)
    assert "2 corrected sweeps" in (first / "report.html").read_text("utf-8")
    cli("check", config, "--against", first)
    assert (
        "4 sweeps of standards are from" in cli("run", config, "--out", tmp_path / "b", "--calibration", first).output
    )
    second = cryocal.open_run(tmp_path / "b")
    np.testing.assert_array_equal(second.s("thru"), cryocal.open_run(first).s("thru"))
    assert share_inside(second, "way6", RunTruth(second.path)) >= 0.9
    assert "safe" in cli("safe", config).stdout


def test_switches_without_standards_give_raw_sweeps(tmp_path):
    changes = {"bench.standards": None, "experiment.sweep.parameters": ["S21"]}
    run = cryocal.start_run(written(tmp_path, changes), tmp_path / "run")
    assert run.sweep_names == ["way5", "way6"]
    assert "2 raw sweeps" in run.report_file.read_text("utf-8")


def test_a_correction_needs_all_four_parameters(tmp_path):
    assert "parameters" in cli("plan", written(tmp_path, {"experiment.sweep.parameters": ["S21"]}), status=2).output


@pytest.mark.slow
def test_killed_at_every_step(tmp_path):
    rig, killed = Rig(text(QUIET), tmp_path), []

    def kill_once(index, plan):
        if index not in killed:
            killed.append(index)
            rig.kill()

    while not rig.go(on_step=kill_once):
        pass
    assert killed == list(range(12))
    rig.assert_whole(measure(text(QUIET), tmp_path / "undisturbed").path)


@pytest.mark.slow
def test_a_series_of_temperatures(tmp_path):
    changes = THERMOMETER | {
        "bench.thermometer.heater": {"output": 1, "range": 2, "max_setpoint": "12 K"},
        "fridge": {"cold_below": "7 K", "tolerance": "20 mK", "stable_for": "2 min"},
        "series": {"setpoints": ["8 K", "10 K"]},
    }
    run = cryocal.start_run(written(tmp_path, changes), tmp_path / "run")
    rows = list(csv.DictReader((run.results_path / "series.csv").read_text("utf-8").splitlines()))
    found = [(round(float(row["temperature_k"])), row["device"], row["stage"]) for row in rows]
    assert found == [(kelvin, device, "calibrated") for kelvin in (8, 10) for device in ("filter", "attenuator")]
    truth = RunTruth(run.path)
    for name in run.device_sweep_names:
        assert share_inside(run, name, truth) >= 0.9
