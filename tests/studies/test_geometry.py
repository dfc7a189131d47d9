"""A study must not fit a reflection as a hanger, which gives a wrong Qi with a small error."""

import json

import numpy as np
import pytest

from support import cli


def write_sweep(folder, power_dbm, name):
    frequency_hz, ql = np.linspace(4.995e9, 5.005e9, 101), 3000
    noise = 1e-3 * np.random.default_rng(-power_dbm).standard_normal(202).view(complex)
    s = 1 - 2 * ql / 12000 / (1 + 2j * ql * (frequency_hz / 5e9 - 1)) + noise
    folder.mkdir(exist_ok=True)
    columns, header = np.column_stack([frequency_hz, s.real, s.imag]), f"freq (Hz),{name} re,{name} im"
    np.savetxt(folder / f"a_{power_dbm}dBm.csv", columns, delimiter=",", header=header, comments="")


@pytest.mark.slow
def test_traces_named_s11_are_fitted_as_reflections(tmp_path):
    for power_dbm in (-10, -20):
        write_sweep(tmp_path / "chip", power_dbm, "S11")
    found = json.loads(
        cli("study", tmp_path / "chip", "--out", tmp_path / "out", "--attenuation", "70dB", "--json").stdout
    )
    (resonator,) = found["resonators"]
    assert [point["qi"] for point in resonator["points"]] == pytest.approx([4000, 4000], rel=0.01)
