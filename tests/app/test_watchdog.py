"""The watchdog, with runs that are really killed while they use a simulator on loopback sockets."""

import json
import os
import sys
from types import SimpleNamespace

import pytest

from cryocal import BenchError, open_run
from cryocal.app import watchdog, watchdog_process
from cryocal.app.configuration import load_config
from cryocal.app.wiring import Wiring
from cryocal.bench import hand_work
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal_drivers.clock import SystemClock
from support import SMALL, assert_safe, process, quick_config, quick_text, when
from support.audit import TRIGGERS

SPEED = 2000


@pytest.fixture
def served(tmp_path):
    told = tmp_path / "told.jsonl"
    tell = [sys.executable, "-S", "-c", "import sys; print(sys.stdin.read(), file=open(sys.argv[1], 'a'))", str(told)]
    changes = SMALL | {"recovery": {"watchdog": True, "first_wait": "0 s"}, "notify": {"command": tell}}
    simulator = Simulator(quick_config(changes), SystemClock(SPEED))
    with serve(simulator) as addresses:
        (path := tmp_path / "served.toml").write_text(served_config(quick_text(changes), addresses, SPEED))
        yield SimpleNamespace(
            simulator=simulator,
            path=path,
            config=load_config(path),
            messages=lambda: [json.loads(line)["message"] for line in told.read_text().splitlines()],
            told=told,
        )


def bias_on(config):
    with Wiring(config).access() as access:
        hand_work.bias(config, access, on=True)


@pytest.mark.slow
def test_a_killed_run_is_made_safe_and_someone_is_told(served, tmp_path):
    cryostat, at_kill = served.simulator.cryostat, []

    def kill():
        at_kill.append((cryostat.rf_on, list(cryostat.drain_v)))
        run.kill()

    when(served.simulator, TRIGGERS, kill, occurrence=2)
    with process("run", served.path, "--out", tmp_path / "run") as run:
        said = run.communicate(timeout=120)[1]  # the watchdog has the same standard error, so this waits for it too
    assert at_kill == [(True, [0.7])]
    assert_safe(served.simulator)
    (message,) = served.messages()
    assert "was killed. The watchdog has brought the bench to its safe state." in message
    assert message in said
    status = open_run(tmp_path / "run").status
    assert (status.state, "safe state." in status.reason, "may not" in status.reason) == ("interrupted", True, False)


@pytest.mark.slow
def test_it_does_nothing_after_an_orderly_end(served):
    config = served.config.model_copy(
        update={"bench": served.config.bench.model_copy(update={"amplifiers_stay_on": True})}
    )
    with Wiring(config).bench("test") as bench:
        bench.power_up()
    assert served.simulator.cryostat.drain_v == [0.7]
    assert not served.told.exists()


@pytest.mark.parametrize("still_held", [True, False])
def test_it_leaves_a_bench_that_another_process_has_taken(served, still_held, monkeypatch):
    bias_on(served.config)  # this process is the other one
    watch, commands = watchdog.Watch(served.config, -1, "the run", None), []
    with Wiring(served.config).access() as access, hand_work.owned(served.config, access, "another"):
        served.simulator.events.listeners.append(commands.append)
        monkeypatch.setattr(watchdog_process, "os", SimpleNamespace(getpid=lambda: -2))
        if still_held:
            watchdog_process.rescue(watch)
    if not still_held:
        watchdog_process.rescue(watch)
    assert commands == []
    assert f"leaves the bench alone, since process {os.getpid()} (another)" in served.messages()[0]


def test_it_tells_of_a_failure_and_tries_again(served, monkeypatch):
    bias_on(served.config)
    outcomes = [lambda *_, **__: SimpleNamespace(problems=["could not ramp down hemt"])] * 2 + [hand_work.make_safe]
    monkeypatch.setattr(watchdog_process, "make_safe", lambda *arguments, **keys: outcomes.pop(0)(*arguments, **keys))
    watchdog_process.rescue(watchdog.Watch(served.config, os.getpid(), "the run", None))
    assert sorted("NOT be safe" in message for message in served.messages()) == [False, True]
    assert_safe(served.simulator)


def test_the_bench_is_refused_if_the_watchdog_cannot_start(served, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.raises(BenchError, match="watchdog did not start"), Wiring(served.config).bench("test"):
        pytest.fail("the bench was taken")
