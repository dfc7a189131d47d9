"""The resonator experiment on the simulator, from configuration to results. Adaptive sweeps are tested apart."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import skrf

import cryocal
from cryocal.experiments.registry import plan_of
from cryocal.experiments.resonator.plan import after_finding
from cryocal.files.output import write_touchstone
from cryocal.plans.cost import cost_of
from cryocal.plans.records import as_record, from_record
from cryocal.plans.steps import Locate, Plan
from cryocal.resonators.search import find_resonances
from cryocal.sim.chip import Chip
from support import (
    EVEN,
    ONE_RESONATOR,
    PERFECT,
    assert_safe,
    cli,
    measure,
    of_kind,
    quick_config,
    quick_text,
    resonator_text,
    send,
)
from support.resonator_errors import deviations


def config(changes=None):
    return quick_config(EVEN | (changes or {}), "resonator-quick")


def analysed(path, status=0):
    return json.loads(cli("analyze", path, "--json", status=status).stdout)


@pytest.fixture(scope="module")
def chip_run(tmp_path_factory):
    return measure(resonator_text(), tmp_path_factory.mktemp("chip") / "run")


@pytest.mark.slow
def test_the_demo_recovers_the_truth_down_to_one_photon(tmp_path):
    done = measure(quick_text(EVEN, "resonator"), tmp_path / "run")
    run = cryocal.open_run(done.path)
    assert len(run.resonators) == 6
    assert {sweep.points[-1].chip_power_dbm for sweep in run.resonators.values()} == {-160}
    for name, pulls in deviations(run, done.simulator.cryostat).items():
        assert np.mean(np.abs(pulls) < 1.96) >= 0.9, name
        assert np.abs(pulls).max() < 4, name
    assert max(point.fit.qi_err / point.fit.qi for sweep in run.resonators.values() for point in sweep.points) < 0.05
    assert_safe(done.simulator)
    assert all(pulse["drain_v"] == [0, 0] and not pulse["rf_on"] for pulse in of_kind(done.events, "pulse"))


@pytest.mark.slow
def test_with_no_noise_or_flaws_the_truth_comes_back(tmp_path):
    done = measure(resonator_text(ONE_RESONATOR | PERFECT), tmp_path / "run")
    (truth,), (sweep,) = done.simulator.cryostat.chips[4].resonators, cryocal.open_run(done.path).resonators.values()
    for tls in (sweep.tls, sweep.hanger_tls):
        found = (tls.f_delta_0, tls.n_c, tls.beta, tls.q_other)
        assert found == pytest.approx((truth.f_delta_0, truth.n_c, truth.beta, truth.q_other), rel=1e-3)
    assert sweep.points[0].fit.qc == pytest.approx(truth.qc, rel=1e-5)


@pytest.mark.slow
def test_each_standard_is_visited_once_and_the_power_falls_as_the_averaging_grows(chip_run):
    closed = [pulse["way"] for pulse in of_kind(chip_run.events, "pulse") if pulse["close"] and pulse["port"] == 1]
    assert closed == [4, 1, 2, 3, 4]
    run = cryocal.open_run(chip_run.path)
    for resonator in run.resonators.values():
        sweeps = [run.sweep(point.name) for point in resonator.points]
        assert sweeps == sorted(sweeps, key=lambda sweep: sweep.metadata["time"])
        settings = [sweep.metadata["settings"] for sweep in sweeps]
        assert [each["power_dbm"] for each in settings] == list(range(-10, -81, -10))
        assert [each["averages"] for each in settings] == [1, 1, 1, 1, 1, 3, 30, 30]
        for sweep, own in zip(sweeps, settings, strict=True):
            thru = run.sweep(f"thru_{sweep.metadata['calibration']}")
            assert thru.metadata["settings"]["source_attenuation_db"] == own["source_attenuation_db"]
        linewidth_hz = resonator.fr_hz / resonator.points[1].fit.ql
        assert np.ptp(sweeps[0].frequency_hz) == pytest.approx(10 * linewidth_hz, rel=0.2)  # raw, it sees the mismatch
        assert sweeps[0].frequency_hz.mean() == pytest.approx(resonator.fr_hz, abs=0.1 * linewidth_hz)


def test_the_stored_plan_follows_from_its_own_findings_and_the_estimate_was_fair(chip_run):
    run = cryocal.open_run(chip_run.path)
    stored = run.manifest["plan"]
    plan = Plan([from_record(record) for record in stored])
    index = max(at for at, step in enumerate(plan.steps) if isinstance(step, Locate))
    again = after_finding(plan, index, plan.steps[index], config())
    assert json.loads(json.dumps([as_record(step) for step in again.steps])) == stored
    assert run.status.steps_done == run.status.steps_total == len(stored)
    assert cost_of(plan_of(config()).steps, config()).duration_s == pytest.approx(chip_run.duration_s, rel=0.05)


@pytest.mark.slow
def test_results_and_exports(chip_run, tmp_path):
    path = shutil.copytree(chip_run.path, tmp_path / "run")
    summary = analysed(path)
    assert summary["warnings"] == []
    assert [(each["name"], each["device"]) for each in summary["resonators"]] == [
        (f"way4_r{n}", "chip_a") for n in (1, 2, 3)
    ]
    assert (path / "results/fits.csv").read_text("utf-8").count("\n") == 1 + 3 * 8
    assert (path / "results/tls.csv").read_text("utf-8").count("\n") == 1 + 3 * 2

    cli("export", path, "--out", tmp_path / "s2p", "--stage", "calibrated")
    flags = ("--mode", "erm", "--attenuation", "80 dB", "--attenuation-error", "0.5dB", "--temperature", "10mK")
    again = json.loads(cli("fit", tmp_path / "s2p", *flags, "--json").stdout)
    for ours, theirs in zip(summary["resonators"], again["resonators"], strict=True):
        assert theirs["tls"]["n_c"] == pytest.approx(ours["tls"]["n_c"], rel=1e-3)
    assert "no stage called" in cli("export", path, "--out", tmp_path / "po", "--stage", "pseudo-open", status=2).stderr


def test_without_its_standards_a_resonator_is_still_fitted_as_a_hanger(chip_run, tmp_path):
    path = shutil.copytree(chip_run.path, tmp_path / "run")
    (path / "sweeps/line_1_way4_r1_att40.h5").write_bytes(b"damaged")
    (path / "sweeps/way4_r2_-30dBm.h5").write_bytes(b"damaged")
    first, second, third = analysed(path, status=1)["resonators"]
    assert {point["mode"] for point in first["points"]} == {"hanger"}
    assert first["tls"]["ok"]
    assert "There is no ERM" in first["warnings"][0]
    assert (len(second["points"]), len(third["points"])) == (7, 8)


@pytest.mark.slow
def test_a_list_takes_the_place_of_the_scan(tmp_path):
    listed = ["5.0103 GHz", "5.2 GHz", "5.0099 GHz"]
    changes = ONE_RESONATOR | {"experiment.chips.0.resonances": listed, "bench.inputs": None}
    run = cryocal.open_run(measure(resonator_text(changes), tmp_path / "run").path)
    assert not any("scan" in name for name in run.sweep_names)
    assert [round(sweep.fr_hz, -3) for sweep in run.resonators.values()] == [5.01e9]
    warnings = " ".join(analysed(run.path)["warnings"])
    assert "no resonance was found near 5.2 GHz" in warnings
    assert "no photon number" in warnings


def test_an_empty_chip_costs_no_calibration(tmp_path):
    (tmp_path / "bench.toml").write_text(resonator_text(ONE_RESONATOR | {"simulator.resonances": []}))
    assert "shows no resonance" in cli("run", tmp_path / "bench.toml", "--out", tmp_path / "run", status=1).stderr
    assert cryocal.open_run(tmp_path / "run").sweep_names == ["way4_scan"]


def test_the_search_finds_narrow_wide_shallow_and_close_resonances_and_no_others():
    rng = np.random.default_rng(3)
    chip = Chip(rng, [4.6e9, 4.75e9, 4.9e9, 5.1e9, 5.1012e9, 5.3e9], imperfect=True)
    unusual = {0: {"qc": 3e6}, 1: {"qc": 4e3}, 2: {"qc": 1e6, "q_other": 5e4}}
    chip.resonators = [replace(each, **unusual.get(index, {})) for index, each in enumerate(chip.resonators)]
    frequency_hz = np.linspace(4.5e9, 5.5e9, 16001)
    ripple = np.exp(-2j * np.pi * frequency_hz * 80e-9) * (1 + 0.15 * np.exp(-2j * np.pi * frequency_hz * 12e-9))
    s21 = chip.s(frequency_hz, 1e-13, 0.01)[:, 1, 0] * ripple + 1e-3 * rng.standard_normal(32002).view(complex)
    s21[777::901] = np.nan
    found_hz = sorted(each.fr_hz for each in find_resonances(frequency_hz, s21))
    assert found_hz == pytest.approx([each.fr_hz for each in chip.resonators], abs=1e5)


@pytest.mark.slow
def test_crossed_outputs_and_a_reference_path_left_by_someone_else(tmp_path):
    crossed = {"bench.vna.test_set.receivers": ["B", "A"]}

    def meddle(simulator):
        send(simulator, "vna", "ROUT:PATH:LOOP:R1 EXT", "SOUR:POW:ATT 30")

    plain = measure(resonator_text(ONE_RESONATOR | PERFECT), tmp_path / "plain")
    other = measure(resonator_text(ONE_RESONATOR | PERFECT | crossed), tmp_path / "other", before=meddle)
    assert any("'cryocal_s21','A/R1,1'" in event["text"] for event in of_kind(other.events, "command"))
    assert not any(event["text"].endswith("ATT:AUTO ON") for event in of_kind(other.events, "command")[-2000:])
    np.testing.assert_array_equal(*(cryocal.open_run(each.path).s("way4_r1_-50dBm") for each in (plain, other)))


def test_a_range_that_the_analyser_lacks_stops_the_run_before_any_pulse(tmp_path):
    changes = {"bench.vna.attenuator.step": "5 dB", "experiment.power_sweep.highest": "-15 dBm"}
    events = []
    with pytest.raises(cryocal.InputError, match=r"at -15 dBm.*source_attenuation_db to 10"):
        measure(
            resonator_text(changes),
            tmp_path / "run",
            lambda simulator: simulator.events.listeners.append(events.append),
        )
    assert of_kind(events, "pulse") == []
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("gains", "words"), [((1.02, 1), "port 1's by +0.17 dB"), ((1.1, 1.1), "shows a gain of 0.8")])
def test_gain_that_changed_between_standards_is_reported(tmp_path, gains, words):
    def change_gain_on_the_line(simulator):
        def listen(event):
            for amplifier, gain in zip(simulator.cryostat.amplifiers, gains, strict=True):
                amplifier.gain = 1.5 * (gain if simulator.cryostat.closed_ways[1] == {3} else 1)

        simulator.events.listeners.append(listen)

    done = measure(resonator_text(ONE_RESONATOR | PERFECT), tmp_path / "run", change_gain_on_the_line)
    assert words in " ".join(analysed(done.path)["warnings"])


@pytest.fixture
def warm(tmp_path):
    """The standards as a calibrated analyser would see them at room temperature: coarse, and lossy."""
    medium = skrf.media.DefinedGammaZ0(
        skrf.Frequency(4, 8, 41, "GHz"), gamma=0.8 + 2j * np.pi * np.linspace(4e9, 8e9, 41) / 299792458
    )
    reflect = skrf.network.two_port_reflect(medium.short(), medium.short())
    for name, s in (
        ("thru", medium.thru().s * 0.99),
        ("reflect", reflect.s * 0.98),
        ("line", medium.line(12.5, "mm").s),
    ):
        write_touchstone(tmp_path / f"warm_{name}.s2p", medium.frequency.f, s, [])
    keys = {
        f"bench.standards.{key}.warm": f"warm_{key.removesuffix('s.0')}.s2p" for key in ("thru", "reflect", "lines.0")
    }
    return ONE_RESONATOR | keys | {"experiment.calibration": "eight-term"}


@pytest.mark.slow
def test_the_eight_term_model_in_a_run_and_from_files(warm, tmp_path):
    done = measure(resonator_text(warm | PERFECT), tmp_path / "run")
    cli("export", done.path, "--out", tmp_path / "raw")
    flags = [
        f"--{role.removesuffix('_1')}={tmp_path}/raw/{role}_way4_r1_att10.s2p" for role in ("thru", "reflect", "line_1")
    ]
    flags += [f"--warm-{role}={tmp_path}/warm_{role}.s2p" for role in ("thru", "reflect", "line")]
    device = tmp_path / "raw/way4_r1_-10dBm.s2p"
    summary = json.loads(
        cli("calibrate", *flags, "--split-test-set", "--out", tmp_path / "out", device, "--json").stdout
    )
    assert (summary["warnings"], summary["warm_interpolated"], summary["reliable_fraction"]) == ([], True, 1)
    assert "--warm-line" in cli("calibrate", *flags[:-1], "--out", tmp_path / "out", device, status=2).stderr

    for path in tmp_path.glob("warm_*"):  # the run keeps what it needs
        path.unlink()
    ours = cryocal.open_run(done.path).network("way4_r1_-10dBm", "calibrated")
    truth = done.simulator.cryostat.chips[4].s(ours.f, 1e-12, 0.01)
    np.testing.assert_allclose(ours.s, truth, atol=1e-5)
    np.testing.assert_allclose(skrf.Network(tmp_path / "out" / device.name).s, truth, atol=1e-5)


@pytest.mark.slow
def test_the_eight_term_model_with_noise_and_flaws(warm, tmp_path):
    done = measure(resonator_text(warm), tmp_path / "run")
    assert analysed(done.path)["warnings"] == []
    assert (
        max(np.abs(pulls).max() for pulls in deviations(cryocal.open_run(done.path), done.simulator.cryostat).values())
        < 3.5
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experiment.sweep.stop": "9 GHz"}, "is needed from 5 GHz to 9 GHz"),
        ({"bench.standards.thru.warm": "warm_reflect.s2p"}, "does not transmit"),
        ({"bench.standards.thru.warm": "absent.s2p"}, "absent.s2p"),
        ({"bench.standards.lines.0.warm": None}, "bench.standards.lines[1].warm: is missing"),
    ],
)
def test_warm_files_are_checked_at_planning(warm, tmp_path, changes, message):
    text = resonator_text({key: value for key, value in (warm | changes).items() if value is not None})
    (tmp_path / "bench.toml").write_text(text)
    assert message in cli("plan", tmp_path / "bench.toml", status=2).stderr


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("experiment.kind", "resonators", "experiment.kind: must be 'cavity' or 'resonator'"),
        ("experiment.kind", None, "experiment.kind: is missing"),
        (
            "experiment.power_sweep.lowset",
            "-80 dBm",
            "experiment.power_sweep.lowset: unknown key; did you mean 'lowest'",
        ),
        ("experiment.power_sweep.lowest", "-140 dBm", "Powers are at the analyser"),
        ("experiment.power_sweep.lowest", "0 dBm", "experiment.power_sweep.lowest: is above"),
        (
            "experiment.power_sweep.highest",
            "0 dBm",
            "experiment.power_sweep.highest: 0 dBm is above bench.vna.max_power",
        ),
        ("experiment.power_sweep.step", "0.001 dB", "experiment.power_sweep.step: must be at least 0.5 dB"),
        ("experiment.chips.0.device", "thru", "experiment.chips[1].device: 'thru' is not one of"),
        ("experiment.chips.0.resonances", ["5 GHz", "5 Hz"], "experiment.chips[1].resonances[2]: must be at least"),
        ("experiment.chips.0.resonances", ["5 GHz", "5000 MHz"], "experiment.chips[1].resonances[2]: frequency"),
        ("experiment.temperature", "10 MK", "experiment.temperature: '10 MK' has the unit"),
        ("bench.vna.switch_terms", True, "bench.vna.switch_terms: must be false"),
        ("bench.vna.test_set.receivers", ["A", "A"], "bench.vna.test_set.receivers: names A twice; each port"),
        ("bench.vna.attenuator", None, "bench.vna.attenuator: is missing"),
        ("bench.inputs.attenuation", "-80 dB", "bench.inputs.attenuation: must be at least 0 dB"),
    ],
)
def test_a_mistake_is_reported_with_its_key(key, value, message):
    with pytest.raises(cryocal.InputError) as caught:
        config({key: value})
    assert message in str(caught.value)


def test_the_simulated_chip_is_reciprocal_conserves_energy_and_warms_like_tls():
    chip = Chip(np.random.default_rng(0), None, imperfect=False)
    first = chip.resonators[0]
    assert (
        first.loss(1e-24, 0.3) < first.loss(1e-24, 0.01) == pytest.approx(first.f_delta_0 + 1 / first.q_other, rel=1e-4)
    )
    chip.resonators = [replace(each, f_delta_0=0, q_other=1e30) for each in chip.resonators]
    s = chip.s(first.fr_hz + np.linspace(-1e5, 1e5, 40), 1e-15, 0.01)
    np.testing.assert_allclose(s, s.transpose(0, 2, 1), atol=1e-12)
    np.testing.assert_allclose(s @ s.conj().transpose(0, 2, 1), np.broadcast_to(np.eye(2), s.shape), atol=1e-12)
    assert np.ptp(np.abs(s[:, 1, 0])) > 0.8
