"""On simulated cavities: there is no measured ensemble to test against."""

import functools

import numpy as np
import pytest
import skrf

from cryocal.calibration.impedance import impedance_ohm
from cryocal.calibration.pseudo_open import solve_pseudo_open
from cryocal.sim.cavity import Cavity

F = np.linspace(14e9, 16e9, 257)
ALL = np.ones(len(F), bool)


@functools.cache
def ensemble(loss_parameter):
    cavity = Cavity(np.random.default_rng(5), loss_parameter)
    return np.array([cavity.s(F, angle_deg) for angle_deg in range(0, 360, 15)])


def test_it_divides_columns_by_the_largest_column_norm():
    first = np.array([[[0.6, 0.1], [0.8j, 0.2]]]) * 1.1
    second = np.array([[[0.1, 0.3], [0.1, 0.4]]], complex)
    found = solve_pseudo_open(iter([first, second]), np.array([True]))
    np.testing.assert_allclose(found.standard, [[1.1, 0.5]])
    np.testing.assert_allclose(found.apply(second), [[[0.1 / 1.1, 0.6], [0.1 / 1.1, 0.8]]])


def test_one_realization_is_no_ensemble():
    assert solve_pseudo_open(ensemble(0.02)[:1], ALL) is None


def test_a_missing_point_in_one_realization_spoils_nothing():
    s = ensemble(0.02).copy()
    s[0, 5] = np.nan
    assert np.isfinite(solve_pseudo_open(s, ALL).standard).all()


@pytest.mark.parametrize(("loss_parameter", "trusted"), [(0.002, True), (0.02, True), (1.0, False)])
@pytest.mark.parametrize("steady_error", [0.97, 1.03])
def test_the_verdict_and_the_bias_follow_the_truth(loss_parameter, trusted, steady_error):
    truth = ensemble(loss_parameter)
    true_bias = 1 - np.linalg.norm(truth, axis=2).max(axis=0).mean()
    ripple = 0.02 * np.exp(-2j * np.pi * F * 3e-9)[:, None, None] * np.eye(2)
    found = solve_pseudo_open(steady_error * truth + ripple, ALL)
    assert found.summary()["trusted"] == trusted
    assert true_bias / 3 < found.expected_bias < max(3 * true_bias, true_bias + 0.003)


def test_a_very_lossy_cavity_is_not_trusted():
    assert not solve_pseudo_open(ensemble(5.0), ALL).summary()["trusted"]


def test_attenuators_are_not_taken_for_a_cavity():
    assert "too far from 1" in solve_pseudo_open(0.5 * ensemble(0.02), ALL).warnings[0]


def test_impedance_agrees_with_scikit_rf():
    s = ensemble(1.0)[0] * [[1, 0.5], [1, 1]]
    np.testing.assert_allclose(impedance_ohm(s), skrf.network.s2z(s, 50), rtol=1e-7)
