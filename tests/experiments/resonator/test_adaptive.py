"""Adaptive sweeps on the simulator, against its truth."""

import dataclasses
import json
import re
import shutil

import numpy as np
import pytest
import skrf

import cryocal
from cryocal.calibration.interpolation import InterpolatedCorrection
from cryocal.plans.steps import Adapt, Measure
from cryocal_drivers import pna
from support import ONE_RESONATOR, assert_safe, cli, of_kind, quick_text
from support.rig import Rig

ADAPTIVE = "experiment.adaptive"
# Three powers, the last at about one photon, and no more steps in the ramps than are safe.
SHORT = (
    ONE_RESONATOR
    | {"experiment.power_sweep.highest": "-20 dBm", "experiment.power_sweep.lowest": "-74 dBm"}
    | {"experiment.power_sweep.step": "42 dB", f"{ADAPTIVE}.qi_error": "0.7 %", f"{ADAPTIVE}.time_limit": "10 min"}
    | {f"bench.amplifiers.{index}.ramp_step": "0.2 V" for index in (0, 1)}
)
ASKED = 0.007
LOW = "way4_r1_-74dBm"


def text_of(changes=None):
    return quick_text(SHORT | (changes or {}), "resonator-quick")


def finished(folder, changes=None, before=None, **change):
    """`change` is made to the resonator just `before` the sweep of that name."""
    rig = Rig(text_of(changes), folder)
    chip, began_s = rig.cryostat.chips[4], rig.clock.now()

    def on_step(index, plan):
        if isinstance(step := plan.steps[index], Measure) and step.name == before:
            (truth,) = chip.resonators
            chip.resonators = [
                dataclasses.replace(truth, **{key: by(getattr(truth, key)) for key, by in change.items()})
            ]

    assert rig.go(on_step=on_step)
    rig.duration_s = rig.clock.now() - began_s
    return rig


def result_of(rig):
    """The run, its resonator, and how many error bars each power lies from the truth."""
    run, (truth,) = cryocal.open_run(rig.path), rig.cryostat.chips[4].resonators
    (sweep,) = run.resonators.values()
    powers_w = [10 ** ((point.power_dbm - rig.cryostat.paths.input_attenuation_db) / 10 - 3) for point in sweep.points]
    pulls = [
        (point.fit.loss - truth.loss(w, 0.01)) / point.fit.loss_err
        for point, w in zip(sweep.points, powers_w, strict=True)
    ]
    assert [point.power_dbm for point in sweep.points] == [-20, -62, -74]
    return run, sweep, np.abs(pulls)


def assert_precise_and_true(rigs):
    """Over several seeds, since both an error bar and a distance from the truth scatter from run to run.

    Averaging aims 8% below the error asked for, and 96% of error bars are within it. A sound run of three seeds has two
    misses once in 200 times, and an rms distance over 2 error bars less often than that.
    """
    results = [result_of(rig) for rig in rigs]
    fits = [sweep.points[-1].fit for _, sweep, _ in results]
    errors, pulls = np.array([fit.qi_err / fit.qi for fit in fits]), np.array([pulls for *_, pulls in results])
    assert np.median(errors) <= ASKED
    assert np.sqrt(np.mean(pulls**2)) < 2
    return errors, pulls


def over_seeds(count, folder, **options):
    return [finished(folder / str(seed), {"simulator.seed": seed}, **options) for seed in range(1, count + 1)]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("adaptive"))


@pytest.mark.slow
def test_the_error_that_is_asked_for_is_reached_and_its_intervals_hold_the_truth(tmp_path):
    """A sound method fails each of these counts about once in a hundred sets of seeds, or less often."""
    errors, pulls = assert_precise_and_true(over_seeds(12, tmp_path))
    assert np.sum(errors > ASKED) <= 2
    assert errors.mean() > 0.85 * ASKED  # a smaller error would have wasted fridge time
    assert np.sum(pulls > 1.96) <= 5  # of 36, where 1.8 are expected
    assert 5 <= np.sum(pulls > 1) <= 19  # where 11.4 are expected


def test_the_points_are_focused_and_cost_no_extra_pulse(plain):
    run, sweep, _ = result_of(plain)
    assert (sweep.warnings, len(sweep.notes)) == ([], 2)
    high, low = (run.sweep(name).frequency_hz for name in ("way4_r1_-20dBm", LOW))
    assert np.ptp(np.diff(high)) < 1e-3
    assert np.mean(np.abs(low - sweep.fr_hz) < 0.25 * sweep.fr_hz / sweep.points[-1].fit.ql) > 0.85
    assert [pulse["way"] for pulse in of_kind(plain.events, "pulse") if pulse["close"] and pulse["port"] == 1] == [
        4,
        1,
        2,
        3,
        4,
    ]
    assert of_kind(plain.events, "refused") == []
    assert_safe(plain.simulator)


def test_qc_keeps_the_error_of_the_calibration_that_qi_is_freed_of(plain):
    fit, (truth,) = result_of(plain)[1].points[0].fit, plain.cryostat.chips[4].resonators
    assert 10 * fit.qi_err / fit.qi < fit.qc_err / fit.qc < 0.03
    assert abs(fit.qc - truth.qc) < 2 * fit.qc_err


def test_focused_sweeps_are_corrected_and_exported_and_say_how(plain, tmp_path):
    run = cryocal.open_run(plain.path)
    network = run.network(LOW, "calibrated")
    power_w = 10 ** ((-74 - plain.cryostat.paths.input_attenuation_db) / 10 - 3)
    truth = plain.cryostat.chips[4].s(network.f, power_w, 0.01)
    assert np.abs(np.mean(network.s - truth, axis=0)).max() < 0.1  # the ways differ
    cli("export", plain.path, "--out", tmp_path, "--stage", "calibrated")
    exported = skrf.Network(tmp_path / f"{LOW}.s2p")
    np.testing.assert_allclose(exported.s, network.s, atol=1e-6)
    assert "interpolated" in exported.comments
    assert "interpolated" in network.comments
    with pytest.raises(cryocal.InputError, match="never extrapolated"):
        run.calibration_of(LOW).correct(network.f + 2e6, network.s)


def test_a_pilot_is_no_part_of_the_result_and_a_lost_block_costs_only_itself(plain, tmp_path):
    path = shutil.copytree(plain.path, tmp_path / "run")
    whole = cryocal.open_run(path).resonators["way4_r1"].points[-1].fit
    (pilot,) = path.glob(f"sweeps/{LOW}_pilot*")
    pilot.unlink()
    assert cryocal.open_run(path).resonators["way4_r1"].points[-1].fit.qi == whole.qi
    (path / f"sweeps/{LOW}.h5").write_bytes(b"damaged")
    sweep = cryocal.open_run(path).resonators["way4_r1"]
    assert "is left out" in sweep.warnings[0]
    assert 1.05 < sweep.points[-1].fit.loss_err / whole.loss_err < 2


@pytest.mark.slow
def test_a_run_that_is_killed_around_its_decisions_makes_the_same_ones(plain, tmp_path):
    rig, killed = Rig(text_of(), tmp_path), set()

    def on_event(entry):  # its plan is stored, and the journal loses the step
        if entry.get("action") == "adapt" and entry["name"] == f"{LOW}_2" and not killed:
            killed.add(entry["name"])
            lines = (rig.path / "journal.jsonl").read_bytes().splitlines(keepends=True)
            (rig.path / "journal.jsonl").write_bytes(b"".join(lines[:-1]))
            rig.kill()

    def on_step(index, plan):
        if isinstance(step := plan.steps[index], Adapt) and step.name == f"{LOW}_3" and len(killed) == 1:
            killed.add(step.name)
            rig.kill()

    while not rig.go(on_event=on_event, on_step=on_step):
        pass
    assert len(killed) == 2
    assert cryocal.open_run(rig.path).planned == cryocal.open_run(plain.path).planned


@pytest.mark.slow
def test_new_standards_in_the_middle_of_a_power_lose_no_block(tmp_path):
    rigs = [Rig(text_of({"simulator.seed": seed}), tmp_path / str(seed)) for seed in (1, 2, 3)]
    for rig in rigs:
        rig.kill_before(f"measure {LOW}_2")
        assert rig.go(recalibrate=True)
        planned = cryocal.open_run(rig.path).planned
        blocks = [step for name, step in planned.items() if name.startswith(LOW) and "pilot" not in name]
        assert [(step.role, step.label) for step in blocks[:2]] == [
            ("power", "way4_r1_att60"),
            ("repeat", "way4_r1_att60_cal2"),
        ]
    assert_precise_and_true(rigs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words", "mode"),
    [
        ({"fr_hz": lambda hz: hz - 2e5}, "had moved down by (199|200|201) kHz", "erm"),
        ({"fr_hz": lambda hz: hz + 3e3}, "so way4_r1_-74dBm_2 was measured again", "erm"),
        ({"qc": lambda qc: 1.15 * qc}, "Qc had changed", "erm"),
    ],
    ids=["a leap", "a small jump", "another Qc"],
)
def test_a_change_in_the_middle_of_a_power_is_noticed(change, words, mode, tmp_path):
    rigs = over_seeds(3, tmp_path, before=f"{LOW}_2", **change)
    for rig in rigs:
        run, sweep, _ = result_of(rig)
        assert re.search(words, " ".join(sweep.warnings))
        assert run.planned[f"{LOW}_2"].role == "pilot"
        assert sweep.points[-1].fit.mode == mode
        assert len(of_kind(rig.events, "pulse")) == 30
    assert_precise_and_true(rigs)


@pytest.mark.slow
def test_beyond_the_band_of_its_calibration_a_resonance_is_fitted_raw(tmp_path):
    _, sweep, pulls = result_of(finished(tmp_path, before=LOW, fr_hz=lambda hz: hz + 2e6))
    assert [point.fit.mode for point in sweep.points] == ["erm", "erm", "hanger"]
    assert "outside the band" in " ".join(sweep.warnings)
    assert pulls.max() < 3


@pytest.mark.slow
def test_a_driver_that_knows_no_segments_still_reaches_the_error(tmp_path, monkeypatch):
    for name in ("configure", "measure"):
        method = getattr(pna.Pna, name)
        monkeypatch.setattr(
            pna.Pna,
            name,
            lambda self, settings, method=method, **more: method(
                self, dataclasses.replace(settings, segments=None), **more
            ),
        )
    rigs = over_seeds(3, tmp_path)
    for rig in rigs:
        assert ["no segment sweep" in warning for warning in result_of(rig)[1].warnings] == [True]
    assert_precise_and_true(rigs)


@pytest.mark.slow
def test_a_budget_is_spent_and_buys_what_the_plan_said(tmp_path):
    changes = {f"{ADAPTIVE}.qi_error": None, f"{ADAPTIVE}.time_limit": None, f"{ADAPTIVE}.budget": "95 min"}
    changes |= {"experiment.search.expected": 1}
    (tmp_path / "bench.toml").write_text(text_of(changes))
    said = json.loads(cli("plan", tmp_path / "bench.toml", "--json").stdout)
    rig = finished(tmp_path, changes)
    _, sweep, pulls = result_of(rig)
    assert said["duration_s"] == pytest.approx(95 * 60, rel=0.005)
    assert 0.99 * 95 * 60 < rig.duration_s < 95 * 60
    errors = [point.fit.qi_err_statistical / point.fit.qi for point in sweep.points[1:]]
    assert errors == pytest.approx([said["adaptive"]["qi_error"]] * 2, rel=0.25)
    assert pulls.max() < 3


def test_the_plan_states_its_assumptions_and_follows_them(tmp_path):
    def plan(changes, *flags, status=0):
        (tmp_path / "bench.toml").write_text(text_of(changes))
        return cli("plan", tmp_path / "bench.toml", *flags, status=status)

    noisy = {f"{ADAPTIVE}.assumed.noise_temperature": "30 K"}
    usual, twice = (json.loads(plan(each, "--json").stdout)["adaptive"]["powers"][-1] for each in ({}, noisy))
    assert twice["duration_s"] == pytest.approx(2 * usual["duration_s"], rel=0.01)
    said = " ".join(plan(noisy | {f"{ADAPTIVE}.time_limit": "20 s"}).stdout.split())
    assert "30 K of noise" in said
    assert "time runs out before 0.7% from -74 dBm down" in said
    assert "1 h 0 min is too small" in plan({f"{ADAPTIVE}.budget": "1 h"}, status=2).stderr
    assert 'qi_error: must be from "0.01 %" to "20 %"' in plan({f"{ADAPTIVE}.qi_error": 1.0}, status=2).stderr
    assert "needs a qi_error" in plan({f"{ADAPTIVE}.qi_error": None, f"{ADAPTIVE}.time_limit": None}, status=2).stderr


def calibration_behind(delay_s, sigma, ripple=0.0):
    """Of 201 points over 10 MHz, with a function from a device to its raw S on any grid."""
    rng = np.random.default_rng(5)

    def raw(frequency_hz, s):
        medium = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(frequency_hz, unit="Hz"))
        box = medium.thru()
        passed = 0.5 * np.exp(-2j * np.pi * frequency_hz * delay_s) * (1 + ripple * np.cos(frequency_hz / 5e4))
        box.s = np.moveaxis([[0.1 * passed, passed], [passed, 0.2 + 0 * passed]], -1, 0)
        device = medium.thru()
        device.s = np.broadcast_to(s, device.s.shape)
        return box**device ** box.flipped()

    frequency_hz, standards = np.linspace(5e9, 5.01e9, 201), []
    turn = np.exp(-2j * np.pi * frequency_hz * 0.015 / 299_792_458)[:, None, None]
    for s in (np.eye(2)[::-1], -np.eye(2), turn * np.eye(2)[::-1]):
        standards.append(network := raw(frequency_hz, s))
        network.s = network.s + sigma * rng.standard_normal((201, 2, 4)).view(complex)
    return InterpolatedCorrection(
        cryocal.solve_trl(thru=standards[0], reflect=standards[1], lines=[(standards[2], 0.015)])
    ), raw


def test_interpolation_takes_out_the_delay_averages_the_noise_and_knows_what_is_left():
    device, frequency_hz = np.array([[-0.5, 0.5], [0.5, -0.5]]), 5.0043e9 + np.linspace(0, 2e4, 5)
    exact, raw = calibration_behind(400e-9, 0.0)
    assert np.abs(exact.correct(frequency_hz, raw(frequency_hz, device).s) - device).max() < 1e-6
    noisy, raw = calibration_behind(40e-9, 1e-4)
    error = np.sqrt(np.mean(np.abs(noisy.correct(frequency_hz, raw(frequency_hz, device).s) - device) ** 2) / 2)
    assert error < 1e-4  # a single point of the standards leaves 4e-4
    assert 0.4 < noisy.noise(frequency_hz[2], device) / error < 2.5


@pytest.mark.parametrize(("delay_s", "ripple"), [(3.5e-6, 0.0), (40e-9, 0.02)], ids=["coarse", "rough"])
def test_interpolation_refuses_a_grid_that_cannot_follow_the_error_terms(delay_s, ripple):
    calibration, raw = calibration_behind(delay_s, 0.0, ripple)
    frequency_hz = np.array([5.004e9, 5.0041e9])
    with pytest.raises(cryocal.InputError, match="too coarse or too rough"):
        calibration.correct(frequency_hz, raw(frequency_hz, np.eye(2)).s)
