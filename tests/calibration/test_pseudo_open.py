"""On simulated cavities: there is no measured ensemble to test against."""

import numpy as np
import pytest
import skrf

from cryocal.calibration.impedance import impedance_ohm
from cryocal.experiments.cavity.ensemble import analyse_ensemble
from support.ensembles import (
    STRONG,
    WEAK,
    F,
    miscalibrated,
    noisy,
    normalised_s11,
    random_matrix,
    random_matrix_xi,
    scattering,
    simulated,
    true_bias,
)


def judged(s):
    named = ((f"realization {number}", each) for number, each in enumerate(s, 1))
    return analyse_ensemble(F[: len(s[0])], np.ones(len(s[0]), bool), named).pseudo_open


def test_it_divides_columns_by_the_largest_column_norm():
    first = np.array([[[0.6, 0.1], [0.8j, 0.2]]]) * 1.1
    second = np.array([[[0.1, 0.3], [0.1, 0.4]]], complex)
    found = judged([first, second])
    np.testing.assert_allclose(found.standard, [[1.1, 0.5]])
    np.testing.assert_allclose(found.apply(second), [[[0.1 / 1.1, 0.6], [0.1 / 1.1, 0.8]]])


def test_one_realization_is_no_ensemble():
    assert judged(random_matrix(0.02, WEAK)[:1]) is None


def test_a_missing_point_in_one_realization_spoils_nothing():
    s = random_matrix(0.02, WEAK)
    s[0, 5] = np.nan
    found = judged(s)
    assert np.isfinite(found.standard).all()
    assert found.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "radiation", "error", "trusted", "better"),
    [
        (0.02, WEAK, 0.015, True, "pseudo-open"),
        (0.02, WEAK, 0, True, None),
        (0.002, STRONG, 0.015, True, None),
        (0.02, STRONG, 0.002, False, "calibrated"),
        (0.1, STRONG, 0.002, False, "calibrated"),
        (0.1, STRONG, 0.03, False, "calibrated"),
        (1, WEAK, 0.015, False, "calibrated"),
        (5, STRONG, 0.015, False, "calibrated"),
    ],
)
def test_the_verdict_and_the_bias_follow_the_truth(alpha, radiation, error, trusted, better):
    truth = simulated(alpha, radiation)
    found = judged(miscalibrated(truth, error))
    assert found.summary()["trusted"] == trusted
    assert found.expected_bias == pytest.approx(true_bias(truth), rel=0.3)
    assert better in (None, found.better)


@pytest.mark.parametrize("steady_error", [0.97, 1.03])
def test_a_steady_error_is_not_taken_for_bias(steady_error):
    truth = simulated(0.02, WEAK)
    found = judged(steady_error * truth)
    assert (found.warnings, found.better) == ([], "pseudo-open")
    assert found.expected_bias == pytest.approx(true_bias(truth), rel=0.3)


def test_each_band_has_its_own_verdict():
    xi = random_matrix_xi(np.repeat([0.002, 0.2], len(F) // 2))
    found = judged(scattering(xi, STRONG))
    assert [found.bands[end].summary()["trusted"] for end in (0, -1)] == [True, False]
    assert "to 16 GHz" in found.warnings[-1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s[:5], "Too few"),
        (lambda s: noisy(s[[0] * 72], 1e-4), "stuck"),
        (lambda s: 0.5 * s, "uncalibrated"),
        (lambda s: np.concatenate([s, 0 * s[:1] + 1 - np.eye(2)]), "unlike the others"),
    ],
)
def test_what_is_no_ensemble_is_not_trusted(spoil, message):
    found = judged(spoil(random_matrix(0.02, WEAK)))
    assert message in found.warnings[0]
    assert found.better == "calibrated"


def test_a_stuck_wedge_erases_all_loss():
    s = random_matrix(0.02, WEAK)[[0] * 72]
    assert judged(s).expected_bias == pytest.approx(true_bias(s))


@pytest.mark.parametrize(("alpha", "radiation"), [(0.02, STRONG), (0.1, STRONG), (0.2, WEAK)])
def test_the_debiased_form_is_closer_to_the_truth_than_the_papers(alpha, radiation):
    truth = simulated(alpha, radiation)
    s = miscalibrated(truth, 0.002)
    found = judged(s)
    paper, debiased = (
        np.linalg.norm(normalised_s11(found.apply(s) * factor, radiation) - normalised_s11(truth, radiation))
        for factor in (1, found.debiasing())
    )
    assert debiased < 0.5 * paper


def test_impedance_agrees_with_scikit_rf():
    s = simulated(1, WEAK)[0] * [[1, 0.5], [1, 1]]
    np.testing.assert_allclose(impedance_ohm(s), skrf.network.s2z(s, 50), rtol=1e-7)
