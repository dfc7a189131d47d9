"""Finding resonators far from their design, and following them."""

import json

import pytest

import cryocal
from cryocal.resonators.matching import matched
from support import EVEN, cli, measure, of_kind, quick_text
from support.feedline import chip, feedline_text, powers

HIGH = EVEN | powers(-20)
NARROW = {"experiment.sweep.start": "4.9 GHz", "experiment.sweep.stop": "5.2 GHz"}


def found_mhz(run):
    return [round(sweep.fr_hz / 1e6) for sweep in run.resonators.values()]


def test_a_common_shift_of_more_than_the_spacing_keeps_the_order():
    assert matched((100.0, 130.0, 150.0, 200.0), (40.0, 71.0, 139.0), 100.0) == (0, 1, None, 2)
    assert matched((100.0,), (30.0, 97.0, 150.0), 100.0) == (1,)
    assert matched((100.0, 500.0), (), 100.0) == (None, None)


def test_among_box_modes_the_resonators_are_found_and_the_missing_one_is_named(tmp_path):
    changes = chip(["5 GHz", "5.03 GHz", "5.1 GHz", "5.15 GHz"], ["4.94 GHz", "4.972 GHz", "5.089 GHz"])
    changes |= {"simulator.feedline.box_modes": 10}
    path = measure(feedline_text(HIGH | NARROW | changes), tmp_path / "run").path
    summary = json.loads(cli("analyze", path, "--json").stdout)
    assert found_mhz(cryocal.open_run(path)) == [4940, 4972, 5089]
    assert [each["design_hz"] for each in summary["resonators"]] == [5e9, 5.03e9, 5.15e9]
    assert summary["missing"] == [{"device": "device", "design_hz": 5.1e9}]
    assert "no resonance was found near 5.1 GHz" in summary["warnings"][0]


@pytest.mark.parametrize("listed", [["5 GHz"], None])
def test_box_modes_alone_give_no_resonator(tmp_path, listed):
    changes = chip(listed, []) | {"simulator.feedline.box_modes": 10}
    assert cryocal.open_run(measure(feedline_text(HIGH | NARROW | changes), tmp_path / "run").path).resonators == {}


@pytest.mark.slow
def test_a_later_temperature_follows_the_resonances_without_a_scan(tmp_path):
    changes = {"series.setpoints": ["base", "400 mK"], "simulator.resonances": ["5.01 GHz"]} | powers(-20)
    changes |= EVEN | {
        "simulator.start_temperature": None,
        "experiment.chips.0.resonances": None,
        "experiment.calibration": "none",
    }
    run = cryocal.open_run(measure(quick_text(changes, "cooldown"), tmp_path / "run").path)
    assert [step.condition for step in run.plan.measures if step.role == "scan"] == [1]
    assert [found_mhz(condition.open()) for condition in run.conditions] == [[5010], [5010]]


@pytest.mark.slow
def test_a_resonance_that_has_left_its_window_since_an_earlier_run_is_found_again(tmp_path):
    (tmp_path / "a.toml").write_text(feedline_text(HIGH | NARROW | chip(None, ["4.95 GHz", "5.1 GHz"])))
    cli("run", tmp_path / "a.toml", "--out", tmp_path / "first")
    for name, true, scans in (("same", "5.1003 GHz", 0), ("moved", "5.07 GHz", 1)):
        changes = chip(None, ["4.95 GHz", true]) | {"experiment.search.start_from": "first"}
        (tmp_path / "b.toml").write_text(feedline_text(HIGH | NARROW | changes))
        cli("run", tmp_path / "b.toml", "--out", tmp_path / name)
        run = cryocal.open_run(tmp_path / name)
        assert found_mhz(run) == [4950, round(float(true.split()[0]) * 1e3)]
        assert sum(step.role == "scan" for step in run.plan.measures) == scans
    (tmp_path / "b.toml").write_text(feedline_text(changes))
    assumed = json.loads(cli("plan", tmp_path / "b.toml", "--json").stdout)["adaptive"]["assumed"]
    earlier = [sweep.points[0].fit.qc for sweep in cryocal.open_run(tmp_path / "first").resonators.values()]
    assert assumed["qc"] == pytest.approx(sum(earlier) / 2, rel=0.01)
    (tmp_path / "b.toml").write_text(feedline_text({"experiment.search.start_from": "nowhere"}))
    assert "has no results of resonators" in cli("plan", tmp_path / "b.toml", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, EVEN], ids=["adaptive", "even"])
def test_conditions_at_one_temperature_share_their_search_and_standards(tmp_path, changes):
    hook = {"series": {"hook": {"command": ["true"], "values": ["a", "b", "c"]}}, "simulator.run_hook": False}
    text = quick_text(changes | hook | powers(-20, -60) | {"simulator.resonances": ["5.01 GHz"]}, "resonator-quick")
    done = measure(text, tmp_path / "run")
    closed = [pulse["way"] for pulse in of_kind(done.events, "pulse") if pulse["close"] and pulse["port"] == 1]
    assert closed == [4, 1, 2, 3, 4]
    for condition in cryocal.open_run(done.path).conditions:
        assert [point.fit.mode for point in condition.open().resonators["way4_r1"].points] == ["erm", "erm"]
    cli("analyze", done.path)
