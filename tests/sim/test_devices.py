import numpy as np
import pytest

from cryocal import InputError
from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import ExperimentSettings
from cryocal.sim.simulator import Simulator
from cryocal.sim.truth import Truth
from support import PERFECT, quick_config, send

FREQUENCY_HZ = np.linspace(1e9, 18e9, 171)


def true_s(model):
    return Truth(quick_config({"simulator.devices": {"cavity": model}})).s("cavity", FREQUENCY_HZ)


@pytest.mark.parametrize("model", ["attenuator", "cable", "filter"])
def test_passive_devices_are_reciprocal_mismatched_and_asymmetric(model):
    s = true_s(model)
    assert np.allclose(s[:, 0, 1], s[:, 1, 0])
    assert np.linalg.svd(s, compute_uv=False).max() <= 1 + 1e-12
    assert np.abs(s[:, 0, 0]).max() > 0.05
    assert np.abs(s[:, 0, 0] - s[:, 1, 1]).max() > 0.05


@pytest.mark.parametrize(
    ("model", "ghz", "s21_db", "within_db"),
    [
        ("attenuator", 5, -10, 0.1),
        ("cable", 18, -1.5, 0.3),
        ("filter", 2, 0, 0.2),
        ("filter", 8, -3, 0.7),
        ("filter", 16, -30, 2),
    ],
)
def test_transmission_is_as_documented(model, ghz, s21_db, within_db):
    assert np.interp(ghz * 1e9, FREQUENCY_HZ, 20 * np.log10(np.abs(true_s(model)[:, 1, 0]))) == pytest.approx(
        s21_db, abs=within_db
    )


def test_the_amplifier_amplifies_forwards_only():
    s = np.abs(true_s("amplifier"))
    assert np.allclose(s[:, 1, 0], 10)
    assert np.allclose(s[:, 0, 1], 0.01)


class OwnExperiment(ExperimentSettings):
    model: str | None = None

    def simulated_devices(self):
        return {"device": self.model} if self.model else {}


def analyser_alone(model=None, changes=None):
    config = quick_config(PERFECT | (changes or {}))
    return config.model_copy(
        update={
            "bench": BenchConfig(vna=config.bench.vna),
            "experiment": OwnExperiment(kind="own", sweep=config.experiment.sweep, model=model),
        }
    )


def test_the_configuration_overrides_the_experiment_which_overrides_the_default():
    assert Truth(analyser_alone()).models == {"device": "attenuator"}
    config = analyser_alone("chip")
    assert len(Truth(config).resonances_hz("device")) == 3
    simulator = config.simulator.model_copy(update={"devices": {"device": "cable"}})
    assert Truth(config.model_copy(update={"simulator": simulator})).models == {"device": "cable"}
    with pytest.raises(InputError, match="device as 'mixer'"):
        Simulator(analyser_alone("mixer"))


def test_with_no_switches_the_analyser_sees_the_device():
    s21 = {}
    for model in ("attenuator", "amplifier"):
        simulator = Simulator(analyser_alone(model))
        assert list(simulator.instruments) == ["vna"]
        setup = "SENS:FREQ:STAR 1e9;STOP 2e9;:SENS:SWE:POIN 11;:CALC:PAR:DEF:EXT 'a','S21';:CALC:PAR:SEL 'a';:FORM ASC"
        with simulator._lock:
            reply = send(simulator, "vna", setup, "SENS:SWE:MODE SING;*OPC?", "CALC:DATA? SDATA")
        s21[model] = np.abs(np.array(reply.split(","), float).view(complex))
    assert 20 * np.log10(s21["amplifier"] / s21["attenuator"]) == pytest.approx(30, abs=0.3)
