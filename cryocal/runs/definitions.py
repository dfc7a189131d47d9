"""Reading the warm measurements that define the standards."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cryocal.calibration.eight_term import MeasuredDefinition
from cryocal.calibration.grids import Band
from cryocal.config.root import Config
from cryocal.files.reader import ReadOptions, read_measurement
from cryocal.sweep import Sweep

_POINTS_TRIED = 101


def read_warm(path: Path, options: ReadOptions) -> MeasuredDefinition:
    found = read_measurement(path, options)
    return MeasuredDefinition(str(path), found.frequency_hz, found.two_port(allow_constants=True))


def read_definitions(config: Config, beside: Path, bands_hz: Sequence[Band]) -> dict[str, Sweep]:
    """Read the definitions that the run's calibration needs. They are tried on each band before fridge time is spent.

    `beside` is the folder of the configuration file.
    """
    if config.calibration_method != "eight-term" or config.bench.standards is None:
        return {}
    sweeps = {}
    for name, standard in config.bench.standards.by_name.items():
        warm = read_warm(beside / Path(standard.warm or "").expanduser(), ReadOptions())
        for band_hz in bands_hz:
            warm.lossless_on(np.linspace(*band_hz, _POINTS_TRIED), reflects=name == "reflect")
        sweeps[name] = Sweep(warm.frequency_hz, warm.s, metadata={"name": name, "file": Path(warm.source).name})
    return sweeps
