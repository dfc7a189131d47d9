"""Every calibration method in a run, against the simulator's truth."""

import json
import shutil

import numpy as np
import pytest

import cryocal
from cryocal.app.analysing import analyse_run
from cryocal.config.examples import examples_folder
from cryocal.errors import InputError
from cryocal.files.output import write_touchstone
from cryocal.sim.circuits import join
from cryocal.sim.standards import model_s
from cryocal.sim.truth import Truth
from support import THERMOMETER, cli, measure, quick_config, quick_text

OPEN = {"type": "open", "delay": "29 ps", "loss": 2.2, "capacitance": [49.4, -310.0, 23.0, -0.16]}
SHORT = {"type": "short", "delay": "32 ps", "loss": 2.4, "inductance": [2.1, -108.0, 2.2, -0.01]}
ONE_PORTS = [
    {"name": "short", "way": 2, "definition": SHORT},
    {"name": "open", "way": 3, "definition": OPEN},
    {"name": "load", "way": 4, "definition": "load"},
]
OFFSET_SHORT = {"name": "offset", "way": 5, "definition": {"type": "short", "delay": "50 ps"}}
ADAPTER = {"name": "adapter", "way": 5, "definition": {"type": "thru", "delay": "50 ps"}}
EXACT = {"simulator.imperfections": False}


def changes_for(method, changes=None, **standards):
    table = {
        "thru": {"way": 1},
        "one_ports": ONE_PORTS,
        "verification": [ADAPTER if method == "thru" else OFFSET_SHORT],
    }
    return {
        "experiment.calibration": method,
        "experiment.sweep.points": 61,
        "bench.standards": table | standards,
        "bench.devices": [{"name": "filter", "way": 6}],
        "simulator.devices": {"filter": "reflection" if method == "sol" else "filter"},
    } | (changes or {})


def run_of(folder, method, changes=None, **standards):
    measure(quick_text(changes_for(method, changes, **standards), "devices"), folder / "run")
    return analyse_run(folder / "run")


def error_of(run, name="way6"):
    found = run.uncertainty(name)
    return np.abs(found.s - Truth(run.config).s("filter", found.frequency_hz)), found


@pytest.mark.slow
@pytest.mark.parametrize(("method", "sweeps", "elements"), [("sol", 5, 1), ("solt", 6, 4), ("solr", 6, 4)])
def test_each_method_finds_the_truth_exports_and_is_checked_and_reused(tmp_path, method, sweeps, elements):
    analysis = run_of(tmp_path, method, EXACT)
    run, summary = analysis.run, analysis.results.summary
    error, _ = error_of(run)
    assert (len(run.sweep_names), np.isfinite(error).all(axis=0).sum()) == (sweeps, elements)
    assert np.nanmax(error) < 2e-3
    assert (summary["verdict"], summary["warnings"]) == ("good", [])
    assert [(each["name"], each["ok"]) for each in summary["verification"]] == [("offset", True)]

    cli("export", run.path, "--out", tmp_path / "files", "--stage", "calibrated")
    assert (tmp_path / "files" / f"way6.s{1 if method == 'sol' else 2}p").exists()
    config = run.path / "config.toml"
    assert json.loads(cli("check", config, "--against", run.path, "--json").stdout)["verdict"] == "good"
    cli("run", config, "--calibration", run.path, "--out", tmp_path / "second")
    assert cryocal.open_run(tmp_path / "second").sweep("load").metadata["borrowed"]


def test_a_normalisation_measures_the_thru_and_s21_alone(tmp_path):
    analysis = run_of(tmp_path, "thru", EXACT | {"simulator.devices": {"filter": "attenuator"}})
    run = analysis.run
    assert {name: run.sweep(name).parameters for name in run.sweep_names} == dict.fromkeys(
        ("thru", "adapter", "way6"), ("S21",)
    )
    assert np.median(error_of(run)[0][:, 1, 0]) < 0.01
    assert analysis.results.summary["verification"][0]["ok"]


def test_without_a_verification_sol_is_unverified(tmp_path):
    assert run_of(tmp_path, "sol", verification=[]).results.summary["verdict"] == "unverified"


def test_a_verification_widens_the_circles_until_they_hold(tmp_path):
    analysis = run_of(tmp_path, "sol", {"simulator.ways": "nist"}, tolerance=0.5)
    error, found = error_of(analysis.run)
    assert np.mean(error[:, 0, 0] <= found.radius()[:, 0, 0]) > 0.8
    assert np.median(error[:, 0, 0]) > 0.02
    assert analysis.results.summary["largest_contribution"] == "ways"


def test_a_standard_on_an_open_way_fails_the_run(tmp_path):
    assert not run_of(
        tmp_path, "sol", {"simulator.open_ways": [2, 4], "recovery": {"check_movement": False}}
    ).results.good


def test_a_way_that_did_not_close_is_named_and_fails_verification(tmp_path):
    run = run_of(tmp_path, "sol", {"simulator.open_ways": [5], "experiment.sweep.points": 401}).run
    summary = json.loads(cli("analyze", run.path, "--json", status=1).stdout)
    assert (summary["verdict"], summary["verification"][0]["ok"]) == ("poor", False)
    assert "<td>offset</td><td>fails</td>" in run.report_file.read_text("utf-8")
    assert [("on way 5" in text and "did not close" in text) for text in summary["warnings"]] == [True]


@pytest.mark.slow
def test_drift_is_counted_if_the_standards_are_measured_again(tmp_path):
    def warm_up(simulator):
        def listen(event):
            if event["event"] == "pulse" and event["close"] and event["way"] == 6:
                simulator.cryostat.base_temperature_k += 1.0

        simulator.events.listeners.append(listen)

    changes = changes_for("sol", measure_again=True, verification=[])
    measure(quick_text(changes, "devices"), tmp_path / "steady")
    measure(quick_text(changes, "devices"), tmp_path / "warmed", warm_up)
    steady, warmed = (cryocal.open_run(tmp_path / name) for name in ("steady", "warmed"))
    assert steady.sweep_names[-4:] == ["way6", "short_again", "open_again", "load_again"]
    moved = np.abs(warmed.s("way6", "calibrated") - steady.s("way6", "calibrated"))[:, 0, 0]
    assert np.nanmax(steady.uncertainty("way6").err_drift) < 0.1 * np.median(moved)
    assert 0.8 < np.median(warmed.uncertainty("way6").err_drift[:, 0, 0] / moved) < 3
    assert analyse_run(warmed.path).results.summary["largest_contribution"] == "drift"


@pytest.mark.slow
def test_stored_corrections_of_the_ways_remove_their_differences(tmp_path):
    changes = {"simulator.ways": "nist"}
    plain = measure(quick_text(changes_for("sol", changes), "devices"), tmp_path / "plain")
    paths, grid_hz, corrections = plain.simulator.cryostat.paths, np.linspace(3e9, 12e9, 61), []
    for way in range(2, 7):
        box = join(paths.switches.s(grid_hz, 1, way), paths.cables.s(grid_hz, 1, way))
        write_touchstone(tmp_path / f"way{way}.s2p", grid_hz, box, [])
        corrections.append({"way": way, "file": f"way{way}.s2p"})
    run = run_of(tmp_path, "sol", changes, way_corrections=corrections).run
    for file in tmp_path.glob("*.s2p"):
        file.unlink()
    before, after = (np.nanmedian(error_of(cryocal.open_run(path))[0]) for path in (plain.path, run.path))
    assert after < 0.02 < before / 2


def test_a_definition_is_chosen_by_temperature_and_copied_into_the_run(tmp_path):
    shutil.copy(examples_folder() / "reflection-kit" / "offset_short.s1p", tmp_path / "cold.s1p")
    by_temperature = [{"type": "open", "temperature": "295 K"}, {"file": "cold.s1p", "temperature": "3 K"}]
    known = [{"name": "offset_short", "way": 5, "definition": by_temperature}]
    changes = EXACT | THERMOMETER | {"experiment.sweep.stop": "10 GHz"}
    path = run_of(tmp_path, "sol", changes, verification=known).run.path
    (tmp_path / "cold.s1p").unlink()
    assert analyse_run(path).results.summary["verification"][0]["error_max"] < 3e-3


def test_a_definition_is_never_extrapolated(tmp_path):
    known = [{"name": "mismatch", "way": 5, "definition": str(examples_folder() / "reflection-kit" / "mismatch.s1p")}]
    with pytest.raises(InputError, match="never extrapolated"):
        run_of(tmp_path, "sol", verification=known)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("method", "standards", "message"),
    [
        ("sol", {"one_ports": ONE_PORTS[:2]}, "one_ports: has only 2"),
        ("trl", {}, "reflect: is missing"),
        ("thru", {"verification": [OFFSET_SHORT]}, "must transmit"),
        ("sol", {"verification": [OFFSET_SHORT | {"name": "../up"}]}, "names files"),
        ("sol", {"verification": [OFFSET_SHORT | {"name": "load"}]}, "name"),
        ("sol", {"verification": [OFFSET_SHORT | {"definition": ["short", "open"]}]}, "temperature of its own"),
        ("sol", {"verification": [OFFSET_SHORT | {"definition": {"file": "a", "loss": 1.0}}]}, "cannot have kit"),
        ("sol", {"verification": [OFFSET_SHORT | {"definition": "a.s1p"}]}, "simulator.standards.offset: is missing"),
        ("solt", {"way_corrections": [{"way": 1, "file": "a.s2p"}]}, "holds a thru"),
    ],
)
def test_mistakes_in_the_standards_are_named(method, standards, message):
    with pytest.raises(InputError, match=message):
        quick_config(changes_for(method, **standards), "devices")


def test_the_example_kit_holds_the_simulated_standards():
    for file in (files := list((examples_folder() / "reflection-kit").iterdir())):
        gigahertz, real, imaginary = np.loadtxt(file, comments=("!", "#")).T
        np.testing.assert_allclose(real + 1j * imaginary, model_s(file.stem, gigahertz * 1e9)[:, 0, 0], atol=2e-6)
    assert len(files) == 5


@pytest.mark.slow
def test_a_cavity_with_solt(tmp_path):
    changes = changes_for("solt", EXACT, verification=[]) | {"experiment.realizations.count": 3}
    del changes["bench.devices"], changes["simulator.devices"]
    measured = measure(quick_text(changes), tmp_path / "run")
    run = analyse_run(measured.path).run
    sweep = run.sweep(name := run.realization_names[0])
    truth = measured.simulator.cryostat.cavity.s(sweep.frequency_hz, sweep.info.angle_deg)
    assert np.abs(run.s(name, "calibrated") - truth).max() < 5e-3


@pytest.mark.slow
def test_the_reflection_example_resumes_checks_and_finds_qi(tmp_path):
    class Stopped(KeyboardInterrupt):
        pass

    def stop(index):
        if index == 14:
            raise Stopped

    cli("init", "reflection", config := tmp_path / "lab.toml")
    with pytest.raises(Stopped):
        measure(config.read_text("utf-8"), run := tmp_path / "run", on_step=stop)
    shutil.rmtree(tmp_path / "reflection-kit")
    cli("resume", run)
    summary = json.loads((run / "results" / "summary.json").read_text("utf-8"))
    truth = json.loads(cli("sim", "truth", run, "--json").stdout)
    assert (summary["state"], summary["verdict"]) == ("complete", "good")
    for found, true in zip(summary["resonators"][0]["points"], truth["resonators"][0]["points"], strict=True):
        assert abs(found["qi"] - true["qi"]) < 3 * found["qi_err"]
        assert found["qi_err_calibration"] > 0
    cli("check", config, "--against", run)
