"""Kills at any instant, and what `resume` makes of them."""

import errno
import json
import os
import shutil
import threading
import traceback

import numpy as np
import pytest

import cryocal
from cryocal import InputError
from cryocal.plans.steps import Select
from support import (
    ONE_RESONATOR,
    QUIET,
    ROOT,
    SMALL,
    THERMOMETER,
    cli,
    measure,
    of_kind,
    quick_text,
    resonator_text,
    send,
    when,
)
from support.audit import bench_problems, digests, file_problems
from support.rig import Rig

TINY = {"experiment.sweep.points": 101, "experiment.realizations.count": 2}
CAVITY = quick_text(QUIET | SMALL)
# The quick examples, with fewer sweeps between the switching sequences and fewer equal steps in each ramp.
SHORT = {
    "cavity": quick_text(QUIET | TINY | {"bench.amplifiers.0.ramp_step": "0.2 V"}),
    "resonator": resonator_text(
        QUIET
        | ONE_RESONATOR
        | {"experiment.power_sweep.lowest": "-10 dBm"}
        | {f"bench.amplifiers.{index}.ramp_step": "0.2 V" for index in (0, 1)}
    ),
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return measure(CAVITY, tmp_path_factory.mktemp("undisturbed") / "run").path


@pytest.mark.slow
@pytest.mark.parametrize("example", ["cavity-quick", "resonator-quick"])
def test_killed_at_every_step(example, tmp_path):
    text = quick_text(QUIET) if example == "cavity-quick" else resonator_text(QUIET)
    rig, killed = Rig(text, tmp_path), []

    def kill_at_the_start(index, plan):
        if index not in killed:
            killed.append(index)
            rig.kill()

    while not rig.go(on_step=kill_at_the_start):
        pass
    assert killed == list(range(cryocal.open_run(rig.path).status.steps_total))
    assert len(of_kind(rig.events, "pulse")) == 30  # no more than with no interruption
    rig.assert_whole(measure(text, tmp_path / "undisturbed").path)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="copies the whole bench by forking")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("reset", [False, True], ids=["from a known way", "with a reset"])
@pytest.mark.parametrize("kind", SHORT)
def test_killed_at_every_exchange_of_a_switching_sequence(kind, reset, tmp_path):
    """At each exchange a copy of the process, bench and all, takes the run for dead and resumes it."""
    reference = measure(SHORT[kind], tmp_path / "undisturbed")
    rig, switching, tried = Rig(SHORT[kind], tmp_path / "rig"), [], []

    def on_step(index, plan):
        switching[:] = [True] * (isinstance(plan.steps[index], Select) and plan.follows_standards(index))
        if switching and reset:
            rig.simulator.instruments["switches"].restart()

    def resume_in_a_copy(event):
        # The ramps of a reset are those of the other case.
        if not switching or event["event"] != "command" or (reset and event["instrument"] != "switches"):
            return
        if (child := os.fork()) == 0:
            try:
                switching.clear()
                copy = shutil.copytree(tmp_path / "rig", tmp_path / "copy")
                rig.state, rig.path, rig.seen = copy / "state", copy / "run", digests(copy / "run")
                rig.simulator._lock = threading.Lock()
                assert rig.go()
                rig.assert_whole(reference.path)
                os._exit(0)
            except BaseException:
                traceback.print_exc()
            os._exit(1)
        tried.append((event["instrument"], event["text"], os.waitpid(child, 0)[1]))
        shutil.rmtree(tmp_path / "copy")

    rig.simulator.events.listeners.append(resume_in_a_copy)
    assert rig.go(on_step=on_step)
    assert [text for _, text, status in tried if status] == []
    assert {role for role, *_ in tried} >= ({"switches"} if reset else {"vna", "supply", "switches"})
    assert len(tried) > 20


def test_the_audit_notices_what_it_is_for(undisturbed, tmp_path):
    run, seen = shutil.copytree(undisturbed, tmp_path / "run"), digests(undisturbed)
    assert list(file_problems(run, undisturbed, seen)) == []
    shutil.copy(run / "sweeps/realization_000.h5", run / "sweeps/realization_001.h5")
    (run / "sweeps/thru.h5").unlink()
    lines = (run / "journal.jsonl").read_text().splitlines(keepends=True)
    (run / "journal.jsonl").write_text("".join([*lines, lines[3]]))
    assert len(list(file_problems(run, undisturbed, seen))) == 6
    early = [{"event": "pulse", "time_s": 0}, {"event": "command", "text": "SENS1:SWE:MODE GRO", "time_s": 5}]
    assert len(list(bench_problems([*early, {"event": "violation", "text": ""}], 60))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("call", range(1, 14))
def test_killed_while_writing(call, undisturbed, tmp_path, monkeypatch):
    """Between any two steps of storing a switch's intent and outcome, a sweep, or a line of the journal."""
    rig, calls, fsync = Rig(CAVITY, tmp_path), [], os.fsync
    rig.kill_before("switch to line_2")

    def dying(descriptor):
        calls.append(descriptor)
        if len(calls) == call:
            rig.kill()
        fsync(descriptor)

    with monkeypatch.context() as patch:
        assert not rig.go(on_step=lambda index, plan: patch.setattr(os, "fsync", dying))
    stored = cryocal.open_run(rig.path)
    assert all(np.isfinite(stored.s(name)).all() for name in stored.sweep_names)
    with (rig.path / "journal.jsonl").open("ab") as file:
        file.write(b'{"event": "step", "ti')
    (rig.path / "sweeps/.half.tmp").write_bytes(b"\x89HDF")
    assert rig.go()
    rig.assert_whole(undisturbed)
    assert not list(rig.path.rglob("*.tmp"))


def test_a_wait_is_kept_and_not_begun_again(undisturbed, tmp_path, monkeypatch):
    rig = Rig(CAVITY, tmp_path)
    sleep = rig.clock.sleep

    def sleep_until_killed(duration_s):
        sleep(duration_s)
        if (pulses := of_kind(rig.events, "pulse")) and rig.clock.now() - pulses[-1]["time_s"] > 30:
            rig.kill()

    with monkeypatch.context() as patch:
        patch.setattr(rig.clock, "sleep", sleep_until_killed)
        assert not rig.go()
    assert rig.go()
    rig.assert_whole(undisturbed)
    first_sweep = next(event for event in rig.events if "SWE:MODE GRO" in event.get("text", ""))
    assert first_sweep["time_s"] - of_kind(rig.events, "pulse")[13]["time_s"] == pytest.approx(60, abs=1)


def test_after_a_power_cut_nothing_is_assumed(undisturbed, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("measure realization_002")
    for role in ("vna", "switches", "perturber"):
        rig.simulator.instruments[role].restart()
    shutil.rmtree(rig.state)
    assert rig.go()
    rig.assert_whole(undisturbed)


def test_a_damaged_sweep_is_put_aside_and_measured_again(undisturbed, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("measure realization_002")
    (rig.path / "sweeps/realization_000.h5").write_bytes(b"")
    assert rig.go()
    np.testing.assert_allclose(
        *(cryocal.open_run(path).s("realization_000") for path in (rig.path, undisturbed)), atol=0.005
    )
    assert [path.name for path in (rig.path / "rejected").iterdir()] == ["realization_000_1.h5"]
    assert "measured again" in json.loads(cli("analyze", rig.path, "--json").stdout)["warnings"][0]


@pytest.mark.slow
def test_a_lost_sweep_waits_for_standards_that_are_whole(undisturbed, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("measure realization_002")
    (rig.path / "sweeps/realization_000.h5").unlink()
    age(rig)
    rig.kill_before("measure reflect_cal2")
    assert rig.go(recalibrate=True)
    run, reference = cryocal.open_run(rig.path), cryocal.open_run(undisturbed)
    assert [run.planned[name].label for name in run.realization_names] == ["cal3", "", "cal3"]
    for name in run.realization_names:
        np.testing.assert_allclose(run.s(name, "calibrated"), reference.s(name, "calibrated"), atol=0.005)


def age(rig):
    rig.clock.sleep(25 * 3600)


def warm(rig):
    rig.cryostat.base_temperature_k += 0.5


def blind(rig):
    rig.simulator.instruments["thermometer"]._channel = "B"


def attenuate(rig):
    send(rig.simulator, "vna", "SENS:POW:ATT BREC,10")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"), [(age, "25 h"), (warm, "from 6.6"), (blind, "cannot be read"), (attenuate, "receiver B")]
)
def test_a_stale_calibration_is_made_again_and_each_sweep_keeps_its_own(change, words, undisturbed, tmp_path):
    rig = Rig(quick_text(QUIET | SMALL | THERMOMETER), tmp_path)
    rig.kill_before("measure realization_001")
    change(rig)
    rig.cryostat.paths._feeds[:, 2] += 0.002  # the cables have moved, so the old calibration would be far out
    rig.cryostat.paths._error_box.cache_clear()
    assert rig.go()
    assert words in rig.entries("recalibrate")[0]["reason"]
    run, reference = cryocal.open_run(rig.path), cryocal.open_run(undisturbed)
    assert [run.sweep(name).metadata["calibration"] for name in run.realization_names] == ["", "cal2", "cal2"]
    assert np.abs(run.s("thru_cal2") - run.s("thru")).max() > 0.3
    for name in run.realization_names:
        np.testing.assert_allclose(run.s(name, "calibrated"), reference.s(name, "calibrated"), atol=0.005)
    summary = json.loads(cli("analyze", rig.path, "--json").stdout)
    assert summary["realizations"] == 3
    assert any("standards were measured again" in warning for warning in summary["warnings"])
    cli("export", rig.path, "--out", tmp_path / "raw")
    assert {"switch_forward.s1p", "switch_forward_cal2.s1p"} < {path.name for path in (tmp_path / "raw").iterdir()}


def test_the_heat_of_pulses_does_not_count_as_a_change_of_temperature(tmp_path):
    rig = Rig(quick_text(QUIET | SMALL | THERMOMETER | {"recovery": {"max_temperature_change": "20 mK"}}), tmp_path)
    when(rig.simulator, "SW2:PORT 5", rig.kill)
    assert not rig.go()
    assert rig.go()
    assert rig.entries("recalibrate") == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", SHORT)
def test_standards_are_never_mixed_across_a_long_interruption(kind, tmp_path):
    rig = Rig(SHORT[kind], tmp_path)
    for stop in ("switch to line_1", "switch to cavity" if kind == "cavity" else "measure way4_r1_-10dBm"):
        rig.kill_before(stop)
        age(rig)
    assert rig.go()
    run = cryocal.open_run(rig.path)
    assert run.sweep(run.sweep_names[-1]).metadata["calibration"].endswith("cal3")
    assert len([name for name in run.sweep_names if name.startswith("thru")]) == 3
    assert run.status.steps_done == run.status.steps_total
    cli("analyze", rig.path)
    cli("export", rig.path, "--out", tmp_path / "out", "--stage", "calibrated")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"),
    [("experiment.sweep.power", "-11 dBm"), ("bench.devices.0.way", 6), ("experiment.realizations", None)],
)
def test_changed_settings_are_refused_before_anything_is_sent(key, value, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("measure reflect")
    rig.events.clear()
    with pytest.raises(InputError, match=f"changed since the run began: {key.split('.0')[0]}"):
        rig.go(quick_text(QUIET | SMALL | {key: value}))
    assert rig.events == []
    assert rig.go(quick_text(QUIET | SMALL | {"notes": "resumed", "bench.reply_timeout": "9 s"}))


@pytest.mark.parametrize(("old", "new", "refused"), [("SIMULATED", "MY123", True), ("A.09.42.12", "A.09.50.01", False)])
def test_another_analyser_is_refused_and_new_firmware_is_not(old, new, refused, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("measure reflect")
    manifest = json.loads((rig.path / "run.json").read_text())
    manifest["instruments"]["vna"] = manifest["instruments"]["vna"].replace(old, new)
    (rig.path / "run.json").write_text(json.dumps(manifest))
    assert ("its analyser was" in cli("resume", rig.path, status=2 * refused).stderr) == refused


def test_a_live_run_is_not_resumed_and_a_complete_one_is_only_analysed(tmp_path):
    rig, said = Rig(CAVITY, tmp_path), []
    rig.go(on_step=lambda index, plan: index == 3 and said.append(cli("resume", rig.path, status=2).stderr))
    assert "still going" in said[0]
    assert "only analysed" in cli("resume", rig.path).stderr
    assert digests(rig.path) == rig.seen


@pytest.mark.slow
def test_a_run_killed_before_it_began_can_be_started_again(config_file, tmp_path):
    (tmp_path / "run/sweeps").mkdir(parents=True)
    (tmp_path / "run/config.toml").write_text("")
    assert "Start it again" in cli("resume", tmp_path / "run", status=2).stderr
    cli("run", config_file, "--out", tmp_path / "run")


def test_a_run_of_format_1_resumes(tmp_path):
    run = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run")
    truth = cryocal.open_run(run).s("realization_001", "calibrated")
    (run / "sweeps/realization_001.h5").unlink()
    (run / "journal.jsonl").write_text("".join((run / "journal.jsonl").read_text().splitlines(keepends=True)[:-2]))
    cli("resume", run, "--recalibrate")
    np.testing.assert_allclose(cryocal.open_run(run).s("realization_001", "calibrated"), truth, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["seen coming", "in a write"])
def test_a_full_disk_ends_safely_and_resumably(how, undisturbed, tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    rig, usage = Rig(CAVITY, tmp_path), shutil.disk_usage(tmp_path)
    full = (
        ("shutil.disk_usage", lambda path: usage._replace(free=0)) if how == "seen coming" else ("os.fsync", no_space)
    )
    with monkeypatch.context() as patch:
        when(rig.simulator, "SENS1:SWE:MODE GRO", lambda: patch.setattr(*full), occurrence=3)
        with pytest.raises(OSError, match=r"disk is full|No space"):
            rig.go()
    assert (rig.cryostat.drain_v, rig.cryostat.rf_on) == ([0], False)
    with monkeypatch.context() as patch:
        patch.setattr("shutil.disk_usage", lambda path: usage._replace(free=1000))
        assert "Make room" in cli("resume", rig.path, status=2).stderr
    assert rig.go()
    rig.assert_whole(undisturbed)


def test_leftover_rf_and_bias_are_taken_over(undisturbed, tmp_path):
    rig = Rig(CAVITY, tmp_path)
    rig.kill_before("switch to reflect")
    assert (rig.cryostat.drain_v, rig.cryostat.rf_on) == ([0.7], True)
    send(rig.simulator, "vna", "FORM ASC;:SENS:AVER ON")
    assert rig.go()
    rig.assert_whole(undisturbed)
