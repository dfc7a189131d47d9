"""The examples on each model of analyser. scripts/validation/analyser_matrix.py runs them at full size."""

import json

import pytest
import tomlkit

from cryocal.app.configuration import parse_config
from cryocal.config.analysers import MODELS
from support import ONE_RESONATOR, QUIET, ROOT, SMALL, cli, measure, of_kind, quick_config, quick_text
from support.analyser_matrix import SIX, deviations, example_for, results_of, run_with_kills
from support.audit import file_problems
from support.rig import Rig

SIMULATED = [path.stem for path in sorted(ROOT.glob("configs/*.toml")) if "ENTER" not in path.read_text("utf-8")]
CAVITY = QUIET | SMALL | {"bench.amplifiers.0.ramp_step": "0.2 V"}
FEEDLINE = ONE_RESONATOR | {"experiment.chips.0.resonances": ["5.01 GHz"], "experiment.power_sweep.step": "30 dB"}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_init_writes_a_valid_example_for_each_model(model, tmp_path):
    for example in SIMULATED:
        cli("init", example, path := tmp_path / f"{example}.toml", "--analyser", model.lower())
        assert parse_config(path.read_text("utf-8"), example).simulator.analyser == model
    found = json.loads(cli("doctor", tmp_path / "feedline.toml", "--json").stdout)
    assert model in found["instruments"][0]["identity"]
    assert len((tmp_path / "sweeps.toml").read_text("utf-8").splitlines()) <= 25


def test_init_says_what_it_changed_and_keeps_the_power_at_the_chip(tmp_path):
    said = cli("init", "resonator-quick", path := tmp_path / "lab.toml", "--analyser", "M5180").stdout
    assert "25 dB more on its input" in said
    assert "`highest` gives up 10 dB" in said
    ours, shipped = parse_config(path.read_text("utf-8"), "test"), quick_config(example="resonator-quick")
    lowest_dbm = [each.experiment.power_sweep.lowest_dbm - each.bench.inputs.attenuation_db for each in (ours, shipped)]
    assert lowest_dbm == [-160, -160]


def test_init_leaves_the_limits_of_a_real_bench_to_its_user_and_names_the_models(tmp_path):
    cli("init", "pitten", path := tmp_path / "lab.toml", "--analyser", "ZNB20")
    vna = tomlkit.parse(path.read_text("utf-8"))["bench"]["vna"]
    assert (vna["driver"], vna["max_power"], vna["attenuator"]["lowest_level"]) == ("znb", "ENTER", "ENTER")
    assert "E5071C, M5180" in cli("init", "sweeps", tmp_path / "new.toml", "--analyser", "8753D", status=2).stderr
    assert not (tmp_path / "new.toml").exists()


@pytest.mark.parametrize("driver", ["znb", "ena", "cmt"])
def test_the_driver_is_all_that_needs_to_change(driver, tmp_path):
    changes = {"bench.vna.driver": driver, "experiment.sweep.points": 11}
    assert len(list(measure(quick_text(changes, "sweeps"), tmp_path / "run").path.glob("sweeps/*.h5"))) == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"experiment.powers": ["-10 dBm", "-70 dBm"]}, "-70 dBm is outside the analyser's range"),
        ({"experiment.sweep.source_attenuation": "10 dB"}, "sets no source attenuator"),
    ],
)
def test_a_power_that_needs_an_attenuator_is_refused_before_a_run_begins(changes, words, tmp_path):
    (path := tmp_path / "lab.toml").write_text(example_for("M5180", "sweeps", changes), encoding="utf-8")
    assert words in " ".join(cli("run", path, "--out", tmp_path / "run", status=2).stderr.split())
    assert not (tmp_path / "run").exists()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return measure(quick_text(CAVITY), tmp_path_factory.mktemp("cavity") / "run").path


@pytest.mark.slow
@pytest.mark.parametrize("model", SIX[2:])
def test_a_cavity_run_that_is_killed_holds_the_same_sweeps_as_a_pna_takes(model, undisturbed, tmp_path):
    run_with_kills(example_for(model, "cavity-quick", CAVITY), tmp_path / model).assert_whole(undisturbed)


@pytest.fixture(scope="module")
def on_a_pna(tmp_path_factory):
    return results_of(measure(quick_text(FEEDLINE, "feedline"), tmp_path_factory.mktemp("feedline") / "run").path)


@pytest.mark.slow
@pytest.mark.parametrize("model", SIX[3:])
def test_a_resonator_run_that_is_killed_gives_the_same_qi_as_a_pna(model, on_a_pna, tmp_path):
    results = results_of(run_with_kills(example_for(model, "feedline", FEEDLINE), tmp_path / model).path)
    assert results.keys() == on_a_pna.keys()
    assert max(map(abs, deviations(results, on_a_pna))) < 4


@pytest.mark.slow
@pytest.mark.parametrize("model", SIX[3:])
def test_a_run_outlasts_each_fault_of_the_analyser(model, undisturbed, tmp_path):
    kinds = ("timeout", "late_reply", "duplicate_reply", "dropped_link", "cut_block", "not_finite", "reboot")
    faults = [{"kind": kind, "after_sweeps": after} for kind, after in zip(kinds, (1, 3, 5, 6, 7, 8, 10), strict=True)]
    rig = Rig(example_for(model, "cavity-quick", CAVITY | {"simulator.faults": faults}), tmp_path)
    assert rig.go()
    assert {event["kind"] for event in of_kind(rig.events, "fault")} == set(kinds)
    assert list(file_problems(rig.path, undisturbed, {})) == []
