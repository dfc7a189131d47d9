"""Whole runs on the simulator: through the drivers, onto the disk, and back through the calibration."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest
import skrf
from skrf.calibration import NISTMultilineTRL, TUGMultilineTRL

import cryocal
from cryocal.experiments.registry import plan_of
from cryocal.plans.cost import cost_of
from support import (
    PERFECT,
    SMALL,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
    send,
    when,
    write_results,
)


def against_truth(measured, stage):
    run = cryocal.open_run(measured.path)
    found = np.array([run.s(name, stage) for name in run.realization_names])
    cavity, f = measured.simulator.cryostat.cavity, run.calibration.frequency_hz
    return found, np.array([cavity.s(f, run.sweep(name).metadata["angle_deg"]) for name in run.realization_names])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"experiment.sweep.points": 20001, "experiment.realizations.count": 2, "experiment.sweep.averages": 3},
        {"bench.standards.reflect.type": "open", "bench.standards.reflect.offset": "7 mm"},
    ],
)
def test_with_no_noise_or_imperfections_the_true_cavity_comes_back(tmp_path, changes):
    found, truth = against_truth(measure(quick_text(PERFECT | changes), tmp_path), "calibrated")
    assert np.abs(found - truth).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_trl_shows_gain_and_pseudo_open_removes_it(tmp_path, seed):
    measured = measure(quick_text({"simulator.seed": seed}), tmp_path)
    trl, truth = (np.abs(s[:, :, 0, 0]) for s in against_truth(measured, "calibrated"))
    mended = np.abs(against_truth(measured, "pseudo-open")[0][:, :, 0, 0])
    assert trl.max() > 1.005
    gain = trl > 1  # where TRL is unphysical, pseudo-Open must come near the truth, and not merely below 1
    assert np.abs(mended - truth)[gain].mean() < 0.2 * (trl - truth)[gain].mean()
    assert np.linalg.norm(mended - truth) < 0.5 * np.linalg.norm(trl - truth)


def test_a_run_harms_nothing_and_keeps_to_its_plan(quick_run):
    cost = cost_of(plan_of(quick_config()).steps, quick_config())
    assert_safe(quick_run.simulator)
    assert len(of_kind(quick_run.events, "pulse")) == cost.pulses == 30
    assert len(of_kind(quick_run.events, "sweep")) == cost.sweeps == 16
    assert cost.duration_s == pytest.approx(quick_run.duration_s, rel=0.05)
    assert not any(
        event["text"].endswith(("*RST", "PRES"))
        for event in of_kind(quick_run.events, "command")
        if event["instrument"] != "switches"
    )


def test_the_planned_disk_space_is_enough(run_copy):
    cli("analyze", run_copy)
    used = sum(path.stat().st_size for path in run_copy.rglob("*") if path.is_file())
    assert used < cost_of(plan_of(quick_config()).steps, quick_config()).disk_bytes < 1.5 * used


def scikit_rf_and_ours(run, folder, solver):
    cli("export", run, "--out", folder / "raw")
    cli("export", run, "--out", folder / "ours", "--stage", "calibrated")
    thru, reflect, *lines, device = (
        skrf.Network(folder / f"raw/{name}.s2p") for name in ("thru", "reflect", "line_1", "line_2", "realization_001")
    )
    terms, lengths_m = (
        [skrf.Network(folder / f"raw/switch_{way}.s1p") for way in ("forward", "reverse")],
        [0, 0.0194, 0.0256],
    )
    if solver is TUGMultilineTRL:
        theirs = solver(
            [thru, *lines], lengths_m, er_est=1, reflect_meas=[reflect], reflect_est=[-1], switch_terms=terms
        )
    else:
        theirs = solver([thru, reflect, *lines], Grefls=[-1], l=lengths_m, er_est=1, switch_terms=terms)
    return np.abs(theirs.apply_cal(device).s - skrf.Network(folder / "ours/realization_001.s2p").s)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [TUGMultilineTRL, NISTMultilineTRL])
def test_scikit_rf_reaches_the_same_values_from_the_raw_export(tmp_path, solver):
    measure(quick_text(SMALL | PERFECT), tmp_path / "run")
    assert scikit_rf_and_ours(tmp_path / "run", tmp_path, solver).max() < 1e-5


@pytest.mark.slow
def test_scikit_rf_agrees_with_imperfect_standards_too(quick_run, tmp_path):
    # Solvers weigh standards that disagree differently; these disagree by up to 0.06.
    assert scikit_rf_and_ours(quick_run.path, tmp_path, TUGMultilineTRL).max() < 0.003


def test_plain_h5py_reads_sweeps_and_results(run_copy):
    cli("analyze", run_copy)
    run = cryocal.open_run(run_copy)
    with h5py.File(run_copy / "sweeps/realization_002.h5") as file:
        metadata = json.loads(file.attrs["metadata"])
        np.testing.assert_array_equal(file["s"], run.s("realization_002"))
    assert (metadata["way"], metadata["angle_deg"], metadata["simulated"]) == (5, 60, True)
    assert metadata["settings"]["power_dbm"] == -10
    assert "E8364C" in metadata["instruments"]["vna"]
    with h5py.File(run_copy / "results/realization_002.h5") as file:
        np.testing.assert_allclose(file["s_pseudo_open"], run.s("realization_002", "pseudo-open"), atol=1e-7)
        z_ohm = run.network("realization_002", "calibrated").z
        np.testing.assert_allclose(file["z_calibrated_ohm"], z_ohm, rtol=1e-5)


@pytest.mark.slow
def test_analysis_never_holds_the_ensemble(tmp_path):
    def peak_bytes(count):
        changes = {"experiment.realizations.count": count, "experiment.realizations.step": "5 deg"}
        run = cryocal.open_run(
            measure(quick_text(changes | {"experiment.sweep.points": 16001}), tmp_path / str(count)).path
        )
        assert run.calibration.reliable.all()
        tracemalloc.start()
        try:
            write_results(run)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(24) < 1.2 * peak_bytes(3)


@pytest.mark.slow
def test_a_run_can_be_read_and_analysed_at_every_step(tmp_path):
    seen = []

    def look(index):
        status = json.loads(cli("status", tmp_path, "--json").stdout)
        summary = json.loads(cli("analyze", tmp_path, "--json").stdout)
        seen.append((status["state"], status["steps_done"], summary["realizations"]))

    measure(quick_text(SMALL), tmp_path, on_step=look)
    assert [entry[:2] for entry in seen] == [("running", index) for index in range(16)]
    assert seen[-1][2] == 2


def test_progress_that_raises_does_not_stop_the_run(tmp_path):
    measure(quick_text(SMALL), tmp_path, on_step=lambda index: 1 / 0)
    assert cryocal.open_run(tmp_path).status.state == "complete"


def test_a_supply_that_trips_fails_the_run_and_its_sweep_is_not_kept(tmp_path):
    simulators = []

    def arrange(simulator):
        simulators.append(simulator)
        when(simulator, "SENS1:SWE:MODE GRO", lambda: send(simulator, "supply", "VOLT:PROT 0.5,(@1)"), occurrence=6)

    with pytest.raises(cryocal.BenchError, match="has tripped"):
        measure(quick_text(SMALL), tmp_path, before=arrange)
    run = cryocal.open_run(tmp_path)
    assert (run.status.state, run.realization_names) == ("failed", ["realization_000"])
    assert "has tripped" in run.status.reason
    assert "Traceback" in (tmp_path / "run.log").read_text()
    assert not simulators[0].cryostat.rf_on


@pytest.mark.parametrize(
    ("key", "value"), [("stop", "60 GHz"), ("start", "1 MHz"), ("power", "-100 dBm"), ("if_bandwidth", "1 MHz")]
)
def test_a_setting_that_the_analyser_would_clip_stops_the_run_before_it_starts(tmp_path, key, value):
    events = []
    with pytest.raises(cryocal.InputError, match=f"experiment.sweep.*{value if key in ('start', 'stop') else key}"):
        measure(
            quick_text({f"experiment.sweep.{key}": value}),
            tmp_path / "run",
            before=lambda simulator: simulator.events.listeners.append(events.append),
        )
    assert of_kind(events, "pulse") == of_kind(events, "bias") == []
    assert not (tmp_path / "run").exists()


def test_half_hertz_steps_survive_storage_and_export(tmp_path):
    band = {"start": "4 GHz", "stop": "4.0000005 GHz", "points": 1001}
    measure(quick_text(SMALL | {f"experiment.sweep.{key}": value for key, value in band.items()}), tmp_path / "run")
    cli("export", tmp_path / "run", "--out", tmp_path / "out", "--stage", "calibrated")
    assert set(np.diff(skrf.Network(tmp_path / "out/realization_000.s2p").f)) == {0.5}


def test_gain_stays_in_s21_through_to_the_exported_file(tmp_path):
    def mount_amplifier(simulator):
        simulator.cryostat.cavity.s = lambda f, angle_deg: np.tile([[0.1, 0.01], [10, 0.2 + 0j]], (len(f), 1, 1))

    measure(
        quick_text(SMALL | PERFECT | {"experiment.realizations.count": 1}), tmp_path / "run", before=mount_amplifier
    )
    for stage in ("raw", "calibrated"):
        cli("export", tmp_path / "run", "--out", tmp_path / stage, "--stage", stage)
    raw, calibrated = (skrf.Network(tmp_path / stage / "realization_000.s2p") for stage in ("raw", "calibrated"))
    assert (np.abs(raw.s[:, 1, 0]) > 100 * np.abs(raw.s[:, 0, 1])).all()
    np.testing.assert_allclose(calibrated.s21.s, 10, rtol=1e-5)


def test_a_torn_journal_line_is_passed_over(run_copy):
    journal = run_copy / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    status = cryocal.open_run(run_copy).status
    assert (status.state, status.steps_done) == ("interrupted", status.steps_total)


def test_a_damaged_sweep_is_named_and_the_rest_analysed(run_copy):
    path = run_copy / "sweeps/realization_003.h5"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    summary = json.loads(cli("analyze", run_copy, "--json", status=1).stdout)
    assert summary["realizations"] == 11
    assert "realization_003 is left out" in summary["warnings"][0]


def test_a_folder_from_a_later_version_is_refused(run_copy):
    manifest = json.loads((run_copy / "run.json").read_text())
    (run_copy / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(cryocal.InputError, match="Upgrade"):
        cryocal.open_run(run_copy)
