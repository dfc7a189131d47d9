"""Drift against noise, on arrays whose change is known."""

import numpy as np
import pytest

from cryocal.arrays import two_port
from cryocal.calibration.drift import drift_of

WIDE_HZ, NARROW_HZ = np.linspace(3e9, 18e9, 1001), np.linspace(5e9, 5.0001e9, 101)
LIMIT = 0.01


def found(frequency_hz, gain, noise=0.0, seed=0, added=0.0):
    """Of an offset short whose gain has changed."""
    rng, short = np.random.default_rng(seed), -np.exp(-2j * np.pi * frequency_hz * 1e-10)

    def noisy(reflection):
        s = two_port(reflection, 0 * short, 0 * short, reflection)
        return s + noise / 2**0.5 * rng.standard_normal((len(s), 2, 4)).view(complex)

    now = (noisy(short * gain + added), noisy(short * gain + added))
    return drift_of(frequency_hz, noisy(short), now, noise_ratio=1.0, reflects=True, limit=LIMIT)


def test_a_known_change_is_found_in_magnitude_phase_and_band():
    drift = found(WIDE_HZ, 10 ** (-0.02 / 20) * np.exp(-1j * np.radians(1.2) * WIDE_HZ / 18e9), noise=1e-3)
    assert drift.largest[0] == pytest.approx(np.radians(1.2), rel=0.03)
    np.testing.assert_allclose(drift.magnitude_db, -0.02, atol=0.006)
    assert drift.phase_deg.min() == pytest.approx(-1.2, abs=0.04)
    ((low_hz, high_hz),) = drift.bands_hz(drift.beyond)
    assert (low_hz, high_hz) == (pytest.approx(8.4e9, abs=0.6e9), 18e9)
    assert not drift.is_another_path()


@pytest.mark.parametrize("frequency_hz", [WIDE_HZ, NARROW_HZ])
def test_noise_as_large_as_the_limit_is_not_drift(frequency_hz):
    assert all(found(frequency_hz, 1, LIMIT, seed).within.all() for seed in range(10))


def test_a_ripple_that_averages_to_nothing_is_drift():
    drift = found(WIDE_HZ, 1, LIMIT / 2, added=2 * LIMIT * np.exp(2j * np.pi * WIDE_HZ * 17e-9))
    assert drift.beyond[:, 0, 0].all()
    assert np.median(drift.size[:, 0, 0]) == pytest.approx(2 * LIMIT, rel=0.1)


@pytest.mark.parametrize("noise", [0.003, 0.02, 0.05, 1.0])
def test_no_noise_makes_drift_look_good_or_none_look_sure(noise):
    for seed in range(20):
        assert not found(NARROW_HZ, np.exp(1.5j * LIMIT), noise, seed).within.all()
        unchanged = found(NARROW_HZ, 1, noise, seed)
        assert not unchanged.beyond.any()
        assert unchanged.within.all() or unchanged.too_noisy.any()


@pytest.mark.parametrize("points", [1, 2, 5])
def test_a_few_points_will_do(points):
    assert found(WIDE_HZ[-points:], 1.05, 1e-6).largest[0] == pytest.approx(0.05, rel=0.01)
