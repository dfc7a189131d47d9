"""The `[experiment]` table of a cavity run."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from cryocal.config.bench import BenchConfig
from cryocal.config.experiment import ExperimentSettings
from cryocal.config.instrument import Name
from cryocal.config.problems import Problem
from cryocal.config.section import Angle, Section
from cryocal.config.simulator import FridgeModel


class RealizationsConfig(Section):
    count: int = Field(ge=1, le=10_000)
    """The number of angles. They must all differ."""
    first_angle_deg: Angle = 0.0
    """The angle of the first realization."""
    step_deg: Angle
    """The turn from one realization to the next."""

    @property
    def angles_deg(self) -> list[float]:
        return [self.first_angle_deg + index * self.step_deg for index in range(self.count)]


class CavitySettings(ExperimentSettings):
    calibration: Literal["trl", "eight-term", "solt", "solr"] = "trl"
    """The method. A cavity needs one for two ports."""
    device: Name
    """The name of one of `[[bench.devices]]`."""
    realizations: RealizationsConfig | None = None
    """One sweep at each angle of the perturber. Without this table the device is measured once, and there is no
    pseudo-Open.
    """

    def simulated_devices(self) -> dict[str, str]:
        return {self.device: "cavity"}

    def default_simulated_device(self) -> str:
        return "cavity"

    def simulated_fridge(self) -> FridgeModel:
        return "pulse-tube"


def realization_problems(realizations: RealizationsConfig, bench: BenchConfig) -> Iterator[Problem]:
    if bench.perturber is None:
        yield "experiment.realizations", "needs a bench.perturber; remove it to measure the device once"
        return
    positions_deg = [bench.perturber.position_deg(angle_deg) for angle_deg in realizations.angles_deg]
    if None in positions_deg:
        yield (
            "experiment.realizations",
            f"{realizations.angles_deg[positions_deg.index(None)]:g} deg lies outside bench.perturber's "
            "travel, from min_angle plus backlash to max_angle",
        )
    elif (distinct := len(set(positions_deg))) < realizations.count:
        yield (
            "experiment.realizations.step",
            f"a count of {realizations.count} in steps of {realizations.step_deg:g} deg repeats angles; "
            f"only {distinct} differ",
        )
