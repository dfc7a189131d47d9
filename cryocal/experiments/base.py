"""The seam behind which every kind of run lives.

An experiment returns steps and reads stored sweeps. It never touches the bench, so it cannot bypass an interlock.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from cryocal.config.experiment import ExperimentSettings
from cryocal.config.problems import Problem
from cryocal.config.root import Config
from cryocal.errors import InputError
from cryocal.experiments.results import Forecast, Results
from cryocal.plans.extending import with_additions
from cryocal.plans.series import over_conditions
from cryocal.plans.steps import Measure, Plan
from cryocal.plans.validity import require_valid
from cryocal.store.folder import RunFolder
from cryocal.units import bands_text

if TYPE_CHECKING:
    from cryocal.runs.references import StoredCalibration
    from cryocal.runs.series import Series
    from cryocal.runs.stored import StoredRun
    from cryocal.runs.vetting import Doubt, EarlierSweeps
    from cryocal.sweep import Sweep

SettingsT = TypeVar("SettingsT", bound=ExperimentSettings)


class Experiment(Generic[SettingsT]):
    """One kind of run. A subclass must give `Settings` and `plan`; every other method has a default."""

    Settings: type[SettingsT] = cast(Any, ExperimentSettings)
    """The class of its `[experiment]` table."""
    beside = Path()
    """The folder in which the files that the configuration names are looked for."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = cast(SettingsT, config.experiment)

    def problems(self) -> Iterable[Problem]:
        """Yield the key and the message of each mistake that shows only when keys are compared."""
        return ()

    def plan(self) -> Plan:
        """Return the steps at one condition. Waits for the fridge and any series are added to them."""
        raise InputError(
            f"The experiment {self.settings.kind!r} is not installed, or has no plan. Install its package."
        )

    def revise(self, plan: Plan, index: int, folder: RunFolder) -> Plan:
        """Return the plan as it should be after the `Adapt` or `Locate` step at `index`.

        Steps before that one must stay in their places. After an interruption, this may be called twice for one step.
        """
        return plan

    def precision_key(self) -> str | None:
        """Return the key of the configuration that `cryocal precision` sets, or None if there is none."""
        return None

    def may_be_extended_in(self, key: str) -> bool:
        """Return whether an extension may differ from its run in a key of `[experiment]`, such as `sweep.points`."""
        return key not in ("kind", "calibration")

    def extend(self, plan: Plan, folder: RunFolder) -> Plan:
        """Return the finished plan of a run, followed by the steps that this experiment's settings add to it."""
        return with_additions(plan, self.whole_plan(), self.settings.sweep)

    def vet(self, step: Measure, sweep: "Sweep", earlier: "EarlierSweeps") -> "list[Doubt]":
        """Return any reasons to repeat a new sweep. The data and the standards have been vetted already."""
        return []

    def table(self, run: "StoredRun") -> Sequence[Mapping[str, Any]]:
        """Return the results as rows, for the terminal, the page, summary.json and table.csv."""
        from cryocal.experiments.plain import level_table

        return level_table(run)

    def run_class(self) -> "type[StoredRun]":
        """Return the class of what `cryocal.open_run` gives."""
        from cryocal.runs.stored import StoredRun

        return StoredRun

    def analyse(self, run: "StoredRun", *, write: bool) -> Results:
        """Work out the results of a run, or of one condition. Files go to `run.results_path`, and only if `write`."""
        from cryocal.experiments.plain import analyse_plainly

        return analyse_plainly(run, self.table, write=write)

    def compare(self, run: "Series", summary: dict[str, Any]) -> Results:
        """Put the conditions of a series side by side. `summary["conditions"]` holds the summary of each."""
        from cryocal.experiments.plain import compare_plainly

        return compare_plainly(run, summary)

    def forecast(self, plan: Plan) -> Forecast:
        """Return what `cryocal plan` says about the sweeps."""
        sweeps = [step.sweep or self.settings.sweep for step in plan.measures]
        points = " or ".join(dict.fromkeys(str(sweep.points) for sweep in sweeps))
        parts = [f"{len(sweeps)} of {points} points", bands_text(sorted({sweep.band_hz for sweep in sweeps}))]
        if len(powers_dbm := sorted({sweep.power_dbm for sweep in sweeps}, reverse=True)) == 1:
            parts.append(f"{powers_dbm[0]:g} dBm")
        else:
            parts.append(f"{len(powers_dbm)} powers from {powers_dbm[0]:g} to {powers_dbm[-1]:g} dBm")
        return Forecast({"Sweeps": ", ".join(parts)})

    def bands_hz(self) -> list[tuple[float, float]]:
        """Return the bands in which a run would need a calibration."""
        return list(dict.fromkeys((step.sweep or self.settings.sweep).band_hz for step in self.plan().measures))

    def not_covered(self, calibrations: "Sequence[StoredCalibration]") -> Iterable[str]:
        """Yield a sentence on anything that a run would measure and a check of these calibrations does not cover."""
        stored = {each.sweep.band_hz: each.sweep.points for each in calibrations}
        sweeps = (step.sweep or self.settings.sweep for step in self.plan().measures)
        for band_hz, points in {sweep.band_hz: sweep.points for sweep in sweeps}.items():
            if band_hz not in stored:
                yield f"The run has no calibration for {bands_text([band_hz])}, so the verdict does not cover it."
            elif stored[band_hz] != points:
                yield (
                    f"The calibration has {stored[band_hz]} points, and the configuration {points}. "
                    "The verdict is for the calibration's own grid, and only a run on that grid can use it."
                )

    def whole_plan(self) -> Plan:
        """Return the plan of a whole run, over all its conditions."""
        plan = over_conditions(self.config, lambda prefix: self.plan())
        require_valid(plan, self.config)
        return plan

    def open(self, path: Path) -> "StoredRun":
        """Open a run folder of this experiment."""
        from cryocal.runs.series import Series

        run_class = self.run_class()
        return Series(path, self.config, run_class) if self.config.series else run_class(path, self.config)
