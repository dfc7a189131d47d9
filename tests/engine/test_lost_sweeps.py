"""Raw sweeps that were removed or replaced after they were stored."""

import json
import shutil

import pytest

import cryocal
from cryocal.plans.steps import Select
from support import ONE_RESONATOR, SMALL, cli, measure, quick_text, resonator_text
from support.rig import Rig


def warnings_of(path):
    return " ".join(json.loads((path / "results/summary.json").read_text("utf-8"))["warnings"])


@pytest.mark.slow
def test_a_sweep_lost_from_a_complete_run_is_reported_and_measured_again(tmp_path):
    path = measure(resonator_text(ONE_RESONATOR | {"experiment.power_sweep.lowest": "-30 dBm"}), tmp_path / "run").path
    run = cryocal.open_run(path)
    run.folder.sweep_file(lost := run.device_sweep_names[-1]).unlink()
    cli("analyze", path, status=1)
    assert lost in warnings_of(path)
    cli("resume", path)
    assert cryocal.open_run(path).sweep_names == run.sweep_names
    assert "is gone" not in warnings_of(path)


@pytest.mark.slow
def test_a_standard_removed_during_a_run_is_reported_and_measured_again(tmp_path):
    rig = Rig(quick_text(SMALL), tmp_path)

    def remove(index, plan):
        if plan.steps[index] == Select("cavity"):
            (rig.path / "sweeps/line_1.h5").unlink()

    assert rig.go(on_step=remove)
    assert "line_1" in cli("analyze", rig.path).output
    run = cryocal.open_run(rig.path)
    assert "line_1" in run.sweep_names
    assert run.calibration_of(run.device_sweep_names[0]).reliable.any()


@pytest.mark.slow
def test_a_standard_copied_over_a_realization_is_not_analysed_as_one(tmp_path):
    run = cryocal.open_run(measure(quick_text(SMALL), tmp_path / "run").path)
    name = run.device_sweep_names[1]
    shutil.copy(run.folder.sweep_file("thru"), run.folder.sweep_file(name))
    with pytest.raises(cryocal.CryocalError, match="holds the sweep 'thru'"):
        run.sweep(name)
    assert "holds the sweep 'thru'" in cli("analyze", run.path, status=1).output
    cli("resume", run.path)
    assert cryocal.open_run(run.path).sweep(name).metadata["path"] == "cavity"
