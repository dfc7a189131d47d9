"""Folders of sweeps as a lab keeps them, from resonators whose truth is known."""

import numpy as np

from cryocal.sim.chip import Resonator

ATTENUATION_DB = 70
POWERS_DBM = (-30, -45, -60, -70, -80, -90)
FIRST = Resonator(5e9, 4e5, 0.0, 2e-6, 10.0, 0.4, 3e6)
SECOND = Resonator(5.3e9, 3e5, 0.0, 3e-6, 5.0, 0.3, 2e6)


def write_sweep(path, resonator, power_dbm, temperature_k=0.01, seed=0, noise=0.003):
    """Write a hanger's S21 as frequency, dB and degrees."""
    loss = resonator.loss(1e-3 * 10 ** ((power_dbm - ATTENUATION_DB) / 10), temperature_k)
    fr_hz, total = resonator.frequency_hz(temperature_k), loss + 1 / resonator.qc
    detuning = np.linspace(-4, 4, 101) * total
    s = 1 - (1 + 0.2j) / resonator.qc / (total + 2j * detuning)
    s += noise * np.random.default_rng(seed).normal(size=(len(s), 2)) @ [1, 1j]
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = [fr_hz * (1 + detuning), 20 * np.log10(0.1 * np.abs(s)), np.angle(s * np.exp(0.7j), deg=True)]
    np.savetxt(path, np.column_stack(columns), delimiter=",")
    return path


def write_power_sweep(folder, resonator, name="{ghz:.3f}GHz_{power}dBm_10mK.csv", temperature_k=0.01):
    for power_dbm in POWERS_DBM:
        path = folder / name.format(ghz=resonator.fr_hz / 1e9, power=power_dbm)
        write_sweep(path, resonator, power_dbm, temperature_k, seed=abs(power_dbm) + round(1e3 * temperature_k))
    return folder
