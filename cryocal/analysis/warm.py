"""Reading the warm measurements that define the standards."""

from pathlib import Path

import numpy as np

from cryocal.calibration.eight_term import MeasuredDefinition
from cryocal.config.experiment import ResonatorExperiment
from cryocal.config.root import Config
from cryocal.files.reader import ReadOptions, read_measurement
from cryocal.sweep import Sweep

_POINTS_TRIED = 101


def read_warm(path: Path, options: ReadOptions) -> MeasuredDefinition:
    found = read_measurement(path, options)
    return MeasuredDefinition(str(path), found.frequency_hz, found.two_port(allow_constants=True))


def warm_standards(config: Config, beside: Path) -> dict[str, Sweep]:
    """For an eight-term run, tried on every band that it may need before any fridge time is spent."""
    experiment = config.experiment
    if not isinstance(experiment, ResonatorExperiment) or experiment.calibration != "eight-term":
        return {}
    half_hz = experiment.search.window_hz / 2
    bands_hz = [(hz - half_hz, hz + half_hz) for chip in experiment.chips for hz in chip.resonances_hz or ()]
    if not all(chip.resonances_hz for chip in experiment.chips):
        bands_hz.append((experiment.sweep.start_hz, experiment.sweep.stop_hz))
    sweeps = {}
    assert config.bench.standards is not None
    for name, standard in config.bench.standards.by_name.items():
        warm = read_warm(beside / Path(standard.warm or "").expanduser(), ReadOptions())
        for band_hz in bands_hz:
            warm.lossless_on(np.linspace(*band_hz, _POINTS_TRIED), reflects=name == "reflect")
        sweeps[name] = Sweep(warm.frequency_hz, warm.s, metadata={"name": name, "file": Path(warm.source).name})
    return sweeps
