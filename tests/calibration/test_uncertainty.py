"""Calibration quality, and the uncertainty of corrected S and of Qi. The long runs are in scripts/."""

import csv
import json
import warnings

import numpy as np
import pytest
import skrf

import cryocal
from cryocal.calibration.eight_term import EightTerm, MeasuredDefinition
from cryocal.calibration.kit import Standards
from cryocal.errors import InputError
from cryocal.experiments.resonator.qi_uncertainty import with_calibration_errors
from support import cli
from support.coverage import shares_of, simulate
from support.real_kits import held_back, kits
from support.resonator_truth import Truth, noisy, on_junction
from support.synthetic import Rig, network, rig, two_port

pytestmark = pytest.mark.filterwarnings("ignore::cryocal.CalibrationWarning")


def at_5_ghz(points, seed=0, **options):
    """So narrow a band that each of its points is one more trial of the same calibration."""
    return Rig(np.linspace(5e9, 5.0001e9, points), np.random.default_rng(seed), **options)


def chip(f):
    return two_port(f, 0.5j, 0.6 - 0.3j, 0.6 - 0.3j, -0.4)


def behind_ways(bench, scatter, *, afresh):
    """Gives each sweep its own small two-port at each port, drawn `afresh` at each point or once for all."""
    plain = bench.raw

    def way():
        a, b, t = (
            bench.rng.standard_normal((3, len(bench.f) if afresh else 1, 2)).view(complex)[..., 0] * scatter / 2**0.5
        )
        return two_port(bench.f, a, 1 + t, 1 + t, b)

    bench.raw = lambda device: plain(way() ** device ** way())
    return bench


def eight_term(bench, lengths_m):
    ideals = [bench.line(0), two_port(bench.f, -1, 0, 0, -1), *map(bench.line, lengths_m)]
    thru, reflect, *lines = (bench.raw(ideal).s for ideal in ideals)
    standards = Standards(frequency_hz=bench.f, thru=thru, reflect=reflect, lines=lines)
    return EightTerm(
        standards,
        {name: MeasuredDefinition(name, bench.f, each.s) for name, each in zip(standards.by_name, ideals, strict=True)},
    )


def trl(bench, lengths_m):
    return cryocal.solve_trl(**bench.kit(lengths_m))


def over_stated(found, truth):
    """The rms of the error in units of the stated one, for each element."""
    return np.sqrt(np.nanmean(np.abs((found.s - truth.s) / found.err) ** 2, axis=0))


METHODS = [(trl, [0.0045]), (trl, [0.005, 0.012, 0.026]), (eight_term, [0.0125])]


@pytest.mark.parametrize(("solve", "lengths_m"), METHODS)
def test_unequal_ways_are_propagated_as_monte_carlo_finds(solve, lengths_m):
    bench = at_5_ghz(1200)
    bench.left, bench.right = (two_port(bench.f, 0.1, 0.7j, 0.7j, -0.15j) for _ in range(2))
    stated = solve(bench, lengths_m).uncertainty(bench.raw(chip(bench.f)), way_scatter=0.003).err
    calibration = solve(behind_ways(bench, 0.003, afresh=True), lengths_m)
    error = calibration.apply(bench.raw(chip(bench.f))).s - chip(bench.f).s
    np.testing.assert_allclose(np.sqrt(np.mean(np.abs(error) ** 2, axis=0)), stated[0], rtol=0.06)


@pytest.mark.parametrize(("solve", "lengths_m"), METHODS[:2])
@pytest.mark.parametrize("louder", [0.5, 20])
def test_noise_is_found_and_propagated(solve, lengths_m, louder):
    bench = at_5_ghz(1500, noise=1e-4)
    calibration = solve(bench, lengths_m)
    bench.noise *= louder
    found = calibration.uncertainty(bench.raw(chip(bench.f)))
    np.testing.assert_allclose(over_stated(found, chip(bench.f)), 1, atol=0.12)
    assert np.mean(np.abs(found.s - chip(bench.f).s) <= found.radius()) == pytest.approx(0.95, abs=0.025)
    assert np.median(found.err_ways / found.err) < 0.2


def test_an_amplifier_and_a_reflect_of_two_one_ports():
    bench = at_5_ghz(1500, noise=1e-4, mismatch=0.05)
    bench.left = bench.right = two_port(bench.f, 0.1, 0.7, 0.7, 0.05)
    kit, amplifier = bench.kit([0.0125]), two_port(bench.f, 0.1, 10 * np.exp(1j * np.arange(1500)), 0.01, 0.2)
    kit["reflect"].s[:, [0, 1], [1, 0]] = 0
    found = cryocal.solve_trl(**kit).uncertainty(bench.raw(amplifier))
    np.testing.assert_allclose(over_stated(found, amplifier), 1, atol=0.12)
    ends = two_port(bench.f, 0.3, 0, 0, 0.5j)
    (raw := bench.raw(ends)).s[:, [0, 1], [1, 0]] = 0
    np.testing.assert_allclose(over_stated(cryocal.solve_trl(**kit).uncertainty(raw), ends).diagonal(), 1, atol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("lengths_m", [[0.0125], [0.008, 0.02]])
def test_the_scatter_is_estimated_so_that_the_intervals_hold(lengths_m):
    held = []
    for seed in range(50):
        bench = behind_ways(at_5_ghz(2, seed), 0.005, afresh=False)
        found = trl(bench, lengths_m).uncertainty(bench.raw(chip(bench.f)))
        held.append([np.mean(np.abs(found.s - chip(bench.f).s) <= found.radius(p)) for p in (0.68, 0.95)])
    assert np.mean(held, axis=0) == pytest.approx([0.68, 0.95], abs=0.1)
    assert np.mean(held, axis=0)[1] > 0.9


@pytest.mark.parametrize("lengths_m", [[0.004], [0.004, 0.011]])
def test_loss_and_rough_estimates_do_not_pass_for_error_in_a_wide_band(lengths_m):
    bench = rig(eps_eff=2.2 - 0.05j, switch_size=0.2)
    calibration = cryocal.solve_trl(**bench.kit(lengths_m, 0.9, 0.001), reflect_type="open", eps_eff=2)
    found = calibration.uncertainty(bench.raw(chip(bench.f)))
    assert np.nanmax(found.err) < 1e-6
    assert (np.isnan(found.err).all(axis=(1, 2)) == ~calibration.reliable).all()


def test_each_check_shows_its_own_flaw():
    bench = Rig(np.linspace(4e9, 6e9, 41), np.random.default_rng(0), boxes=False)

    def worst(spoil):
        kit = bench.kit([0.008, 0.0125])
        spoil(kit["lines"][0][0].s, kit["reflect"].s)
        quality = cryocal.solve_trl(**kit).summary()["quality"]
        assert quality["margin_deg"]["worst"] == pytest.approx(60, abs=1)  # the longer line, at 4 GHz
        return [quality[key]["worst"] for key in ("line_disagreement", "nonreciprocity", "excess_gain")]

    assert worst(lambda line, reflect: None) == pytest.approx([0, 0, 0], abs=1e-7)
    assert worst(lambda line, reflect: np.multiply(reflect, 1.03, out=reflect)) == pytest.approx([0, 0, 0.03], abs=1e-7)
    assert worst(lambda line, reflect: np.multiply(line, [[1], [0.98]], out=line))[1] == pytest.approx(0.02, rel=0.01)
    disagreement, nonreciprocity, _ = worst(lambda line, reflect: np.add(line, [[0.01, 0], [0, 0]], out=line))
    assert 0.004 < disagreement < 0.01
    assert nonreciprocity < 1e-7


def test_a_wild_point_and_a_later_change_of_the_networks_spoil_nothing():
    bench = rig(points=2201, noise=1e-4)
    kit, raw = bench.kit(), bench.raw(chip(bench.f))
    before, later = cryocal.solve_trl(**kit).uncertainty(raw).err, cryocal.solve_trl(**kit)
    kit["lines"][0][0].s[:3] += 0.05
    kit["thru"].s[1500], raw.s[700] = np.nan, 5
    after = cryocal.solve_trl(**kit).uncertainty(raw).err
    assert np.isnan(after[1500]).all()
    assert np.nanmedian((after / before)[:300]) == pytest.approx(1, abs=0.1)
    assert np.nanmedian(later.uncertainty(raw).err / before) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("f", [[5e9], [0.0, 5e9], [1e6, 2e6, 3e6], np.linspace(0, 9e9, 30)])
@pytest.mark.parametrize("lengths_m", [[0.0125], [0.008, 0.0125]])
def test_any_grid_gives_plain_json_and_no_warning_of_numpy(f, lengths_m):
    bench = Rig(np.array(f), np.random.default_rng(1), noise=1e-4)
    calibration = trl(bench, lengths_m)
    with warnings.catch_warnings(action="error"):
        quality = json.loads(json.dumps(calibration.summary(), allow_nan=False))["quality"]
        radius = calibration.uncertainty(bench.raw(chip(bench.f))).radius()
    assert (quality["uncertainty_95"] is not None) == calibration.reliable.any()
    assert ((radius > 0).all(axis=(1, 2)) == calibration.reliable).all()


def test_bad_input():
    bench = rig(points=11)
    calibration, raw = trl(bench, [0.005]), bench.raw(bench.device())
    for scatter in (-0.01, 3, np.nan, "0.01"):
        with pytest.raises(InputError, match="scatter between ways"):
            calibration.uncertainty(raw, way_scatter=scatter)
    with pytest.raises(InputError, match="between 0 and 1"):
        calibration.uncertainty(raw).radius(95)
    with pytest.raises(InputError, match="grids differ"):
        calibration.uncertainty(network(bench.f[:5], raw.s[:5]))


def test_real_lines_that_are_held_back_lie_within_their_circles(real_data):
    for kit, _ in kits(real_data / "trl").values():
        within = np.concatenate(list(held_back(kit, len(kit["lines"]) - 1)), axis=1) <= 1
        assert 0.6 < within[0].mean() < 0.85
        assert within[1].mean() > 0.92


def test_calibrate_writes_tables_and_replaces_only_its_own(tmp_path):
    bench = rig(points=61, noise=1e-3)
    kit = bench.kit([0.0194])
    files = {
        "thru": kit["thru"],
        "reflect": kit["reflect"],
        "line": kit["lines"][0][0],
        "dut": bench.raw(bench.device()),
    }
    for name, each in files.items():
        each.write_touchstone(tmp_path / name)
    command = ["calibrate", *(f"--{name}={tmp_path}/{name}.s2p" for name in ("thru", "reflect")), tmp_path / "dut.s2p"]
    command += [f"--line={tmp_path}/line.s2p=19.4mm", "--out", tmp_path / "out"]
    summary = json.loads(cli(*command, "--uncertainty", "--way-scatter=0.01", "--json").stdout)
    assert summary["quality"]["scatter_from"] == "user"
    table = tmp_path / "out/uncertainty/dut.s2p.csv"
    assert summary["uncertainty_files"] == [str(table)]
    written = np.genfromtxt(table, delimiter=",", names=True)
    expected = cryocal.solve_trl(**kit).uncertainty(skrf.Network(tmp_path / "dut.s2p"), way_scatter=0.01)
    np.testing.assert_allclose(written["s21_radius_95"], expected.radius()[:, 1, 0], rtol=0.006)

    assert "in S21 of a thru" in cli(*command, "--verbose").stdout
    assert not table.exists()
    table.write_text("mine")
    assert "holds something else" in cli(*command, "--uncertainty", status=2).stderr
    assert "scatter between ways" in cli(*command, "--way-scatter=2", status=2).stderr
    cli(*command)
    assert table.read_text() == "mine"


@pytest.mark.slow
def test_the_calibrations_bar_on_qi_is_what_monte_carlo_finds():
    truth = Truth(qc=4e5, loss=1e-6, phi_rad=0.4)
    f = truth.grid_hz(10, points=41)
    device = network(f, on_junction(truth, f, cables_s=(0.63e-9, 0.91e-9)))
    bench = behind_ways(Rig(f, np.random.default_rng(0), boxes=False), 0.003, afresh=False)
    shifts = []
    for _ in range(50):  # det S moves as the ERM does, and is quicker to fit
        s = trl(bench, [0.006]).apply(bench.raw(device)).s
        shifts.append(cryocal.fit_resonator(f, np.linalg.det(s), "reflection").loss - truth.loss)
    last = cryocal.fit_resonator(f, s, "erm")
    assert last.loss - truth.loss == pytest.approx(shifts[-1], rel=0.05)
    assert abs(last.erm.hanger.loss - truth.loss) < 0.01 * abs(shifts[-1])

    # The standards' grid is not the sweep's.
    calibration = trl(Rig(np.linspace(4.999e9, 5.001e9, 4), bench.rng, boxes=False), [0.006])
    calibration.assessment.propagation = calibration.assessment.propagation.given(0.003)
    (sweep,) = cryocal.fit_power_sweep([(f, noisy(device.s, 0.1, bench.rng), -20)], "erm")
    fit = with_calibration_errors(sweep, lambda name: calibration).points[0].fit
    assert fit.erm.loss_err_standards == pytest.approx(np.sqrt(np.mean(np.square(shifts))), rel=0.2)
    assert fit.loss_err_calibration == pytest.approx(fit.erm.loss_err_standards, rel=0.1)  # noise hides the offset
    assert fit.loss_err_statistical == pytest.approx(sweep.points[0].fit.loss_err)

    # A clear offset from the hanger takes the place of the estimate, and is not added to it.
    (sweep,) = cryocal.fit_power_sweep([(f, device.s + 0.03 * np.eye(2), -20)], "erm")
    before, after = sweep.points[0].fit, with_calibration_errors(sweep, lambda name: calibration).points[0].fit
    assert after.loss_err_calibration == pytest.approx(before.loss_err_calibration, rel=1e-3)
    assert 0 < after.erm.loss_err_standards < after.loss_err_calibration


@pytest.mark.slow
def test_a_cavity_run_holds_the_simulators_truth(tmp_path):
    runs = [simulate("cavity", seed, tmp_path / str(seed), imperfect=True) for seed in (1, 2, 3)]
    low, high, error, stated = np.mean([row for run in runs for _, row in shares_of(*run)], axis=0)
    assert 0.4 < low < high
    assert high > 0.85
    assert 0.5 < error / stated < 1.5


@pytest.mark.slow
def test_both_bars_on_qi_reach_every_output(tmp_path):
    path = simulate("resonator", 1, tmp_path, imperfect=True)[0].path
    text = cli("analyze", path, "--verbose").stdout
    assert all(words in text for words in ("Statistical  Calibration", "Phase margin", "as there is one line"))
    assert "Pale ones add the calibration" in (path / "report.html").read_text("utf-8")
    (resonator,) = json.loads((path / "results/summary.json").read_text("utf-8"))["resonators"]
    rows = csv.DictReader((path / "results/fits.csv").read_text("utf-8-sig").splitlines())
    for point, row in zip(resonator["points"], rows, strict=True):
        assert point["qi_err"] == pytest.approx(np.hypot(point["qi_err_statistical"], point["qi_err_calibration"]))
        assert point["loss_err_calibration"] >= 0.999 * abs(point["erm"]["loss_offset"])
        assert float(row["loss_err_standards"]) > 0
        assert point["erm"]["hanger"]["qi_err_calibration"] == 0
        assert float(row["qi_err_calibration"]) == point["qi_err_calibration"]
    assert resonator["tls"]["loss_other_err"] >= point["loss_err_calibration"]
