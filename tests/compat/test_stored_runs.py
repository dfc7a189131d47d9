"""What users have stored must open in every later release. Never regenerate the folders in data/."""

import shutil

import numpy as np

import cryocal
from support import ROOT, cli

# The simulated cavity's true S at 10.5 GHz and 30°, from when the run was made.
TRUTH = [[-0.0920918 + 0.801889j, -0.4391593 - 0.1398119j], [-0.4391593 - 0.1398119j, -0.3017782 + 0.7985188j]]


def test_format_1(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run")
    run = cryocal.open_run(folder)
    assert run.status.state == "complete"
    np.testing.assert_allclose(run.s("realization_001", "calibrated")[2], TRUTH, atol=1e-5)
    cli("analyze", folder)
    cli("export", folder, "--out", tmp_path / "raw")
    cli("plan", folder / "config.toml")


def test_format_2_cut_off_before_its_last_sweep(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-2", tmp_path / "run")
    run = cryocal.open_run(folder)
    assert run.status.state == "interrupted"
    fits = [point.fit for point in run.resonators["way4_r1"].points]
    true_qi = [2.1600e6, 2.1398e6]
    np.testing.assert_allclose([fit.erm.hanger.qi for fit in fits], true_qi, rtol=0.005)
    np.testing.assert_allclose([fit.qi for fit in fits], true_qi, rtol=0.03)
    cli("resume", folder)
    assert len(cryocal.open_run(folder).resonators["way4_r1"].points) == 3


def test_format_3_adaptive_and_cut_off_between_two_temperatures(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-3", tmp_path / "run")
    (condition,) = cryocal.open_run(folder).conditions
    fits = [point.fit for point in condition.open().resonators["way4_r1"].points]
    for fit, true_qi in zip(fits, [2.1575e6, 6.3997e5], strict=True):
        assert abs(fit.qi - true_qi) < 2 * fit.qi_err < 0.06 * true_qi
    cli("resume", folder)
    assert [each.target_k for each in cryocal.open_run(folder).conditions] == [0.15, 0.4]
