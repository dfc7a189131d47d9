"""The power that reaches a resonator: attenuation against frequency, and the asymmetry of its junction."""

import json

import numpy as np
import pytest
from scipy.constants import h

import cryocal
from cryocal.app.configuration import read_setup
from cryocal.errors import InputError
from cryocal.files.attenuation import read_attenuation
from cryocal.sim.chip import Chip
from support import EVEN, PERFECT, cli, quick_text
from support.steering import saved

POWER_W = 1e-16


def photons_by_port(seed):
    """Return a simulated sweep, and each port's photon number from the power that the chip absorbs on resonance."""
    chip = Chip(np.random.default_rng(seed), [5e9], imperfect=False)
    loss = chip.resonators[0].loss(POWER_W, 0.01)
    absorbed_w = POWER_W * (1 - (np.abs(chip.s(np.array([5e9]), POWER_W, 0.01)[0]) ** 2).sum(axis=0))
    frequency_hz = 5e9 + np.linspace(-1e5, 1e5, 201)
    noise = 1e-4 * np.random.default_rng(seed).normal(size=(201, 2, 2, 2)) @ [1, 1j]
    return frequency_hz, chip.s(frequency_hz, POWER_W, 0.01) + noise, absorbed_w / (2 * np.pi * loss * h * 5e9**2)


@pytest.mark.parametrize("seed", range(4))
def test_the_erm_gives_each_port_its_photon_number_and_one_trace_a_wider_error(seed):
    frequency_hz, s, truth = photons_by_port(seed)
    (erm,), (hanger,) = (
        cryocal.fit_power_sweep([(frequency_hz, data, -60)], attenuation_db=70, mode=mode)[0].points
        for mode, data in (("erm", s), ("hanger", s[:, 1, 0]))
    )
    assert [erm.photons_port_1, erm.photons_port_2] == pytest.approx(truth, rel=2e-3)
    assert erm.photons_err == pytest.approx(abs(truth[0] - truth[1]) / 2, abs=2e-3 * truth[0])
    assert abs(hanger.photons - truth[0]) < hanger.photons_err


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "frequency (GHz),attenuation (dB)\n6,75.5\n4,70\n"),
        ("a.csv", '\ufeff"freq_MHz";"S21"\r\n4000;-70\r\n6000;-75,5\r\n;\r\n'),
        ("a.csv", "note,loss (dB),GHz\nnew,70,4\n,75.5,6\n"),
        ("a.txt", "# the input line\n4e9 70\n6e9\t75.5\n"),
        ("a.S2P", "# GHz S DB R 50\n4 -20 0 -70 0 -99 0 -20 0\n6 -20 0 -75.5 0 -99 0 -20 0\n"),
    ],
)
def test_files_of_attenuation(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    assert read_attenuation(tmp_path / name) == [(4e9, 70), (6e9, 75.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4,70\n6,75", "not in Hz"),
        ("4e9,0.0003\n6e9,0.0002", "do not look like dB"),
        ("4e9,70\n6e9,-75", "must be 0 to 200"),
        ("4e9,70\n6e9,nan", "must be 0 to 200"),
        ("4e9,70\n4e9,71", "twice"),
        ("4e9,70,1\n6e9,75,1", "Line 1"),
        ("GHz,dB\n#VALUE!,70\n5,72\n6,75", "Line 2"),
        ("", "0 points"),
    ],
)
def test_a_doubtful_file_of_attenuation_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_attenuation(saved(tmp_path, text, "a.csv"))


@pytest.mark.slow
def test_a_run_keeps_its_attenuation_and_does_not_extrapolate_it(tmp_path):
    resonances = ["4.7 GHz", "5 GHz", "5.3 GHz"]
    changes = {"bench.inputs": {"attenuation_file": "line.csv"}, "simulator.resonances": resonances}
    changes["experiment.chips"] = [{"device": "chip_a", "resonances": resonances}]
    changes |= {"experiment.power_sweep.step": "40 dB"}
    config, run = saved(tmp_path, quick_text(EVEN | PERFECT | changes, "resonator-quick")), tmp_path / "run"
    line = saved(tmp_path, "GHz,dB\n4.6,70\n5.1,80\n", "line.csv")
    assert "no photon number" in cli("plan", config).stdout
    cryocal.start_run(config, run)
    line.unlink()
    assert read_setup(run / "config.toml").config.bench.inputs.db_at(4.85e9) == 75
    truth = json.loads(cli("sim", "truth", run, "--json").stdout)["resonators"]
    *inside, outside = cryocal.open_run(run).resonators.values()
    for found, true, attenuation_db in zip(inside, truth, (72, 78), strict=False):
        point = found.points[0]
        assert point.power_dbm - point.chip_power_dbm == pytest.approx(attenuation_db, abs=1e-3)
        assert point.photons == pytest.approx(true["points"][0]["photons"], rel=0.02)
    assert np.isnan(outside.points[0].photons)
    assert any("known only from" in warning for warning in outside.warnings)


def test_fit_takes_a_file_of_attenuation(tmp_path):
    frequency_hz, s, _ = photons_by_port(0)
    rows = np.column_stack([frequency_hz, s[:, 1, 0].real, s[:, 1, 0].imag])
    np.savetxt(sweep := tmp_path / "r_-60dBm.csv", rows, delimiter=",", header="freq_hz,real,imag", comments="")
    line = saved(tmp_path, "GHz,dB\n4,70\n6,76\n", "line.csv")
    (resonator,) = json.loads(cli("fit", sweep, "--attenuation", line, "--json").stdout)["resonators"]
    assert resonator["points"][0]["chip_power_dbm"] == pytest.approx(-133, abs=1e-3)
