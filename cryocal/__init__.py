"""Calibrated microwave measurements in a cryostat.

The names in `__all__` are the public interface. Submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING

from cryocal.errors import BenchError, CalibrationWarning, CryocalError, InputError
from cryocal.version import __version__

__all__ = [
    "BenchError",
    "CalibrationWarning",
    "CryocalError",
    "InputError",
    "__version__",
    "deembed",
    "extend_run",
    "fit_power_sweep",
    "fit_resonances",
    "fit_resonator",
    "fit_thermal",
    "fit_tls",
    "load_calibration",
    "open_bench",
    "open_run",
    "read_sweep",
    "read_sweeps",
    "resume_run",
    "save_calibration",
    "solve_sol",
    "solve_solr",
    "solve_solt",
    "solve_trl",
    "start_run",
    "study",
    "verify_calibration",
]

if TYPE_CHECKING:
    from cryocal.app.notebook import open_bench
    from cryocal.app.opening import open_run
    from cryocal.app.running import extend_run, resume_run, start_run
    from cryocal.calibration.api import deembed, solve_sol, solve_solr, solve_solt, verify_calibration
    from cryocal.calibration.networks import solve_trl
    from cryocal.files.api import read_sweep, read_sweeps
    from cryocal.offline.saved_calibration import load_calibration, save_calibration
    from cryocal.resonators.api import fit_power_sweep, fit_resonances, fit_resonator
    from cryocal.resonators.own_points import fit_thermal, fit_tls
    from cryocal.studies.api import study
else:
    # Imported on first use, so that `cryocal status` does not wait for NumPy.
    _MODULES = {
        "deembed": "calibration.api",
        "extend_run": "app.running",
        "fit_power_sweep": "resonators.api",
        "fit_resonances": "resonators.api",
        "fit_resonator": "resonators.api",
        "load_calibration": "offline.saved_calibration",
        "fit_thermal": "resonators.own_points",
        "fit_tls": "resonators.own_points",
        "open_bench": "app.notebook",
        "open_run": "app.opening",
        "read_sweep": "files.api",
        "read_sweeps": "files.api",
        "resume_run": "app.running",
        "save_calibration": "offline.saved_calibration",
        "solve_sol": "calibration.api",
        "solve_solr": "calibration.api",
        "solve_solt": "calibration.api",
        "solve_trl": "calibration.networks",
        "start_run": "app.running",
        "study": "studies.api",
        "verify_calibration": "calibration.api",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'cryocal' has no attribute {name!r}")
        return getattr(importlib.import_module(f"cryocal.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
