"""Single fits, against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest

from cryocal import InputError, fit_resonator
from support.resonator_errors import against_bound, erm_errors, probst
from support.resonator_truth import Truth, asymmetry_for, drawn, noisy, on_junction

TRUTH = Truth(loss=1e-6, qc=3e5, phi_rad=0.4)
GRID_HZ = TRUTH.grid_hz(10, 0.1, 401)


def measured(truth=TRUTH, frequency_hz=GRID_HZ, snr=100, seed=0):
    return noisy(truth.s(frequency_hz), truth.noise(snr), np.random.default_rng(seed))


def assert_true(fit, truth=TRUTH, sigmas=3.5):
    assert fit.ok, fit.warnings
    assert abs(fit.loss - truth.loss) < sigmas * fit.loss_err < 0.2 * truth.loss
    assert abs(fit.qc - truth.qc) < sigmas * fit.qc_err + 1e-3 * truth.qc
    assert abs(fit.fr_hz - truth.fr_hz) < 0.02 * truth.fr_hz / truth.ql


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [probst, drawn])
@pytest.mark.parametrize("snr", [300, 20, 3])
def test_the_loss_is_at_the_noise_limit_and_its_intervals_hold(draw, snr):
    over_bound, held = against_bound(draw, snr, trials=300)
    assert 0.85 < over_bound < 1.2
    assert 0.90 <= held <= 0.98


def test_without_noise_every_parameter_comes_back():
    fit = fit_resonator(Truth().grid_hz(), Truth().s(Truth().grid_hz()))
    found = (fit.fr_hz, fit.qi, fit.circle_qi, fit.qc, fit.ql, fit.phi_rad, fit.delay_s)
    assert found == pytest.approx((5e9, 1e4, 1e4, 1e3, 1e4 / 11, 0.03 * np.pi, 50e-9), rel=1e-6)
    assert fit.warnings == []


def test_sound_data_draw_no_warning():
    rng = np.random.default_rng(5)
    for truth, frequency_hz in (drawn(rng) for _ in range(60)):
        fit = fit_resonator(frequency_hz, measured(truth, frequency_hz, snr=10 ** rng.uniform(1, 3)))
        assert fit.warnings == []


@pytest.mark.parametrize("loss", [3e-7, 1 / 3e5, 3e-5])
def test_reflection_over_critically_and_under_coupled(loss):
    truth = replace(TRUTH, depth=2, phi_rad=0, loss=loss)
    assert_true(fit_resonator(truth.grid_hz(), measured(truth, truth.grid_hz()), "reflection"), truth)


@pytest.mark.parametrize(
    "frequency_hz",
    [
        GRID_HZ[::-1],
        np.r_[GRID_HZ, GRID_HZ],
        TRUTH.grid_hz(600, 0.3, 6001),
        TRUTH.grid_hz(6, 0, 31),
        5e9 * (1 + np.tan(np.linspace(-1.5, 1.5, 101)) / (2 * TRUTH.ql)),
    ],
    ids=["descending", "repeated", "600 linewidths", "31 points", "even in phase"],
)
def test_any_grid(frequency_hz):
    assert_true(fit_resonator(frequency_hz, measured(frequency_hz=frequency_hz)))


@pytest.mark.parametrize("delay_s", [None, TRUTH.delay_s])
def test_the_other_sign_convention_gives_the_same_q_and_a_note(delay_s):
    plain, mirrored = (fit_resonator(GRID_HZ, s, delay_s=delay_s) for s in (measured(), measured().conj()))
    assert_true(mirrored)
    assert (mirrored.qi, mirrored.qc) == pytest.approx((plain.qi, plain.qc), rel=1e-4)
    assert said(mirrored, "other sign convention")


def test_frequencies_in_ghz_give_the_same_q_and_a_note():
    fit = fit_resonator(GRID_HZ / 1e9, measured())
    assert fit.qi == pytest.approx(fit_resonator(GRID_HZ, measured()).qi, rel=1e-4)
    assert said(fit, "do not look like hertz")


def test_spikes_and_holes_are_left_out():
    s = measured()
    s[[0, 50, 170]] += [1, 5j, -0.1]
    s[300] = np.nan
    fit = fit_resonator(GRID_HZ, s)
    assert_true(fit)
    assert said(fit, "Left out 3")
    assert said(fit, "Left out 1")


@pytest.mark.slow
def test_smoothed_noise_widens_the_error_bar_as_it_should():
    pulls = []
    for seed in range(60):
        noise = np.convolve(measured(seed=seed) - TRUTH.s(GRID_HZ), np.ones(5) / 5, "same")
        fit = fit_resonator(GRID_HZ, TRUTH.s(GRID_HZ) + noise)
        pulls.append((fit.loss - TRUTH.loss) / fit.loss_err)
    assert 0.5 < np.std(pulls) < 1.3


X = np.linspace(-1, 1, 401)
NARROW_HZ, BESIDE_HZ, COARSE_HZ = TRUTH.grid_hz(0.6), TRUTH.grid_hz(4, 0.8), TRUTH.grid_hz(800, 0.1, 401)


@pytest.mark.parametrize(
    ("frequency_hz", "s", "reason"),
    [
        (GRID_HZ, noisy(np.exp(-40j * X), 0.02, np.random.default_rng(0)), "No resonance"),
        (GRID_HZ, noisy(0j * X, 1.0, np.random.default_rng(0)), "No resonance"),
        (GRID_HZ, np.exp(-3j * X), "No resonance"),
        (GRID_HZ, 0j * X, "No resonance"),
        (GRID_HZ, noisy(1 + 0.1 * np.exp(-9j * X), 1e-3, np.random.default_rng(0)), "No resonance"),
        (GRID_HZ[:5], measured()[:5], "at least 12 points"),
        (GRID_HZ, np.full(401, np.nan + 0j), "at least 12 points"),
        (NARROW_HZ, measured(frequency_hz=NARROW_HZ, snr=3000), "too narrow"),
        (BESIDE_HZ, measured(frequency_hz=BESIDE_HZ, snr=1000), "outside the span"),
        (COARSE_HZ, measured(frequency_hz=COARSE_HZ, snr=1000), "too far apart"),
        (GRID_HZ, measured(replace(TRUTH, loss=-3e-7)), "Qi comes out negative"),
        (GRID_HZ, measured(replace(TRUTH, depth=2, phi_rad=0)), "Is it a reflection"),
        (GRID_HZ, measured(replace(TRUTH, loss=1e-5, qc=-3e5)), "Qc comes out negative"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(frequency_hz, s, reason):
    fit = fit_resonator(frequency_hz, s)
    assert not fit.ok
    assert reason in fit.warnings[0]
    assert fit.summary()["qi"] is None


def test_a_second_resonance_is_not_passed_over():
    other = replace(TRUTH, fr_hz=5e9 + 6e4, qc=3e6, loss=2e-6, gain=1, phase_rad=0, delay_s=0)
    assert said(fit_resonator(GRID_HZ, measured() * other.s(GRID_HZ)), "second resonance")


def test_a_loss_that_is_not_resolved_gives_a_lower_bound():
    fits = [fit_resonator(GRID_HZ, measured(replace(TRUTH, loss=1e-9), snr=10, seed=seed)) for seed in range(8)]
    assert {fit.ok for fit in fits} == {True, False}
    assert all(said(fit, "cannot be told from zero") for fit in fits if abs(fit.loss) < 1.96 * fit.loss_err)
    assert np.median([fit.qi_low for fit in fits]) == pytest.approx(1 / (1.96 * fits[0].loss_err), rel=0.5)


def test_a_sloping_background_is_pointed_out_and_then_fitted():
    s = measured(snr=300) * np.exp(0.05 * X)
    assert said(fit_resonator(GRID_HZ, s), "--slope")
    fit = fit_resonator(GRID_HZ, s, sloping_background=True)
    assert_true(fit)
    assert fit.warnings == []


def test_a_slope_too_mild_for_the_residuals_does_not_give_a_confident_wrong_number():
    truth = replace(TRUTH, phi_rad=0.8)
    frequency_hz = truth.grid_hz(4, points=401)
    fits = [fit_resonator(frequency_hz, measured(truth, frequency_hz, 10, seed) * (1 + 0.05 * X)) for seed in range(20)]
    assert max(abs(fit.loss - truth.loss) / fit.loss_err for fit in fits) < 3
    assert all(said(fit, "--slope") for fit in fits)


@pytest.mark.parametrize("wing", [20, 50])
@pytest.mark.parametrize("qc", [5e3, 1.2e4])
def test_a_segmented_sweep_with_gaps(qc, wing):
    truth = replace(TRUTH, qc=qc, loss=0.25 / qc, delay_s=80e-9)
    linewidths = np.r_[np.linspace(-wing - 2, -wing, 20), np.linspace(-2, 2, 101), np.linspace(wing, wing + 2, 20)]
    frequency_hz = truth.fr_hz * (1 + linewidths / truth.ql)
    assert_true(fit_resonator(frequency_hz, measured(truth, frequency_hz)), truth)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((GRID_HZ, np.abs(measured())), {}, "S is real"),
        ((GRID_HZ[1:], measured()), {}, "the shapes are"),
        ((GRID_HZ, "s21.csv"), {}, "arrays of numbers"),
        ((GRID_HZ, measured(), "notch"), {}, "no mode called"),
        ((GRID_HZ, measured()), {"lossy_coupler": True}, "S21 alone"),
        ((GRID_HZ, measured(), "reflection"), {"lossy_coupler": True}, "must be calibrated"),
        ((GRID_HZ, measured()), {"varying_phi": True, "sloping_background": True}, "Choose one"),
    ],
)
def test_wrong_arguments(arguments, options, message):
    with pytest.raises(InputError, match=message):
        fit_resonator(*arguments, **options)


def two_port(truth=TRUTH, frequency_hz=GRID_HZ, sigma=1e-3, seed=0, **junction):
    s = on_junction(truth, frequency_hz, **{"cables_s": (0.4e-9, 1.33e-9)} | junction)
    return noisy(s, sigma, np.random.default_rng(seed))


@pytest.mark.slow
def test_erm_holds_with_unequal_cables_an_asymmetric_junction_and_fano_asymmetry():
    errors = np.abs(list(erm_errors()))
    assert len(errors) > 100
    assert errors[:, :2].max() < 0.02


def test_erm_reports_its_modes_and_cross_checks():
    fit = fit_resonator(GRID_HZ, two_port(asymmetry_rad=asymmetry_for(-25, 0.4)), "erm")
    for each in (fit, fit.erm.hanger, fit.erm.det):
        assert_true(each)
    assert fit.warnings == []
    assert (fit.phi_rad, fit.erm.hanger.phi_rad) == pytest.approx((0, 0.4), abs=0.01)
    assert fit.erm.mu_db == pytest.approx(-25, abs=0.7)
    np.testing.assert_allclose(np.abs(fit.erm.differential_mode), 1, atol=0.006)
    assert np.exp(1j * fit.erm.port_2_phase_rad) == pytest.approx(np.exp(2j * np.pi * 5e9 * 0.93e-9), abs=0.003)
    assert fit.erm.error_ratio == pytest.approx(fit.erm.hanger.loss_err / fit.loss_err)


@pytest.mark.slow
def test_erm_intervals_hold_and_the_ratio_of_error_bars_is_that_of_the_scatter():
    fits = [fit_resonator(GRID_HZ, two_port(sigma=0.1, seed=seed), "erm") for seed in range(120)]
    assert 0.90 <= np.mean([fit.qi_low < 1e6 < fit.qi_high for fit in fits]) <= 0.99
    scatter = np.std([fit.erm.hanger.loss for fit in fits]) / np.std([fit.loss for fit in fits])
    assert np.mean([fit.erm.error_ratio for fit in fits]) == pytest.approx(scatter, rel=0.2)


def test_erm_takes_the_other_convention_and_a_common_mode_that_is_formed_already():
    fit = fit_resonator(GRID_HZ, two_port().conj(), "erm")
    assert_true(fit)
    assert said(fit, "other sign convention")
    assert_true(fit_resonator(GRID_HZ, fit.erm.common_mode, "erm"))


def test_erm_refuses_a_two_port_that_is_not_calibrated_or_holds_no_resonance():
    fit = fit_resonator(GRID_HZ, two_port() * np.array([[1], [0.5j]]), "erm")
    assert not fit.ok
    assert said(fit, "needs a two-port calibration")
    assert said(fit_resonator(GRID_HZ, two_port(replace(TRUTH, qc=1e15)), "erm"), "No resonance")


def test_a_lossy_coupler_is_pointed_out_and_then_kept_out_of_qi():
    s = two_port(conductance=0.04)
    unaware = fit_resonator(GRID_HZ, s, "erm")
    assert said(unaware, "--lossy-coupler")
    assert unaware.qi > 1.1e6
    assert unaware.qi_low < 1e6  # the hanger's answer widens the interval

    coupled = replace(TRUTH, qc=TRUTH.qc * 1.04)
    fit = fit_resonator(GRID_HZ, s, "erm", lossy_coupler=True)
    assert_true(fit, coupled)
    assert (fit.qi, fit.coupler_conductance) == pytest.approx((1e6, 0.04), rel=0.01)
    assert fit.warnings == []
    assert_true(fit_resonator(GRID_HZ, fit.erm.common_mode, "reflection", lossy_coupler=True), coupled)


def test_a_phi_that_varies_over_the_band():
    s = two_port(phi_slope_per_hz=0.4 / np.ptp(GRID_HZ))
    assert said(fit_resonator(GRID_HZ, s), "background is not flat")
    fit = fit_resonator(GRID_HZ, s, "erm", varying_phi=True)
    for each in (fit, fit.erm.hanger, fit_resonator(GRID_HZ, s, varying_phi=True, delay_s=1.73e-9)):
        assert_true(each)
        assert each.warnings == []
