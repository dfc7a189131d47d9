"""Whole cooldowns of the Boulder Cryogenic Quantum Testbed. The references are plain fits of each file, not truth."""

import numpy as np
import pytest

import cryocal

pytestmark = pytest.mark.slow

# GHz, sweeps, Qi at one photon / 1e5, F δ0 / 1e-6 with its error, β with its error
ONE_SAMPLE = [
    (4.5011, 21, 6.87, 1.56, 0.13, 0.175, 0.034),
    (4.8836, 21, 2.40, 4.95, 0.17, 0.130, 0.009),
    (5.2666, 26, 5.70, 2.06, 0.17, 0.183, 0.030),
    (5.6607, 12, 5.22, 2.14, 0.10, 0.166, 0.018),
    (6.0680, 17, 5.57, 1.88, 0.15, 0.163, 0.031),
    (6.4594, 17, 6.34, 1.66, 0.18, 0.175, 0.045),
    (6.8439, 17, 3.11, 2.10, 0.11, 0.133, 0.014),
    (7.2502, 17, 5.83, 2.65, 0.18, 0.141, 0.011),
]


def studied(real_data, name, **options):
    return cryocal.study(real_data / "cooldowns" / name, attenuation_db=70, **options)


def test_one_sample(real_data, tmp_path, monkeypatch):
    monkeypatch.setattr("cryocal.studies.figures.draw_figures", lambda *_, **__: [])
    found = studied(real_data, "one_sample", out=tmp_path)
    assert (len(found.summary()["misplaced"]), found.summary()["failed"]) == (5, [])
    for each, (ghz, sweeps, qi, *_) in zip(found.resonators, ONE_SAMPLE, strict=True):
        assert (round(each.fr_hz / 1e9, 4), len(each.points)) == (ghz, sweeps)
        assert each.qi_one_photon == pytest.approx(qi * 1e5, rel=0.1)
        assert each.tls.ok
        assert each.tls.loss_other >= 0

    choices = 'lowest_power = "-95 dBm"\nhighest_power = "-40 dBm"\nerror_floor = "2 %"\n'
    (tmp_path / "choices.toml").write_text(choices)
    resonators = studied(real_data, "one_sample", out=tmp_path).resonators
    for each, (*_, size, size_err, beta, beta_err) in zip(resonators, ONE_SAMPLE, strict=True):
        assert each.tls.f_delta_0 * 1e6 == pytest.approx(size, abs=size_err)
        assert each.tls.beta == pytest.approx(beta, abs=beta_err)


def test_changed_background(real_data):
    found = studied(real_data, "changed_background")
    (resonator,) = found.resonators
    assert resonator.tls.f_delta_0 == pytest.approx(1.37e-6, abs=0.09e-6)
    assert [point.left_out for point in resonator.points[-6:]] == ["changed background"] * 6
    assert found.summary()["failed"] == []


def test_negative_loss(real_data):
    found = studied(real_data, "negative_loss")
    (resonator,) = found.resonators
    assert resonator.tls.ok
    assert "negative at 7 of 16 powers" in found.warnings[0]
    assert all("offset" in " ".join(point.fit.warnings) for point in resonator.points if point.fit.ok)


def test_time_series_at_low_power(real_data):
    (resonator,) = studied(real_data, "time_series/low_power").resonators
    (series,) = resonator.time_series
    assert [point.name for point in resonator.points] == series.names == sorted(series.names)
    assert (series.qi_mean, series.log_qi_std) == (pytest.approx(8.73e5, rel=0.005), pytest.approx(0.073, abs=0.002))
    assert [100 * each.qi for each in series.allan] == pytest.approx([6.0, 4.7, 4.0, 3.2], abs=0.2)


def test_time_series_at_high_power(real_data):
    found = studied(real_data, "time_series/high_power")
    assert len(found.warnings) == 1
    (series,) = found.resonators[0].time_series
    assert series.count == 60
    assert series.allan[0].qi < np.median(found.points().qi_err / found.points().qi) / 10
