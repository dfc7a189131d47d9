"""Starting and resuming a run from Python."""

import pytest

import cryocal
from cryocal.engine.resumption import require_same_settings
from cryocal.store.folder import RunFolder
from support import quick_text
from support.audit import digests
from support.rig import Rig

TEXT = quick_text({"experiment.sweep.points": 51}, "sweeps")


def test_start_run_makes_a_dated_folder_and_prints_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(TEXT, encoding="utf-8")
    run = cryocal.start_run("mine.toml")
    assert list(tmp_path.glob("runs/*-mine")) == [run.path.absolute()]
    assert run.status.state == "complete"
    assert run.report_file.exists()
    assert capsys.readouterr().out == ""
    with pytest.raises(cryocal.InputError):
        cryocal.start_run("mine.toml", run.path)


def test_a_missing_file_or_folder_is_an_input_error(tmp_path):
    with pytest.raises(cryocal.InputError, match="absent"):
        cryocal.start_run(tmp_path / "absent.toml", tmp_path / "run")
    with pytest.raises(cryocal.InputError, match="absent"):
        cryocal.resume_run(tmp_path / "absent")


def test_resume_run_finishes_a_killed_run_and_keeps_its_sweeps(tmp_path):
    rig = Rig(TEXT, tmp_path)
    rig.kill_before("measure sweep_-20dBm")
    before = digests(rig.path)
    assert len(before) == 1
    run = cryocal.resume_run(str(rig.path))
    assert (run.status.state, len(run.sweep_names)) == ("complete", 2)
    assert before.items() < (after := digests(rig.path)).items()
    cryocal.resume_run(rig.path)
    assert digests(rig.path) == after


def test_resume_refuses_an_added_driver_option(tmp_path):
    rig = Rig(TEXT, tmp_path)
    rig.kill_before("measure sweep_-20dBm")
    vna = rig.config.bench.vna.model_copy(update={"options": {"gain": 3}})
    changed = rig.config.model_copy(update={"bench": rig.config.bench.model_copy(update={"vna": vna})})
    with pytest.raises(cryocal.InputError, match=r"bench\.vna\.options\.gain"):
        require_same_settings(RunFolder(rig.path), changed, simulated=True)
