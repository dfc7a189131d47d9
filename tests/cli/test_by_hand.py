"""`switch`, `hemt` and `doctor`, against a served bench that tests can look inside."""

import contextlib
import json
import socket
from types import SimpleNamespace

import pytest

from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from support import (
    FIXED_SUPPLY,
    SUPPLY_CHANNEL,
    THERMOMETER,
    ZABER,
    assert_safe,
    cli,
    of_kind,
    quick_config,
    quick_text,
    send,
)

SPEED = 2000


@pytest.fixture
def bench(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(changes=None):
            simulator, events = Simulator(quick_config(changes), SystemClock(SPEED)), []
            simulator.events.listeners.append(events.append)
            addresses = stack.enter_context(serve(simulator))

            def config(more=None, **other_addresses):
                path = tmp_path / "served.toml"
                path.write_text(
                    served_config(quick_text((changes or {}) | (more or {})), addresses | other_addresses, SPEED)
                )
                return path

            return SimpleNamespace(
                simulator=simulator, cryostat=simulator.cryostat, events=events, addresses=addresses, config=config
            )

        yield start


@pytest.fixture
def silent():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"


@pytest.fixture
def closed():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"TCPIP0::127.0.0.1::{bound.getsockname()[1]}::SOCKET"


@pytest.mark.slow
@pytest.mark.parametrize("drive", [{}, SUPPLY_CHANNEL], ids=["pulser", "relays"])
def test_switch_and_hemt_go_through_the_interlocks_and_leave_the_bias_as_asked(bench, drive, closed):
    served = bench(drive)
    config = served.config(perturber=closed)  # neither needs the motor
    assert "amplifiers are off" in cli("switch", config, "thru").stdout
    assert "drain 15.0 mA" in cli("hemt", config, "on").stdout
    assert "Way 6 is closed on a simulated bench, after 4 pulses" in cli("switch", config, "6").stdout
    assert (served.cryostat.closed_ways, served.cryostat.drain_v) == ({1: {6}, 2: {6}}, [0.7])
    assert "as it was" in cli("switch", config, "6").stdout
    assert "pulses" in cli("switch", config, "6", "--reset").stdout
    assert "thru, reflect" in cli("switch", config, "7", status=2).stderr
    cli("hemt", served.config(vna=closed), "OFF")
    assert all(pulse["drain_v"] == [0] and not pulse["rf_on"] for pulse in of_kind(served.events, "pulse"))
    assert_safe(served.simulator)


def test_a_device_named_like_another_way_is_not_guessed_at(tmp_path):
    (config := tmp_path / "bench.toml").write_text(quick_text({"bench.devices.0.name": "2", "experiment.device": "2"}))
    assert "Give way:2 or way:5" in cli("switch", config, "2", status=2).stderr
    assert "Way 2 is closed" in cli("switch", config, "way:2").stdout
    assert "Way 5 is closed" in cli("switch", config, "5").stdout


def test_safe_and_hemt_off_say_that_the_bench_may_be_unsafe_if_they_cannot_begin(tmp_path):
    (config := tmp_path / "bench.toml").write_text(quick_text({"bench.vna.max_power": "much"}))
    assert "may NOT be safe" in cli("safe", config, status=2).stderr
    assert "may NOT be safe" in cli("hemt", config, "off", status=2).stderr
    assert "may NOT be safe" not in cli("hemt", config, "on", status=2).stderr


def test_no_pulse_and_no_bias_while_the_analyser_cannot_be_reached(bench, closed):
    served = bench()
    for command in (("switch", "thru"), ("hemt", "on")):
        cli(command[0], served.config(vna=closed), command[1], status=1)
    assert of_kind(served.events, "pulse") == of_kind(served.events, "bias") == []


def doctor(config, status, *flags):
    return json.loads(cli("doctor", config, "--json", *flags, status=status).stdout)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [THERMOMETER, SUPPLY_CHANNEL | ZABER], ids=["as shipped", "relays and zaber"])
def test_doctor_only_asks(bench, changes, tmp_path):
    served = bench(changes)
    cli("hemt", served.config(), "on")
    send(served.simulator, "vna", "OUTP ON")
    served.events.clear()
    found = doctor(served.config(), 0, "--transcript", tmp_path / "transcript.txt")
    assert [each["role"] for each in found["instruments"] if each["ok"] and each["identity"]] == list(
        quick_config(changes).bench.addresses
    )
    checks = {
        check["what"]: (check["found"], check["needed"]) for each in found["instruments"] for check in each["checks"]
    }
    assert checks["hemt drain"] == ("0.703 V, 15.0 mA", "0.7 V, 10 to 20 mA when on")
    assert checks["travel"] == ("-10 deg to 360 deg", "-2 deg to 330 deg")
    assert {event["event"] for event in served.events} == {"command"}
    asked = {event["text"] for event in served.events}
    assert [text for text in asked if not any(word in text for word in ("?", " get ", "read", "ver", "1VE"))] == []
    assert (served.cryostat.rf_on, served.cryostat.drain_v) == (True, [0.7])
    transcript = (tmp_path / "transcript.txt").read_text("utf-8")
    assert all(text in transcript for text in (*asked, "E8364C", "pyvisa-py"))
    assert "Nothing to fix" in cli("doctor", served.config()).stdout
    assert "holds something else" in cli("doctor", served.config(), "--transcript", served.config(), status=2).stderr


def test_each_way_of_not_reaching_an_instrument_has_its_own_message(bench, closed, silent):
    served = bench({"bench.reply_timeout": "0.3 s"} | THERMOMETER)
    config = served.config(
        vna=closed, switches=served.addresses["vna"], supply=silent, perturber="TCPIP0::127.0.0.1::x::y::z::SOCKET"
    )
    vna, switches, supply, perturber = doctor(config, 1)["problems"]
    assert "Nothing listens there" in vna
    assert "E8364C,SIMULATED,A.09.42.12', not a 202Q-lab" in switches
    assert "no reply in time" in supply
    assert "not well formed" in perturber


@pytest.mark.parametrize(
    ("library", "address", "words"),
    [
        ("/no/such/libvisa.so", "GPIB0::16::INSTR", "That VISA library cannot be loaded"),
        ("@nonesuch", "GPIB0::16::INSTR", "That VISA library cannot be loaded"),
        ("@py", "GPIB0::16::INSTR", "lacks the driver for this bus"),
        ("@py", "no-such-port", "There is nothing at that address"),
    ],
)
def test_a_missing_library_bus_or_port(library, address, words, tmp_path):
    bare = dict.fromkeys(["bench.supply", "bench.amplifiers", "bench.perturber", "experiment.realizations"])
    real = {
        "bench.visa_library": library,
        "bench.vna.address": address,
        "bench.switches.address": str(tmp_path / "tty"),
    }
    (tmp_path / "real.toml").write_text(quick_text(bare | real))
    assert words in doctor(tmp_path / "real.toml", 1)["problems"][0]


def test_doctor_says_what_to_fix(bench):
    served = bench(FIXED_SUPPLY | {"bench.perturber.max_angle": "340 deg"})
    served.simulator.instruments["switches"].closed.add(3)
    served.simulator.instruments["supply"].outputs[1].tripped = True
    wanting = {
        "experiment.sweep.stop": "60 GHz",
        "experiment.sweep.power": "-100 dBm",
        "bench.perturber.max_angle": "360 deg",
    }
    problems = doctor(served.config(wanting | {"experiment.realizations.first_angle": "20 deg"}), 1)["problems"]
    expected = ("60 GHz is needed", "-100 dBm is needed", "A relay is on", "has tripped", "350 deg is needed")
    assert all(words in problem for words, problem in zip(expected, problems, strict=True))
    assert "Done on a simulated bench: release the coils" in cli("safe", served.config()).stdout
    assert served.simulator.instruments["switches"].closed == set()
