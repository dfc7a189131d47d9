"""A lab's own experiment, and the rules that every experiment must keep."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest

import cryocal
from cryocal import InputError
from cryocal.app.configuration import parse_config
from cryocal.config.restore import restore_config
from cryocal.experiments.registry import experiment_of, known_kinds
from cryocal.plans.records import from_record, plan_record
from cryocal.plugin import Experiment, Measure, Plan, Select, Turn
from support import ROOT, as_if_installed, cli, process, quick_config, quick_text

PACKAGE = ROOT / "examples/lab_experiment"
STABILITY = {"experiment.kind": "stability", "experiment.device": "filter", "experiment.sweep.points": 101}
EXAMPLES = {"sweeps": "devices", "cavity": "cavity-quick", "resonator": "resonator-quick"}


def test_the_manual_shows_the_whole_example_in_under_80_lines():
    code = (PACKAGE / "lab_stability.py").read_text("utf-8")
    assert code in (ROOT / "docs/development/own-experiment.md").read_text("utf-8")
    assert len(code.splitlines()) < 80


@pytest.mark.slow
def test_it_is_installed_run_killed_and_resumed(tmp_path):
    site, run, source = tmp_path / "site", tmp_path / "run", shutil.copytree(PACKAGE, tmp_path / "source")
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))}
    (config := tmp_path / "lab.toml").write_text(quick_text(STABILITY | {"experiment.repeats": 100}, "devices"))

    running = process("run", config, "--out", run, env=env)
    while running.poll() is None and not (run / "sweeps/repeat_002.h5").exists():
        time.sleep(0.002)
    running.kill()
    running.communicate()
    kept = {path: path.read_bytes() for path in run.glob("sweeps/*.h5")}
    assert cryocal.open_run(run).status.state == "interrupted"
    assert 7 <= len(kept) < 104

    resumed = process("resume", run, env=env)
    output = resumed.communicate()
    assert resumed.returncode == 0, output
    assert all(path.read_bytes() == data for path, data in kept.items())
    table = json.loads((run / "results/summary.json").read_text())["table"]
    assert [row["name"] for row in table] == [f"repeat_{number:03d}" for number in range(100)]
    assert 0 < max(abs(row["gain_db"]) for row in table) < 0.5

    # This process does not have the package, and reads the run as plain sweeps.
    assert "stability" not in known_kinds()
    assert len(json.loads(cli("analyze", run, "--json").stdout)["table"]) == 100
    assert "must be installed" in cli("plan", config, status=2).output


def test_its_mistakes_are_reported_under_their_keys(tmp_path, monkeypatch):
    as_if_installed(PACKAGE, tmp_path, monkeypatch)
    with pytest.raises(InputError, match=r"experiment.repeat: unknown key; did you mean 'repeats'"):
        quick_config(STABILITY | {"experiment.repeat": 3}, "devices")
    with pytest.raises(InputError, match=r"experiment.sweep.parameters: must include S21"):
        quick_config(STABILITY | {"experiment.sweep.parameters": ["S11"]}, "devices")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda sweep: [Measure("a")], "before any Select"),
        (lambda sweep: [Select("nothing"), Measure("a")], "it selects 'nothing'"),
        (lambda sweep: [Select("filter"), Measure("../a")], "cannot name a file"),
        (lambda sweep: [Select("filter"), Measure("a"), Measure("A")], "two sweeps are called"),
        (lambda sweep: [Select("filter"), Measure("a", sweep=sweep.changed(power_dbm=5))], "above bench.vna.max_power"),
        (lambda sweep: [Select("filter"), Turn(5), Measure("a")], "no bench.perturber"),
        (lambda sweep: [Select("filter")], "it has no sweep"),
        (lambda sweep: ["measure"], "is not a step"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_before_any_instrument(steps, message):
    class Faulty(Experiment):
        def plan(self):
            return Plan(steps(self.settings.sweep))

    with pytest.raises(InputError, match=message):
        Faulty(quick_config(example="devices")).whole_plan()


@pytest.mark.parametrize("kind", ["sweeps", "cavity", "resonator"])
def test_settings_and_plan_come_back_from_json_unchanged(kind):
    experiment = experiment_of(config := parse_config(quick_text(example=EXAMPLES[kind]), "test"))
    plan = experiment.whole_plan()
    stored = json.loads(json.dumps(plan_record(plan) | {"settings": config.model_dump()}))
    assert [from_record(record) for record in stored["plan"]] == plan.steps
    assert plan == experiment_of(config).whole_plan()
    assert restore_config(stored["settings"], experiment.Settings).model_dump() == config.model_dump()
    assert experiment.bands_hz()
    assert experiment.forecast(plan).rows


@pytest.mark.parametrize("mistake", [{"experiment.kind": "uninstalled"}, {"experiment.sweep.points": "many"}])
def test_no_mistake_in_the_experiment_keeps_the_bench_from_being_switched_off(mistake, tmp_path):
    (config := tmp_path / "lab.toml").write_text(quick_text(mistake))
    assert "The bench is safe." in cli("safe", config).output
    assert "The amplifiers are off" in cli("hemt", config, "off").output
    cli("hemt", config, "on", status=2)
