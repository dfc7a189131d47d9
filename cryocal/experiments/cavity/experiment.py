"""The experiment of Yeh and Anlage: each standard once, then the cavity at each angle of the perturber."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cryocal.config.problems import Problem
from cryocal.config.validation.general import device_problems
from cryocal.experiments.base import Experiment
from cryocal.experiments.cavity.settings import CavitySettings, realization_problems
from cryocal.experiments.cavity.vetting import cavity_doubts
from cryocal.experiments.results import Results
from cryocal.plans.standards import with_standards
from cryocal.plans.steps import Home, Measure, Plan, Select, Step, Turn
from cryocal.runs.vetting import Doubt, EarlierSweeps
from cryocal.sweep import Sweep

if TYPE_CHECKING:
    from cryocal.runs.series import Series
    from cryocal.runs.stored import StoredRun


class CavityExperiment(Experiment[CavitySettings]):
    Settings = CavitySettings

    def problems(self) -> Iterator[Problem]:
        yield from device_problems("experiment.device", self.settings.device, self.config.bench)
        if self.settings.realizations is not None:
            yield from realization_problems(self.settings.realizations, self.config.bench)

    def plan(self) -> Plan:
        select = Select(self.settings.device)
        if self.settings.realizations is None:
            return with_standards(self.config, [select, Measure("realization_000", "realization")])
        steps: list[Step] = [Home(), select]
        for index, angle_deg in enumerate(self.settings.realizations.angles_deg):
            steps += [Turn(angle_deg), Measure(f"realization_{index:03d}", "realization")]
        return with_standards(self.config, steps)

    def may_be_extended_in(self, key: str) -> bool:
        return key == "realizations.count"  # an ensemble needs one device and one grid

    def vet(self, step: Measure, sweep: Sweep, earlier: EarlierSweeps) -> list[Doubt]:
        return list(cavity_doubts(step, sweep, earlier))

    # The analysis imports SciPy, which is slow, so it is imported only when it is needed.

    def run_class(self) -> "type[StoredRun]":
        from cryocal.experiments.cavity.run import CavityRun

        return CavityRun

    def analyse(self, run: "StoredRun", *, write: bool) -> Results:
        from cryocal.experiments.cavity.results import analyse_cavity
        from cryocal.experiments.cavity.run import CavityRun

        assert isinstance(run, CavityRun)
        return analyse_cavity(run, write=write)

    def compare(self, run: "Series", summary: dict[str, Any]) -> Results:
        from cryocal.experiments.cavity.series import compare_cavities

        return compare_cavities(run, summary)
