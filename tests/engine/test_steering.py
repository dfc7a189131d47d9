"""Pausing, stopping, skipping and extending, for every experiment."""

import json

import numpy as np
import pytest

import cryocal
from cryocal.engine import steering
from cryocal.store import requests
from cryocal.store.folder import RunFolder
from support import SMALL, THERMOMETER, cli, of_kind, quick_text
from support.audit import digests, journal
from support.rig import Rig
from support.steering import events, saved, steered, summary

FEW = {"experiment.sweep.points": 21}
HEATER = {"output": 1, "range": 2, "max_setpoint": "1 K"}
FRIDGE = {
    "fridge": {"cold_below": "50 mK", "tolerance": "2 mK", "relative_tolerance": 0.02, "stable_for": "60 s"},
    "bench.thermometer": THERMOMETER["bench.thermometer"] | {"heater": HEATER},
}


def at_powers(*powers_dbm, example="sweeps", more=None):
    changes = {"experiment.powers": [f"{dbm} dBm" for dbm in powers_dbm]}
    if example == "devices":
        changes["experiment.sweep.power"] = f"{powers_dbm[0]} dBm"
    return quick_text(FEW | changes | (more or {}), example)


def status(run):
    return json.loads(cli("status", run, "--json").stdout)


def test_a_pause_ends_a_recovery_switches_rf_off_and_has_the_calibration_judged(tmp_path):
    rig, seen = Rig(quick_text(SMALL), tmp_path), []

    def on_step(index, plan):
        if getattr(plan.steps[index], "path", "") == "cavity" and not seen:
            seen.append(cli("pause", rig.path))

    def on_event(entry):
        if entry["event"] == "hold":
            waited_s = rig.clock.now() - of_kind(rig.events, "pulse")[-1]["time_s"]
            seen.extend([status(rig.path)["state"], rig.cryostat.rf_on, waited_s < 30])
            rig.clock.sleep(30 * 86400)
            cli("resume", rig.path)

    assert rig.go(on_step=on_step, on_event=on_event)
    assert seen[1:] == ["paused", False, True]
    assert events(rig.path) == ["start", "hold", "release", "recalibrate", "end"]
    assert rig.simulator.events.violations == []


def test_a_stop_acts_within_a_wait_for_the_fridge_and_does_not_outlast_its_process(tmp_path):
    config, run = saved(tmp_path, at_powers(-20, -30, more=FRIDGE)), tmp_path / "run"
    assert not steered(config, run, {"wait": lambda: cli("stop", run)})
    assert (events(run), status(run)["state"]) == (["start", "wait", "temperature", "stop", "end"], "interrupted")
    assert "nothing to pause" in cli("pause", run, status=2).stderr
    assert steered(None, run, {})


def test_a_change_that_a_kill_kept_from_the_journal_is_made_once(tmp_path, monkeypatch):
    config, run = saved(tmp_path, quick_text(FEW, "devices")), tmp_path / "run"
    first, second = (device.name for device in cryocal.app.configuration.load_config(config).bench.devices)

    def skip_and_die():
        assert second in cli("skip", run, "nobody", status=2).stderr
        cli("skip", run, second)
        monkeypatch.setattr(steering, "journal_changes", lambda *arguments: (_ for _ in ()).throw(KeyboardInterrupt))

    assert not steered(config, run, {"measure thru": skip_and_die})
    monkeypatch.undo()
    assert steered(None, run, {})
    assert (events(run).count("change"), requests.pending(RunFolder(run))) == (1, [])
    assert [entry["path"] for entry in journal(run) if "path" in entry][-1] == first
    assert f"{second} was skipped on request." in summary(run)["warnings"]


@pytest.mark.slow
def test_an_extension_adds_powers_and_bands_and_reuses_the_standards_that_fit(tmp_path):
    run = tmp_path / "run"
    cryocal.start_run(saved(tmp_path, at_powers(-20, example="devices")), run)
    before, sweep = digests(run), cryocal.open_run(run).config.experiment.sweep
    whole = {"start": f"{sweep.start_hz} Hz", "stop": f"{sweep.stop_hz} Hz"}
    bands = {"experiment.bands": [whole, {"start": "5 GHz", "stop": "6 GHz"}]}
    more = saved(tmp_path, at_powers(-20, example="devices", more=bands), "more.toml")
    assert "more.toml is not used" in cli("resume", run, "--config", more).stderr
    extended = cryocal.extend_run(run, more)
    assert digests(run).items() > before.items()
    assert len(extended.sweep_names) == 2 * len(before)
    assert len(summary(run)["table"]) == 4
    assert all(np.isfinite(extended.s(name, "calibrated")).all() for name in extended.device_sweep_names)
    assert "adds no sweep" in cli("extend", run, more).stderr


@pytest.mark.slow
def test_a_stopped_run_is_finished_and_extended_by_temperatures(tmp_path):
    config, run = saved(tmp_path, at_powers(-20, -30, more=FRIDGE)), tmp_path / "run"
    assert not steered(config, run, {"measure sweep_-20dBm": lambda: cli("stop", run)})
    series = {"series": {"setpoints": ["200 mK", "base"]}}
    cli("extend", run, saved(tmp_path, at_powers(-40, -20, more=FRIDGE | series), "more.toml"))
    opened = cryocal.open_run(run)
    found = {
        each.target_k: [(opened.sweep(name).info.settings.power_dbm) for name in each.open().sweep_names]
        for each in opened.conditions
    }
    assert found == {None: [-20, -30, -40], 0.2: [-40, -20]}
    assert opened.sweep("c1_sweep_-40dBm").info.temperature_k < 0.05
    assert opened.conditions[1].temperature_k == pytest.approx(0.2, rel=0.05)


@pytest.mark.slow
def test_a_cavity_gains_realizations_with_its_own_standards(tmp_path):
    before = cryocal.start_run(saved(tmp_path, quick_text(SMALL)), tmp_path / "run")
    more = saved(tmp_path, quick_text(SMALL | {"experiment.realizations.count": 5}))
    added = cryocal.extend_run(before.path, more).sweep_names[len(before.sweep_names) :]
    assert added == ["realization_003", "realization_004"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.powers": ["15 dBm"]}, "above bench.vna.max_power"),
        ({"experiment.sweep.stop": "500 GHz"}, "500 GHz exceeds the limit of vna"),
        ({"simulator": {"seed": 77}}, "simulator.seed"),
        ({"bench.devices": [{"name": "other"}]}, "must keep device"),
    ],
)
def test_an_extension_that_a_new_run_or_this_run_cannot_take_changes_nothing(tmp_path, changes, message):
    run = tmp_path / "run"
    cryocal.start_run(saved(tmp_path, at_powers(-20)), run)
    before = (run / "run.json").read_bytes()
    assert message in cli("extend", run, saved(tmp_path, at_powers(-30, more=changes), "more.toml"), status=2).stderr
    assert ((run / "run.json").read_bytes(), status(run)["state"]) == (before, "complete")
