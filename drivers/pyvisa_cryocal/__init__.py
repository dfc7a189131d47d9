"""Makes `pyvisa.ResourceManager("bench.toml@cryocal")` open the simulator."""

from pathlib import Path

from cryocal.app.configuration import load_config
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import SimulatedVisaLibrary


class ConfiguredVisaLibrary(SimulatedVisaLibrary):
    """Its library path is the configuration file."""

    def new_simulator(self) -> Simulator:
        return Simulator(load_config(Path(self.library_path)))


WRAPPER_CLASS = ConfiguredVisaLibrary
