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
    "fit_power_sweep",
    "fit_resonator",
    "open_bench",
    "open_run",
    "solve_trl",
]

if TYPE_CHECKING:
    from cryocal.analysis.opening import open_run
    from cryocal.calibration.networks import solve_trl
    from cryocal.notebook import open_bench
    from cryocal.resonators.api import fit_power_sweep, fit_resonator
else:
    # Imported on first use, so that `cryocal status` does not wait for NumPy.
    _MODULES = {
        "fit_power_sweep": "resonators.api",
        "fit_resonator": "resonators.api",
        "open_bench": "notebook",
        "open_run": "analysis.opening",
        "solve_trl": "calibration.networks",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'cryocal' has no attribute {name!r}")
        return getattr(importlib.import_module(f"cryocal.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
