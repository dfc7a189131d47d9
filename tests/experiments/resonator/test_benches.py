"""Resonator runs on benches without a two-port calibration."""

import json

import pytest

import cryocal
from cryocal.app.configuration import parse_config
from cryocal.app.truth import RunTruth
from cryocal.errors import InputError
from cryocal.experiments.registry import experiment_of
from support import EVEN, ONE_RESONATOR, cli, measure, of_kind, quick_config, quick_text
from support.feedline import feedline_text, powers, pulls


def only_resonator(path):
    (sweep,), (truth,) = cryocal.open_run(path).resonators.values(), RunTruth(path).summary["resonators"]
    return list(zip(sweep.points, truth["points"], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, EVEN, {"bench.vna.attenuator": None}], ids=["adaptive", "even", "auto-range"])
def test_an_analyser_alone_measures_a_hanger_in_s21(tmp_path, changes):
    done = measure(feedline_text(changes | {"experiment.sweep.parameters": None}), tmp_path / "run")
    run = cryocal.open_run(done.path)
    assert {run.sweep(name).parameters for name in run.sweep_names} == {("S21",)}
    assert not of_kind(done.events, "pulse")
    assert pulls(done.path).shape == (3, 2)
    assert pulls(done.path).max() < 4
    if changes != EVEN:
        lowest = run.resonators["r1"].points[-1]
        assert 0.012 < lowest.fit.qi_err / lowest.fit.qi < 0.022
        assert run.planned[lowest.name].sweep.segments


@pytest.mark.slow
def test_a_reflection_through_a_circulator_gives_qi_and_the_photon_number_with_a_warning(tmp_path):
    done = measure(feedline_text({"experiment.geometry": "reflection"}), tmp_path / "run")
    for point, true in only_resonator(done.path):
        assert point.fit.mode == "reflection"
        assert (point.fit.qi, point.photons) == pytest.approx((true["qi"], true["photons"]), rel=0.25)
    assert "is not calibrated" in json.loads(cli("analyze", done.path, "--json").stdout)["warnings"][0]


def test_a_raw_transmission_gives_the_loaded_q_alone(tmp_path):
    done = measure(
        feedline_text(EVEN | {"experiment.geometry": "transmission", "experiment.repeats": {"count": 2}}),
        tmp_path / "run",
    )
    for point, true in only_resonator(done.path):
        assert abs(point.fit.ql - 1 / (1 / true["qi"] + 1 / true["qc"])) < 4 * point.fit.ql_err
    summary = json.loads(cli("analyze", done.path, "--json").stdout)
    assert "Mean Ql" in cli("analyze", done.path).stdout
    assert [point["qi"] for point in summary["resonators"][0]["points"]] == [None] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "calibration"), [("hanger", "thru"), ("transmission", "thru"), ("transmission", "trl")]
)
def test_one_trace_with_a_calibration(tmp_path, geometry, calibration):
    changes = {"experiment.geometry": geometry, "experiment.calibration": calibration} | powers(-20, -60)
    changes |= {} if geometry == "hanger" else EVEN
    done = measure(quick_text(ONE_RESONATOR | changes, "resonator-quick"), tmp_path / "run")
    warnings = cryocal.open_run(done.path).resonators["way4_r1"].warnings
    is_normalised_peak = (geometry, calibration) == ("transmission", "thru")
    assert ["leaves the mismatch" in text for text in warnings] == ([True] if is_normalised_peak else [])
    point, true = only_resonator(done.path)[-1]
    assert point.fit.mode == geometry
    assert point.fit.qi == pytest.approx(true["qi"], rel=0.15 if geometry == "transmission" else 0.06)
    cli("analyze", done.path)


def test_chips_on_all_six_ways_are_each_selected_once():
    names = [f"chip_{way}" for way in range(1, 7)]
    changes = {"bench.standards": None, "experiment.calibration": None}
    changes["bench.devices"] = [{"name": name, "way": way} for way, name in enumerate(names, 1)]
    changes["experiment.chips"] = [{"device": name} for name in names]
    plan = experiment_of(quick_config(changes, "resonator-quick")).whole_plan()
    assert [step.path for step in plan.steps if hasattr(step, "path")] == names


@pytest.mark.parametrize(
    ("qi_error", "fastest"), [("3 %", "adaptive S21 with no calibration"), ("0.2 %", "adaptive ERM with trl")]
)
def test_plan_names_the_fastest_strategy(qi_error, fastest):
    experiment = experiment_of(quick_config({"experiment.adaptive.qi_error": qi_error}, "resonator-quick"))
    keys = experiment.forecast(experiment.whole_plan()).keys
    assert (keys["fastest"], len(keys["strategies"])) == (fastest, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.sweep.parameters": ["S11"]}, "a hanger needs S21"),
        ({"experiment.geometry": "transmission"}, "adaptive: is for a hanger or a reflection"),
        ({"experiment.power_sweep.step": "5 dB"}, "takes the place of highest"),
        ({"experiment.power_sweep.powers": ["0 dBm"]}, "above bench.vna.max_power"),
        ({"experiment.overrides": [{"powers": ["0 dBm"]}]}, "above bench.vna.max_power"),
        ({"experiment.overrides": [{"temperatures": ["1 K"], "skip": True}]}, "1 K is not one of the temperatures"),
        ({"experiment.repeats": {"count": 2, "powers": ["0 dBm"]}}, "above bench.vna.max_power"),
        ({"experiment.repeats": {"interval": "1 h"}}, "needs a count or a duration"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        parse_config(feedline_text(changes), "test")
