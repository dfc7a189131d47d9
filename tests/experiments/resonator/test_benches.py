"""Resonator runs on benches without a two-port calibration."""

import numpy as np
import pytest

import cryocal
from cryocal.app.truth import RunTruth
from cryocal.errors import InputError
from support import measure, of_kind, quick_config, quick_text

ONE = {"experiment.chips.0.resonances": ["5 GHz"], "simulator.resonances": ["5 GHz"]}
FEW = {"experiment.power_sweep.step": "30 dB"}


def pulls(path):
    """How many error bars each Qi and Qc lies from the truth."""
    pairs = zip(cryocal.open_run(path).resonators.values(), RunTruth(path).summary["resonators"], strict=True)
    return np.array(
        [
            ((point.fit.qi - true["qi"]) / point.fit.qi_err, (point.fit.qc - true["qc"]) / point.fit.qc_err)
            for sweep, truth in pairs
            for point, true in zip(sweep.points, truth["points"], strict=True)
        ]
    )


def test_an_analyser_alone_measures_a_hanger_in_s21(tmp_path):
    alone = {"bench.vna.attenuator": None, "experiment.sweep.parameters": None}
    done = measure(quick_text(ONE | FEW | alone, "feedline"), tmp_path / "run")
    run = cryocal.open_run(done.path)
    assert {run.sweep(name).parameters for name in run.sweep_names} == {("S21",)}
    assert not of_kind(done.events, "pulse")
    assert pulls(done.path).shape == (3, 2)
    assert np.abs(pulls(done.path)).max() < 4


def test_a_reflection_through_a_circulator_gives_qi_and_the_photon_number(tmp_path):
    done = measure(quick_text(ONE | FEW | {"experiment.geometry": "reflection"}, "feedline"), tmp_path / "run")
    (sweep,), (truth,) = cryocal.open_run(done.path).resonators.values(), RunTruth(done.path).summary["resonators"]
    for point, true in zip(sweep.points, truth["points"], strict=True):
        assert point.fit.mode == "reflection"
        assert (point.fit.qi, point.photons) == pytest.approx((true["qi"], true["photons"]), rel=0.25)


def test_a_hanger_cannot_be_measured_in_s11():
    with pytest.raises(InputError, match="a hanger needs S21"):
        quick_config({"experiment.sweep.parameters": ["S11"]}, "feedline")
