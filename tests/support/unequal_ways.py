"""TRL through the simulator's paths alone. With no run, this is quick enough for hundreds of seeds."""

import numpy as np

from cryocal.calibration.kit import Kit
from cryocal.calibration.result import TrlCalibration
from cryocal.config.simulator import SimulatorConfig
from cryocal.sim.circuits import ends, line
from cryocal.sim.rf_paths import RfPaths
from cryocal.sim.two_ports import TwoPort

NOISE = 1e-4


def measured_kit(bench, seed, ways, bands_hz, points=101):
    """Return, for each band, the frequencies, the raw standards, and the true and raw S of four devices."""
    rng = np.random.default_rng(seed)
    paths, frequency_hz = (
        RfPaths(bench, rng, SimulatorConfig(ways=ways)),
        np.linspace(*np.transpose(bands_hz), points).T,
    )
    grid_hz = frequency_hz.ravel()

    def raw(way, s=None):
        noise = rng.standard_normal((len(grid_hz), 2, 2, 2)) @ [NOISE, 1j * NOISE]
        return paths.s(grid_hz, (way, way), lambda way: s) + noise

    devices = [TwoPort(model, rng).s(grid_hz) for model in ("filter", "attenuator", "cable")]
    devices.append(ends(*(line(grid_hz, delay_s)[:, 1, 0] for delay_s in rng.uniform(0, 1e-9, 2))))
    standards = [raw(way) for way in bench.standard_ways.values()]
    arrays = standards, devices, [raw(bench.devices[0].way, s) for s in devices]
    by_band = (np.reshape(each, (-1, len(bands_hz), points, 2, 2)).swapaxes(0, 1) for each in arrays)
    return list(zip(frequency_hz, *by_band, strict=True))


def trl_trial(bench, measured, lines):
    """Return the calibration, and the share of 95% circles that hold the truth for each device. None if unreliable."""
    frequency_hz, (thru, reflect, *raw_lines), devices, raw_devices = measured
    lengths_m = [each.length_m for each in bench.standards.lines[:lines]]
    kit = Kit(
        frequency_hz=frequency_hz,
        thru=thru,
        reflect=reflect,
        lines=raw_lines[:lines],
        lengths_m=lengths_m,
        isolated=True,
    )
    calibration, shares = TrlCalibration(kit), []
    if not calibration.reliable.any():
        return calibration, None
    for s, raw in zip(devices, raw_devices, strict=True):
        found = calibration.assessment.propagation.of(frequency_hz, calibration.correct(frequency_hz, raw))
        held = (np.abs(found.s - s) <= found.radius())[calibration.reliable]
        shares.append(held[:, s.any(axis=0)].mean())
    return calibration, shares
