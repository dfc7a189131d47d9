"""Real processes and real sockets."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

import cryocal
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from support import (
    COMMAND,
    PERFECT,
    SMALL,
    assert_safe,
    cli,
    measure,
    of_kind,
    process,
    quick_config,
    quick_text,
    send,
    when,
)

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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_second_cryocal_is_refused_and_sends_nothing(served, tmp_path):
    with cryocal.open_bench(served.config):
        served.events.clear()
        with process("run", served.config, "--out", tmp_path / "run") as second:
            assert f"in use by process {os.getpid()}" in second.communicate()[1]
        assert (second.returncode, served.events) == (1, [])


def test_a_bench_is_held_through_any_spelling_of_its_addresses(served, tmp_path):
    text = served.config.read_text().replace("TCPIP0::127.0.0.1::", "tcpip::localhost::")
    (tmp_path / "other.toml").write_text(text.replace("tcpip", "TCPIP"))
    with cryocal.open_bench(served.config) as bench:
        bench.select("thru")
        assert "in use by process" in cli("safe", tmp_path / "other.toml", status=1).stderr
        assert served.simulator.cryostat.drain_v == [0.7]


def test_an_analyser_is_held_by_its_serial_number_whatever_its_address(served, tmp_path):
    def as_real(addresses, name):
        (tmp_path / name).write_text(re.sub("served_speed.*", "", served_config(quick_text(), addresses, 1)))
        return tmp_path / name

    with serve(served.simulator) as other_ports, cryocal.open_bench(as_real(served.addresses, "one.toml")):
        served.events.clear()
        said = cli("run", as_real(other_ports, "two.toml"), "--out", tmp_path / "run", status=1).stderr
        assert "E8364C SIMULATED is in use by process" in said
        assert [event["text"] for event in served.events] == ["*IDN?", "*IDN?"]


def test_safe_does_what_it_can_and_lists_the_rest(served, tmp_path):
    send(served.simulator, "supply", "VOLT 0.3,(@2)", "OUTP 1,(@2)", "OUTP 1,(@1)", "VOLT 0.2,(@1)", "VOLT 0.4,(@1)")
    with serve(served.simulator) as gone:
        pass
    broken = served.addresses | {role: gone[role] for role in ("vna", "switches")}
    (tmp_path / "broken.toml").write_text(served_config(quick_text(), broken, SPEED))
    outcome = json.loads(cli("safe", tmp_path / "broken.toml", "--json", status=1).stdout)
    assert outcome["done"] == ["stop the perturber", "ramp down hemt"]
    assert [problem.split(":")[0] for problem in outcome["problems"]] == ["could not switch RF off"]
    assert "The bench is safe" in cli("safe", served.config).stdout
    assert of_kind(served.events, "pulse") == []
    assert_safe(served.simulator)


POSIX = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")


def struck(served, run_path, command, occurrence, names):
    """A run in a process of its own, sent signals while an instrument handles a command."""
    started = threading.Event()

    def strike():
        started.wait()
        for index, name in enumerate(names):
            run.send_signal(getattr(signal, name))
            if index < len(names) - 1:  # two signals that are pending at once count as one
                while "Finishing this step" not in run.stderr.readline():
                    pass

    when(served.simulator, command, strike, occurrence)
    with process("run", served.config, "--out", run_path) as run:
        started.set()
        run.wait()
        return run.returncode, run.stderr.read()


@pytest.mark.slow
@POSIX
@pytest.mark.parametrize(
    ("names", "realizations"),
    [(["SIGINT"], 2), (["SIGINT", "SIGINT"], 1), (["SIGTERM"], 1), (["SIGHUP"], 1), (["SIGKILL"], 1)],
)
def test_a_signal_in_the_middle_of_a_transfer(served, tmp_path, names, realizations):
    status, said = struck(served, tmp_path / "run", "CALC1:DATA?", 25, names)
    stored = cryocal.open_run(tmp_path / "run")
    assert (stored.status.state, len(stored.realization_names)) == ("interrupted", realizations)
    if names == ["SIGKILL"]:  # the amplifier is still biased, and a dead owner does not keep the bench
        assert served.simulator.cryostat.drain_v == [0.7]
        cli("safe", tmp_path / "run")
    else:
        assert (status, "Traceback" in said, "cryocal resume" in said) == (130, False, True)
        assert ("Finishing this step" in said) == (names == ["SIGINT"])
    assert_safe(served.simulator)

    with serve(served.simulator) as addresses:  # as when a reboot has renumbered the ports
        served.config.write_text(served_config(quick_text(SMALL | PERFECT), addresses, SPEED))
        cli("resume", tmp_path / "run", "--config", served.config)
    assert len(cryocal.open_run(tmp_path / "run").realization_names) == 3
    assert_safe(served.simulator)


@pytest.mark.slow
@POSIX
def test_a_terminal_that_closes_stops_the_run_cleanly(served, tmp_path):
    import pty

    terminal, its_end = pty.openpty()
    when(served.simulator, "SW2:PORT 2", lambda: os.close(terminal))
    start = "import os, sys; os.login_tty(0); os.execv(sys.executable, sys.argv[1:])"
    command = [sys.executable, "-c", start, *COMMAND, "run", served.config, "--out", tmp_path / "run"]
    with subprocess.Popen(command, stdin=its_end) as run:
        os.close(its_end)
    assert (run.returncode, cryocal.open_run(tmp_path / "run").status.state) == (130, "interrupted")
    assert served.simulator.cryostat.closed_ways == {1: {2}, 2: {2}}
    assert_safe(served.simulator)


def test_an_unreachable_instrument_is_named_and_leaves_no_folder(tmp_path):
    with serve(Simulator(quick_config())) as addresses:
        (tmp_path / "gone.toml").write_text(served_config(quick_text(), addresses, SPEED))
    message = cli("run", tmp_path / "gone.toml", "--out", tmp_path / "run", status=1).stderr
    assert re.search(f"vna at {addresses['vna']} .*address", message)
    assert not (tmp_path / "run").exists()


def test_the_served_configuration_keeps_its_comments():
    assert "# beyond the thru" in served_config(quick_text(), {"vna": "TCPIP0::127.0.0.1::1::SOCKET"}, 5)
