"""A whole configuration."""

from pydantic import SerializeAsAny

from cryocal.config.bench import BenchConfig
from cryocal.config.check import CheckConfig
from cryocal.config.conditions import FridgeConfig, SeriesConfig
from cryocal.config.experiment import ExperimentSettings
from cryocal.config.methods import METHODS, MethodNeeds
from cryocal.config.section import Section
from cryocal.config.simulator import SimulatorConfig, is_built_in
from cryocal.config.standards import Standard
from cryocal.config.unattended import NotifyConfig, RecoveryConfig


class Config(Section):
    name: str = ""
    notes: str = ""
    bench: BenchConfig
    experiment: SerializeAsAny[ExperimentSettings]
    check: CheckConfig = CheckConfig()
    fridge: FridgeConfig | None = None
    series: SeriesConfig | None = None
    recovery: RecoveryConfig = RecoveryConfig()
    notify: NotifyConfig = NotifyConfig()
    simulator: SimulatorConfig = SimulatorConfig()

    @property
    def calibration_method(self) -> str:
        return self.experiment.calibration or ("trl" if self.bench.standards else "none")

    def with_attenuator_at(self, setting_db: float | None) -> "Config":
        """Return the configuration as it holds in a condition of a series that sets the attenuator."""
        if setting_db is None or self.bench.attenuator is None:
            return self
        attenuator = self.bench.attenuator.model_copy(update={"attenuation_db": setting_db})
        return self.model_copy(update={"bench": self.bench.model_copy(update={"attenuator": attenuator})})

    @property
    def method(self) -> MethodNeeds:
        return METHODS[self.calibration_method]

    @property
    def standards(self) -> list[Standard]:
        """The standards that the calibration method measures, in order. Verification standards come last."""
        if self.bench.standards is None or not self.method.standards:
            return []
        return [each for each in self.bench.standards.each if each.role in (*self.method.standards, "verification")]

    @property
    def is_simulated(self) -> bool:
        return is_built_in(self.bench.vna.address) or self.simulator.served_speed is not None
