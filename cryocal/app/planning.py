"""What a run would take, worked out without touching an instrument."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cryocal.app.configuration import Setup
from cryocal.bench.preflight import require_capable_drivers, require_reachable_powers
from cryocal.engine.hook import Hook
from cryocal.plans.cost import Cost, cost_of
from cryocal.plans.counting import count_text, is_guess
from cryocal.plans.demands import demands_of
from cryocal.plans.standards import without_first_standards
from cryocal.plans.steps import Plan, Reach, Select
from cryocal.store.folder import RunFolder
from cryocal.sweep import Sweep
from cryocal.units import duration_text, size_text

if TYPE_CHECKING:
    from cryocal.app.reuse import CalibrationSource

_MOST_LISTED = 8


@dataclass(frozen=True)
class Estimate:
    setup: Setup
    plan: Plan
    """The steps that would be measured. Standards that are reused are left out."""
    cost: Cost
    definitions: dict[str, Sweep]
    source: "CalibrationSource | None"

    def summary(self) -> dict[str, Any]:
        config, cost = self.setup.config, self.cost
        summary: dict[str, Any] = {"steps": cost.steps, "sweeps": cost.sweeps, "pulses": cost.pulses}
        if config.fridge or config.series or cost.recalibrations or cost.checks:
            summary |= {"recalibrations": cost.recalibrations, "checks": cost.checks, "open_waits": cost.open_waits}
        summary |= {"duration_s": round(cost.duration_s, 1), "bytes": cost.disk_bytes}
        return summary | dict(self.setup.experiment.forecast(self.plan).keys)

    def steps_text(self, noun: str = "") -> str:
        """Return the count of steps as the run will number them, which includes those of reused standards."""
        plan, cost = self.plan, self.cost
        if self.source is not None:
            cost = cost_of((plan := self.setup.experiment.whole_plan()).steps, self.setup.config)
        text = f"{count_text(plan, cost.steps)} {noun}".rstrip()
        if reused := len(plan.steps) - len(self.plan.steps):
            text += f", of which {reused} are saved by reusing standards"
        return f"{text}; the count may change as the run goes" if is_guess(plan, cost.steps) else text

    def rows(self) -> dict[str, str]:
        config, cost = self.setup.config, self.cost
        paths = [step.path for step in self.plan.steps if isinstance(step, Select)]
        rows = {"Paths": ", ".join(dict.fromkeys(paths) if config.series else paths), "Steps": self.steps_text()}
        rows |= self.setup.experiment.forecast(self.plan).rows
        if rows.get("Sweeps", "").isdigit() and is_guess(self.plan, cost.steps):
            rows["Sweeps"] = f"about {rows['Sweeps']}"
        rows |= self._condition_rows()
        if config.bench.switches is not None:
            rows["Pulses"] = f"{cost.pulses}, with the first reset"
        rows["Duration"] = f"about {duration_text(cost.duration_s)}{', and the cooldown' if cost.open_waits else ''}"
        return rows | {"Disk": f"about {size_text(cost.disk_bytes)}"}

    def _condition_rows(self) -> dict[str, str]:
        config, cost, rows = self.setup.config, self.cost, {}
        if config.series:
            texts = [step.text for step in self.plan.steps if isinstance(step, Reach)]
            listed = texts if len(texts) <= _MOST_LISTED else [*texts[: _MOST_LISTED - 1], "...", texts[-1]]
            rows["Conditions"] = f"{len(texts)}: {'; '.join(listed)}"
        if fridge := config.fridge:
            rows["Waits"] = f"{cost.open_waits} for the fridge, each given up after {duration_text(fridge.deadline_s)}"
            if fridge.recover_by == "thermometer" and (switches := config.bench.switches):
                rows["Recovery"] = f"by thermometer, counted as {duration_text(switches.recovery_s)} each time"
        counts = {"new calibrations by age": cost.recalibrations, "checks": cost.checks}
        if by_rule := ", ".join(f"{what}: {count}" for what, count in counts.items() if count):
            rows["By rule"] = by_rule
        return rows


def estimate(setup: Setup, calibration: Path | None = None) -> Estimate:
    """Refuse whatever can be refused without an instrument. `calibration` is a run whose standards are reused."""
    config, plan, source = setup.config, setup.experiment.whole_plan(), None
    require_capable_drivers(config.bench)
    require_reachable_powers(config.bench.vna, demands_of(plan, config.experiment.sweep))
    definitions = setup.definitions()
    Hook(config, setup.beside, simulated=config.is_simulated).require_found()
    if calibration is not None:
        from cryocal.app.reuse import calibration_source  # SciPy is slow to import

        source = calibration_source(setup.experiment, RunFolder(calibration))
        plan = without_first_standards(plan)
    return Estimate(setup, plan, cost_of(plan.steps, config), definitions, source)
