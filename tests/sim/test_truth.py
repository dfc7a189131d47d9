import json
import shutil

import numpy as np
import pytest

import cryocal
from cryocal.app.truth import RunTruth
from cryocal.engine.resumption import require_same_settings
from support import ONE_RESONATOR, PERFECT, ROOT, SMALL, cli, measure, quick_config, quick_text, resonator_text

FEW_POWERS = {"experiment.power_sweep.lowest": "-40 dBm", "experiment.power_sweep.step": "20 dB"}


def truth_of(path, *flags):
    return json.loads(cli("sim", "truth", path, "--json", *flags).stdout)


def s_of(sweep):
    rows = [[np.array(sweep[f"s{i}{j}"]["re"]) + 1j * np.array(sweep[f"s{i}{j}"]["im"]) for j in "12"] for i in "12"]
    return np.moveaxis(np.array(rows), -1, 0)


def assert_agree(results, truth):
    assert [(each["name"], each["device"]) for each in truth] == [(each["name"], each["device"]) for each in results]
    assert truth
    for fitted, true in zip(results, truth, strict=True):
        assert [point["name"] for point in true["points"]] == [point["name"] for point in fitted["points"]]
        assert true["points"]
        for point, true_point in zip(fitted["points"], true["points"], strict=True):
            assert abs(point["qi"] - true_point["qi"]) < 4 * point["qi_err"]
            assert abs(point["qc"] - true_point["qc"]) < 4 * point["qc_err"]
            assert abs(point["fr_hz"] - true_point["fr_hz"]) < 0.05 * point["fr_hz"] / point["ql"]
            assert point["photons"] == pytest.approx(true_point["photons"], rel=0.2)  # the attenuation is 0.3 dB off


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cavity", "attenuator", "cable", "filter", "amplifier"])
def test_trl_on_a_perfect_bench_gives_the_truth(model, tmp_path):
    changes = PERFECT | SMALL | {"simulator.devices": {"cavity": model}}
    if model != "cavity":  # without noise, equal sweeps would be taken for a frozen analyser
        changes["experiment.realizations.count"] = 1
    run = cryocal.open_run(measure(quick_text(changes), tmp_path / "run").path)
    truth = truth_of(run.path)
    assert truth["devices"] == [{"name": "cavity", "model": model, "resonances_hz": []}]
    names = [f"realization_00{index}" for index in range(changes["experiment.realizations.count"])]
    assert [sweep["name"] for sweep in truth["sweeps"]] == names
    for sweep in truth["sweeps"]:
        assert sweep["frequency_hz"] == run.sweep(sweep["name"]).frequency_hz.tolist()
        assert np.abs(run.s(sweep["name"], "calibrated") - s_of(sweep)).max() < 1e-4
    assert f"cavity is a simulated {model}." in cli("sim", "truth", run.path).stdout


@pytest.mark.slow
@pytest.mark.parametrize("text", [resonator_text(FEW_POWERS), quick_text(ONE_RESONATOR, "resonator-quick")])
def test_resonators_come_in_the_order_of_the_results(text, tmp_path):
    path = measure(text, tmp_path / "run").path
    truth = truth_of(path)
    assert_agree(json.loads(cli("analyze", path, "--json").stdout)["resonators"], truth["resonators"])
    assert truth["sweeps"] == []
    assert f"{truth['resonators'][0]['points'][-1]['qi']:,.0f}" in cli("sim", "truth", path).stdout


@pytest.mark.slow
def test_each_condition_of_a_series_has_its_own_truth(tmp_path):
    changes = {"simulator.cooldown": "1 h", "series.setpoints": ["base", "400 mK"]}
    path = measure(quick_text(changes, "cooldown"), tmp_path / "run").path
    results, truth = json.loads(cli("analyze", path, "--json").stdout), truth_of(path)
    for fitted, true in zip(results["conditions"], truth["conditions"], strict=True):
        assert_agree(fitted["summary"]["resonators"], true["summary"]["resonators"])
    cold, warm = (each["summary"]["resonators"][0]["points"][-1] for each in truth["conditions"])
    assert (cold["temperature_k"], warm["temperature_k"]) == pytest.approx((0.01, 0.4), rel=0.1)
    assert warm["qi"] > 1.3 * cold["qi"]
    assert "400 mK" in cli("sim", "truth", path).stdout


def test_one_sweep_can_be_asked_for(quick_run):
    (sweep,) = truth_of(quick_run.path, "--sweep", "realization_001")["sweeps"]
    assert np.array_equal(s_of(sweep), RunTruth(quick_run.path).s("realization_001"))
    for name, words in (("thru", "is a sweep of a standard"), ("nothing", "has no sweep called")):
        assert (
            words
            in json.loads(cli("sim", "truth", quick_run.path, "--json", "--sweep", name, status=2).stdout)["error"]
        )


def test_a_damaged_sweep_is_left_out_and_an_edited_seed_is_ignored(tmp_path):
    path = measure(quick_text(SMALL), tmp_path / "run").path
    before = truth_of(path)["sweeps"]
    (path / "sweeps" / "realization_000.h5").write_bytes(b"damaged")
    (path / "config.toml").write_text(quick_text(SMALL | {"simulator.seed": 9}), encoding="utf-8")
    result = cli("sim", "truth", path, "--json")
    assert json.loads(result.stdout)["sweeps"] == before[1:]
    assert "realization_000 is left out" in result.stderr


def test_a_real_run_is_refused(tmp_path):
    path = shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path / "run")
    assert truth_of(path)["sweeps"]
    manifest = json.loads((path / "run.json").read_text()) | {"simulated": False}
    (path / "run.json").write_text(json.dumps(manifest))
    assert "was measured on a real bench" in cli("sim", "truth", path, status=2).stderr


def test_a_run_does_not_resume_with_another_device(run_copy):
    changed = quick_config({"simulator.devices": {"cavity": "cable"}})
    with pytest.raises(cryocal.InputError, match=r"changed since the run began: simulator\.devices"):
        require_same_settings(cryocal.open_run(run_copy).folder, changed, simulated=True)
