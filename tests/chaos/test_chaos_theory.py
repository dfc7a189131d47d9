"""The Monte Carlo against known limits, and against the sum over modes that defines the model."""

import numpy as np
import pytest
import skrf
from scipy import stats

from cryocal.chaos.radiation import fit_radiation
from cryocal.chaos.sample import take_sample
from cryocal.chaos.theory import PortModel, draw
from support.ensembles import STRONG, WEAK, F, delayed, random_matrix_xi, scattering

ONE = np.eye(2)


def drawn(alpha):
    return np.concatenate([draw(alpha, block) for block in range(8)]).astype(complex)


def impedance(s):
    return np.linalg.solve(ONE - s, ONE + s)


def test_without_loss_s_is_unitary_and_its_transmission_uniform():
    s = drawn(1e-7)
    assert np.median(np.abs(s.conj().swapaxes(1, 2) @ s - ONE)) < 1e-5
    assert stats.kstest(np.abs(s[:, 1, 0]), "uniform").statistic < 0.01
    assert np.mean(np.abs(s[:, 0, 0]) ** 2) == pytest.approx(2 / 3, rel=0.01)


def test_with_much_loss_transmission_is_rayleigh_and_reflection_twice_as_strong():
    alpha = 50
    s, power = drawn(alpha), 1 / (4 * np.pi * alpha)
    assert stats.kstest(np.abs(s[:, 1, 0]), stats.rayleigh(scale=np.sqrt(power / 2)).cdf).statistic < 0.01
    assert np.mean(np.abs(s[:, 0, 0]) ** 2) == pytest.approx(2 * power, rel=0.03)
    assert impedance(s)[:, 0, 0].imag.var() == pytest.approx(1 / (np.pi * alpha), rel=0.03)


@pytest.mark.parametrize("alpha", [0.05, 0.1, 1])  # the weights change their form between the first two
def test_the_mean_impedance_is_the_identity(alpha):
    np.testing.assert_allclose(impedance(drawn(alpha)).mean(axis=0), ONE, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.01, 0.2, 1])
def test_it_agrees_with_a_sum_over_goe_modes(alpha):
    summed, ours = scattering(random_matrix_xi(alpha, points=64), 1 + 0j).reshape(-1, 2, 2), drawn(alpha)
    for measure in (lambda s: s[:, 0, 0], lambda s: s[:, 1, 0], lambda s: np.linalg.norm(s[:, 0], axis=1)):
        assert stats.ks_2samp(np.abs(measure(summed)), np.abs(measure(ours))).statistic < 0.03


def test_ports_set_the_mean_reflection():
    coupled = PortModel(np.array([0.9, 0.4]), np.zeros((2, 2))).couple(drawn(0.02))
    np.testing.assert_allclose(coupled.mean(axis=0), np.diag([0.9, 0.4]), atol=0.01)


def radiation_of(s, frequency_hz=F):
    sample = take_sample(frequency_hz, np.arange(len(frequency_hz)), (("", each) for each in s))
    return fit_radiation(frequency_hz, sample.s, sample.delay_s)


def test_the_radiation_impedance_and_the_normalised_matrices_come_back():
    xi = random_matrix_xi(0.02)
    s = scattering(xi, np.array([WEAK, STRONG]))
    radiation = radiation_of(s)
    found = radiation.impedance(F)
    np.testing.assert_allclose(found.mean(axis=0), np.diag([WEAK, STRONG]), atol=0.02)
    np.testing.assert_allclose(radiation.port_impedances((F[0], F[-1])), [WEAK, STRONG], atol=0.02)
    assert np.median(np.abs(radiation.normalised_impedance(F, s) / xi - 1)) < 0.1
    normalised = radiation.normalised_s(F, s[0])
    np.testing.assert_allclose(skrf.network.s2z(normalised, 1), radiation.normalised_impedance(F, s[0]), rtol=1e-5)


@pytest.mark.parametrize("frequency_hz", [F, np.geomspace(10e9, 16e9, len(F))], ids=["even", "uneven"])
def test_cables_leave_the_normalised_magnitudes_alone(frequency_hz):
    xi = random_matrix_xi(0.02, count=36)
    s = delayed(scattering(xi, WEAK), frequency_hz=frequency_hz)
    found = radiation_of(s, frequency_hz).normalised_s(frequency_hz, s)
    assert np.median(np.abs(np.abs(found) - np.abs(scattering(xi, 1 + 0j)))) < 0.03
