"""Makes `pyvisa.ResourceManager("bench.toml@cryocal")` open the simulator."""

from cryocal.sim.visa import SimulatedVisaLibrary

WRAPPER_CLASS = SimulatedVisaLibrary
