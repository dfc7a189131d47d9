"""Amplifiers that are biased by hand, a single switch, and two switches in series."""

import json

import numpy as np
import pytest

import cryocal
from cryocal.app.configuration import parse_config
from cryocal.bench import hand_work
from cryocal.errors import BenchError, InputError
from cryocal.experiments.registry import plan_of
from cryocal.plans.cost import cost_of
from support import PULSES, assert_safe, cli, of_kind, quick_text, relay_drive
from support.rig import Rig

DEVICES = {"a": 1, "b": 2, "c": 7, "d": 12}
MODELS = {"a": "attenuator", "b": "filter", "c": "attenuator", "d": "filter"}
PULSER = {"driver": "202q", "address": "TCPIP0::simulator::switches::INSTR", "invert": False} | PULSES
BY_HAND = {"bench.manual_amplifiers": [{"name": "HEMT"}]}


def bench_text(switches=PULSER | {"channels": [1, 2]}, devices="ab", more=None):
    changes = {"bench.switches": switches, "simulator": {"devices": {name: MODELS[name] for name in devices}}}
    changes["bench.devices"] = [{"name": name, "way": DEVICES[name]} for name in devices]
    return quick_text(changes | {"experiment.sweep.points": 11} | (more or {}), "sweeps")


def saved(tmp_path, text):
    (tmp_path / "lab.toml").write_text(text)
    return tmp_path / "lab.toml"


def test_no_pulse_is_fired_unattended_with_an_amplifier_that_only_a_person_can_switch_off(tmp_path):
    config = saved(tmp_path, bench_text(more=BY_HAND))
    for command in (("run", config, "--out", tmp_path / "run"), ("switch", config, "b"), ("plan", config)):
        assert "protected_by" in cli(*command, status=2, typed="done\n" * 9).stderr
    with pytest.raises(InputError, match="attended=True"):
        cryocal.open_bench(config)
    asked = cli("switch", config, "b", "--attended", typed="done\ndone\n").stderr
    assert asked.index("Switch HEMT off") < asked.index("Switch HEMT on")
    assert "could not switch it off" in cli("switch", config, "b", "--attended", status=1, typed="").stderr


def test_the_operator_switches_the_amplifier_off_and_on_round_each_move(tmp_path):
    rig = Rig(bench_text(more=BY_HAND), tmp_path)
    assert rig.go()
    story = [event.get("on", "pulse") for event in rig.events if event["event"] in ("pulse", "bias_by_hand")]
    assert story == [False, *["pulse"] * 14, True, False, *["pulse"] * 4, True]
    assert_safe(rig.simulator)
    rig.cryostat.bias_by_hand(on=False)  # as a process leaves it that is killed at the second prompt
    with rig.bench() as bench:
        bench.select("b")
        assert (bench.pulses, rig.cryostat.manual_amplifiers[0].is_on) == (0, True)


def test_the_simulator_counts_a_pulse_with_that_amplifier_on_as_harm(tmp_path):
    rig = Rig(bench_text(more=BY_HAND), tmp_path)
    rig.go(bench_text())  # a configuration that does not list it
    assert "amplifier HEMT was on during a pulse" in rig.simulator.events.violations[0]


def test_nothing_is_asked_without_switches_or_with_other_protection(tmp_path):
    protected = {"bench.manual_amplifiers": [{"name": "HEMT", "protected_by": "a DC block and an isolator"}]}
    for number, text in enumerate((bench_text(more=protected), quick_text(BY_HAND, "sweeps"))):
        rig = Rig(text, tmp_path / str(number))
        assert rig.go()
        assert (rig.config.bench.by_hand, of_kind(rig.events, "bias_by_hand")) == ([], [])
        assert_safe(rig.simulator)
        said = cli("safe", saved(tmp_path, text)).stdout
        assert "could not switch it off" in said
        assert "The bench is safe" not in said
        assert "HEMT" in json.loads(cli("safe", tmp_path / "lab.toml", "--json").stdout)["by_hand"][0]


SERIES = {"second_on_way": 6}
RELAYS = relay_drive(accept_host_timing=True)["bench.switches"]


@pytest.mark.parametrize(
    ("switches", "devices", "pulses"),
    [
        (PULSER | {"ports": [1], "channels": [3]}, "ab", 7 + 2),
        (PULSER | {"ports": [2], "channels": [1]}, "ab", 7 + 2),
        (PULSER | SERIES | {"channels": [1, 2, 3, 4]}, "abcd", 2 * (7 + 2 + (2 + 7) + 2)),
        (RELAYS | SERIES | {"ports": [1]}, "cadb", (2 + 2) + 2 + (2 + 2) + 2),
        ({"driver": "manual", "reset": "global", "ports": [1]} | SERIES | PULSES, "cd", (2 + 2) + 2),
    ],
)
def test_each_device_is_reached_with_the_fewest_pulses_as_planned(tmp_path, switches, devices, pulses):
    rig, seen = Rig(bench_text(switches, devices), tmp_path), []
    with rig.bench() as bench:
        for name in devices:
            bench.select(name)
            seen.append(rig.cryostat.conditions(0).ways)
            assert np.isfinite(bench.measure().s[:, 1, 0]).all()
        assert bench.pulses == pulses
    assert seen == [(DEVICES[name],) * 2 for name in devices]
    assert len(of_kind(rig.events, "pulse")) == cost_of(plan_of(rig.config).steps, rig.config).pulses == pulses
    assert_safe(rig.simulator)


def test_the_second_switch_is_remembered_and_watched(tmp_path):
    rig = Rig(bench_text(PULSER | SERIES | {"channels": [1, 2, 3, 4]}, "abcd"), tmp_path)
    with rig.access() as access:
        pulses = [hand_work.switch(rig.config, access, way, reset=False).pulses for way in ("12", "a", "d", "12")]
        with pytest.raises(InputError, match="Give 1, 2, 3, 4, 5, 7"):
            hand_work.switch(rig.config, access, "6", reset=False)
    assert pulses == [28, 4, 4, 0]
    with rig.bench() as bench:
        bench.select("d")
        bench.rf_off()
        rig.simulator.instruments["switches"].handle("SW4:PORT 2")
        with pytest.raises(BenchError, match="Switch 4 is on way 2, not 6"):
            bench.measure()


@pytest.mark.parametrize(
    ("switches", "more", "message"),
    [
        (PULSER | {"channels": [1, 2]}, {}, "must be at most 6, unless"),
        (PULSER | SERIES | {"channels": [1, 2]}, {}, "one channel for each switch"),
        (RELAYS | SERIES, {}, "one list for each switch"),
        (RELAYS | {"ports": [1], "second_on_way": 1}, {}, "leads to the second switch"),
        (RELAYS | {"ports": [2, 1]}, {}, r"must be \[1\], \[2\] or"),
        (RELAYS, {"bench.manual_amplifiers": [{"name": "HEMT", "protected_by": "None"}]}, "names no protection"),
    ],
)
def test_wiring_that_cannot_be_is_refused(switches, more, message):
    with pytest.raises(InputError, match=message):
        parse_config(bench_text(switches, "ac", more), "test")


@pytest.mark.slow
def test_a_calibrated_device_behind_another_switch_than_its_standards_gets_a_warning(tmp_path):
    changes = {"bench.switches.channels": [1, 2, 3, 4], "bench.switches.second_on_way": 6, "bench.devices.1.way": 8}
    run = cryocal.start_run(saved(tmp_path, quick_text(changes, "devices")), tmp_path / "run")
    warned = [text.split()[0] for text in run.common_summary()["warnings"] if "second switch" in text]
    assert warned == [run.config.bench.devices[1].name]
