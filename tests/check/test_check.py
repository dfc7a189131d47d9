"""`cryocal check`, recalibrating, and runs that borrow a calibration."""

import json
import re
import shutil

import numpy as np
import pytest

import cryocal
from cryocal.app import reuse
from cryocal.cli import check as command
from cryocal.config.simulator import FaultConfig
from cryocal.experiments.registry import experiment_of
from cryocal.report import rendering
from cryocal.sim.faults import Faults
from cryocal.sim.server import serve, served_config
from cryocal.sim.simulator import Simulator
from cryocal.store.checks import read_cooldown
from cryocal.store.folder import RunFolder
from cryocal_drivers.clock import SystemClock
from support import (
    ONE_RESONATOR,
    ROOT,
    THERMOMETER,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
)
from support.audit import digests, journal

CAVITY = {"experiment.sweep.points": 101, "experiment.realizations": None} | THERMOMETER
RESONATOR = ONE_RESONATOR | {"experiment.power_sweep.lowest": "-70 dBm", "experiment.power_sweep.step": "60 dB"}
WARMER = {"simulator.temperature": "7 K"}


@pytest.fixture(autouse=True)
def _light_pages(monkeypatch):
    monkeypatch.setitem(rendering._templates().globals, "plotly_js", str)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checked")
    texts = {"cavity": quick_text(CAVITY), "resonator": quick_text(RESONATOR, "resonator-quick")}
    return {kind: measure(text, folder / kind).path for kind, text in texts.items()}


class Lab:
    def __init__(self, kind, measured, folder):
        self.kind, self.run, self.file = kind, shutil.copytree(measured[kind], folder / "run"), folder / "lab.toml"

    def config(self, changes=None):
        own = CAVITY if self.kind == "cavity" else RESONATOR
        self.file.write_text(quick_text(own | (changes or {}), f"{self.kind}-quick"))
        return self.file

    def check(self, changes=None, *flags, status=1):
        return json.loads(
            cli("check", self.config(changes), "--against", self.run, "--json", *flags, status=status).stdout
        )


@pytest.fixture
def cavity(measured, tmp_path):
    return Lab("cavity", measured, tmp_path)


@pytest.fixture
def resonator(measured, tmp_path):
    return Lab("resonator", measured, tmp_path)


@pytest.mark.slow
def test_checks_are_kept_and_drawn_and_the_run_is_left_alone(cavity):
    before = digests(cavity.run), journal(cavity.run)
    good, bad = cavity.check(status=0), cavity.check(WARMER)
    assert (good["verdict"], good["cause"], good["bands_hz"], good["limit"]) == ("good", None, [], 0.01)
    assert good["drift"] < 0.002
    assert "cannot be restored" in good["warnings"][-1]
    # The simulated cables turn by 0.5 ps for each kelvin.
    assert bad["phase_deg"] == pytest.approx(-360 * 17.4e9 * 0.5e-12 * 0.4, rel=0.2)
    assert (bad["verdict"], bad["cause"], bad["bands_hz"][-1][1]) == ("recalibrate", "temperature", 18e9)
    assert bad["changes"]["temperature_k"] == pytest.approx([6.6, 7.0], abs=0.02)
    assert bad["changes"]["age_s"] > good["changes"]["age_s"] > 0
    assert [each["drift"] for each in read_cooldown(RunFolder(cavity.run))] == [good["drift"], bad["drift"]]
    page = (cavity.run / "checks/check.html").read_text("utf-8")
    assert all(text in page for text in ("S11 then", "S11 now", "Drift over time", "Drift against temperature"))
    assert (digests(cavity.run), journal(cavity.run)) == before
    assert cavity.check(WARMER | {"check": {"limit": 0.05, "standards": ["thru", "reflect"]}}, status=0)["pulses"] == 18


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"experiment.sweep.power": "-30 dBm"}, "attenuator"),
        ({"simulator.faults": [{"kind": "stuck_switch", "port": 2}]}, "switch"),
        ({"simulator.temperature": "300 K"}, "temperature"),
    ],
)
def test_causes_on_the_cavity_bench(cavity, changes, cause):
    assert cavity.check(changes)["cause"] == cause


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"simulator.faults": [{"kind": "not_finite"}]}, None),
        ({"simulator.temperature": "1.3 K"}, "cables"),
        ({"experiment.power_sweep.highest": "-20 dBm"}, "attenuator"),
        ({"simulator.faults": [{"kind": "stuck_switch"}]}, "switch"),
        ({"simulator.faults": [{"kind": "stuck_switch", "port": 1}]}, "switch"),
    ],
)
def test_causes_on_the_resonator_bench(resonator, changes, cause):
    assert resonator.check(changes, status=int(cause is not None))["cause"] == cause


def test_too_little_power_is_never_good(resonator):
    faint = {"experiment.power_sweep.highest": "-70 dBm", "check": {"limit": 0.003}}
    assert (
        "the power is too low to tell"
        in cli("check", resonator.config(faint), "--against", resonator.run, status=1).stdout
    )
    (kept,) = read_cooldown(RunFolder(resonator.run))
    assert (kept["verdict"], kept["conclusive"], kept["power_too_low"]) == ("recalibrate", False, True)
    vouched = resonator.check({"check": {"limit": 0.003}}, status=0)
    assert "attenuator at 60 dB the power is too low" in vouched["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.sweep.stop": "12 GHz"}, "another band"),
        ({"bench.standards.lines.0.length": "15 mm"}, "bench.standards.lines was 19.4 mm"),
        ({"simulator.seed": 2}, "another bench"),
        ({"simulator.analyser": "N5245B"}, "its analyser was"),
    ],
)
def test_another_bench_or_band_is_refused_before_any_pulse(cavity, changes, message, monkeypatch):
    monkeypatch.setattr("cryocal.sim.cryostat.Cryostat.pulse", lambda *args, **keys: pytest.fail("pulsed"))
    assert message in cavity.check(changes, status=2)["error"]
    out = cavity.run.parent / "next"
    assert message in cli("run", cavity.file, "--calibration", cavity.run, "--out", out, status=2).stderr
    assert not out.exists()


def test_runs_that_cannot_be_used(cavity, measured):
    assert "another bench" in cli("check", cavity.config(), "--against", measured["resonator"], status=2).stderr
    for changes, message in (
        ({"experiment.sweep.points": 51}, "own grid"),
        ({"experiment.sweep.power": "-40 dBm"}, "0 dB"),
    ):
        flags = "--calibration", cavity.run, "--out", cavity.run.parent / "next"
        assert message in cli("run", cavity.config(changes), *flags, status=2).stderr
    (cavity.run / "sweeps/line_1.h5").write_bytes(b"cut")
    assert "line_1.h5 is damaged" in cavity.check(status=2)["error"]
    (cavity.run / "sweeps/line_1.h5").unlink()
    assert "no whole set of standards" in cavity.check(status=2)["error"]
    (cavity.run / "run.json").write_text('{"format": "cryocal run", "format_version": 2}')
    assert "run.json is damaged" in cavity.check(status=2)["error"]


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_stored_runs_that_cannot_be_written_to(name, tmp_path):
    run = shutil.copytree(ROOT / "tests/data" / name, tmp_path / "run")
    (run / "checks").touch()  # stops root too
    found = json.loads(cli("check", run / "config.toml", "--against", run, "--json").stdout)
    assert not found["folder"].startswith(str(run))
    assert [each["verdict"] for each in read_cooldown(RunFolder(run))] == ["good"]


@pytest.mark.slow
def test_a_served_bench_is_left_as_it_was_found(cavity):
    simulator, events = Simulator(quick_config(CAVITY), SystemClock(2000)), []
    simulator.events.listeners.append(events.append)
    cryostat = simulator.cryostat

    def pulses(*flags, status=0):
        events.clear()
        cli("check", cavity.file, "--against", cavity.run, *flags, status=status)
        return len(of_kind(events, "pulse"))

    with serve(simulator) as addresses:
        cavity.file.write_text(text := served_config(quick_text(CAVITY | {"check": {"limit": 0.05}}), addresses, 2000))
        cli("switch", cavity.file, "line_1")
        assert pulses() == 0
        assert_safe(simulator)
        cli("switch", cavity.file, "cavity")
        cli("hemt", cavity.file, "on")
        assert pulses() == 8
        assert (cryostat.closed_ways, cryostat.drain_v, cryostat.rf_on) == ({1: {5}, 2: {5}}, [0.7], False)

        manifest = (cavity.run / "run.json").read_text()
        (cavity.run / "run.json").write_text(manifest.replace("E8364C,SIMULATED", "E8364C,MY123"))
        assert (pulses(status=2), cryostat.drain_v) == (0, [0.7])
        (cavity.run / "run.json").write_text(manifest)

        cryostat.base_temperature_k += 3
        assert pulses("--recalibrate", status=1) == 20  # four standards and the way back, each visited once
        assert (cryostat.closed_ways, cryostat.drain_v) == ({1: {5}, 2: {5}}, [0.7])

        cavity.file.write_text(text + "\n[recovery]\nretries = 0\n")
        cryostat.faults = Faults([FaultConfig(kind="not_finite", chance=1.0)], simulator.clock, simulator.events, 0)
        pulses(status=1)
        assert_safe(simulator)


@pytest.mark.slow
def test_a_terminal_is_asked_and_the_next_run_borrows(cavity, monkeypatch):
    monkeypatch.setattr(command, "_at_terminal", lambda: True)
    new, later = cavity.run.parent / "run-cal2", cavity.run.parent / "later"
    cli("check", cavity.config(WARMER), "--against", cavity.run, status=1, typed="\n")
    assert not new.exists()
    assert str(new) in cli("check", cavity.file, "--against", cavity.run, status=1, typed="y\n").stdout
    cli("analyze", new)
    assert (
        "failed its last check"
        in reuse.calibration_source(experiment_of(quick_config(CAVITY)), RunFolder(cavity.run)).warnings[0]
    )

    cli("run", cavity.config(WARMER | {"experiment.sweep.power": "-20 dBm"}), "--calibration", new, "--out", later)
    assert [entry["path"] for entry in journal(later) if entry.get("pulses")] == ["cavity"]
    cli("check", cavity.file, "--against", later)
    assert [each["verdict"] for each in read_cooldown(RunFolder(later))] == ["recalibrate", "recalibrate", "good"]
    shutil.rmtree(new)
    ours, cold = (cryocal.open_run(run).s("realization_000", "calibrated") for run in (later, cavity.run))
    assert np.abs(ours - cold).max() < 0.005  # the old calibration would be out by 0.025


def test_a_calibration_from_another_temperature_is_not_borrowed(cavity):
    later = cavity.run.parent / "later"
    said = cli("run", cavity.config(WARMER), "--calibration", cavity.run, "--out", later).stderr
    assert float(re.search(r"0.2 K from the present (\S+) K", said)[1]) == pytest.approx(7, rel=1e-3)  # it has noise
    assert not any(entry.get("borrowed") for entry in journal(later))


@pytest.mark.slow
def test_resonators_borrow_what_is_covered_also_after_an_interruption(resonator, monkeypatch):
    later, finer = resonator.run.parent / "later", {"experiment.power_sweep.step": "30 dB"}
    with monkeypatch.context() as patch:
        patch.setattr(reuse.CalibrationSource, "_choose", lambda *args: 1 / 0)
        cli("run", resonator.config(finer), "--calibration", resonator.run, "--out", later, status=1)
    assert "standards for way4_r1_att40 are measured" in cli("resume", later).stderr
    old, new = cryocal.open_run(resonator.run), cryocal.open_run(later)
    assert new.manifest["borrowed"] == {label: label for label in ("way4_r1_att10", "way4_r1_att60")}
    np.testing.assert_array_equal(new.s("thru_way4_r1_att60"), old.s("thru_way4_r1_att60"))
    (before,), (after,) = old.resonators.values(), new.resonators.values()
    assert after.points[0].fit.qi == pytest.approx(before.points[0].fit.qi, rel=0.01)


def test_a_notebook_goes_on_where_it_was(cavity):
    with cryocal.open_bench(cavity.config()) as bench:
        bench.select("cavity")
        before = bench.measure().s
        with pytest.raises(cryocal.InputError, match="not a folder"):
            bench.check(against=cavity.run / "absent")
        found = bench.check(against=cavity.run, recalibrate=True)
        assert (found.verdict, found.calibration, found.pulses, found.warnings) == ("good", None, 4, [])
        assert "Bands affected  none" in str(found)
        np.testing.assert_allclose(bench.measure().s, before, atol=0.005)
    with pytest.raises(cryocal.BenchError, match="closed"):
        bench.check(against=cavity.run)


@pytest.mark.slow
def test_of_several_calibrations_the_nearest_in_temperature_is_checked(cavity):
    heater = {"output": 1, "range": 3, "max_setpoint": "20 K"}
    series = {
        "bench.thermometer": THERMOMETER["bench.thermometer"] | {"heater": heater},
        "fridge": {"cold_below": "7 K", "tolerance": "10 mK", "stable_for": "60 s"},
        "series": {"setpoints": ["base", "8 K"]},
    }
    cavity.run = measure(quick_text(CAVITY | series), cavity.run.parent / "series").path
    for changes, label in (({}, "c1"), ({"simulator.temperature": "8 K"}, "c2")):
        assert [each["calibration"] for each in cavity.check(series | changes, status=0)["comparisons"]] == [label]
    new = cavity.check(series | WARMER, "--recalibrate")["calibration"]
    cli("analyze", new)
