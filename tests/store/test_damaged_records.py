"""A damaged journal or run.json gives a result or a clear error, and a changed plan survives a kill."""

import json
import os
import random
import shutil

import pytest
from typer.testing import CliRunner

from cryocal.cli import app
from cryocal.engine.resumption import read_resume_state
from cryocal.errors import InputError
from cryocal.plans.agenda import Agenda
from cryocal.plans.steps import Measure, Plan, Select, Splice, Wait
from cryocal.store import journal
from cryocal.store.folder import RunFolder
from cryocal.store.plan import PlanWriter, merge_plan_changes, read_plan
from support import cli
from support.long_runs import interrupted_repeats

WRONG = (None, "x", -1, 1e9, [], {}, [[1]], True, "2026-13-45T25:00")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return interrupted_repeats(tmp_path_factory.mktemp("repeats") / "run", 18)


@pytest.fixture
def folder(original, tmp_path):
    return RunFolder(shutil.copytree(original, tmp_path / "run"))


def places(value):
    """Yield each container with each of its keys, at any depth."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def spoil(folder, rng):
    """Rename a key or give it a wrong type, in the journal or in run.json. Return what was done."""
    entries = [json.loads(line) for line in folder.journal_file.read_text().splitlines()]
    manifest = json.loads(folder.manifest_file.read_text())
    outermost = [(each, key) for each in (*entries, manifest) for key in each]
    container, key = rng.choice(rng.choice([outermost, list(places(manifest["settings"])), list(places(manifest))]))
    if isinstance(container, dict) and rng.random() < 0.3:
        container[f"{key}x"], wrong = container.pop(key), "renamed"
    else:
        container[key] = wrong = rng.choice([each for each in WRONG if not _is_alike(each, container[key])])
    folder.journal_file.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    folder.manifest_file.write_text(json.dumps(manifest))
    return f"{key} of {str(container)[:80]}: {wrong}"


def _is_alike(wrong, value):
    return type(wrong) in (int, float) and type(value) in (int, float) and wrong != -1


def surprises(original, path, seeds):
    for seed in seeds:
        shutil.rmtree(path, ignore_errors=True)
        damage = spoil(RunFolder(shutil.copytree(original, path)), random.Random(seed))
        for command, *more in (["status"], ["pause"], ["skip", "r1"], ["resume"]):  # `resume` ends with an analysis
            result = CliRunner().invoke(app, [command, str(path), *more], catch_exceptions=False)
            if "Unexpected" in result.output:
                yield f"{command}, seed {seed}, {damage}: {result.output[-300:]}"


@pytest.mark.slow
def test_random_damage_is_never_unexpected(original, tmp_path):
    assert list(surprises(original, tmp_path / "run", range(8))) == []


@pytest.mark.parametrize(
    "entry",
    [
        {"event": "end"},
        {"event": "end", "state": 3},
        {"event": "step", "step": "7", "action": "wait"},
        {"event": "temperature", "temperature_k": "cold"},
        {"event": ["warning"]},
        [],
    ],
)
def test_a_damaged_entry_becomes_a_warning(folder, entry):
    before = journal.read_status(folder)
    with folder.journal_file.open("a") as file:
        file.write(json.dumps(entry) + "\n")
    assert journal.read_status(folder) == before
    assert "is damaged" in list(journal.read_journal(folder))[-1]["text"]


def test_an_entry_outlasts_its_bad_time(folder):
    journal.append(folder, {"event": "end", "state": "failed", "time": "yesterday"})
    assert list(journal.read_journal(folder))[-1] == {"event": "end", "state": "failed"}


def test_a_wrong_type_in_the_plan_is_named(folder):
    folder.manifest_file.write_text(folder.manifest_file.read_text().replace('"points": 101', '"points": "101"'))
    assert "points cannot be '101'" in cli("analyze", folder.path, status=2).output


def test_only_changed_settings_are_blamed_for_an_unexpected_error(folder):
    with pytest.raises(KeyError), folder.naming_damage():
        raise KeyError
    folder.manifest_file.write_text(folder.manifest_file.read_text().replace('"hemt"', '"other"'))
    with pytest.raises(InputError, match="settings have been changed"), folder.naming_damage():
        raise KeyError


def test_the_end_of_a_long_journal_gives_the_same_status(folder, monkeypatch):
    whole = journal.read_status(folder)
    monkeypatch.setattr(journal, "_END_BYTES", 100)
    monkeypatch.setattr(journal, "count_steps", None)
    assert journal.read_status(folder) == whole


def test_a_plan_is_old_or_new_wherever_its_changes_are_cut(folder):
    plans, writer = [read_plan(folder)], PlanWriter(folder)
    for splice in (Splice(30, 31, [Wait(1.0), Wait(2.0)]), Splice(31, 33, [])):
        writer.store(splice, ["changed"])
        plans.append(plans[-1].spliced(splice, ["changed"]))
    written = folder.plan_changes_file.read_bytes()
    for length in (*range(0, len(written), 9), len(written) - 1, len(written)):
        folder.plan_changes_file.write_bytes(written[:length])
        assert read_plan(folder) == plans[written[: length + 1].count(b"\n")]

    merge_plan_changes(folder)
    assert len(json.loads(folder.manifest_file.read_bytes())["plan"]) == len(plans[-1].steps)
    folder.plan_changes_file.write_bytes(written + b'{"revision": 3, "st')  # as if killed before it was removed
    assert read_plan(folder) == plans[-1]
    PlanWriter(folder).store(splice := Splice(30, 30, [Wait(3.0)]), None)
    assert read_plan(folder) == plans[-1].spliced(splice)


def test_a_lost_change_is_noticed(folder):
    writer = PlanWriter(folder)
    for _ in range(2):
        writer.store(Splice(30, 30, [Wait(1.0)]), None)
    folder.plan_changes_file.write_bytes(folder.plan_changes_file.read_bytes().splitlines()[1])
    with pytest.raises(InputError, match=r"change .* is missing"):
        read_plan(folder)
    folder.plan_changes_file.unlink()
    journal.append(folder, {"event": "step", "step": 0, "action": "wait"})
    with pytest.raises(InputError, match="disagree on step 0"):
        read_resume_state(folder)


def test_old_sweeps_are_read_again_if_touched_and_when_the_run_is_complete(folder, monkeypatch):
    monkeypatch.setattr("cryocal.engine.resumption._ALWAYS_READ_STEPS", 0)
    replaced, decayed, other = sorted(folder.sweeps.glob("*_t3_*"))[:3]
    before = decayed.stat()
    decayed.write_bytes(bytes(before.st_size))
    os.utime(decayed, ns=(before.st_atime_ns, before.st_mtime_ns))
    stamps = {path: f"{path.stat().st_size} {path.stat().st_mtime_ns}" for path in folder.sweeps.iterdir()}
    entries = list(journal.read_journal(folder))  # a copy need not keep the times of files exactly
    for entry in (entry for entry in entries if "file" in entry):
        entry["file"] = stamps[folder.sweep_file(entry["name"])]
    folder.journal_file.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    shutil.copyfile(other, replaced)

    assert [text.split()[0] for text in read_resume_state(folder).warnings] == [replaced.stem]
    journal.append(folder, {"event": "end", "state": "complete"})
    assert {text.split()[0] for text in read_resume_state(folder).warnings} == {replaced.stem, decayed.stem}


@pytest.mark.slow
def test_a_live_page_says_which_repeats_it_leaves_out(tmp_path, monkeypatch):
    from cryocal.app import analysing

    monkeypatch.setattr(analysing, "_REPEATED_SWEEPS_ON_A_LIVE_PAGE", 30)
    assert "only one repeat in 2" in analysing.page_so_far(interrupted_repeats(tmp_path / "run", 48))


@pytest.mark.slow
def test_the_status_of_a_long_run_does_not_read_its_plan(tmp_path, monkeypatch):
    path = interrupted_repeats(tmp_path / "run", 1200)
    monkeypatch.delattr(RunFolder, "read_manifest")
    assert cli("status", path).stdout.startswith("interrupted: 1607 of about 1615 steps.")


def test_a_lost_sweep_of_a_device_is_taken_last():
    agenda = Agenda(Plan([Select("a"), Measure("lost"), Measure("thru", "thru"), Measure("b"), Measure("c")]), {0, 3})
    order = []
    while (index := agenda.next_index()) is not None:
        order.append(index)
        agenda.mark_done(index)
    assert order == [2, 4, 1]
