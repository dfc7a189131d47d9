"""The thermal formulas against independent ones, and the fits against known truth."""

import math

import numpy as np
import pytest
from scipy import constants, integrate, special

from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.superconductor import gap_k, quasiparticles, tls_shift
from cryocal.resonators.thermal import fit_shift
from cryocal.resonators.thermal_loss import LossSurface, fit_loss
from cryocal.resonators.time_series import allan_deviation, time_series_of
from cryocal.sim import film
from cryocal.sim.chip import Resonator

QUANTUM_K = constants.h * 5e9 / constants.k
CHIP = Resonator(5e9, 4e5, 0.0, 2e-6, 10.0, 0.5, 3e6)
KELVINS = np.array([0.01, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0, 1.3, 1.6, 2.0])


def test_the_gap_is_that_of_muehlschlegels_table():
    assert gap_k(np.array([0.3, 0.5, 0.7, 0.9]), 1.0) / 1.7639 == pytest.approx(
        [0.9971, 0.9569, 0.8288, 0.5263], abs=2e-4
    )


def test_quasiparticles_agree_with_adaptive_quadrature_and_with_the_limit_for_low_temperature():
    kelvins = np.array([0.8, 1.5, 3.0, 6.0])
    loss, inductance = quasiparticles(5e9, kelvins, film.CRITICAL_K)
    ours = np.column_stack([0.05 * loss, 1 - (1 + 0.05 * inductance) ** -0.5])
    np.testing.assert_allclose(ours, [film.quasiparticles(QUANTUM_K, each) for each in kelvins], rtol=5e-4)
    half, excited = QUANTUM_K / 1.6, math.exp(-1.764 * 9.2 / 0.8)
    assert loss[0] == pytest.approx(4 / math.pi * excited * math.sinh(half) * special.k0(half), rel=0.03)
    gap_share = math.sqrt(2 * math.pi * 0.8 / (1.764 * 9.2))
    assert inductance[0] == pytest.approx(excited * (gap_share + 2 * special.i0e(half)), rel=0.03)


@pytest.mark.parametrize("kelvin", [0.03, 0.11, 0.8])
def test_the_tls_shift_is_the_kramers_kronig_partner_of_the_loss(kelvin):
    def change(x):  # of the loss from zero temperature, at x times the resonance frequency
        return (1 - math.tanh(x * QUANTUM_K / (2 * kelvin))) * x / (x + 1)

    expected = integrate.quad(change, 0, 200, weight="cauchy", wvar=1)[0] / math.pi
    assert tls_shift(5e9, np.array([kelvin]))[0] == pytest.approx(expected, rel=1e-5)


def shifts(seed, kelvins=KELVINS, thermometer=0.0):
    rng = np.random.default_rng(seed)
    fr_hz = np.array([CHIP.frequency_hz(each) for each in kelvins]) + 10 * rng.normal(size=len(kelvins))
    return kelvins * (1 + thermometer * rng.normal(size=len(kelvins))), fr_hz, np.full(len(kelvins), 10.0)


@pytest.mark.slow
@pytest.mark.parametrize("thermometer", [0.0, 0.01])
def test_the_shift_gives_the_truth_within_its_intervals(thermometer):
    held = []
    for seed in range(10):
        found = fit_shift(*shifts(seed, thermometer=thermometer), thermometer=thermometer / 2)
        assert found.tc_k_err < (0.5 if thermometer else 0.01)
        for name, value in (("f_delta_0", 2e-6), ("tc_k", 9.2), ("kinetic_fraction", 0.05)):
            held.append(abs(getattr(found, name) - value) < 1.96 * getattr(found, f"{name}_err"))
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("kelvins", [KELVINS[:6], KELVINS[[0, 3, 5, 9]]])
def test_there_is_no_tc_from_data_that_cannot_give_one(kelvins):
    found = fit_shift(*shifts(0, kelvins))
    assert math.isnan(found.tc_k)
    assert "no Tc" in found.warnings[-1]
    assert found.f_delta_0 == pytest.approx(2e-6, rel=0.03)


def test_the_joint_fit_recovers_crowleys_model():
    kelvins, photons = (each.ravel() for each in np.meshgrid(np.linspace(0.02, 0.9, 12), np.geomspace(1, 1e6, 5)))
    half = QUANTUM_K / (2 * kelvins)
    loss = 1e-6 * np.tanh(half) / np.sqrt(1 + photons**0.8 / (300 * kelvins**1.2) * np.tanh(half)) + 5e-8
    loss += 0.01 * 4 / math.pi * np.sinh(half) * special.k0(half) * np.exp(-1.764 * 4.3 / kelvins)
    loss *= 1 + 0.01 * np.random.default_rng(0).normal(size=len(loss))
    found = fit_loss(LossSurface(5e9, kelvins, photons, loss, 0.01 * loss), math.nan)
    assert (found.f_delta_0, found.beta_1, found.beta_2, found.tc_k) == pytest.approx((1e-6, 1.2, 0.8, 4.3), rel=0.04)
    assert found.kinetic_fraction == pytest.approx(0.01, rel=0.2)


def test_the_allan_deviation_of_white_noise_and_of_a_drift():
    white = np.random.default_rng(0).normal(size=20_000)
    assert allan_deviation(white, 16) == pytest.approx(1 / 4, rel=0.05)
    assert allan_deviation(np.arange(100.0), 4) == pytest.approx(4 / math.sqrt(2))
    fits = {str(at): ResonatorFit(True, "hanger", 5e9, qi=1e6 + 1e4 * white[at], qi_err=1e4) for at in range(64)}
    fits["5"] = ResonatorFit(False, "hanger")
    series = time_series_of(fits, np.arange(64) * 30.0, -90.0, 0.01)
    assert (series.count, sum(series.histogram_counts)) == (63, 63)
    assert (series.allan[1].tau_s, series.allan[1].qi) == (60, pytest.approx(0.007, rel=0.25))
