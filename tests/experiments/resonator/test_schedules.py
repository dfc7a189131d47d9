"""Other powers and precisions for some resonators, repeats, and the limit of linearity."""

import csv

import numpy as np
import pytest

import cryocal
from cryocal.experiments.registry import experiment_of
from cryocal.plans.cost import cost_of
from cryocal.plans.steps import Wait
from cryocal.sweep import time_s
from support import EVEN, cli, measure, quick_config
from support.feedline import chip, feedline_text, powers, pulls
from support.rig import Rig


def test_one_resonator_has_its_own_powers_and_precision(tmp_path):
    overrides = [
        {"near": "5.2 GHz", "powers": ["-20 dBm", "-72 dBm"], "qi_error": "1 %"},
        {"near": "5.4 GHz", "skip": True},
    ]
    text = feedline_text(chip(["5 GHz", "5.2 GHz", "5.4 GHz"]) | {"experiment.overrides": overrides})
    usual, own = cryocal.open_run(measure(text, tmp_path / "run").path).resonators.values()
    assert [[point.power_dbm for point in sweep.points] for sweep in (usual, own)] == [[-16, -46, -70], [-20, -72]]
    errors = [sweep.points[-1].fit.qi_err / sweep.points[-1].fit.qi for sweep in (usual, own)]
    assert errors == pytest.approx([0.0184, 0.0092], rel=0.2)


def test_one_temperature_has_its_own_powers():
    overrides = [{"temperatures": ["150 mK"], "powers": ["-30 dBm"]}]
    plan = experiment_of(quick_config(powers(-20, -60) | {"experiment.overrides": overrides}, "cooldown")).whole_plan()
    planned = {(step.condition, step.sweep.power_dbm) for step in plan.measures if step.resonator}
    assert planned == {(1, -20), (1, -60), (2, -30), (3, -20), (3, -60)}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, EVEN], ids=["adaptive", "even"])
def test_repeats_keep_their_interval_through_a_kill_and_give_one_table(tmp_path, changes):
    repeats = {"duration": "3 h", "interval": "1 h", "powers": ["-70 dBm"]}
    rig = Rig(feedline_text(changes | powers(-16, -70) | {"experiment.repeats": repeats}), tmp_path)
    assert cost_of(experiment_of(rig.config).whole_plan().steps, rig.config).duration_s == pytest.approx(
        10800, rel=0.02
    )
    assert not rig.go(on_step=lambda index, plan: isinstance(plan.steps[index], Wait) and rig.kill())
    rig.clock.sleep(1000)
    assert rig.go()
    assert "Scatter" in cli("analyze", rig.path).stdout
    with (rig.path / "results/fits.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["repeat"], float(row["power_dbm"])) for row in rows] == [("1", -16), *((n, -70) for n in "1234")]
    hours = [(time_s(row["time"]) - time_s(rows[0]["time"])) / 3600 for row in rows[2:]]
    assert hours == pytest.approx([1, 2, 3], abs=0.01)
    qis, errors = np.array([(float(row["qi"]), float(row["qi_err"])) for row in rows[1:]]).T
    assert np.all(np.abs(qis - qis.mean()) < 4 * errors)


def test_a_count_of_repeats_runs_back_to_back(tmp_path):
    done = measure(feedline_text(EVEN | powers(-20) | {"experiment.repeats": {"count": 4}}), tmp_path / "run")
    assert list(cryocal.open_run(done.path).repeats["r1"]) == [2, 3, 4]
    assert done.duration_s < 20


@pytest.mark.slow
def test_the_highest_power_is_chosen_below_the_kerr_shift(tmp_path):
    changes = powers(-10, -20, -30, -40, -50) | {"experiment.power_sweep.stay_linear": True}
    done = measure(feedline_text(changes | {"simulator.kerr": "-0.01 Hz"}), tmp_path / "run")
    (sweep,) = cryocal.open_run(done.path).resonators.values()
    shift = 0.01 * sweep.points[0].photons / (sweep.fr_hz / sweep.points[0].fit.ql)
    assert 0.002 < shift < 0.025
    assert pulls(done.path)[:, 0].max() < 4
    linear = measure(feedline_text(changes), tmp_path / "linear")
    assert len(cryocal.open_run(linear.path).resonators["r1"].points) == 5
