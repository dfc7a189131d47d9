"""Choosing the geometry and the terms of a model, and the options that steer a fit."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import cryocal
from cryocal import InputError, fit_resonances, fit_resonator
from support import cli, line_shapes
from support.line_shapes import Case
from support.resonator_truth import Truth, noisy

VALUES = {"centre": 0.5, "width": 1.0, "internal": 0.25, "phi": 0.1, "gain": -2.0, "phase": 1.0, "turns": 0.3}
DIP = Case("hanger", 1e5, np.linspace(-8, 8, 401), VALUES)
HZ = DIP.frequency_hz
QI, QC = 1 / DIP.truth("internal"), DIP.fr_hz / 0.75e5


def measured(case=DIP, snr=100, seed=0):
    return case.measured(snr, np.random.default_rng(seed))


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


def assert_true(fit, case):
    quantity, error, stated = line_shapes.error_of(case, fit)
    assert fit.ok, fit.warnings
    assert abs(error) < 3.5 * stated < 0.1 * case.truth(quantity)


UNDERCOUPLED = replace(DIP, mode="reflection").with_values(internal=0.75)


@pytest.mark.parametrize(
    ("case", "name", "is_doubtful"),
    [
        (DIP, "S21", False),
        (DIP, None, True),
        (DIP.with_values(phi=0.6), None, False),
        (UNDERCOUPLED, "S22", False),
        (replace(DIP, mode="reflection"), None, False),
        (replace(DIP, mode="reflection"), "S21", False),
        (line_shapes.transmission(np.random.default_rng(0)), None, False),
    ],
)
def test_the_geometry_follows_from_name_and_shape(case, name, is_doubtful):
    fit = fit_resonator(case.frequency_hz, measured(case), "auto", trace_name=name)
    assert fit.mode == case.mode
    assert fit.mode_reason
    assert_true(fit, case)
    assert said(fit, "Choose with --mode") == is_doubtful


def test_where_the_data_cannot_tell_both_answers_are_given_and_a_mode_wins():
    fit = fit_resonator(HZ, measured(UNDERCOUPLED), "auto")
    assert (fit.mode, fit.alternative.mode) == ("hanger", "reflection")
    assert fit.alternative.qi == pytest.approx(1 / UNDERCOUPLED.truth("internal"), rel=0.01)
    told = fit_resonator(HZ, measured(UNDERCOUPLED), "hanger", trace_name="S11")
    assert (told.mode, told.qi, told.mode_reason, told.warnings) == ("hanger", fit.qi, None, [])


@pytest.mark.parametrize(("shift", "upwards"), [(-2.5, True), (-2.5, False), (1.5, True)])
def test_kerr_past_bifurcation(shift, upwards):
    case = replace(DIP, upwards=upwards).with_values(kerr=shift)
    fit = fit_resonator(HZ, measured(case))
    assert_true(fit, case)
    assert fit.bifurcated
    assert fit.kerr_shift_hz == pytest.approx(shift * 1e5, rel=0.02)
    assert said(fit, "swept upwards" if upwards else "swept downwards")


def test_a_linear_fit_that_kerr_biases_is_flagged():
    s = measured(DIP.with_values(kerr=-0.4))
    assert fit_resonator(HZ, s, kerr=False).kerr_biased
    assert not fit_resonator(HZ, s).kerr_biased
    linear = fit_resonator(HZ, measured(), kerr=True)
    assert abs(linear.kerr_shift_hz) < 3 * linear.kerr_shift_err_hz < 1e3


@pytest.mark.slow
def test_a_power_sweep_on_a_bent_background_with_kerr_at_the_top():
    bent = DIP.with_values(tilt=0.1, bend=-0.2)
    cases = [bent.with_values(kerr=-1.5), bent, bent.with_values(width=1.25, internal=0.5)]
    sweeps = [(HZ, measured(case, 300 / 4**i, i), -20.0 * i) for i, case in enumerate(cases)]
    (found,) = cryocal.fit_power_sweep(sweeps)
    for point, case in zip(found.points, cases, strict=True):
        assert_true(point.fit, case)
    assert [point.fit.bifurcated for point in found.points] == [True, False, False]


def test_overlapping_dips_each_get_their_own_qi():
    case = DIP.with_values(centre_2=1.7, width_2=0.8, coupling_2=0.3, phi_2=0.0)
    first, second = fit_resonances(HZ, measured(case), "hanger")
    assert_true(first, case)
    assert second.qi == pytest.approx(6e9 / 0.5e5, rel=0.03)
    strongest = fit_resonator(HZ, measured(case))
    assert strongest.qi == first.qi
    assert strongest.other_resonances_hz == [second.fr_hz]


@pytest.mark.parametrize(("reach", "centre", "width"), [(20, 12, 0.5), (2, -1.2, 0.05)])
def test_a_weak_second_dip_is_named_and_never_taken_for_the_strong_one(reach, centre, width):
    case = replace(DIP, x=np.linspace(-reach, reach, 801))
    case = case.with_values(centre_2=centre, width_2=width, coupling_2=0.05 * width, phi_2=0.0)
    fit = fit_resonator(case.frequency_hz, measured(case))
    assert_true(fit, case)
    assert fit.other_resonances_hz == pytest.approx([6e9 + centre * 1e5], abs=1e4)


@pytest.mark.slow
def test_two_peaks():
    x = np.linspace(-15, 15, 601)
    s = noisy(1 / (1 + 2j * (x + 4)) + 0.5j / (1 + 1j * (x - 3)), 0.004, np.random.default_rng(0))
    fits = fit_resonances(6e9 + 1e5 * x, s)
    assert [fit.mode for fit in fits] == ["transmission"] * 2
    assert [fit.ql for fit in fits] == pytest.approx([6e4, 3e4], rel=0.02)


def test_the_magnitude_of_a_reflection_gives_no_qi():
    fit = fit_resonator(HZ, np.abs(measured(UNDERCOUPLED)), "reflection", magnitude_only=True)
    assert fit.ql == pytest.approx(6e4, rel=0.01)
    assert np.isnan(fit.qi)
    assert said(fit, "only the phase can tell")


def test_the_fano_range_holds_the_truth_for_any_phase_of_the_leakage_and_is_no_wider():
    ideal = replace(DIP, mode="reflection", values={"centre": 0.5, "width": 1.0, "internal": 0.25, "phi": 0.0}).s()
    for angle in np.linspace(0, 2 * np.pi, 7):
        fit = fit_resonator(HZ, 0.9 * ideal + 0.1 * np.exp(1j * angle), "reflection", isolation_db=20)
        assert min(abs(fit.qi_fano_low / QI - 1), abs(fit.qi_fano_high / QI - 1)) < 1e-4
    assert said(fit_resonator(HZ, measured(), isolation_db=40), "cannot explain φ")


@pytest.mark.parametrize(
    ("name", "value"), [("qc", QC), ("qi", QI), ("ql", DIP.fr_hz / 1e5), ("fr_hz", DIP.fr_hz), ("phi_rad", 0.1)]
)
def test_a_held_parameter_keeps_its_value(name, value):
    fit = fit_resonator(HZ, measured(), hold={name: value})
    assert getattr(fit, name) == pytest.approx(value, rel=1e-12)
    assert (fit.qi, fit.qc) == pytest.approx((QI, QC), rel=0.01)
    assert fit.warnings == []


def test_a_bound_acts_only_if_it_is_crossed():
    assert fit_resonator(HZ, measured(), bounds={"qi": (None, 2 * QI)}).qi == fit_resonator(HZ, measured()).qi
    fit = fit_resonator(HZ, measured(), bounds={"qi": (None, 0.9 * QI)})
    assert fit.qi == pytest.approx(0.9 * QI)
    assert said(fit, "held at its bound")
    assert said(fit, "contradict")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": {"q": 1}}, "Choose from"),
        ({"hold": {"qi": -1}}, "cannot lie"),
        ({"hold": {"qi": "high"}}, "name: number"),
        ({"hold": {"qi": 1e5, "qc": 1e5, "ql": 1e5}}, "Hold fewer"),
        ({"hold": {"qi": 1e5}, "bounds": {"qi": (1, 2)}}, "once"),
        ({"bounds": {"qc": (2e5, 1e5)}}, "lower value first"),
        ({"window_hz": (7e9, 6e9)}, "lower frequency first"),
        ({"isolation_db": -15}, "positive"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        fit_resonator(HZ, measured(), **options)


def test_the_error_bar_follows_radial_noise_and_is_all_noise():
    truth, rng = Truth(), np.random.default_rng(0)
    frequency_hz = truth.grid_hz(points=201)
    fits = [
        fit_resonator(frequency_hz, line_shapes.with_radial_noise(truth, frequency_hz, 50, rng)) for _ in range(100)
    ]
    assert 0.8 < np.std([(fit.loss - truth.loss) / fit.loss_err for fit in fits]) < 1.2
    assert np.median([fit.qi_err_misfit for fit in fits]) == 0


def test_misfit_is_given_apart_from_noise():
    saturating = DIP.s(internal=0.25, width=1.0) + 0.004 * DIP.s() / (1 + 4 * (DIP.x - 0.5) ** 2) ** 3
    clean, fit = (fit_resonator(HZ, noisy(s, 1e-5, np.random.default_rng(0))) for s in (DIP.s(), saturating))
    assert fit.qi_err_misfit > 2 * fit.qi_err_noise
    assert fit.qi_err_noise == pytest.approx(clean.qi_err, rel=0.2)
    assert np.hypot(fit.qi_err_noise, fit.qi_err_misfit) == pytest.approx(fit.qi_err)


def test_the_command_fits_all_or_a_window_and_groups_its_warnings(tmp_path):
    case = replace(DIP, x=np.linspace(-40, 40, 801)).with_values(centre_2=25, width_2=1.0, coupling_2=0.5, phi_2=0.0)
    for name in "ab":
        save(tmp_path / f"{name}.csv", case)
    result = cli("fit", tmp_path, "--all", "--out", tmp_path / "out")
    assert result.stdout.count("hanger  ") == 4
    assert result.stderr.count("Choose with --mode") == 1
    flags = ["--window", "6.002GHz", "6.003GHz", "--hold", "phi=0", "--bound", "qc=1e4:", "--json"]
    (fit,) = json.loads(cli("fit", tmp_path / "a.csv", *flags).stdout)
    assert (fit["qi"], fit["phi_rad"]) == pytest.approx((1.2e5, 0), rel=0.03)


def test_a_ripple_that_is_weaker_than_the_noise_is_fitted_in_a_wide_span():
    case = replace(DIP, mode="reflection", x=np.linspace(-100, 100, 2001))
    case = case.with_values(internal=0.1, echo=0.05, echo_phase=3.0, echo_turns=1.1)
    fit = fit_resonator(case.frequency_hz, measured(case, snr=24), "reflection")
    assert said(fit, "The background is not flat")
    assert abs(line_shapes.error_of(case, fit)[1]) < 3.5 * case.bound("internal", 24)


@pytest.mark.parametrize("background", [{"tilt": 0.25}, {"tilt_db": 2.0}])
def test_a_straight_background_on_either_scale_costs_one_parameter(background):
    case = DIP.with_values(**background)
    fit = fit_resonator(HZ, measured(case, snr=300))
    assert said(fit, "fitted with a tilt")
    assert fit.loss_err == pytest.approx(case.bound("internal", 300), rel=0.1)
    assert_true(fit, case)


def save(path, case, seed=0):
    s = measured(case, seed=seed)
    np.savetxt(path, np.c_[case.frequency_hz, s.real, s.imag], delimiter=",", header="Hz,re,im")


def test_long_file_names_lose_what_they_share_so_that_the_table_stays_whole(tmp_path):
    for power in ("0dBm", "-40dBm"):
        save(tmp_path / f"tantalum_230202_chip4_6p000GHz_{power}_9mK.csv", DIP)
    lines = cli("fit", tmp_path).stdout.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["File", "...0dBm_...", "...-40dBm_..."]
    assert lines[0].endswith("Qi if otherwise")


@pytest.mark.slow
def test_many_files_give_the_same_results_on_several_cores_as_one_by_one(tmp_path):
    for number in range(45):
        save(tmp_path / f"{number}.csv", DIP, seed=number)
    (tmp_path / "20.csv").write_text("Hz,re,im\n" + "6e9,1,oops\n6e9,1,2\n" * 20)
    (tmp_path / "notes.txt").write_text("Cooled down on Monday.")
    done = subprocess.run([sys.executable, "-m", "cryocal", "fit", tmp_path, "--json"], capture_output=True, text=True)
    singly = [json.loads(cli("fit", tmp_path / f"{n}.csv", "--json", status=int(n == 20)).stdout) for n in range(45)]
    assert json.loads(done.stdout) == [fit for (fit,) in singly]
    assert done.returncode == 1
    assert "notes.txt" in done.stderr


def test_a_dip_as_steep_as_a_leaking_peak_names_both_readings():
    fit = fit_resonator(HZ, measured(DIP.with_values(phi=1.35)), "auto", trace_name="S21")
    assert (fit.mode, fit.alternative) == ("hanger", None)
    assert said(fit, "A transmission with much leakage would look the same")
