"""The tests that every model passes: its derivatives, known truth, and the Cramér-Rao bound."""

import numpy as np
import pytest

import cryocal
from cryocal.resonators import least_squares
from cryocal.resonators.geometry import GEOMETRIES
from cryocal.resonators.line_shapes import Kerr
from cryocal.resonators.model import Model
from cryocal.resonators.terms import Bend, Neighbour, Ripple
from support import line_shapes
from support.resonator_truth import noisy

KINDS = line_shapes.KINDS


def models():
    yield Model(varying_phi=True)
    for mode, geometry in GEOMETRIES.items():
        terms = (Bend(3, -5, 6), Neighbour(1, geometry.depth), Ripple(1), Neighbour(2, geometry.depth, Kerr()))
        yield Model(mode)
        yield Model(mode, line_shape=Kerr(), terms=terms)
        yield Model(mode, line_shape=Kerr(12))
        yield Model(mode, sloping_background=True, terms=(Bend(3, -5, 6, is_linear=True),))
        yield Model(mode, terms=terms, magnitude_noise=0.1)


@pytest.mark.parametrize("model", list(models()))
def test_the_derivatives_are_those_of_the_model(model):
    x, count = np.linspace(-5, 5, 21), len(model.parameters)
    p = np.r_[0.1, 0.2, 0.01, 0.02, 0.3, 0.5, 1.2, 0.4, np.random.default_rng(0).uniform(0.2, 0.5, count - 8)]
    if model.line_shape == Kerr(12):
        p[model.place_of(model.line_shape)] = 3
    for function in (lambda p: model.response(p, x), lambda p: (model.rates(p)[0], model.rates(p)[1].T)):
        numerical = np.array([(function(p + step)[0] - function(p - step)[0]) / 2e-6 for step in 1e-6 * np.eye(count)])
        np.testing.assert_allclose(function(p)[1][model.free], numerical[model.free], rtol=1e-5, atol=1e-6)


def fitted(case, snr, rng):
    return cryocal.fit_resonator(case.frequency_hz, case.measured(snr, rng), case.mode, **case.options)


@pytest.mark.parametrize(
    "kind", [*KINDS, *(pytest.param(kind, marks=pytest.mark.slow) for kind in line_shapes.COMBINED)]
)
def test_the_truth_comes_back_from_a_clear_trace(kind):
    rng = np.random.default_rng(1)
    case = kind(rng)
    fit = fitted(case, 3000, rng)
    assert fit.ok, fit.warnings
    quantity, error, _ = line_shapes.error_of(case, fit)
    assert abs(error) < 2e-3 * case.truth(quantity)
    assert abs(fit.fr_hz - case.fr_hz) < 2e-3 * case.unit_hz


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_is_near_the_bound_and_the_error_bar_holds(kind):
    """Eight traces only show a gross fault. The figures come from scripts/validation/line_shape_figures.py."""
    rng, over_bound, pulls = np.random.default_rng(2), [], []
    for snr in np.geomspace(10, 300, 8):
        case = kind(rng)
        quantity, error, stated = line_shapes.error_of(case, fitted(case, snr, rng))
        over_bound.append(error / case.bound(quantity, snr))
        pulls.append(error / stated)
    assert np.sqrt(np.mean(np.square(over_bound))) < 1.8
    assert 0.3 < np.sqrt(np.mean(np.square(pulls))) < 1.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed", "snr"),
    [
        pytest.param(line_shapes.rippled, [1, 8, 7], 11.27, id="a slow ripple that a broad resonance can imitate"),
        pytest.param(line_shapes.bifurcated, [1, 5, 169], 179.7, id="a false minimum at the end of a branch"),
        pytest.param(line_shapes.bifurcated, [7, 5, 209], 108.0, id="a jump that hides the sign convention"),
        pytest.param(line_shapes.wide, [7, 9, 76], 23.74, id="a plain fit that takes the background for a dip"),
        pytest.param(line_shapes.wide, [7, 9, 203], 100.7, id="a plain fit that the background widens"),
        pytest.param(line_shapes.wide, [1, 9, 233], 142, id="the background looks like a larger resonance"),
        pytest.param(line_shapes.wide, [1, 9, 286], 259, id="a ripple turns into a bend"),
        pytest.param(line_shapes.rippled, [1, 8, 215], 115, id="the first fit finds the ripple"),
        pytest.param(line_shapes.bent_in_db, [1, 13, 73], 23, id="the tip looks much narrower than the dip"),
        pytest.param(line_shapes.overlapping_on_tilt, [3, 2, 65], 93, id="two dips exchange their zeros"),
        pytest.param(line_shapes.overlapping_on_tilt, [3, 2, 50], 56, id="ripples imitate a tilt"),
        pytest.param(line_shapes.bifurcated_on_tilt, [3, 1, 75], 132, id="the dip lies far from fr"),
        pytest.param(line_shapes.slow_ripple, [21, 14, 278], 236, id="a broad resonance imitates a bend"),
        pytest.param(line_shapes.bent, [41, 7, 53], 25, id="a shallow dip in a hollow"),
        pytest.param(line_shapes.bent, [41, 7, 163], 162, id="the plain fit slides into a hollow"),
        pytest.param(line_shapes.tilted_magnitude, [3, 6, 28], 26, id="a broad resonance imitates a tilt"),
    ],
)
def test_traces_that_mislead_the_search(kind, seed, snr):
    rng = np.random.default_rng(seed)
    case = kind(rng)
    fit = fitted(case, snr, rng)
    quantity, error, _ = line_shapes.error_of(case, fit)
    assert fit.ok, fit.warnings
    assert abs(error) < 3 * case.bound(quantity, snr)
    assert any("second resonance" in text for text in fit.warnings) == ("centre_2" in case.values)
    assert bool(fit.other_resonances_hz) == ("centre_2" in case.values)


def test_a_power_sweep_of_a_peak_gives_qi_only_with_the_level_of_the_thru():
    rng = np.random.default_rng(1)
    case = line_shapes.calibrated_transmission(rng)
    cases = [case.with_values(width=1 + step / 10, internal=case.values["internal"] + step / 10) for step in range(4)]
    sweeps = [(case.frequency_hz, 0.1 * noisy(each.s(), 0.002, rng), -10.0 * i) for i, each in enumerate(cases)]
    (known,), (unknown,) = (cryocal.fit_power_sweep(sweeps, "transmission", thru_db=db) for db in (-20, None))
    for each, point, other in zip(cases, known.points, unknown.points, strict=True):
        assert abs(point.fit.loss - each.truth("internal")) < 3.5 * point.fit.loss_err < 0.1 * each.truth("internal")
        assert other.fit.ql == pytest.approx(1 / each.truth("width"), rel=0.01)
        assert other.fit.ok
        assert np.isnan([other.fit.qi, other.fit.qc]).all()


def test_a_singular_step_is_not_an_exception():
    assert np.isnan(least_squares._step(np.ones((2, 2)), np.ones(2), damping=0.0)).all()
