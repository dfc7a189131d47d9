"""A whole configuration."""

from pydantic import Field

from cryocal.config.bench import BenchConfig
from cryocal.config.check import CheckConfig
from cryocal.config.conditions import FridgeConfig, SeriesConfig
from cryocal.config.experiment import CavityExperiment, ResonatorExperiment
from cryocal.config.section import Section
from cryocal.config.simulator import SimulatorConfig
from cryocal.config.unattended import NotifyConfig, RecoveryConfig


class Config(Section):
    name: str = ""
    notes: str = ""
    bench: BenchConfig
    experiment: CavityExperiment | ResonatorExperiment = Field(discriminator="kind")
    check: CheckConfig = CheckConfig()
    fridge: FridgeConfig | None = None
    series: SeriesConfig | None = None
    recovery: RecoveryConfig = RecoveryConfig()
    notify: NotifyConfig = NotifyConfig()
    simulator: SimulatorConfig = SimulatorConfig()
