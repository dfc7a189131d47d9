"""A whole configuration."""

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import CavityExperiment
from cryocal.config.section import Section
from cryocal.config.simulator import SimulatorConfig


class Config(Section):
    name: str = ""
    notes: str = ""
    bench: BenchConfig
    experiment: CavityExperiment
    simulator: SimulatorConfig = SimulatorConfig()
