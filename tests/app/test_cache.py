"""A second analysis fits only what has changed, and gives what a first one would."""

import json
import shutil
from dataclasses import dataclass

import h5py
import numpy as np
import pytest

from cryocal import cache
from cryocal.app.analysing import analyse_run
from cryocal.cache import Cache
from cryocal.experiments.resonator.run import ResonatorRun
from cryocal.resonators.drive import Attenuation
from support import ONE_RESONATOR, measure, resonator_text
from support.long_runs import feedline_text


@pytest.fixture
def fitted(monkeypatch):
    """The first sweep of each fit that is carried out."""
    names, carry_out = [], ResonatorRun._carry_out
    monkeypatch.setattr(ResonatorRun, "_carry_out", lambda run, job: names.append(job.own[0]) or carry_out(run, job))
    return names


def refitted(path, fitted):
    """Analyse with the cache and without, require the same tables, and return what the first had to fit."""

    def tables():
        analyse_run(path)
        return [(path / "results" / name).read_text() for name in ("summary.json", "fits.csv", "tls.csv")]

    fitted.clear()
    with_cache, names = tables(), [name[:2] for name in fitted]
    shutil.rmtree(path / "results/cache")
    assert tables() == with_cache
    return names


@pytest.mark.slow
def test_only_a_resonator_with_a_new_sweep_or_choice_is_fitted_again(tmp_path, fitted):
    path = measure(feedline_text(2), tmp_path / "run").path
    (sweep := path / "sweeps/r2_-56dBm.h5").rename(aside := tmp_path / "aside")
    analyse_run(path)
    aside.rename(sweep)
    assert refitted(path, fitted) == ["r2"]
    (path / "choices.toml").write_text('[[resonator]]\nnear = "4.6 GHz"\nattenuation = "70 dB"\n')
    assert refitted(path, fitted) == ["r1"]
    sweep.write_bytes(b"damaged")
    assert refitted(path, fitted) == ["r2"]
    assert any("is damaged" in text for text in json.loads((path / "results/summary.json").read_text())["warnings"])


@pytest.mark.slow
def test_a_changed_standard_is_never_hidden_by_the_cache(tmp_path, fitted):
    path = measure(resonator_text(ONE_RESONATOR), tmp_path / "run").path
    analyse_run(path)
    assert refitted(path, fitted) == []
    with h5py.File(next(path.glob("sweeps/thru*")), "r+") as file:
        file["s"][...] *= 1.001
    assert len(refitted(path, fitted)) == 1


def test_values_come_back_as_they_were(tmp_path):
    value = {"a": (1, 2.5, None, 1j), 3: [Attenuation(70.0, curve=[(5e9, 71.0)]), np.float32(2), np.eye(2) * 1j]}
    Cache(tmp_path).put("key", value)
    assert repr(found := Cache(tmp_path).get("key")) == repr(value)
    assert found[3][0].curve == [(5e9, 71.0)]


def test_damage_and_other_code_give_nothing(tmp_path, monkeypatch):
    Cache(tmp_path).put("key", [1.5])
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_code_digest", lambda: "another version")
        assert Cache(tmp_path).get("key") is None
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes().replace(b"1.5", b"1.6"))
    assert Cache(tmp_path).get("key") is None


def test_other_classes_are_not_kept(tmp_path):
    @dataclass
    class Other:
        value: int

    Cache(tmp_path).put("key", Other(1))
    assert list(tmp_path.iterdir()) == []
