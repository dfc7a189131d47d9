"""Each kind of switch drive, bias and stage, on the simulator."""

import contextlib
import re
import tomllib

import numpy as np
import pytest
import pyvisa
import tomlkit
from test_lab_stage import Controller

import cryocal
from cryocal import BenchError, InputError
from cryocal.bench.instruments import open_instruments
from cryocal.config.examples import example_text
from cryocal.experiments.registry import plan_of
from cryocal.plans.cost import cost_of
from cryocal.sim.visa import resource_manager
from cryocal_drivers import conformance, edu36311a, lakeshore, numato, pna, pulser_202q, smc100, zaber
from cryocal_drivers.clock import VirtualClock
from cryocal_drivers.protocols import Rail, SweepSettings
from support import (
    FIXED_SUPPLY,
    ONE_RESONATOR,
    PULSES,
    QUIET,
    ROOT,
    SMALL,
    SUPPLY_CHANNEL,
    THERMOMETER,
    ZABER,
    as_if_installed,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
    relay_drive,
    resonator_text,
    when,
)
from support.rig import Rig

BY_HAND = {"bench.switches": {"driver": "manual", "reset": "global"} | PULSES}
TURNED_BY_HAND = {"bench.perturber.driver": "manual", "bench.perturber.address": None}
COIL_SUPPLY = {"bench.coil_supply": {"driver": "edu36311a", "address": "TCPIP0::simulator::coil_supply::INSTR"}}
WARM = {
    "above": "200 K",
    "pulse_length": "15 ms",
    "coil_voltage": "12 V",
    "coil_resistance": "80 ohm",
    "max_pulse_energy": "1 J",
}
BOX = {
    "bench.amplifiers.0.drain": None,
    "bench.amplifiers.0.gate": None,
    "bench.amplifiers.0.ramp_step": "12 V",
    "bench.amplifiers.0.ramp_rate": "50 V/s",
    "bench.amplifiers.0.order": ["minus", "plus"],
    "bench.amplifiers.0.rails": [
        {
            "name": name,
            "channel": channel,
            "voltage": "12 V",
            "max_voltage": "13 V",
            "current_limit": "50 mA",
            "settle": "2 s",
        }
        for name, channel in (("plus", 2), ("minus", 3))
    ],
}
BENCHES = {
    "pulser": {},
    "fixed supply, global reset": FIXED_SUPPLY,
    "fixed supply, reset by way, gate": relay_drive("per-way", accept_host_timing=True, gate=31),
    "channel of the bias supply": SUPPLY_CHANNEL,
    "supply of its own": relay_drive("per-way", supply_channel=1, current_limit="0.1 A") | COIL_SUPPLY,
    "pulsed by hand": BY_HAND,
    "zaber": ZABER,
    "turned by hand": TURNED_BY_HAND,
    "bias box": BOX,
    "drain first": {"bench.amplifiers.0.order": ["drain", "gate"]},
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return measure(quick_text(QUIET | SMALL), tmp_path_factory.mktemp("undisturbed") / "run").path


def rig_of(changes, folder):
    return Rig(quick_text(QUIET | SMALL | changes), folder)


@pytest.mark.slow
@pytest.mark.parametrize("name", BENCHES)
def test_a_quick_run_gives_the_same_data_through(name, undisturbed, tmp_path):
    rig = rig_of(BENCHES[name], tmp_path)
    began_s = rig.clock.now()
    assert rig.go()
    rig.assert_whole(undisturbed)
    cost = cost_of(plan_of(rig.config).steps, rig.config)
    assert cost.pulses == len(of_kind(rig.events, "pulse")) == sum(entry["pulses"] for entry in rig.entries("step"))
    assert cost.duration_s == pytest.approx(rig.clock.now() - began_s, rel=0.1)
    if name != "pulser" and "bench.switches" in BENCHES[name] and "hand" not in name:
        assert np.diff([pulse["time_s"] for pulse in of_kind(rig.events, "pulse")]).min() >= 1


@pytest.mark.slow
def test_rails_come_up_in_their_order_and_go_down_in_reverse(tmp_path):
    rig = rig_of(BOX, tmp_path)
    with rig.bench() as bench:
        bench.select("thru")
        assert bench.measure().metadata["bias"]["hemt"]["plus_a"] == pytest.approx(0.015)
    steps = [event for event in rig.events if re.fullmatch(r"VOLT 12, .*|OUTP 0, .*", event.get("text", ""))][2:]
    assert [event["text"] for event in steps] == ["VOLT 12, (@3)", "VOLT 12, (@2)", "OUTP 0, (@2)", "OUTP 0, (@3)"]
    assert np.diff([event["time_s"] for event in steps]).min() >= 2


@pytest.mark.slow
@pytest.mark.parametrize("drive", [FIXED_SUPPLY, SUPPLY_CHANNEL], ids=["fixed supply", "channel"])
@pytest.mark.parametrize("seed", range(2))
def test_no_link_fault_leaves_a_coil_on(drive, seed, tmp_path):
    faults = [
        {"kind": kind, "instrument": role, "chance": 0.002, "after_sweeps": 1}
        for kind in ("late_reply", "dropped_link")
        for role in ("switches", "supply", "perturber")
    ]
    changes = {"simulator.seed": seed, "recovery": {"retries": 30}}
    rig = rig_of(drive | ZABER | changes | {"simulator.faults": faults}, tmp_path)
    assert rig.go()
    assert rig.entries("retry")
    rig.assert_whole(measure(quick_text(QUIET | SMALL | changes), tmp_path / "undisturbed").path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "command", "harmed"), [(FIXED_SUPPLY, "relay off 1", True), (SUPPLY_CHANNEL, "relay off 1", False)]
)
def test_a_kill_in_mid_pulse_harms_only_a_host_timed_drive_and_is_put_right_first(drive, command, harmed, tmp_path):
    rig = rig_of(drive, tmp_path)
    when(rig.simulator, "relay on 1", lambda: when(rig.simulator, command, rig.kill))
    assert not rig.go()
    rig.clock.sleep(10)
    rig.events.clear()
    assert rig.go()
    assert bool(rig.simulator.events.violations) == harmed
    assert [event["text"] for event in of_kind(rig.events, "command")][:3] == ["ver", "ver", "relay off 0"]


@pytest.mark.slow
def test_a_link_that_drops_with_the_coil_on_is_reopened_to_end_the_pulse(undisturbed, tmp_path):
    def drop():
        raise ConnectionResetError

    rig = rig_of(FIXED_SUPPLY, tmp_path)
    when(rig.simulator, "relay on 1", lambda: when(rig.simulator, "relay off 1", drop))
    assert rig.go()
    rig.assert_whole(undisturbed)


def test_a_pulse_that_the_pc_ended_late_stops_the_run(tmp_path):
    rig = rig_of(FIXED_SUPPLY, tmp_path)
    when(rig.simulator, "relay on 1", lambda: rig.clock.sleep(0.06))
    with pytest.raises(BenchError, match="lasted 60 ms, and the energy allowed is that of 40 ms"):
        rig.go()
    assert rig.simulator.instruments["switches"].closed == set()


def test_a_board_that_does_not_confirm_says_to_switch_the_supply_off(tmp_path, monkeypatch):
    rig = rig_of(FIXED_SUPPLY, tmp_path)
    board = rig.simulator.instruments["switches"]
    when(rig.simulator, "relay off 1", lambda: monkeypatch.setattr(board, "handle", lambda message: b""), occurrence=2)
    with pytest.raises(BenchError, match="A coil may be energised") as caught:
        rig.go()
    assert "could not release the coils" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("temperature", "drive", "voltage"), [("290 K", "warm", 12), ("290 K", "cold", 5), ("4 K", "warm", None)]
)
def test_the_warm_drive_is_refused_in_a_cold_fridge(temperature, drive, voltage, tmp_path):
    changes = relay_drive(supply_channel=3, current_limit="1 A") | THERMOMETER | {"simulator.temperature": temperature}
    rig = rig_of(changes | {"bench.switches.warm": WARM, "bench.switches.drive": drive}, tmp_path)
    with contextlib.nullcontext() if voltage else pytest.raises(BenchError, match="overdrive"), rig.bench() as bench:
        bench.select("thru")
    volts = {event["text"] for event in rig.events if re.fullmatch(r"VOLT \d+, \(@3\)", event.get("text", ""))}
    assert volts == ({f"VOLT {voltage}, (@3)"} if voltage else set())
    assert len(of_kind(rig.events, "pulse")) == (4 if voltage else 0)


@pytest.mark.slow
def test_work_by_hand_is_refused_unattended_and_prompted_for_attended(tmp_path):
    (config := tmp_path / "bench.toml").write_text(quick_text(SMALL | BY_HAND | TURNED_BY_HAND))
    for command in (["plan", config], ["run", config, "--out", tmp_path / "run"]):
        assert "bench.switches and bench.perturber worked by hand" in cli(*command, status=2).stderr
    cli("plan", config, "--attended")
    said = cli("run", config, "--out", tmp_path / "run", "--attended", typed="\ndone\ndone\nstop\n", status=130).stderr
    assert (
        said.count("On the switch of port 1, pulse the reset line with 5 V for 10 ms") == 2
    )  # Enter alone is no answer
    assert "--attended" in cli("resume", tmp_path / "run", status=2).stderr
    assert "Nobody answered" in cli("resume", tmp_path / "run", "--attended", status=1).stderr
    done = cli("resume", tmp_path / "run", "--attended", typed="done\n" * 40)
    assert "Turn the perturber to 60 deg" in done.stderr
    assert "recorded 0 violations" in done.stdout


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (relay_drive(), "relays.accept_host_timing: must be true for a fixed supply"),
        (
            FIXED_SUPPLY | {"bench.switches.max_pulse_energy": "20 mJ"},
            "a global reset, which drives six coils, takes 25 mJ",
        ),
        (FIXED_SUPPLY | {"bench.switches.coil_voltage": None}, "bench.switches.coil_voltage: is missing"),
        (FIXED_SUPPLY | {"bench.switches.reset": None}, "bench.switches.reset: is missing"),
        (FIXED_SUPPLY | {"bench.switches.reset": "per-way"}, "relays.reset: needs 6 for each switch"),
        (FIXED_SUPPLY | {"bench.switches.pulse_interval": "50 ms"}, "at most a tenth of pulse_interval"),
        (FIXED_SUPPLY | {"bench.switches.relays.gate": 3}, "relay 3 is used twice"),
        (FIXED_SUPPLY | {"bench.switches.warm": WARM}, "bench.switches.drive: is missing"),
        (
            FIXED_SUPPLY | {"bench.switches.warm": WARM | {"max_pulse_energy": "1 mJ"}, "bench.switches.drive": "cold"},
            "switches.warm.max_pulse_energy",
        ),
        (
            SUPPLY_CHANNEL | {"bench.switches.relays.supply_channel": 1},
            "supply_channel: channel 1 is already taken by bench.amplifiers[1].drain",
        ),
        (SUPPLY_CHANNEL | {"bench.switches.relays.current_limit": "0.1 A"}, "is below the 0.5 A"),
        (SUPPLY_CHANNEL | {"bench.switches.relays.current_limit": "2 A"}, "channel 3 of the supply takes"),
        (COIL_SUPPLY, "bench.coil_supply: needs"),
        ({"bench.switches.coil_voltage": "12 V"}, "bench.switches.coil_resistance: is missing"),
        ({"bench.switches.invert": None}, "bench.switches.invert: is missing"),
        ({"bench.switches.reset": "global"}, "the 202q opens each way"),
        ({"bench.switches.address": None}, "bench.switches.address: is missing"),
        ({"bench.perturber.driver": "manual"}, "bench.perturber.address: has no meaning by hand"),
        ({"bench.perturber.driver": "zaber"}, "steps_per_turn: is missing"),
        ({"bench.perturber.driver": "thorlabs"}, "A lab's own driver must be installed"),
        ({"bench.amplifiers.0.ramp_step": "0.5 V"}, "ramp_step: must be at most 0.2 V"),
        ({"bench.amplifiers.0.order": ["drain"]}, "order: must name each of gate, drain once"),
        ({"bench.amplifiers.0.drain": None}, "amplifiers[1].drain: is missing"),
        ({"bench.amplifiers.0.rails": BOX["bench.amplifiers.0.rails"]}, "take the place of drain and gate"),
    ],
)
def test_a_mistake_is_reported_with_its_key(changes, message):
    with pytest.raises(InputError) as caught:
        quick_config(changes)
    assert message in str(caught.value)


def filled_in(table, known):
    """Each ENTER replaced by the value under the same key of a simulated example."""
    if isinstance(table, list):
        return [filled_in(*pair) for pair in zip(table, known, strict=False)]
    if isinstance(table, dict):
        return {key: filled_in(value, known[key]) if "ENTER" in str(value) else value for key, value in table.items()}
    return known


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yeh-anlage", "pitten"])
def test_the_papers_benches_leave_what_can_do_harm_to_the_user_and_then_run(name, tmp_path):
    cli("init", name, config := tmp_path / "bench.toml")
    said = cli("plan", config, "--attended", status=2).stderr
    for key in (
        "vna.address",
        "vna.max_power",
        "switches.pulse_length",
        "switches.coil_voltage",
        "switches.warm.coil_voltage",
    ):
        assert f"bench.{key}: is yours to enter" in said

    switches = relay_drive(current_limit="1 A") | {"bench.switches.drive": "cold", "bench.switches.warm": WARM}
    warm = {f"bench.standards.{key}.warm": "unused" for key in ("thru", "reflect", "lines.0")}
    known = quick_text(switches) if name == "yeh-anlage" else resonator_text(switches | warm)
    table = filled_in(tomllib.loads(example_text(name)), tomllib.loads(known))
    if name == "pitten":
        table["experiment"] |= {
            "calibration": "trl",
            "sweep": tomllib.loads(resonator_text(ONE_RESONATOR))["experiment"]["sweep"],
        }
        table["simulator"] = {"resonances": ["5.01 GHz"]}
    else:
        table["experiment"]["sweep"]["points"], table["experiment"]["realizations"]["count"] = 101, 2
    config.write_text(tomlkit.dumps(table))
    assert (
        "recorded 0 violations"
        in cli("run", config, "--out", tmp_path / "run", "--attended", typed="done\n" * 40).stdout
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda link: pna.Pna(link, VirtualClock()),
        lambda link: pulser_202q.Pulser202Q(link, pulse_length_s=0.01, invert=False),
        numato.Numato,
        lambda link: edu36311a.Edu36311a(link, VirtualClock()),
        lambda link: smc100.Smc100(link, VirtualClock()),
        lambda link: zaber.Zaber(link, VirtualClock(), device=1, steps_per_turn=3600, speed_deg_per_s=5),
        lambda link: lakeshore.LakeShore(link, VirtualClock(), model="372", channel="6"),
    ],
)
def test_our_drivers_identify_their_model(make):
    conformance.check_identify(make)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(BENCHES)[:-2])
def test_our_drivers_conform(name, tmp_path):
    rig = rig_of(BENCHES[name] | THERMOMETER, tmp_path)
    with (
        contextlib.closing(resource_manager(rig.simulator)) as manager,
        open_instruments(
            rig.config.bench, lambda: pyvisa.ResourceManager(manager.visalib), rig.clock, rig.simulator.by_hand
        ) as drivers,
    ):
        conformance.check_analyser(drivers.vna, SweepSettings(3e9, 4e9, 11, -10, 1e3, 2, switch_terms=True))
        conformance.check_supply(drivers.supply, Rail(2, 0.9, 0.002, 0.05, 0.1), rig.clock)
        conformance.check_pulser(drivers.switches, 2, lambda: rig.cryostat.closed_ways[2])
        conformance.check_stage(drivers.perturber)
        conformance.check_thermometer(drivers.thermometer)
    assert_safe(rig.simulator)


@pytest.fixture
def lab_driver(tmp_path, monkeypatch):
    """The example as pip would leave it."""
    as_if_installed(ROOT / "examples/lab_driver", tmp_path, monkeypatch)
    return {"bench.perturber.driver": "lab-stage", "bench.perturber.options": {"steps_per_turn": 7200}}


@pytest.mark.slow
def test_a_labs_own_driver_plugs_in(lab_driver, undisturbed, tmp_path):
    rig, controller = rig_of(lab_driver, tmp_path), Controller()
    rig.simulator.instruments["perturber"].handle = lambda command: f"{controller.handle(command)}\n".encode()
    rig.cryostat.wedge_deg = lambda time_s: controller.steps / 20
    assert rig.go()
    rig.assert_whole(undisturbed)
    assert cryocal.open_run(rig.path).manifest["instruments"]["perturber"] == "LabStage"
    with pytest.raises(InputError, match=r"'lab-stage' cannot be set up.*steps_per_turn"):
        rig_of(lab_driver | {"bench.perturber.options": {}}, tmp_path / "other").go()
