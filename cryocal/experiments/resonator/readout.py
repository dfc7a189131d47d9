"""Which S-parameters a resonator run measures, and which line shape it fits to them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from cryocal.arrays import Complexes
from cryocal.config.bench import AttenuatorConfig
from cryocal.config.experiment import SweepConfig
from cryocal.config.methods import METHODS
from cryocal.config.root import Config
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.sweep import trace_of

if TYPE_CHECKING:
    from cryocal.resonators.model import Model


@dataclass(frozen=True)
class Readout:
    settings: ResonatorSettings
    method: str
    """The calibration method, or "none"."""
    attenuator: AttenuatorConfig | None

    @classmethod
    def of(cls, config: Config) -> "Readout":
        return cls(cast(ResonatorSettings, config.experiment), config.calibration_method, config.bench.vna.attenuator)

    @property
    def is_calibrated(self) -> bool:
        return self.method != "none"

    @property
    def is_erm(self) -> bool:
        """Whether the whole two-port is fitted. Otherwise one trace is."""
        return self.settings.geometry == "hanger" and METHODS[self.method].is_two_port

    @property
    def mode(self) -> str:
        return "erm" if self.is_erm else self.settings.geometry

    @property
    def sweep(self) -> SweepConfig:
        """`[experiment.sweep]`, with only the trace that is fitted unless more are needed or asked for."""
        sweep = self.settings.sweep
        if METHODS[self.method].is_two_port or "parameters" in sweep.model_fields_set:
            return sweep
        return sweep.changed(parameters=(self.settings.trace,))

    @property
    def directions(self) -> int:
        return self.sweep.directions

    @property
    def depth(self) -> int:
        """How far a lossless resonator moves the fitted trace, in units of its background."""
        return 1 if self.mode == "hanger" else 2

    def trace(self, s: Complexes) -> Complexes:
        """Return the trace that shows the resonances."""
        return trace_of(s, self.settings.trace)

    def fitted(self, s: Complexes) -> Complexes:
        """Return the part of a sweep's S that the fit takes."""
        return s if self.is_erm else self.trace(s)

    def model(self) -> "Model":
        """Return the model. A single trace keeps the ripple of its lines, so the slope of its background is fitted."""
        from cryocal.resonators.model import Model

        options = self.settings.fit.model_dump()
        if not (self.is_erm or options["varying_phi"] or self.mode == "transmission"):
            options["sloping_background"] = True
        if self.mode == "transmission" and self.is_calibrated:
            options["thru_db"] = 0.0
        return Model(self.mode, **options)
