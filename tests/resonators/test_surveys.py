"""Sweeps over many resonances, which are cut into parts."""

import re

import numpy as np
import pytest

from cryocal import fit_resonances, fit_resonator
from support import cli, line_shapes
from support.resonator_truth import noisy


def deviations(fits, ql, qi):
    if fits[0].mode == "transmission":
        return np.array([(fit.ql - true) / fit.ql_err for fit, true in zip(fits, ql, strict=True)])
    return np.array([(fit.loss - 1 / true) / fit.loss_err for fit, true in zip(fits, qi, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["hanger", "reflection", "transmission"])
def test_every_resonance_of_a_survey_gets_a_row_with_a_true_error_bar(mode):
    frequency_hz, s, fr_hz, ql, qi = line_shapes.survey(np.random.default_rng([0, 1]), 30, mode)
    fits = fit_resonances(frequency_hz, s)
    assert [(fit.ok, fit.mode) for fit in fits] == 30 * [(True, mode)]
    assert [fit.fr_hz for fit in fits] == pytest.approx(fr_hz, abs=1e4)
    assert 0.6 < np.sqrt(np.mean(deviations(fits, ql, qi) ** 2)) < 1.4


def test_a_segmented_sweep_is_cut_where_it_leaps():
    centres_hz, x = 6e9 + 1e8 * np.array([0, 1, 2.5, 4]), np.linspace(-4, 4, 101)
    frequency_hz = (centres_hz[:, None] + 1e5 * x).ravel()
    s = np.concatenate([gain * (1 - 0.5 / (1 + 2j * x)) for gain in (1, 0.7j, -0.8, 0.9 - 0.3j)])
    fits = fit_resonances(frequency_hz, noisy(s, 0.002, np.random.default_rng(0)), "hanger")
    assert [fit.qi for fit in fits] == pytest.approx(centres_hz / 0.5e5, rel=0.01)


def test_all_finds_a_faint_resonance_also_when_it_must_choose_the_mode():
    centres_hz, x = 6e9 + 1e8 * np.arange(4), np.linspace(-4, 4, 101)
    s = np.concatenate([1 - share / (1 + 2j * x) for share in (0.5, 0.5, 0.5, 0.012)])
    fits = fit_resonances((centres_hz[:, None] + 1e5 * x).ravel(), noisy(s, 0.002, np.random.default_rng(0)))
    assert [fit.fr_hz for fit in fits] == pytest.approx(centres_hz, abs=3e4)


@pytest.mark.parametrize(("mode", "depth"), line_shapes.DEPTHS.items())
def test_without_all_the_largest_circle_is_fitted_and_the_rest_are_named(mode, depth):
    x, shares = np.linspace(0, 600, 6001), depth * np.array([0.45, 0.5, 0.2, 0.4, 0.8, 0.55, 0.3])
    centres = 40 + 80 * np.arange(7)
    s = np.prod([1 - share / (1 + 2j * (x - at)) for share, at in zip(shares, centres, strict=True)], axis=0)
    fit = fit_resonator(6e9 + 1e5 * x, noisy(s, 0.003, np.random.default_rng(0)), "auto")
    assert fit.mode == mode
    assert fit.qi == pytest.approx((6e9 + 1e5 * centres[4]) / 0.2e5, rel=0.03)
    assert fit.other_resonances_hz == pytest.approx(6e9 + 1e5 * np.delete(centres, 4), abs=1e4)


@pytest.mark.slow
def test_two_nonlinear_resonators_side_by_side_are_two_and_no_more():
    x = np.linspace(-9, 9, 601)
    dips = [
        1 - share / (1 + 2j * line_shapes.kerr_detuning(x - at, shift, upwards=True))
        for share, at, shift in [(0.8, -2, -0.4), (0.6, 2, -0.3)]
    ]
    fits = fit_resonances(6e9 + 1e5 * x, noisy(dips[0] * dips[1], 0.002, np.random.default_rng(0)), "hanger")
    assert [fit.qi for fit in fits] == pytest.approx([3e5, 1.5e5], rel=0.01)
    assert [fit.kerr_shift_hz for fit in fits] == pytest.approx([-4e4, -3e4], rel=0.02)


@pytest.mark.slow
def test_the_page_offers_each_resonance_of_a_file_by_its_frequency(tmp_path):
    x = np.linspace(-20, 20, 801)
    s = noisy((1 - 0.5 / (1 + 2j * (x + 10))) * (1 - 0.7 / (1 + 2j * (x - 10))), 0.002, np.random.default_rng(0))
    np.savez(tmp_path / "chip.npz", frequency=6e9 + 1e5 * x, s21=s)
    cli("fit", tmp_path / "chip.npz", "--all", "--out", tmp_path / "out")
    options = re.findall(r"<option[^>]*>.*?chip.npz at ([\d.]+) GHz<", (tmp_path / "out/report.html").read_text())
    assert list(map(float, options)) == pytest.approx([5.999, 6.001], abs=2e-6)
