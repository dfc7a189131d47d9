import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import skrf

import cryocal
from cryocal.app.forecast import Forecast
from support import SMALL, cli, process, quick_text


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def raw(quick_run, tmp_path):
    cli("export", quick_run.path, "--out", tmp_path / "raw files é")
    return tmp_path / "raw files é"


def calibrate(raw, *arguments, status=0):
    standards = ["--thru", raw / "thru.s2p", "--reflect", raw / "reflect.s2p"]
    lines = ["--line", f"{raw}/line_1.s2p=19.4mm", "--line", f"{raw}/line_2.s2p=2.56 cm"]
    terms = ["--switch-terms", raw / "switch_forward.s1p", raw / "switch_reverse.s1p"]
    return cli("calibrate", *standards, *lines, *terms, *arguments, status=status)


@pytest.mark.slow
def test_the_demo_is_the_whole_experiment(tmp_path):
    result = cli("demo", "--out", tmp_path)
    run = cryocal.open_run(tmp_path)
    f = run.calibration.frequency_hz
    assert (len(run.realization_names), len(f), f[0], f[-1]) == (72, 16001, 3e9, 18e9)
    assert run.sweep_names[:4] == ["thru", "reflect", "line_1", "line_2"]
    assert "0 violations" in result.stdout
    assert " left" in result.stderr
    assert "Warning" not in result.stderr
    assert (tmp_path / "report.html").exists()
    shutil.rmtree(tmp_path)


@pytest.mark.slow
def test_plan_and_status_as_json(config_file, quick_run):
    plan = json.loads(cli("plan", config_file, "--json").stdout)
    assert list(plan) == ["steps", "sweeps", "pulses", "duration_s", "bytes"]
    status = json.loads(cli("status", quick_run.path, "--json").stdout)
    assert status.items() >= {"state": "complete", "steps_done": plan["steps"], "steps_total": plan["steps"]}.items()


def test_a_bad_configuration_touches_nothing(tmp_path):
    (tmp_path / "bad.toml").write_text(quick_text({"experiment.sweep.power": "10 dBm"}))
    assert "experiment.sweep.power" in cli("run", tmp_path / "bad.toml", "--out", tmp_path / "run", status=2).stderr
    assert (
        "experiment.sweep.power" in json.loads(cli("plan", tmp_path / "bad.toml", "--json", status=2).stdout)["error"]
    )
    assert not (tmp_path / "run").exists()


def test_nothing_that_exists_is_overwritten(config_file, run_copy, tmp_path):
    before = contents(tmp_path)
    cli("run", config_file, "--out", run_copy, status=2)
    cli("demo", "--out", config_file, status=2)
    cli("demo", "--out", config_file / "below", status=2)
    cli("init", "cavity", config_file, status=2)
    cli("sim", "serve", config_file, "--write-config", config_file, status=2)
    cli("export", run_copy, "--out", config_file, status=2)
    assert contents(tmp_path) == before


def test_too_little_disk_space_is_found_beforehand(config_file, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: shutil._ntuple_diskusage(0, 0, 2_000_000))
    assert "2 MB free" in cli("run", config_file, "--out", tmp_path / "run", status=2).stderr


@pytest.mark.parametrize("command", ["plan", "run", "status", "analyze"])
@pytest.mark.parametrize("name", ["missing", "."])
def test_a_wrong_path_is_bad_input(tmp_path, command, name):
    assert str(tmp_path) in cli(command, tmp_path / name, status=2).stderr


def test_an_unknown_example_lists_the_known_ones(tmp_path):
    assert "cavity, cavity-quick" in cli("init", "../pyproject", tmp_path / "a.toml", status=2).stderr


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_process():
    script = """if True:
        import signal, threading
        from cryocal.cli.console import set_up_process
        set_up_process()
        class Doomed:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)
        try:
            Doomed()
            threading.Event().wait(30)
        except KeyboardInterrupt:
            print("stopped")
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("stopped\n", "")


@pytest.mark.slow
def test_analysis_that_raises_keeps_the_data(tmp_path, monkeypatch):
    (tmp_path / "small.toml").write_text(quick_text(SMALL))
    with monkeypatch.context() as patch:
        patch.setattr("cryocal.experiments.cavity.results.figures_of", lambda run: 1 / 0)
        message = cli("run", tmp_path / "small.toml", "--out", tmp_path / "run", status=1).stderr
    assert "sweeps taken are kept" in message
    assert "errors.log" in message
    assert "complete, 7 sweeps" in cli("analyze", tmp_path / "run").stdout


@pytest.mark.slow
def test_analyze_rebuilds_results_and_leaves_raw_sweeps_alone(run_copy):
    before = contents(run_copy / "sweeps")
    first = cli("analyze", run_copy, "--json").stdout
    shutil.rmtree(run_copy / "results")
    assert cli("analyze", run_copy, "--json").stdout == first
    assert contents(run_copy / "sweeps") == before


@pytest.mark.slow
def test_export_names_and_stages(quick_run, raw):
    realizations = {f"realization_{index:03d}.s2p" for index in range(12)}
    standards = {"thru.s2p", "reflect.s2p", "line_1.s2p", "line_2.s2p", "switch_forward.s1p", "switch_reverse.s1p"}
    assert {path.name for path in raw.iterdir()} == standards | realizations
    cli("export", quick_run.path, "--out", raw)
    assert "holds something else" in cli("export", quick_run.path, "--out", raw, "--stage=calibrated", status=2).stderr


@pytest.mark.slow
def test_calibrate_on_the_raw_export_equals_the_runs_own_result(quick_run, raw, tmp_path):
    result = calibrate(raw, "--pseudo-open", "--json", "--out", tmp_path / "files", *sorted(raw.glob("realization*")))
    cli("export", quick_run.path, "--out", tmp_path / "run", "--stage", "pseudo-open")
    from_files, from_run = (skrf.Network(tmp_path / name / "realization_007.s2p") for name in ("files", "run"))
    np.testing.assert_allclose(from_files.s, from_run.s, atol=1e-12)
    assert "middle of the thru" in from_files.comments
    assert "Simulated" in from_run.comments
    summary = json.loads(result.stdout)
    assert (summary["unreliable_bands_hz"], summary["warnings"], summary["pseudo_open"]["trusted"]) == ([], [], True)


@pytest.mark.slow
def test_calibrate_overwrites_only_its_own_output(raw, tmp_path):
    device, out = raw / "realization_000.s2p", tmp_path / "out"
    calibrate(raw, "--out", out, device)
    calibrate(raw, "--out", out, device)
    assert "corrected twice" in calibrate(raw, "--out", tmp_path / "twice", out / device.name).stderr
    other = shutil.copytree(raw, tmp_path / "other")
    before = contents(tmp_path)
    assert "one of the inputs" in calibrate(raw, "--out", raw / ".." / raw.name, device, status=2).stderr
    assert "one of the inputs" in calibrate(raw, "--out", out, out / device.name, status=2).stderr
    assert "something else" in calibrate(raw, "--out", other, device, status=2).stderr
    assert "both be written" in calibrate(raw, "--out", out, device, other / device.name, status=2).stderr
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_calibrate_notices_ordinary_slips(quick_run, raw, tmp_path):
    assert (
        "is a standard" in calibrate(raw, "--pseudo-open", "--out", tmp_path / "a", *raw.glob("*.s2p"), status=2).stderr
    )
    cli("export", quick_run.path, "--out", tmp_path / "done", "--stage", "calibrated")
    assert "corrected twice" in calibrate(raw, "--out", tmp_path / "b", tmp_path / "done/thru.s2p").stderr
    rest = ["--thru", raw / "thru.s2p", "--reflect", raw / "reflect.s2p", "--out", tmp_path / "c", raw / "line_2.s2p"]
    assert (
        "probably left out"
        in cli("calibrate", f"--line={raw}/line_1.s2p=19.4mm", f"--line={raw}/line_2.s2p=25.6mm", *rest).stderr
    )
    assert "Check the lengths" in cli("calibrate", f"--line={raw}/line_1.s2p=19.4m", *rest, status=1).stderr


@pytest.mark.slow
def test_a_useless_calibration_is_announced_before_the_device_is_measured_and_on_export(tmp_path):
    weak = {"experiment.sweep.power": "-87 dBm", "experiment.sweep.if_bandwidth": "40 kHz"}
    (tmp_path / "weak.toml").write_text(quick_text(SMALL | weak))
    assert "power is too low" in cli("run", tmp_path / "weak.toml", "--out", tmp_path / "stopped", status=1).stderr
    (tmp_path / "weak.toml").write_text(quick_text(SMALL | weak | {"recovery": {"check_movement": False}}))
    progress = cli("run", tmp_path / "weak.toml", "--out", tmp_path / "run", "--verbose", status=1).stderr
    assert progress.index("unreliable at every frequency") < progress.index("realization_000")
    assert (
        "unreliable"
        in cli("export", tmp_path / "run", "--out", tmp_path / "out", "--stage=calibrated", status=1).stderr
    )


def test_calibrate_refuses_another_grid_and_writes_nothing(raw, tmp_path):
    skrf.Network(raw / "realization_001.s2p")[:1001].write_touchstone(tmp_path / "half")
    result = calibrate(raw, "--out", tmp_path / "out", raw / "realization_000.s2p", tmp_path / "half.s2p", status=2)
    assert "half.s2p has 1001 points from 3 GHz to 10.5 GHz" in result.stderr
    assert "thru.s2p has 2001 points from 3 GHz to 18 GHz" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--line", "a.s2p"], "has no length"),
        (["--line", "a.s2p=19.4"], "has no unit"),
        (["--line", "a.s2p=1mm"], "Cannot read a.s2p"),
        (["--reflect-offset", "3"], "--reflect-offset: '3' has no unit"),
        (["--eps-eff", "-1"], "permittivity"),
        (["--pseudo-open"], "many realizations"),
    ],
)
def test_calibrate_names_a_bad_flag(raw, tmp_path, arguments, message):
    assert message in calibrate(raw, *arguments, "--out", tmp_path / "out", raw / "thru.s2p", status=2).stderr


def test_status_needs_no_heavy_library(quick_run):
    command = [sys.executable, "-X", "importtime", "-m", "cryocal", "status", quick_run.path]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert [name for name in ("numpy", "pyvisa", "h5py", "skrf") if name in imports] == []


def test_time_remaining_follows_the_real_pace():
    now_s = [0.0]
    forecast = Forecast([10, 10, 80], now=lambda: now_s[0])
    forecast.begin(0)
    assert forecast.remaining_s() == 100
    now_s[0] = 20
    forecast.begin(1)
    now_s[0] = 25
    assert forecast.remaining_s() == 175


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_short_cut_to_status_says_the_same(flags, quick_run, tmp_path):
    for path, status in ((quick_run.path, 0), (tmp_path, 2)):
        ours, typers = process("status", path, *flags), cli("status", path, *flags, status=status)
        assert (*ours.communicate(), ours.returncode) == (typers.stdout, typers.stderr, status)
