"""Real processes and real sockets."""

import json
import os
import re
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

import cryocal
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from support import PERFECT, SMALL, assert_safe, cli, measure, of_kind, process, quick_config, quick_text, when

SPEED = 2000


@pytest.fixture
def served(tmp_path):
    """A server in this process, so that tests can look inside it."""
    simulator, events = Simulator(quick_config(SMALL | PERFECT), SystemClock(SPEED)), []
    simulator.events.listeners.append(events.append)
    with serve(simulator) as addresses:
        config = tmp_path / "served.toml"
        config.write_text(served_config(quick_text(SMALL | PERFECT), addresses, SPEED))
        yield SimpleNamespace(simulator=simulator, events=events, addresses=addresses, config=config)


def test_sim_serve(tmp_path, config_file):
    served, log = tmp_path / "served.toml", tmp_path / "log.jsonl"
    with process("sim", "serve", config_file, "--write-config", served, "--log", log, "--speed", SPEED) as server:
        try:
            addresses = dict(server.stdout.readline().split() for _ in range(4))
            assert all(address in served.read_text() for address in addresses.values())
            with pyvisa.ResourceManager("@py").open_resource(addresses["vna"], read_termination="\n") as vna:
                assert "E8364C" in vna.query("*IDN?")
            assert "simulated" in cli("run", served, "--out", tmp_path / "run").stdout
            events = [json.loads(line) for line in log.read_text().splitlines()]
        finally:
            server.terminate()
    assert {event["event"] for event in events} == {"command", "pulse", "sweep", "bias"}
    assert all(pulse["drain_v"] == [0] and pulse["rf_on"] is False for pulse in of_kind(events, "pulse"))
    assert server.returncode == 0 or os.name == "nt"


def test_sockets_and_pyserial_give_the_same_data_as_the_built_in_simulator(served, tmp_path):
    text = served.config.read_text()
    for role in ("switches", "perturber"):
        text = text.replace(served.addresses[role], f"socket://127.0.0.1:{served.addresses[role].split('::')[2]}")
    served.config.write_text(text)
    cli("run", served.config, "--out", tmp_path / "served")
    measure(quick_text(SMALL | PERFECT), tmp_path / "built-in")
    ours, theirs = (cryocal.open_run(tmp_path / name).s("realization_002") for name in ("served", "built-in"))
    np.testing.assert_array_equal(ours, theirs)
    assert_safe(served.simulator)


def test_switch_positions_are_remembered_from_one_use_to_the_next(served):
    for path, pulses in (("thru", 14), ("thru", 0), ("reflect", 4)):
        served.events.clear()
        with cryocal.open_bench(served.config) as bench:
            bench.select(path)
        assert len(of_kind(served.events, "pulse")) == pulses


def test_positions_reached_with_other_pulse_settings_are_not_trusted(served, tmp_path):
    (tmp_path / "wrong.toml").write_text(served.config.read_text().replace("invert = false", "invert = true"))
    with cryocal.open_bench(tmp_path / "wrong.toml") as bench:
        bench.select("cavity")
    with cryocal.open_bench(served.config) as bench:
        bench.select("cavity")
    assert served.simulator.cryostat.closed_ways == {1: {5}, 2: {5}}


def test_a_second_cryocal_is_refused_and_sends_nothing(served, tmp_path):
    with cryocal.open_bench(served.config):
        served.events.clear()
        with process("run", served.config, "--out", tmp_path / "run") as second:
            assert f"in use by process {os.getpid()}" in second.communicate()[1]
        assert (second.returncode, served.events) == (1, [])


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_in_the_middle_of_a_transfer(served, tmp_path, name):
    started, number = threading.Event(), getattr(signal, name)
    when(served.simulator, "CALC1:DATA?", lambda: started.wait() and run.send_signal(number), occurrence=25)
    with process("run", served.config, "--out", tmp_path / "run") as run:
        started.set()
        message = run.communicate()[1]
    stored = cryocal.open_run(tmp_path / "run")
    assert (stored.status.state, stored.realization_names) == ("interrupted", ["realization_000"])
    if name == "SIGKILL":  # the amplifier is still biased, and a dead owner does not keep the bench
        assert served.simulator.cryostat.drain_v == [0.7]
        with cryocal.open_bench(served.config) as bench:
            bench.select("thru")
    else:
        assert run.returncode == 130
        assert "Traceback" not in message
    assert_safe(served.simulator)


def test_an_unreachable_instrument_is_named_and_leaves_no_folder(tmp_path):
    with serve(Simulator(quick_config())) as addresses:
        (tmp_path / "gone.toml").write_text(served_config(quick_text(), addresses, SPEED))
    message = cli("run", tmp_path / "gone.toml", "--out", tmp_path / "run", status=1).stderr
    assert re.search(f"vna at {addresses['vna']} .*address", message)
    assert not (tmp_path / "run").exists()


def test_the_served_configuration_keeps_its_comments():
    assert "# beyond the thru" in served_config(quick_text(), {"vna": "TCPIP0::127.0.0.1::1::SOCKET"}, 5)
