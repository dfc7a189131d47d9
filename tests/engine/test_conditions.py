"""Waiting for the fridge, series of conditions, and the rules for recalibrating."""

import csv
import json
import sys
from datetime import datetime

import h5py
import numpy as np
import pytest

import cryocal
from cryocal.errors import BenchError, InputError
from cryocal.experiments.registry import plan_of
from cryocal.plans.cost import cost_of
from cryocal.plans.steps import describe
from cryocal.sim.analyser_channel import Channel
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_status
from support import SMALL, THERMOMETER, assert_safe, cli, of_kind, quick_config, quick_text, when
from support.rig import Rig

HEATER = {"bench.thermometer.heater": {"output": 1, "range": 2, "max_setpoint": "12 K"}}
FRIDGE = SMALL | THERMOMETER | {"fridge": {"cold_below": "7 K", "tolerance": "20 mK", "stable_for": "2 min"}}
COOLING = {"simulator.start_temperature": "300 K", "simulator.cooldown": "3 h"}
SETPOINTS = FRIDGE | HEATER | {"series": {"setpoints": ["8 K", "10 K"]}}


def ran(changes, folder, example="cavity-quick"):
    rig = Rig(quick_text(changes, example), folder)
    assert rig.go()
    assert_safe(rig.simulator)
    return rig


def heater_range(rig):
    return rig.simulator.instruments["thermometer"].range


def temperatures_k(path, role):
    run = cryocal.open_run(path)
    return [run.sweep(name).metadata["temperature_k"] for name in run.sweep_names if run.planned[name].role == role]


def assert_as_at_base(run, name, reference):
    """The cavity does not change with the temperature, and the cables do."""
    plain = name[name.index("realization") :]
    np.testing.assert_allclose(run.s(name, "calibrated"), reference.s(plain, "calibrated"), atol=0.03)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return cryocal.open_run(ran(SMALL, tmp_path_factory.mktemp("plain")).path)


@pytest.mark.slow
def test_a_cooldown_and_three_temperatures_give_the_models_fr_and_qi(tmp_path):
    rig = ran({"simulator.cooldown": "4 h"}, tmp_path, "cooldown")
    cold_s = datetime.fromisoformat(rig.entries("settled")[0]["time"]).timestamp()
    assert min(event["time_s"] for event in rig.events if event["event"] in ("pulse", "bias")) >= cold_s - 0.01
    assert heater_range(rig) == 0
    assert "150 mK" in cli("analyze", rig.path).stdout
    rows = list(csv.DictReader((rig.path / "results/series.csv").open(encoding="utf-8")))
    assert sorted({float(row["temperature_k"]) for row in rows}) == pytest.approx([0.0125, 0.15, 0.4], abs=0.005)
    (truth,), loss_db = rig.cryostat.chips[4].resonators, rig.cryostat.paths.input_attenuation_db
    for row in rows:
        temperature_k, power_w = float(row["temperature_k"]), 1e-3 * 10 ** ((float(row["power_dbm"]) - loss_db) / 10)
        assert float(row["qi"]) == pytest.approx(1 / truth.loss(power_w, temperature_k), rel=0.15)
    top = [row for row in rows if row["power_dbm"] == "-10.0"]
    shifts_hz = [float(row["fr_hz"]) - float(top[0]["fr_hz"]) for row in top]
    true_hz = np.array([truth.frequency_hz(float(row["temperature_k"])) for row in top])
    assert shifts_hz == pytest.approx(true_hz - true_hz[0], abs=20)
    assert shifts_hz[2] > 500
    assert 'href="results/c3/report.html"' in (rig.path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_each_setpoint_has_its_calibration_and_powers_share_one_visit(reference, tmp_path):
    rig = ran(SETPOINTS | {"series.powers": ["-10 dBm", "-30 dBm"], "fridge.recover_by": "time"}, tmp_path)
    series = cryocal.open_run(rig.path)
    assert [(each.target_k, each.power_dbm) for each in series.conditions] == [(8, -10), (8, -30), (10, -10), (10, -30)]
    for condition in series.conditions:
        run = condition.open()
        assert condition.temperature_k == pytest.approx(condition.target_k, abs=0.03)
        name = run.realization_names[-1]
        assert run.sweep(name).metadata["settings"]["power_dbm"] == condition.power_dbm
        assert_as_at_base(run, name, reference)
    assert np.abs(series.s("c3_realization_000") - reference.s("realization_000")).max() > 0.05
    cost = cost_of(plan_of(rig.config).steps, rig.config)
    assert len(of_kind(rig.events, "pulse")) == cost.pulses == 14 + 9 * 4
    cli("export", rig.path, "--out", tmp_path / "out", "--stage", "pseudo-open")
    assert len(list((tmp_path / "out").glob("c?/*.s2p"))) == 12


@pytest.mark.slow
def test_on_the_way_down_a_missed_temperature_is_passed_over(tmp_path):
    falling = {"series": {"on_the_way_down": ["400 K", "77 K", "base"]}, "simulator.cooldown": "20 h"}
    falling["fridge.stable_for"] = "10 min"  # and so fewer readings
    rig = ran(FRIDGE | COOLING | falling, tmp_path)
    found = {each.text: each.temperature_k for each in cryocal.open_run(rig.path).conditions}
    assert found == {"77 K on the way down": pytest.approx(74, abs=3), "base temperature": pytest.approx(6.8, abs=0.2)}
    assert "400 K on the way down is not measured" in rig.entries("warning")[0]["text"]
    assert rig.entries("recalibrate") == []
    assert any(
        "temperature ranged" in text for text in json.loads(cli("analyze", rig.path, "--json").stdout)["warnings"]
    )


@pytest.mark.slow
def test_a_temperature_that_passes_during_an_interruption_leaves_no_half_calibration(tmp_path):
    rig = Rig(quick_text(FRIDGE | COOLING | {"series": {"on_the_way_down": ["100 K", "base"]}}), tmp_path)
    rig.kill_before("switch to line_2")
    rig.clock.sleep(3600)
    assert rig.go()
    summary = json.loads(cli("analyze", rig.path, "--json").stdout)
    assert [each["text"] for each in summary["conditions"]] == ["base temperature"]
    assert "100 K on the way down is not measured in full" in summary["warnings"][0]
    assert [label for label, _ in cryocal.open_run(rig.path).each_calibration()] == ["c2"]


@pytest.mark.slow
def test_a_fridge_that_never_gets_cold_ends_the_run_safely(tmp_path):
    rig = Rig(quick_text(FRIDGE | {"simulator.temperature": "9 K", "fridge.deadline": "4 h"}), tmp_path)
    states = set()
    with pytest.raises(BenchError, match=r"did not settle below 7 K within 4 h 0 min. Its temperature is (9|8.99)"):
        rig.go(on_event=lambda entry: states.add((entry["event"], read_status(RunFolder(rig.path)).state)))
    assert {("temperature", "paused"), ("warning", "paused"), ("end", "failed")} < states
    assert of_kind(rig.events, "pulse") == []
    assert_safe(rig.simulator)
    rig.cryostat.base_temperature_k = 6.6
    assert rig.go()


def test_an_unknown_temperature_is_neither_cold_nor_a_reason_to_heat(tmp_path):
    blind = {"simulator.faults": [{"kind": "invalid_reading", "lasts": "9 h"}], "fridge.deadline": "20 min"}
    rig = Rig(quick_text(SETPOINTS | blind), tmp_path)
    with pytest.raises(BenchError, match="temperature is unknown"):
        rig.go()
    assert of_kind(rig.events, "pulse") == of_kind(rig.events, "heater") == []


def test_a_warm_spell_within_one_long_sweep_spoils_it(tmp_path):
    rig = Rig(quick_text(FRIDGE | {"experiment.sweep.if_bandwidth": "1 Hz"}), tmp_path)
    when(rig.simulator, "SENS1:SWE:MODE GRO", lambda: rig.cryostat.fridge.pulse(0.2), occurrence=6)
    assert rig.go()
    with h5py.File(rig.path / "rejected/realization_001_1.h5") as file:
        rejected = json.loads(file.attrs["metadata"])
    assert rejected["temperature_k"] == pytest.approx(6.6, abs=0.02)  # over by the end
    assert "warmed from" in rejected["rejected"]
    assert cryocal.open_run(rig.path).sweep("realization_001").metadata["temperature_range_k"][1] < 6.63


@pytest.mark.slow
def test_nothing_is_pulsed_or_swept_during_an_excursion(tmp_path):
    rig = ran(FRIDGE | {"simulator.faults": [{"kind": "warm_excursion", "after_sweeps": 2, "lasts": "1 h"}]}, tmp_path)
    began_s = of_kind(rig.events, "fault")[0]["time_s"]
    busy_s = [event["time_s"] - began_s for event in rig.events if event["event"] in ("pulse", "sweep")]
    assert [each_s for each_s in busy_s if 30 < each_s < 3600] == []
    assert len(rig.entries("excursion")) == 1
    assert temperatures_k(rig.path, "line") == pytest.approx([6.6, 6.6], abs=0.03)


def test_recovery_by_thermometer_is_sooner_and_as_cold(tmp_path):
    long = FRIDGE | {"bench.switches.recovery": "15 min", "fridge.shortest_recovery": "5 s"}
    rig = Rig(quick_text(long), tmp_path)
    began_s = rig.clock.now()
    assert rig.go()
    assert rig.clock.now() - began_s < 900
    assert max(temperatures_k(rig.path, "thru") + temperatures_k(rig.path, "line")) < 6.63


@pytest.mark.slow
def test_a_kill_leaves_our_heater_for_resume_to_take_up_and_safe_to_end(reference, tmp_path):
    rig = Rig(quick_text(SETPOINTS), tmp_path)
    rig.kill_before("measure c1_realization_001")
    assert heater_range(rig) == 2
    with rig.bench():
        pass
    assert heater_range(rig) == 0
    rig.clock.sleep(3600)
    assert rig.go()
    assert rig.entries("recalibrate") == []
    assert temperatures_k(rig.path, "realization") == pytest.approx([8] * 3 + [10] * 3, abs=0.03)
    assert_as_at_base(cryocal.open_run(rig.path), "c1_realization_002", reference)


@pytest.mark.slow
def test_recalibrating_one_condition_leaves_the_others_theirs(reference, tmp_path):
    rig = Rig(quick_text(SETPOINTS), tmp_path)
    rig.kill_before("measure c1_realization_001")
    rig.clock.sleep(25 * 3600)
    rig.kill_before("measure c2_realization_001")
    (rig.path / "sweeps/c1_realization_002.h5").unlink()
    assert rig.go(recalibrate=True)
    series = cryocal.open_run(rig.path)
    names = [name for name in series.sweep_names if "realization" in name]
    assert [series.planned[name].label for name in names] == [
        "c1",
        "c1_cal2",
        "c1_cal2",
        "c2",
        "c2_cal2",
        "c2_cal2",
    ]
    assert temperatures_k(rig.path, "realization") == pytest.approx([8] * 3 + [10] * 3, abs=0.03)
    for name in names:
        assert_as_at_base(series, name, reference)


def test_someone_elses_heat_is_left_alone(tmp_path):
    rig = Rig(quick_text(SMALL | THERMOMETER | HEATER), tmp_path)
    rig.simulator.instruments["thermometer"].handle("SETP 1,8;RANGE 1,2")
    rig.clock.sleep(3600)
    assert rig.go()
    assert heater_range(rig) == 2


@pytest.mark.parametrize(("flaw", "words"), [({"in_kelvin": False}, "not in kelvin"), ({"mode": 3}, "closed loop")])
def test_a_loop_that_is_not_fit_is_refused_before_the_cooldown(flaw, words, tmp_path):
    rig = Rig(quick_text(SETPOINTS | COOLING), tmp_path)
    vars(rig.simulator.instruments["thermometer"]).update(flaw)
    with pytest.raises(BenchError, match=words):
        rig.go()
    assert not rig.path.exists()


@pytest.mark.slow
def test_the_heater_is_off_while_the_fridge_is_above_its_limit(tmp_path):
    spell = {"kind": "warm_excursion", "after_sweeps": 1, "lasts": "20 min", "rise": "30 K"}
    rig = Rig(quick_text(SETPOINTS | COOLING | {"series.setpoints": ["8 K"], "simulator.faults": [spell]}), tmp_path)
    rig.simulator.instruments["thermometer"].ramping = True
    hot = []
    when_read = lambda entry: entry.get("temperature_k", 0) > 30 and hot.append(heater_range(rig))  # noqa: E731
    assert rig.go(on_event=when_read)
    assert len(hot) > 10
    assert sum(map(bool, hot)) <= 1  # the reading that switches it off
    assert temperatures_k(rig.path, "realization") == pytest.approx([8] * 3, abs=0.03)
    assert_safe(rig.simulator)


def hooked(folder, script="", **hook):
    code = f"import sys; open({str(folder / 'calls')!r}, 'a').write(sys.argv[1] + chr(10)); {script}"
    table = {"command": [sys.executable, "-S", "-c", code], "values": ["5 mT", "$(x) <b>"], "final_value": "0"} | hook
    return SMALL | {"series": {"hook": table}, "simulator.run_hook": True}


@pytest.mark.slow
def test_the_hook_gets_each_value_as_text_and_then_its_final_one(tmp_path):
    rig = ran(hooked(tmp_path), tmp_path)
    assert (tmp_path / "calls").read_text().splitlines() == ["5 mT", "$(x) <b>", "0"]
    assert len(of_kind(rig.events, "pulse")) == 14 + 4 * 4
    cli("analyze", rig.path)
    for page in ("report.html", "results/c2/report.html"):
        assert "$(x) &lt;b&gt;" in (text := (rig.path / page).read_text("utf-8"))
        assert "$(x) <b>" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("sys.exit('<' in sys.argv[1] and 'quench')", "It said: quench"),
        ("import time; time.sleep(60 * ('<' in sys.argv[1]))", "was stopped"),
    ],
)
def test_a_hook_that_fails_ends_the_run_at_its_final_value(script, words, tmp_path):
    rig = Rig(quick_text(hooked(tmp_path, script, timeout="2 s")), tmp_path)
    with pytest.raises(BenchError, match=words):
        rig.go()
    assert (tmp_path / "calls").read_text().splitlines()[-1] == "0"
    assert_safe(rig.simulator)


def test_a_rehearsal_runs_the_hook_only_if_told_to(tmp_path):
    ran(hooked(tmp_path) | {"simulator.run_hook": False}, tmp_path)
    assert not (tmp_path / "calls").exists()


def changed_before(words, change):
    return lambda index, plan: describe(plan.steps[index]) == words and change()


@pytest.mark.slow
def test_a_change_of_temperature_in_mid_run_brings_new_standards(reference, tmp_path):
    rig = Rig(quick_text(SMALL | THERMOMETER), tmp_path)
    assert rig.go(on_step=changed_before("measure realization_001", lambda: setattr(rig.cryostat.fridge, "base_k", 9)))
    (entry,) = rig.entries("recalibrate")
    assert "from 6.6" in entry["reason"]
    assert_as_at_base(cryocal.open_run(rig.path), "realization_002", reference)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [THERMOMETER, {"recovery": {"check_every": "60 s"}}], ids=["temperature", "check"])
def test_a_fridge_that_outruns_its_calibration_is_not_pulsed_for_ever(rule, tmp_path):
    rig = ran(SMALL | COOLING | rule, tmp_path)
    assert len(rig.entries("recalibrate")) == 1
    assert "New standards did not help" in rig.entries("warning")[0]["text"]


@pytest.mark.slow
def test_another_attenuator_range_brings_new_standards(reference, tmp_path, monkeypatch):
    rig = Rig(quick_text(SMALL), tmp_path)
    moved = lambda: monkeypatch.setattr(Channel, "attenuation_db", 10)  # noqa: E731
    assert rig.go(on_step=changed_before("measure realization_001", moved))
    assert "from 0 to 10 dB" in rig.entries("recalibrate")[0]["reason"]
    assert_as_at_base(cryocal.open_run(rig.path), "realization_001", reference)


@pytest.mark.slow
def test_a_failed_check_brings_new_standards(reference, tmp_path):
    rig = Rig(quick_text(SMALL | {"recovery": {"check_every": "10 min"}}), tmp_path)

    def later(index, plan):
        if (words := describe(plan.steps[index])).startswith("turn"):
            rig.clock.sleep(600)
            rig.cryostat.fridge.base_k += 2 * (words == "turn to 30 deg")

    assert rig.go(on_step=later)
    assert [entry["verdict"] for entry in rig.entries("check")] == ["good", "recalibrate", "good"]
    assert len(rig.entries("recalibrate")) == 1
    assert_as_at_base(cryocal.open_run(rig.path), "realization_002", reference)


SLOW = {"experiment.sweep.if_bandwidth": "1 Hz", "experiment.realizations.count": 8}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        SLOW | {"recovery": {"max_calibration_age": "12 min"}},
        SLOW | {"recovery": {"check_every": "12 min"}},
        SLOW | {"recovery": {"max_calibration_age": "30 s"}},
        FRIDGE | {"fridge.recover_by": "time", "fridge.stable_for": "20 min"},
        {
            "series": {
                "powers": ["-10 dBm", "-20 dBm"],
                "hook": {"command": ["x"], "values": ["1", "2"], "settle": "5 min"},
            },
            "simulator.run_hook": False,
        },
    ],
    ids=["age", "checks", "an age too short", "cold already", "powers and hook"],
)
def test_the_plan_counts_what_the_run_does(changes, tmp_path):
    rig = Rig(quick_text(SMALL | changes), tmp_path)
    (tmp_path / "lab.toml").write_text(rig.text, "utf-8")
    plan, began_s = json.loads(cli("plan", tmp_path / "lab.toml", "--json").stdout), rig.clock.now()
    assert rig.go()
    assert plan["duration_s"] == pytest.approx(rig.clock.now() - began_s, rel=0.1)
    done = {"steps": "step", "recalibrations": "recalibrate", "checks": "check"}
    assert {key: plan[key] for key in done} == {key: len(rig.entries(event)) for key, event in done.items()}
    assert plan["pulses"] == len(of_kind(rig.events, "pulse")) == sum(entry["pulses"] for entry in rig.entries("step"))


@pytest.mark.slow
def test_a_run_waits_on_the_fridges_log(tmp_path):
    log = tmp_path / "CH6 T today.log"
    table = {"driver": "logfile", "log": {"file": str(tmp_path / "CH6 T *.log")}}
    rig = Rig(quick_text(FRIDGE | COOLING | {"bench.thermometer": table}), tmp_path)

    def write_line():
        log.write_text(f"{datetime.now():%d-%m-%y,%H:%M:%S},{rig.cryostat.temperature_k():E}\n")

    write_line()
    when(rig.simulator, "", write_line)
    assert rig.go(wants_stop=lambda: int(rig.clock.now()) % 20 == 0 and write_line())
    assert temperatures_k(rig.path, "thru") == pytest.approx([6.8], abs=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (SETPOINTS | {"series.setpoints": ["8 K", "13 K"]}, r"setpoints\[2\]: 13 K is above .*max_setpoint, 12 K"),
        (SETPOINTS | {"series.setpoints": [8]}, "has no unit"),
        (SETPOINTS | {"series.setpoints": ["-1 K"]}, "at least 0"),
        (FRIDGE | {"series": {"setpoints": ["8 K"]}}, "need a bench.thermometer.heater"),
        (THERMOMETER | HEATER | {"series": {"setpoints": ["8 K"]}}, "fridge: is missing"),
        (FRIDGE | {"series": {"on_the_way_down": ["77 K", "200 K"]}}, "must fall"),
        ({"fridge": FRIDGE["fridge"]}, "needs a bench.thermometer"),
        (FRIDGE | {"fridge.cold_below": None}, "cold_below: is missing"),
        ({"series": {"powers": ["15 dBm"]}}, "above bench.vna.max_power"),
        ({"series": {}}, "is empty"),
        ({"series": {"hook": {"command": ["x"], "values": ["1"]}}}, "the hook is real"),
        (SETPOINTS | {"bench.thermometer.heater.range": 4}, "at most 3"),
        ({"bench.thermometer": {"driver": "logfile", "log": {"file": "logs/a.log"}}}, "full path"),
        ({"bench.thermometer": {"driver": "logfile"}}, "log: is missing"),
    ],
)
def test_mistakes_are_refused_with_their_key(changes, words):
    with pytest.raises(InputError, match=words):
        quick_config(changes)
