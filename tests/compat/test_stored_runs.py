"""What users have stored opens with the same numbers, and what was cut off can be finished.

Never regenerate the folders in tests/data. The true values below are the simulator's, from when each run was made.
"""

import json
import shutil

import numpy as np
import pytest

import cryocal
from compat import surface
from compat.compare import differences, released
from support import cli
from support.audit import digests, journal


def resumed(name, tmp_path):
    """The finished run. No stored sweep has changed, and the journal has only grown."""
    folder = shutil.copytree(surface.DATA / name, tmp_path / "run")
    sweeps, entries = digests(folder), journal(folder)
    assert cryocal.open_run(folder).status.state == "interrupted"
    cli("resume", folder)
    status = surface.json_of("status", folder)
    assert (status["state"], status["steps_done"]) == ("complete", status["steps_total"])
    assert sweeps.items() < digests(folder).items()
    assert journal(folder)[: len(entries)] == entries
    return cryocal.open_run(folder)


def fits_of(run):
    return [point.fit for point in run.resonators["way4_r1"].points]


def assert_true_qi(run, true_qi, *, largest_error):
    for fit, qi in zip(fits_of(run), true_qi, strict=True):
        assert abs(fit.qi - qi) < 3 * fit.qi_err < 3 * largest_error * qi


@pytest.mark.slow
@pytest.mark.parametrize("name", surface.STORED_RUNS)
def test_analyze_export_and_open_run_give_the_numbers_of_the_release(name, tmp_path):
    # Fits stop within a tolerance, and where they stop depends on the machine's rounding.
    assert differences(released("numbers")[name], surface.numbers(name, tmp_path), tolerance=1e-4) == []
    assert digests(tmp_path / name) == digests(surface.DATA / name)


@pytest.mark.slow
def test_format_4_gives_the_numbers_that_it_gave_when_it_was_made(tmp_path):
    then = json.loads((surface.DATA / "format-4-numbers.json").read_bytes())
    assert differences(then, surface.numbers("format-4", tmp_path), tolerance=1e-4) == []
    assert digests(tmp_path / "format-4") == digests(surface.DATA / "format-4")


def test_format_1_holds_the_true_cavity(tmp_path):
    folder = shutil.copytree(surface.DATA / "format-1", tmp_path / "run")
    truth = [[-0.0920918 + 0.801889j, -0.4391593 - 0.1398119j], [-0.4391593 - 0.1398119j, -0.3017782 + 0.7985188j]]
    np.testing.assert_allclose(cryocal.open_run(folder).s("realization_001", "calibrated")[2], truth, atol=1e-5)
    cli("plan", folder / "config.toml")


def test_format_2_cut_off_before_its_last_sweep(tmp_path):
    *stored, _ = fits_of(resumed("format-2", tmp_path))
    true_qi = [2.1600e6, 2.1398e6]
    np.testing.assert_allclose([fit.erm.hanger.qi for fit in stored], true_qi, rtol=0.005)
    np.testing.assert_allclose([fit.qi for fit in stored], true_qi, rtol=0.03)


@pytest.mark.slow
def test_format_3_cut_off_between_two_temperatures(tmp_path):
    conditions = resumed("format-3", tmp_path).conditions
    assert [each.target_k for each in conditions] == [0.15, 0.4]
    assert_true_qi(conditions[0].open(), [2.1575e6, 6.3997e5], largest_error=0.03)
    assert len(fits_of(conditions[1].open())) == 2


@pytest.mark.slow
def test_format_4_killed_in_its_last_repeat_with_changes_of_the_plan_apart(tmp_path):
    assert (surface.DATA / "format-4" / "plan-changes.jsonl").exists()
    run = resumed("format-4", tmp_path)
    assert_true_qi(run, [2139759, 1149358], largest_error=0.02)
    assert run.sweep_names[-1] == "way4_r1_t3_-56dBm"
    assert not (run.path / "plan-changes.jsonl").exists()


def test_a_cavity_run_that_the_release_left_killed(tmp_path):
    run = resumed("killed-cavity", tmp_path)
    angles_deg = [run.sweep(name).metadata["angle_deg"] for name in run.realization_names]
    assert angles_deg == pytest.approx([0, 60, 120, 180, 240, 300], abs=0.05)
    truth = [[0.067 + 0.9788j, 0.1179 + 0.0692j], [0.1179 + 0.0692j, -0.6101 + 0.6713j]]  # at 10.5 GHz and 300°
    np.testing.assert_allclose(run.s("realization_005", "calibrated")[50], truth, atol=0.1)  # the ways differ


def test_an_adaptive_run_that_the_release_left_killed_in_the_middle_of_an_average(tmp_path):
    before = fits_of(cryocal.open_run(surface.DATA / "killed-adaptive"))[-1]
    run = resumed("killed-adaptive", tmp_path)
    assert_true_qi(run, [2139759, 475824], largest_error=0.01)
    # The two stored blocks still count, and the new ones add to them.
    plan = json.loads((run.path / "run.json").read_bytes())["plan"]
    roles = {step["name"]: step["role"] for step in plan if step["action"] == "measure"}
    assert [roles[f"way4_r1_-74dBm{block}"] for block in ("", "_2", "_3")] == ["power", "repeat", "repeat"]
    assert fits_of(run)[-1].qi_err < 0.85 * before.qi_err


@pytest.mark.slow
def test_a_series_that_the_release_left_killed_in_the_middle_of_a_condition(tmp_path):
    conditions = resumed("killed-series", tmp_path).conditions
    assert [each.temperature_k for each in conditions] == pytest.approx([0.01, 0.15, 0.4], abs=0.005)
    true_qi = [[2139759, 2107693], [2157538, 2135840], [2177613, 2167899]]
    for condition, qi in zip(conditions, true_qi, strict=True):
        np.testing.assert_allclose([fit.erm.hanger.qi for fit in fits_of(condition.open())], qi, rtol=0.005)
