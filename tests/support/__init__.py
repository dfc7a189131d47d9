"""Configurations, simulated benches and the command line, for tests."""

import contextlib
import copy
import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest
import tomlkit
from typer.testing import CliRunner

from cryocal.app.configuration import Setup, parse_config
from cryocal.app.wiring import Wiring
from cryocal.cli import app
from cryocal.config.examples import example_text
from cryocal.engine.recorder import Watcher
from cryocal.engine.run import Job, start_run
from cryocal.experiments.registry import experiment_of
from cryocal.sim.cavity import Cavity
from cryocal.sim.simulator import Simulator

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "cryocal"]
PERFECT = {"simulator.noise": False, "simulator.imperfections": False}
EVEN = {"experiment.adaptive": None}
QUIET = {"simulator.noise": False}
ONE_RESONATOR = {
    "simulator.resonances": ["5.01 GHz"],
    "experiment.sweep.start": "5 GHz",
    "experiment.sweep.stop": "5.02 GHz",
    "experiment.sweep.points": 401,
}
THERMOMETER = {
    "bench.thermometer": {"driver": "lakeshore336", "address": "TCPIP0::simulator::thermometer::INSTR", "channel": "A"}
}
COILS = {"coil_voltage": "5 V", "coil_resistance": "60 ohm", "max_pulse_energy": "100 mJ"}
PULSES = {"pulse_length": "10 ms", "pulse_interval": "1 s", "recovery": "60 s"} | COILS
SET = [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]]


def needs(found, reason):
    """Skip the test if something that it needs is missing. In CI, fail it."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return found


def unpublished(path):
    """Skip the test without this part of the real data. It has no public source, so CI may lack it too."""
    if not path.exists():
        pytest.skip(f"{path.name} has no public source; see CONTRIBUTING.md")
    return path


def git(folder, *arguments, given=""):
    settings = ["user.name=test", "user.email=test@example.invalid", "core.autocrlf=false", "commit.gpgsign=false"]
    command = ["git", "-C", folder, *(word for each in settings for word in ("-c", each)), *arguments]
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def as_if_installed(package, scratch, monkeypatch):
    """Make the modules and entry points of the package in this folder visible, for one test."""
    project = tomllib.loads((package / "pyproject.toml").read_text("utf-8"))["project"]
    (info := scratch / "site" / f"{project['name'].replace('-', '_')}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    with (info / "entry_points.txt").open("w") as file:
        for group, targets in project["entry-points"].items():
            file.writelines([f"[{group}]\n", *(f"{name} = {target}\n" for name, target in targets.items())])
    monkeypatch.syspath_prepend(package)
    monkeypatch.syspath_prepend(info.parent)


@contextlib.contextmanager
def modes_solved_once():
    """Hundreds of simulators hold the same cavity at the same few angles, and solving it is most of their time."""
    solved, solve = {}, Cavity._solve_modes

    def remembering(cavity, angle_deg):
        key = (cavity._fixed[0, 0], angle_deg)
        if key not in solved:
            solved[key] = solve(cavity, angle_deg)
        return solved[key]

    with mock.patch.object(Cavity, "_solve_modes", remembering):
        yield


def relay_drive(reset="global", **relays):
    resets = [[12], [13]] if reset == "global" else [list(range(12, 18)), list(range(18, 24))]
    table = {"driver": "numato", "address": "TCPIP0::simulator::switches::INSTR", "reset": reset} | PULSES
    return {"bench.switches": table | {"relays": {"set": SET, "reset": resets} | relays}}


FIXED_SUPPLY = relay_drive(accept_host_timing=True)
SUPPLY_CHANNEL = relay_drive(supply_channel=3, current_limit="0.6 A")
ZABER = {"bench.perturber.driver": "zaber", "bench.perturber.steps_per_turn": 360_000}
SMALL = {"experiment.sweep.points": 101, "experiment.realizations.count": 3}


def quick_text(changes=None, example="cavity-quick"):
    """The quick example with dotted keys replaced. None removes a key; lists count from 0."""
    document = tomlkit.parse(example_text(example)).unwrap() if changes else None
    for key, value in (changes or {}).items():
        *tables, last = key.split(".")
        table = document
        for name in tables:
            table = table[int(name) if name.isdigit() else name]
        if value is None:
            del table[last]
        else:
            table[last] = copy.deepcopy(value)
    return tomlkit.dumps(document) if changes else example_text(example)


def resonator_text(changes=None):
    """With even sweeps, which take less to simulate and resume."""
    return quick_text(EVEN | (changes or {}), "resonator-quick")


def quick_config(changes=None, example="cavity-quick"):
    return parse_config(quick_text(changes, example), "test")


def wired(changes=None):
    """A wiring to a new simulator, and the list that its events go to."""
    wiring, events = Wiring(quick_config(SMALL | (changes or {}))), []
    wiring.simulator.events.listeners.append(events.append)
    return wiring, events


def send(simulator, role, *messages):
    """As another program, or a hand on the front panel, would. Returns the last reply."""
    return [simulator.instruments[role].handle(message) for message in messages][-1].decode("latin-1").strip()


def when(simulator, command, action, occurrence=1):
    """Call `action` just before an instrument handles a command."""
    seen = []

    def listen(event):
        if event["event"] == "command" and event["text"].startswith(command):
            seen.append(event)
            if len(seen) == occurrence:
                action()

    simulator.events.listeners.append(listen)


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


def assert_safe(simulator):
    assert simulator.events.violations == []
    assert not simulator.cryostat.rf_on
    assert not any(simulator.cryostat.drain_v)


@dataclass
class Measured:
    path: Path
    simulator: Simulator
    events: list
    duration_s: float


def measure(text, out, before=lambda simulator: None, on_step=lambda index: None):
    config = parse_config(text, "test")
    warm = Setup(config, text, "test", out.parent).definitions()
    wiring, events = Wiring(config), []
    wiring.simulator.events.listeners.append(events.append)
    before(wiring.simulator)
    began_s = wiring.clock.now()
    start_run(
        Job(experiment_of(config), text, True, warm),
        out,
        wiring.bench("test"),
        wiring.clock,
        Watcher(lambda index, plan: on_step(index)),
    )
    return Measured(out, wiring.simulator, events, wiring.clock.now() - began_s)


def cli(*arguments, status=0, typed=None, width=10_000):
    """Run a command. By default no line is broken, so that a test can look for a whole sentence."""
    with mock.patch("cryocal.cli.layout.WIDTH", width):
        result = CliRunner().invoke(app, [str(each) for each in arguments], input=typed, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def process(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def write_results(run):
    """Analyse an open cavity run into its results folder, and return the summary."""
    run.results_path.mkdir(exist_ok=True)
    return experiment_of(run.config).analyse(run, write=True).summary
