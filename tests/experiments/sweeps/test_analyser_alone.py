"""`sweeps` on an analyser and nothing else."""

import csv
import json
import re

import numpy as np
import pytest

import cryocal
from cryocal.app.truth import RunTruth
from cryocal.files.reader import read_measurement
from cryocal.sweep import trace_of
from support import cli, measure, quick_text
from support.rig import Rig

ALL = ["S11", "S21", "S12", "S22"]
SHORT = {"experiment.sweep.points": 51}
BANDS = {
    "experiment.sweep.start": None,
    "experiment.sweep.stop": None,
    "experiment.bands": [{"start": "4 GHz", "stop": "5 GHz"}, {"start": "7 GHz", "stop": "12 GHz", "points": 33}],
}


def text(changes=None):
    return quick_text(SHORT | (changes or {}), "sweeps")


def written(folder, changes=None):
    (path := folder / "bench.toml").write_text(text(changes), encoding="utf-8")
    return path


def rows_of(path):
    return list(csv.DictReader(line for line in path.read_text("utf-8").splitlines() if line[0] not in "#!"))


def test_the_example_is_short_and_every_command_works_on_it(tmp_path):
    config, out = tmp_path / "a.toml", tmp_path / "run"
    cli("init", "sweeps", config)
    assert len(config.read_text("utf-8").splitlines()) <= 25
    assert "Pulses" not in cli("plan", config).stdout
    assert "Nothing to fix" in cli("doctor", config).stdout
    assert "complete, 2 sweeps" in cli("run", config, "--out", out).stdout
    assert "RF off" in cli("safe", config).stdout
    assert "no standards" in cli("check", config, "--against", out, status=2).output
    assert "no standards" in cli("run", config, "--out", tmp_path / "next", "--calibration", out, status=2).output
    assert "--stage raw" in cli("export", out, "--out", tmp_path / "x", "--stage", "calibrated", status=2).output


def test_s21_alone_takes_half_the_time(tmp_path):
    slow = {"experiment.sweep.if_bandwidth": "1 Hz"}
    one = measure(text(slow), tmp_path / "one")
    four = measure(text(slow | {"experiment.sweep.parameters": ALL}), tmp_path / "four")
    assert one.duration_s / four.duration_s == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("measured", [["S21"], ["S11"], ["S22"], ["S11", "S21"], ["S21", "S12"]], ids="+".join)
def test_what_was_not_measured_is_absent(measured, tmp_path):
    changes = {"experiment.sweep.parameters": measured, "experiment.powers": ["-10 dBm"]}
    run = cryocal.start_run(written(tmp_path, changes), tmp_path / "run")
    (name,) = run.sweep_names
    for parameter in ALL:
        trace = trace_of(run.s(name), parameter)
        assert (np.abs(trace) > 0).all() if parameter in measured else np.isnan(trace).all()

    cli("export", run.path, "--out", tmp_path / "export")
    (exported,) = (tmp_path / "export").iterdir()
    assert exported.suffix == (".s1p" if measured == ["S11"] else ".csv")
    read_back = read_measurement(exported)
    assert set(read_back.parameters) == set(measured)
    np.testing.assert_allclose(read_back.frequency_hz, run.sweep(name).frequency_hz)
    for parameter, trace in read_back.parameters.items():
        np.testing.assert_allclose(trace, trace_of(run.s(name), parameter), rtol=1e-7)
    page = run.report_file.read_text("utf-8")
    texts = [
        ",".join(rows_of(run.results_path / "table.csv")[0]),
        json.dumps(json.loads((run.results_path / "summary.json").read_text("utf-8"))["table"]),
        " ".join(re.findall(r'"name": ?"S\d\d"|>Median \|S\d\d', page)),
    ]
    if exported.suffix == ".csv":
        texts.append(",".join(rows_of(exported)[0]))
    for each in texts:
        assert set(re.findall(r"S[12][12]", each.upper())) == set(measured)


@pytest.mark.slow
@pytest.mark.parametrize("measured", [["S21"], ["S11", "S21"]], ids="+".join)
def test_an_exported_sweep_of_a_chip_can_be_fitted(measured, tmp_path):
    changes = {
        "simulator": {"devices": {"device": "chip"}, "resonances": ["5 GHz"]},
        "experiment.powers": ["-10 dBm"],
        "experiment.sweep.start": "4.9997 GHz",
        "experiment.sweep.stop": "5.0003 GHz",
        "experiment.sweep.points": 401,
        "experiment.sweep.parameters": measured,
    }
    run = cryocal.start_run(written(tmp_path, changes), tmp_path / "run")
    cli("export", run.path, "--out", tmp_path / "export")
    (exported,) = (tmp_path / "export").iterdir()
    printed = cli("fit", exported, "--json").stdout
    (true_hz,) = RunTruth(run.path).summary["devices"][0]["resonances_hz"]
    assert float(re.search(r'"fr_hz": ?([\d.e+]+)', printed)[1]) == pytest.approx(true_hz, abs=2e3)


def test_every_band_is_measured_at_every_power(tmp_path):
    result = cli("run", written(tmp_path, BANDS), "--out", tmp_path / "run")
    run = cryocal.open_run(tmp_path / "run")
    taken = [
        (sweep.metadata["settings"]["power_dbm"], sweep.frequency_hz[0], sweep.frequency_hz[-1], len(sweep.s))
        for sweep in map(run.sweep, run.sweep_names)
    ]
    assert taken == [(dbm, *band) for dbm in (-10, -20) for band in ((4e9, 5e9, 51), (7e9, 12e9, 33))]
    assert "12000000000" in result.stdout


def test_equal_sweeps_of_a_simulator_without_noise_are_kept(tmp_path):
    rig = Rig(text({"simulator": {"noise": False, "imperfections": False}}), tmp_path)
    assert rig.go()
    assert rig.entries("pause") == []


def test_a_frozen_analyser_is_noticed_in_s21_alone(tmp_path):
    rig = Rig(text({"simulator": {"faults": [{"kind": "frozen", "after_sweeps": 1}]}}), tmp_path)
    assert rig.go()
    assert "frozen" in rig.entries("pause")[0]["reason"]


def test_killed_at_every_step(tmp_path):
    config = text(BANDS | {"simulator": {"noise": False, "imperfections": False}})
    rig, killed = Rig(config, tmp_path), []

    def kill_once(index, plan):
        if index not in killed:
            killed.append(index)
            rig.kill()

    while not rig.go(on_step=kill_once):
        pass
    run, reference = cryocal.open_run(rig.path), cryocal.open_run(measure(config, tmp_path / "whole").path)
    assert killed == list(range(5))
    assert run.sweep_names == reference.sweep_names
    for name in run.sweep_names:
        np.testing.assert_array_equal(run.s(name), reference.s(name))


def test_a_series_of_powers(tmp_path):
    changes = {"experiment.powers": None, "experiment.sweep.power": "-10 dBm"}
    config = written(tmp_path, changes | {"series": {"powers": ["-10 dBm", "-30 dBm"]}})
    run = cryocal.start_run(config, tmp_path / "run")
    rows = rows_of(run.results_path / "series.csv")
    assert [float(row["power_dbm"]) for row in rows] == [-10, -30]
    assert [key for key in rows[0] if key.endswith("_db")] == ["s21_db"]
    cli("export", run.path, "--out", tmp_path / "export")
    assert len(list((tmp_path / "export").glob("*/*.csv"))) == 2
