"""The faults that users can rehearse, and what a run does about each."""

import copy
import json
import signal

import numpy as np
import pytest

import cryocal
from cryocal import BenchError, InputError, open_run
from cryocal.plans.steps import Select
from support import (
    ONE_RESONATOR,
    QUIET,
    SMALL,
    THERMOMETER,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
    resonator_text,
    send,
    when,
)
from support.rig import Rig


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return measure(quick_text(QUIET | SMALL), tmp_path_factory.mktemp("undisturbed") / "run").path


def with_faults(tmp_path, *faults, changes=QUIET):
    return Rig(quick_text(SMALL | changes | {"simulator.faults": list(faults)}), tmp_path)


def ramps_down(rig):
    return sum(event["drain_v"] == [0] for event in of_kind(rig.events, "bias"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["timeout", "late_reply", "dropped_link"])
@pytest.mark.parametrize("instrument", ["vna", "supply", "perturber"])
def test_a_link_fault_costs_one_retry_and_no_pulse_or_ramp(kind, instrument, undisturbed, tmp_path):
    rig = with_faults(tmp_path, {"kind": kind, "instrument": instrument, "after_sweeps": 5})
    assert rig.go()
    rig.assert_whole(undisturbed)
    assert (len(rig.entries("pause")), len(of_kind(rig.events, "pulse")), ramps_down(rig)) == (1, 30, 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "cut_block"},
        {"kind": "not_finite"},
        {"kind": "frozen"},
        {"kind": "reboot"},
        {"kind": "reboot", "instrument": "perturber"},
        {"kind": "reboot", "instrument": "switches"},
        {"kind": "timeout", "lasts": "4 min"},
        {"kind": "late_reply", "instrument": "supply", "lasts": "40 s"},
    ],
    ids=lambda fault: " ".join(fault.values()),
)
@pytest.mark.parametrize("after_sweeps", [2, 6])
def test_a_run_outlasts(fault, after_sweeps, undisturbed, tmp_path):
    rig = with_faults(tmp_path, fault | {"after_sweeps": after_sweeps})
    assert rig.go()
    assert of_kind(rig.events, "fault")
    rig.assert_whole(undisturbed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_links_that_fail_at_random_all_through_a_run(seed, tmp_path):
    faults = [
        {"kind": kind, "instrument": role, "chance": 0.01 if role == "switches" else 0.001, "after_sweeps": 1}
        for kind in ("timeout", "late_reply", "dropped_link")
        for role in ("vna", "switches", "supply", "perturber")
    ]
    changes = QUIET | {"simulator.seed": seed, "recovery": {"retries": 30}}
    rig = with_faults(tmp_path, *faults, changes=changes)
    assert rig.go()
    assert len(rig.entries("retry")) > 2
    rig.assert_whole(measure(quick_text(SMALL | changes), tmp_path / "undisturbed").path)


def test_a_pulse_whose_answer_is_lost_is_not_repeated_but_reset(undisturbed, tmp_path):
    def lose_the_answer():
        raise ConnectionResetError

    rig = with_faults(tmp_path)
    when(rig.simulator, "SW1:PORT 2", lambda: when(rig.simulator, "SW1:PORT?", lose_the_answer))
    assert rig.go()
    rig.assert_whole(undisturbed)
    pulses = [(pulse["way"], pulse["close"]) for pulse in of_kind(rig.events, "pulse")[14:] if pulse["port"] == 1]
    assert pulses[:9] == [(1, False), (2, True), *((way, False) for way in range(1, 7)), (2, True)]


@pytest.mark.slow
def test_the_waits_double_up_to_a_limit_and_status_says_paused(undisturbed, tmp_path):
    changes, states = QUIET | {"recovery": {"retries": 4, "longest_wait": "30 s"}}, []
    rig = with_faults(tmp_path, {"kind": "reboot", "after_sweeps": 2, "lasts": "1 h"}, changes=changes)

    def look(entry):
        states.append(json.loads(cli("status", rig.path, "--json").stdout)["state"])

    with pytest.raises(BenchError, match="Gave up after 5 tries to measure reflect") as caught:
        rig.go(on_event=look)
    assert [entry["wait_s"] for entry in rig.entries("pause")] == [10, 20, 30, 30]
    assert states[-4:] == ["running", "paused", "running", "failed"]
    assert "could not switch RF off" in caught.value.__notes__[0]
    assert rig.cryostat.drain_v == [0]
    rig.clock.sleep(3600)
    assert rig.go()
    rig.assert_whole(undisturbed)


def test_an_instrument_that_comes_back_as_another_is_sent_no_command(tmp_path):
    rig = with_faults(tmp_path, {"kind": "dropped_link", "instrument": "supply", "after_sweeps": 2})

    def exchange_them(entry):
        if entry["event"] == "pause":
            rig.simulator.instruments["supply"] = rig.simulator.instruments["switches"]
            rig.events.clear()

    with pytest.raises(BenchError, match="calls itself '202Q"):
        rig.go(on_event=exchange_them)
    assert {event["text"] for event in of_kind(rig.events, "command") if event["instrument"] == "supply"} == {"*IDN?"}


def test_rf_switched_off_by_hand_stops_the_run(tmp_path):
    rig = with_faults(tmp_path)
    when(rig.simulator, "SENS1:SWE:MODE GRO", lambda: send(rig.simulator, "vna", "OUTP OFF"), occurrence=2)
    with pytest.raises(BenchError, match="switched off"):
        rig.go()
    assert rig.entries("pause") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "after_sweeps", "words"),
    [
        ("stall", 5, "following error"),
        ("stall", 0, "following error"),
        ("trip", 2, "has tripped"),
        ("stuck_drain", 2, "still reads"),
    ],
)
def test_what_stops_a_run_sends_no_pulse_and_resumes_once_mended(kind, after_sweeps, words, undisturbed, tmp_path):
    rig = with_faults(tmp_path, {"kind": kind, "after_sweeps": after_sweeps, "lasts": "1 h"})
    with pytest.raises(BenchError, match=words):
        rig.go()
    after = rig.events[rig.events.index(of_kind(rig.events, "fault")[0]) :]
    assert of_kind(after, "pulse") == rig.entries("pause") == []
    assert cryocal.open_run(rig.path).status.state == "failed"
    rig.clock.sleep(3600)
    assert rig.go()
    rig.assert_whole(undisturbed)


def test_a_wedge_that_slips_is_caught_at_the_next_sweep(tmp_path):
    rig = with_faults(tmp_path, {"kind": "slip", "after_sweeps": 5}, changes={})
    with pytest.raises(BenchError, match="not to have turned: realization_001"):
        rig.go()
    assert cryocal.open_run(rig.path).realization_names == ["realization_000"]
    assert_safe(rig.simulator)


def ways_of_sweeps(rig):
    """Where the switches really stood for the last sweep taken under each name."""
    ways = {}

    def on_event(entry):
        if entry["event"] == "step" and entry["action"] == "measure":
            ways[entry["name"]] = copy.deepcopy(rig.cryostat.closed_ways)

    return ways, on_event


@pytest.mark.slow
@pytest.mark.parametrize("port", [{}, {"port": 1}, {"port": 2}], ids=["both", "port 1", "port 2"])
@pytest.mark.parametrize(
    ("kind", "after_sweeps"), [*(("cavity", n) for n in range(5)), *(("resonator", n) for n in range(2, 6))]
)
def test_a_switch_that_sticks_once_is_caught_and_reset(kind, after_sweeps, port, tmp_path):
    faults = {"simulator.faults": [{"kind": "stuck_switch", "after_sweeps": after_sweeps} | port]}
    one_range = ONE_RESONATOR | {
        "experiment.power_sweep.lowest": "-10 dBm",
        "experiment.chips.0.resonances": ["5.01 GHz"],
    }
    rig = Rig(quick_text(SMALL | faults) if kind == "cavity" else resonator_text(one_range | faults), tmp_path)
    ways, on_event = ways_of_sweeps(rig)
    assert rig.go(on_event=on_event)
    run = open_run(rig.path)
    used = [name for name in run.sweep_names if run.planned[name].label is not None]
    assert len(used) >= 4
    assert all(ways[name] == {port: {run.sweep(name).metadata["way"]} for port in (1, 2)} for name in used)
    assert "not to have moved" in rig.entries("pause")[0]["reason"]
    assert len(list((rig.path / "rejected").iterdir())) == 1 + len(rig.entries("recalibrate"))
    assert_safe(rig.simulator)


@pytest.mark.slow
def test_a_switch_that_sticks_on_a_second_chip_does_not_pass_it_off_as_the_thru(tmp_path):
    changes = {
        "experiment.chips": [{"device": "chip_a"}, {"device": "chip_b"}],
        "experiment.power_sweep.lowest": "-10 dBm",
    }
    rig, stuck = Rig(resonator_text(changes), tmp_path), []
    rig.cryostat.faults.holds = lambda kind, role, port=None: kind == "stuck_switch" and bool(stuck)

    def on_step(index, plan):
        stuck[:] = [True] * (plan.steps[index] == Select("thru") and not rig.entries("recalibrate"))

    ways, on_event = ways_of_sweeps(rig)
    assert rig.go(on_step=on_step, on_event=on_event)
    run = open_run(rig.path)
    assert len(rig.entries("recalibrate")) == 1
    assert {ways[name][1].pop() for name, step in run.planned.items() if step.role == "thru" and step.label} == {1}
    assert_safe(rig.simulator)


@pytest.mark.slow
def test_a_resonance_in_the_lines_is_warned_of_and_stops_nothing(tmp_path):
    rig = Rig(resonator_text(ONE_RESONATOR | {"experiment.power_sweep.lowest": "-40 dBm"}), tmp_path)
    waves = rig.cryostat.waves
    dip = np.array([0, 0, 0, 0.05])[:, None]
    rig.cryostat.waves = lambda f, *rest: waves(f, *rest) * (1 - dip / (1 + 2j * 2e4 * (f / 5.005e9 - 1)))
    assert rig.go()
    assert ["lies in the lines" in entry["text"] for entry in rig.entries("warning")] == [True]


def test_attenuated_lines_behind_a_warm_reflection_raise_no_doubt(tmp_path):
    rig = with_faults(tmp_path)
    s = rig.cryostat.paths.s
    rig.cryostat.paths.s = lambda f, *rest: 0.01 * s(f, *rest) + 0.1 * np.exp(-1e-9j * f)[:, None, None] * np.eye(2)
    assert rig.go()
    assert rig.entries("pause") == []


def test_a_signal_during_the_way_to_safety_does_not_hide_that_it_failed(tmp_path):
    fault = {"kind": "timeout", "instrument": "supply", "after_sweeps": 2, "lasts": "10 h"}
    rig = with_faults(tmp_path, fault, changes={"recovery": {"retries": 0}})
    when(rig.simulator, "1ST", lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        rig.go()
    reason = cryocal.open_run(rig.path).status.reason
    assert "Gave up" in reason
    assert "could not ramp down hemt" in reason


def test_a_switch_that_stays_stuck_stops_the_run_after_one_reset(tmp_path):
    rig = with_faults(tmp_path, {"kind": "stuck_switch", "after_sweeps": 3, "lasts": "10 h"}, changes={})
    with pytest.raises(BenchError, match="line_2 looks the same as line_1"):
        rig.go()
    assert cryocal.open_run(rig.path).sweep_names == ["thru", "reflect", "line_1"]
    assert len(of_kind(rig.events, "pulse")) == 14 + 3 * 4 + 14
    rig.text = quick_text(SMALL | {"recovery": {"check_movement": False}})
    assert rig.go(rig.text)


def test_a_device_that_really_does_not_transmit_is_kept_with_a_warning(tmp_path):
    rig = with_faults(tmp_path, changes={})
    s = rig.cryostat.cavity.s
    rig.cryostat.cavity.s = lambda *arguments: s(*arguments) * np.eye(2)
    assert rig.go()
    assert [entry["text"][:64] for entry in rig.entries("warning")] == [
        "A switch seems not to have moved: realization_000 transmits no m"
    ]


@pytest.mark.slow
def test_one_point_that_is_never_finite_does_not_cost_the_night(tmp_path):
    rig = with_faults(tmp_path, changes={})
    s = rig.cryostat.cavity.s
    rig.cryostat.cavity.s = lambda f, angle_deg: np.where((f == f[7])[:, None, None], np.nan, s(f, angle_deg))
    with np.errstate(all="ignore"):
        assert rig.go()
    assert len(rig.entries("warning")) == 3
    cli("analyze", rig.path)


@pytest.mark.slow
@pytest.mark.parametrize("power", ["0 dBm", "-50 dBm", "-70 dBm"])
@pytest.mark.parametrize("loss_parameter", [0.002, 5.0])
def test_a_sound_bench_raises_no_doubt(power, loss_parameter, tmp_path):
    changes = {
        "experiment.sweep.power": power,
        "simulator.loss_parameter": loss_parameter,
        "experiment.realizations.step": "1 deg",
    }
    rig = with_faults(tmp_path, changes=changes)
    assert rig.go()
    assert rig.entries("pause") == rig.entries("warning") == []


def test_a_thermometer_that_fails_stops_nothing(tmp_path):
    fault = {"kind": "timeout", "instrument": "thermometer", "after_sweeps": 3, "lasts": "10 h"}
    rig = with_faults(tmp_path, fault, changes=THERMOMETER)
    assert rig.go()
    run = cryocal.open_run(rig.path)
    assert [run.sweep(name).metadata["temperature_k"] for name in ("reflect", "line_2")] == [
        pytest.approx(6.6, abs=0.01),
        None,
    ]


@pytest.mark.slow
def test_a_rehearsal_at_the_command_line(tmp_path):
    faults = [{"kind": "reboot", "after_sweeps": 2}, {"kind": "trip", "after_sweeps": 7}]
    (tmp_path / "bench.toml").write_text(quick_text(SMALL | {"simulator.faults": faults}))
    said = cli("run", tmp_path / "bench.toml", "--out", tmp_path / "a run", status=1).stderr
    assert "Trying again in 10 s" in said
    assert "has tripped" in said
    assert "cryocal resume " in said
    assert "recorded 0 violations" in cli("resume", tmp_path / "a run").stdout
    run = cryocal.open_run(tmp_path / "a run")
    times = [run.sweep(name).metadata["time"] for name in run.sweep_names]
    assert (run.status.state, times) == ("complete", sorted(times))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulator.faults": [{"kind": "fire"}]}, "simulator.faults[1].kind: 'fire' is not one of"),
        (
            {"simulator.faults": [{"kind": "trip", "instrument": "vna"}]},
            "faults[1].instrument: a trip needs one of supply",
        ),
        ({"simulator.faults": [{"kind": "timeout", "instrument": "thermometer"}]}, "there is no bench.thermometer"),
        ({"simulator.faults": [{"kind": "stall", "chance": 0.5}]}, "faults[1].chance"),
        ({"notify": {"webhook": "file:///etc/passwd"}}, "notify.webhook: must be an http"),
        ({"notify": {"command": "mail me"}}, "notify.command: must be a list"),
        ({"notify": {"on": ["done"]}}, "notify.on[1]: must be 'finish'"),
        ({"bench.thermometer": THERMOMETER["bench.thermometer"] | {"channel": 3}}, "a 336 has the inputs"),
    ],
)
def test_a_mistake_is_reported_with_its_key(changes, message):
    with pytest.raises(InputError) as caught:
        quick_config(changes)
    assert message in str(caught.value)
