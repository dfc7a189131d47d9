"""The TLS fit and Qi at one photon, on points whose truth is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import constants

from cryocal.resonators.power_sweep import PowerPoint
from cryocal.resonators.result import ResonatorFit
from cryocal.resonators.tls import TlsOptions
from cryocal.resonators.tls_points import fit_points, offset_warning, temperature_groups


def true_loss(photons, temperature_k=0.01, other=3e-7):
    return 2e-6 * math.tanh(constants.h * 5e9 / (2 * constants.k * temperature_k)) / (1 + photons / 5) ** 0.35 + other


def points(seed=0, lowest=0.1, noise=0.02, count=12, stated=None, temperature_k=0.01, other=3e-7):
    rng, made = np.random.default_rng(seed), []
    for index, photons in enumerate(np.geomspace(1e6, lowest, count)):
        loss = true_loss(photons, temperature_k, other)
        err = max(abs(loss), 2e-7) * (stated or noise)
        fit = ResonatorFit(True, "hanger", 5e9, ql=1.0, loss=loss + abs(loss) * noise * rng.normal(), loss_err=err)
        made.append(PowerPoint(str(index), -5.0 * index, math.nan, temperature_k, photons, 0.0, fit))
    return made


def fitted(made, **options):
    return fit_points(made, np.diag([point.fit.loss_err**2 for point in made]), 0.0, TlsOptions(**options))


def changed(made, index, factor=1.0, warning=None):
    fit = made[index].fit
    made[index] = replace(made[index], fit=replace(fit, loss=fit.loss * factor, warnings=[warning] if warning else []))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [{}, {"other": 0.0}, {"lowest": 8.0}, {"stated": 0.002}], ids=["plain", "bound", "short", "scatter"]
)
def test_the_intervals_hold(case):
    held = []
    for seed in range(25):
        tls, _ = fitted(points(seed, **case))
        held.append(
            abs(tls.qi_one_photon - 1 / true_loss(1, other=case.get("other", 3e-7))) < 1.96 * tls.qi_one_photon_err
        )
        if tls.ok:
            assert tls.loss_other >= 0
            held.append(tls.f_delta_0_low < 2e-6 < tls.f_delta_0_high)
    assert len(held) > 35
    assert np.mean(held) >= 0.88


def test_qi_at_one_photon_says_when_it_is_extrapolated():
    assert not fitted(points())[0].one_photon.is_extrapolated
    far = fitted(points(lowest=300.0))[0].one_photon
    assert "extrapolated" in far.warnings()[0]
    assert far.loss_low < true_loss(1) < far.loss_high


def test_a_few_sweeps_around_one_photon_give_qi_without_a_model():
    tls, _ = fitted(points()[-3:])
    assert not tls.ok
    assert tls.qi_one_photon == pytest.approx(1 / true_loss(1), rel=0.05)


@pytest.mark.parametrize(("index", "factor"), [(11, 0.1), (11, 3.0), (5, 2.0), (5, 0.3), (0, 4.0)])
def test_one_bad_sweep_is_left_out_and_listed(index, factor):
    changed(made := points(), index, factor)
    tls, reasons = fitted(made)
    assert [at for at, reason in enumerate(reasons) if reason] == [index]
    assert f"{made[index].power_dbm:g} dBm" in tls.warnings[-1]
    assert tls.f_delta_0 == pytest.approx(2e-6, rel=0.06)


def test_flagged_sweeps_are_left_out_unless_the_user_keeps_them():
    changed(made := points(), 3, warning="The residual is 9 times the noise.")
    assert fitted(made)[1][3] == "distorted line"
    assert not any(fitted(made, keep_flagged=True)[1])


def test_a_step_of_the_gain_alone_leaves_nothing_out():
    made = points()
    for index in (9, 10, 11):
        changed(made, index, warning="Its background lies -10 dB from that of most sweeps.")
    assert not any(fitted(made)[1])
    for index in (9, 10, 11):
        changed(made, index, 1.5, "Its background lies -10 dB from that of most sweeps.")
    assert fitted(made)[1][9:] == ["changed background"] * 3


def test_negative_losses_leave_f_delta_0_and_widen_qi():
    tls, _ = fitted(made := points(other=-4e-7, noise=0.01))
    assert "offset" in offset_warning(made)
    assert (tls.loss_other, tls.loss_offset) == (0, pytest.approx(4e-7, rel=0.1))
    assert tls.f_delta_0 == pytest.approx(2e-6, rel=0.05)
    assert tls.one_photon.loss_high > true_loss(1, other=0)


def test_temperatures_are_not_pooled():
    tls, reasons = fitted(points() + points(temperature_k=0.35))
    assert reasons == [None] * 12 + ["another temperature"] * 12
    assert "2 temperatures" in tls.warnings[0]
    assert temperature_groups([(0.009, -10), (0.017, -20), (0.03, -10), (0.0305, -20)]) == [[0, 1], [2, 3]]


def test_held_parameters_and_a_range_of_powers():
    tls, reasons = fitted(points(), beta=0.35, loss_other=3e-7, highest_power_dbm=-10)
    assert (tls.beta, tls.beta_err, tls.loss_other) == (0.35, 0, 3e-7)
    assert tls.n_c_low < 5 < tls.n_c_high
    assert [bool(reason) for reason in reasons[:3]] == [True, True, False]
