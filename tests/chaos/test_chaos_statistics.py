"""On simulated cavities: there is no measured ensemble to test against."""

import json
import tracemalloc

import numpy as np
import pytest

from cryocal.chaos.sample import take_sample
from cryocal.experiments.cavity.ensemble_summary import statistics_summary
from support.ensembles import (
    STRONG,
    WEAK,
    F,
    analysed,
    delayed,
    miscalibrated,
    noisy,
    random_matrix,
    random_matrix_xi,
    scattering,
    simulated,
)


def statistics(s, frequency_hz=F, windows=None):
    found = analysed(s, frequency_hz, windows).statistics
    json.dumps(statistics_summary(found, histograms=True), allow_nan=False)
    return found


def assert_right(found, alpha, within=0.2):
    assert found.alpha == pytest.approx(alpha, rel=within)
    assert abs(found.alpha - alpha) < 3 * found.alpha_err


def symmetric(s):
    return (s + s.swapaxes(2, 3)) / 2


def pseudo_open(s):
    return s / np.linalg.norm(s, axis=2).max(axis=0)[:, None, :]


@pytest.mark.slow
@pytest.mark.parametrize(("cavity", "radiation"), [(simulated, WEAK), (simulated, STRONG), (random_matrix, STRONG)])
@pytest.mark.parametrize("alpha", [0.01, 0.02, 0.2, 1])
def test_alpha_comes_back_from_72_realizations(alpha, radiation, cavity):
    found = statistics(cavity(alpha, radiation))
    assert_right(found, alpha)
    assert found.good
    assert found.warnings == []


@pytest.mark.slow
def test_the_stated_error_matches_the_scatter_over_seeds():
    results = [
        statistics(random_matrix(0.05, WEAK, seed=seed, count=16, modes=20, points=128), F[:128]) for seed in range(20)
    ]
    scores = [(found.alpha - 0.05) / found.alpha_err for found in results]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


FAULTS = {
    "noise": lambda s: noisy(delayed(s), 0.003),
    "noise made symmetric": lambda s: symmetric(noisy(s, 0.003)),
    "ripple": lambda s: miscalibrated(s, 0.015),
    "a little gain": lambda s: 1.03 * s,
    "a little loss": lambda s: 0.96 * s,
    "gaps": lambda s: np.where(np.random.default_rng(0).random((*s.shape[:2], 1, 1)) < 0.002, np.nan, s),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "fault"), [*((0.02, fault) for fault in FAULTS), (1, "noise"), (1, "ripple"), (1, "a little loss")]
)
def test_faults_of_real_files_do_not_mislead(alpha, fault):
    assert_right(statistics(FAULTS[fault](random_matrix(alpha, WEAK))), alpha)


@pytest.mark.parametrize("points", [slice(None, None, 12), slice(16)], ids=["coarse", "narrow"])
def test_little_data_gives_a_wider_error(points):
    s = delayed(random_matrix(0.02, WEAK))
    found = statistics(s[:, points], F[points])
    assert_right(found, 0.02)
    assert found.alpha_err > 1.5 * statistics(s).alpha_err
    assert found.warnings == []


def test_a_fine_grid_shows_each_elements_noise():
    s = noisy(random_matrix(1, STRONG, count=12, modes=10), np.array([[0.004, 0.0005], [0.0005, 0.0005]]))
    assert statistics(s).fits[0].noise == pytest.approx(0.004, rel=0.3)


def test_pseudo_open_data_keeps_a_low_alpha():
    assert_right(statistics(pseudo_open(random_matrix(0.02, STRONG))), 0.02)


def test_each_window_has_its_own_alpha():
    found = statistics(scattering(random_matrix_xi(np.repeat([0.02, 0.1], len(F) // 2)), WEAK), windows=2)
    assert [fit.estimate.alpha for fit in found.fits] == pytest.approx([0.02, 0.1], rel=0.15)
    assert "varies over the band" in found.warnings[0]


def test_a_bad_window_costs_only_itself():
    s = random_matrix(0.02, WEAK)
    s[:, :64] *= 1.5
    found = statistics(s, windows=4)
    assert [window.fit is None for window in found.windows] == [True, False, False, False]
    assert "No α for 14 GHz to 14.5 GHz" in found.warnings[0]
    assert_right(found, 0.02)


def test_the_histograms_show_what_pseudo_open_mends():
    (fit,) = statistics(miscalibrated(random_matrix(0.02, WEAK), 0.015), windows=1).fits
    edges, s11 = fit.distributions.edges, fit.distributions.densities["s11"]
    beyond = {name: density[edges[:-1] > 0.999] @ np.diff(edges)[edges[:-1] > 0.999] for name, density in s11.items()}
    assert beyond["calibrated"] > 0.05 > 0.005 > beyond["pseudo_open"] >= beyond["theory"] == 0
    assert s11["theory"] @ np.diff(edges) == pytest.approx(1)
    assert (
        fit.distributions.distances["pseudo_open"] < fit.distributions.limit < fit.distributions.distances["calibrated"]
    )


def test_a_mixture_of_two_cavities_fits_badly():
    found = statistics(np.concatenate([random_matrix(0.02, WEAK)[:36], random_matrix(0.02, 0.15 + 0.5j)[36:]]))
    assert not found.good
    assert found.problem or "do not fit" in found.warnings[-1]


def test_loss_that_could_be_attenuation_says_so():
    assert "cannot tell" in statistics(0.7 * random_matrix(1, 1 + 0j)).warnings[0]


def test_independent_realizations_are_counted():
    assert statistics(random_matrix(0.02, WEAK)).independent_realizations > 66
    # Each of 24 cavities is seen three times, with its modes moved by a sixth of their spacing.
    s = random_matrix(0.1, WEAK, count=24, modes=40)
    creeping = statistics(np.array([each[shift : shift + 254] for each in s for shift in range(3)]), F[:254])
    assert len(creeping.used) == 72
    assert 24 < creeping.independent_realizations < 40
    assert_right(creeping, 0.1)


def test_repeats_and_strangers_are_named_and_left_out():
    s = random_matrix(0.02, STRONG)
    thru = np.broadcast_to(1 - np.eye(2), s[:1].shape)
    found = statistics(noisy(np.concatenate([thru, s[:20], s[[19] * 30], np.nan * thru]), 1e-3))
    assert found.used == [str(number) for number in range(1, 21)]
    assert [warning.split(": ")[1][:2] for warning in found.warnings] == ["51", "21", "0."]
    assert found.independent_realizations == pytest.approx(20, abs=1)
    assert_right(found, 0.02)


BAD = {
    "one": (0.02, lambda s: s[:1], "Too few realizations"),
    "seven": (0.02, lambda s: s[:7], "Too few realizations"),
    "stuck": (0.02, lambda s: s[[0] * 72], "identical"),
    "stuck and noisy": (0.02, lambda s: noisy(s[[0] * 72], 0.001), "identical"),
    "stuck and very noisy": (1, lambda s: noisy(s[[0] * 72], 0.03), "identical"),
    "stuck and drifting": (0.02, lambda s: s[0] * np.exp(0.01j * np.arange(72))[:, None, None, None], "identical"),
    "three, repeated": (0.02, lambda s: s[[0, 1, 2] * 24], "only 3 that differ"),
    "no transmission": (0.02, lambda s: s * np.eye(2), "identical"),
    "only noise": (0.02, lambda s: noisy(0 * s, 0.1), "within the noise"),
    "zeros": (0.02, lambda s: 0 * s, "Too few frequencies"),
    "nan": (0.02, lambda s: np.nan * s, "Too few frequencies"),
    "gain": (0.02, lambda s: 1.3 * s, "uncalibrated"),
    "huge": (0.02, lambda s: 1e12 * s, "uncalibrated"),
    "amplifier": (1, lambda s: 0.1 * s * [[1, 1], [3, 3]], "uncalibrated"),
    "lossy cables": (0.02, lambda s: 0.7 * delayed(s), "uncalibrated"),
    "one lossy cable": (0.2, lambda s: s * [[0.64, 0.8], [0.8, 1]], "uncalibrated"),
    "lossy cables and cavity": (1, lambda s: 0.7 * delayed(s), "uncalibrated"),
    "loss erased": (1, pseudo_open, "erased"),
    "loss below the noise": (0.02, lambda s: noisy(s[:16], 0.03), "less noise"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_gets_a_message_and_no_alpha(case):
    alpha, spoil, message = BAD[case]
    found = statistics(spoil(random_matrix(alpha, WEAK)))
    assert found.alpha is None
    assert message in found.problem


def test_the_sample_stays_bounded():
    def peak_bytes(count):
        s = np.ones((2048, 2, 2), complex)
        tracemalloc.start()
        try:
            take_sample(np.arange(2048.0), np.arange(2048), (("", s) for _ in range(count)))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(720) < 1.2 * peak_bytes(128)
