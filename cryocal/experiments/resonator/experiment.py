"""The experiment of Pitten et al.: find and centre the resonances, measure the standards, sweep the power down."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cryocal.config.problems import Problem
from cryocal.experiments.base import Experiment
from cryocal.experiments.resonator.earlier import read_earlier
from cryocal.experiments.resonator.extension import EXTENDABLE, after_finding_in_extension, extended
from cryocal.experiments.resonator.forecast import forecast_of
from cryocal.experiments.resonator.plan import RunPlanner, after_finding
from cryocal.experiments.resonator.problems import resonator_problems
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.repeats import after_decision, is_decision
from cryocal.experiments.resonator.search import lowest_q
from cryocal.experiments.resonator.settings import ResonatorSettings
from cryocal.experiments.resonator.vetting import resonator_doubts
from cryocal.experiments.results import Forecast, Results
from cryocal.plans.steps import Locate, Measure, Plan
from cryocal.plans.validity import require_valid
from cryocal.runs.vetting import Doubt, EarlierSweeps
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep
from cryocal.units import bands_text, frequency_text

if TYPE_CHECKING:
    from cryocal.experiments.resonator.adaptive.deciding import Adapter
    from cryocal.runs.references import StoredCalibration
    from cryocal.runs.series import Series
    from cryocal.runs.stored import StoredRun


class ResonatorExperiment(Experiment[ResonatorSettings]):
    Settings = ResonatorSettings

    def problems(self) -> Iterator[Problem]:
        return resonator_problems(self.settings, self.config)

    def plan(self) -> Plan:
        """Return the plan. Steps that depend on resonances not yet found are guesses, used for the time estimate."""
        return self._planner().plan_at()

    def whole_plan(self) -> Plan:
        plan = self._planner().whole_plan()
        require_valid(plan, self.config)
        return plan

    def _planner(self) -> RunPlanner:
        return RunPlanner(self.config, read_earlier(self.settings, self.beside))

    def precision_key(self) -> str | None:
        return "experiment.adaptive.qi_error" if self.settings.adaptive else None

    def may_be_extended_in(self, key: str) -> bool:
        return EXTENDABLE.fullmatch(key) is not None

    def extend(self, plan: Plan, folder: RunFolder) -> Plan:
        return extended(plan, self.config)

    def vet(self, step: Measure, sweep: Sweep, earlier: EarlierSweeps) -> list[Doubt]:
        return list(resonator_doubts(step, sweep, earlier, self.settings))

    def forecast(self, plan: Plan) -> Forecast:
        return forecast_of(self.config, plan)

    def bands_hz(self) -> list[tuple[float, float]]:
        chips, half_hz = self.settings.chips, self.settings.search.window_hz / 2
        listed = [(hz - half_hz, hz + half_hz) for chip in chips for hz in chip.resonances_hz or ()]
        return [*listed, self.settings.sweep.band_hz] if self.settings.is_scanned else listed

    def not_covered(self, calibrations: "Sequence[StoredCalibration]") -> Iterator[str]:
        half_hz, scan = self.settings.search.window_hz / 2, self.settings.sweep
        then = calibrations[0].config.experiment.sweep
        if self.settings.is_scanned and (scan.start_hz < then.start_hz or scan.stop_hz > then.stop_hz):
            yield f"The run looked from {bands_text([then.band_hz])}, and the verdict covers no more."
        for chip in self.settings.chips:
            way = self.config.bench.ways.get(chip.device)
            if not chip.resonances_hz and not any(each.key.way == way for each in calibrations):
                yield (
                    f"The run has no calibration at the resonances of {chip.device}, "
                    "so the verdict does not cover them."
                )
            for hz in chip.resonances_hz or ():
                if not any(
                    each.sweep.start_hz - half_hz <= hz <= each.sweep.stop_hz + half_hz for each in calibrations
                ):
                    yield f"The run has no calibration near {frequency_text(hz, 7)}, so the verdict does not cover it."

    # Fitting imports SciPy, which is slow, so it is imported only when it is needed.

    def revise(self, plan: Plan, index: int, folder: RunFolder) -> Plan:
        step, settings = plan.steps[index], self.settings
        if settings.repeats and is_decision(step):
            return after_decision(plan, index, settings.repeats, folder)
        if not isinstance(step, Locate):
            return self._adapter.adapted(plan, index, folder)
        if step.found_hz is not None:  # from an earlier run, or found just before an interruption
            return plan

        from cryocal.resonators.search import find_resonances, strongest_resonance
        from cryocal.store.sweeps import read_run_sweep

        sweep = read_run_sweep(folder, step.name)
        trace = Readout.of(self.config).trace(sweep.s)
        if step.wide:
            found = find_resonances(sweep.frequency_hz, trace, lowest_q(settings), settings.geometry)
        else:
            found = strongest_resonance(sweep.frequency_hz, trace, settings.geometry)
        located = dataclasses.replace(step, found_hz=[[each.fr_hz, each.linewidth_hz] for each in found])
        if "extended_at" in folder.read_header():
            return after_finding_in_extension(plan, index, located, self.config)
        return after_finding(plan, index, located, self.config)

    @cached_property
    def _adapter(self) -> "Adapter":
        from cryocal.experiments.resonator.adaptive.deciding import Adapter

        return Adapter(self.config)

    def run_class(self) -> "type[StoredRun]":
        from cryocal.experiments.resonator.run import ResonatorRun

        return ResonatorRun

    def analyse(self, run: "StoredRun", *, write: bool) -> Results:
        from cryocal.experiments.resonator.results import analyse_resonators
        from cryocal.experiments.resonator.run import ResonatorRun

        assert isinstance(run, ResonatorRun)
        return analyse_resonators(run, write=write)

    def compare(self, run: "Series", summary: dict[str, Any]) -> Results:
        from cryocal.experiments.resonator.series import compare_resonators

        return compare_resonators(run, summary)
