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
    """A title, shown in the report."""
    notes: str = ""
    """Free text, shown in the report."""
    bench: BenchConfig
    """What is wired where."""
    experiment: SerializeAsAny[ExperimentSettings]
    """What to measure. Its keys depend on `kind`."""
    check: CheckConfig = CheckConfig()
    """How far a calibration may drift and still be good."""
    fridge: FridgeConfig | None = None
    """With this table, a run waits until the fridge is cold and stable. It needs a thermometer."""
    series: SeriesConfig | None = None
    """The experiment is repeated at each of these conditions."""
    recovery: RecoveryConfig = RecoveryConfig()
    """What a run does about faults and an old calibration."""
    notify: NotifyConfig = NotifyConfig()
    """Where to send a notice when something happens."""
    simulator: SimulatorConfig = SimulatorConfig()
    """The simulated bench. This table has no effect on a real one."""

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
