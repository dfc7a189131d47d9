"""Plan the steps of a resonator run from the resonances that have been found so far."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.experiments.resonator.adaptive.plan import AdaptiveLayout, adaptive_layout
from cryocal.experiments.resonator.earlier import SUFFIX, Earlier, assuming, earlier_in
from cryocal.experiments.resonator.readout import Readout
from cryocal.experiments.resonator.repeats import plan_repeats
from cryocal.experiments.resonator.schedule import Schedule, ranges_db, schedules_of
from cryocal.experiments.resonator.search import ChipSearch, Findings, listed_matches
from cryocal.experiments.resonator.settings import ChipConfig, falling
from cryocal.experiments.resonator.spans import Span
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.reuse import covers
from cryocal.plans.series import conditions_of, over_conditions
from cryocal.plans.standards import plan_standards, standard_sweeps
from cryocal.plans.steps import Locate, Measure, Plan, Reach, Select, Step

_STANDARD_AVERAGES = 4  # so that the standards add little to the noise of any sweep that they correct
_CENTRING = re.compile(r"(?P<stem>(?P<search>.*_(centring|following))_\d+)_\d+")

Standards = dict[CalibrationKey, SweepConfig]
Recall = Callable[[Reach, str, SweepConfig], list[list[float]] | None]
"""Gives what an earlier sweep found, by its condition, chip and settings."""


@dataclass
class _Chip:
    """The parts of one chip's plan in one condition."""

    search: ChipSearch
    first: list[Measure] = field(default_factory=list)
    repeated: list[Measure] = field(default_factory=list)
    standards: Standards = field(default_factory=dict)
    goals: dict[str, float | None] = field(default_factory=dict)
    """The precision of each resonator by name, where it has its own."""


class RunPlanner:
    """Plans the conditions of a run in their order. Each takes over the resonances and standards of those before."""

    def __init__(
        self, config: Config, earlier: Earlier, done: Sequence[Step] = (), recall: Recall | None = None
    ) -> None:
        """`done` has the steps that are carried out, with their findings. An extension gives `recall` instead."""
        self._recall = recall
        readout = Readout.of(config)
        self._config, self._earlier, self._settings = config, earlier, assuming(readout.settings, earlier)
        self._readout = replace(readout, settings=self._settings)
        self._findings = {step.name: step.found_hz for step in done if isinstance(step, Locate)}
        self._measured = {key: sweep for key, sweep in standard_sweeps(done).items() if sweep}
        self._reaches = {f"{each.name}_": each for each in conditions_of(config.series)} if config.series else {}
        self._known: dict[str, list[Span]] = {}
        self._standards: Standards = {}
        self._before: Reach | None = None

    def whole_plan(self) -> Plan:
        return over_conditions(self._config, self.plan_at)

    def plan_at(self, prefix: str = "") -> Plan:
        """Return the plan of the next condition, whose sweeps will get this prefix."""
        reach, findings = self._reaches.get(prefix, Reach()), self._findings_at(prefix)
        chips = [self._chip(chip, reach, findings) for chip in self._settings.chips]
        standards = self._standards_to_measure(chips, reach)
        self._before = reach
        warnings = [text for chip in chips for text in chip.search.warnings]
        sweeps, layout = [step for chip in chips for step in chip.first], None
        if self._settings.adaptive and sweeps:
            goals = {name: goal for chip in chips for name, goal in chip.goals.items()}
            searching = [step for chip in chips for step in (Select(chip.search.chip.device), *chip.search.steps)]
            selecting: list[Step] = [Select(chip.search.chip.device) for chip in chips if chip.first and chip.standards]
            parts = searching, selecting, standards, sweeps, goals
            config = self._config.with_attenuator_at(reach.attenuator_db)
            layout = adaptive_layout(self._readout, config, *parts, is_guess=not (self._findings or self._recall))
            standards, warnings = layout.standards, warnings + layout.warnings
        self._keep_standards(standards, reach)
        return Plan(self._arranged(chips, standards, layout), warnings)

    def centring_steps(self, stem: str) -> list[Step]:
        """Return the attempts to centre one resonance, whose names begin with `stem`, and plan little else."""
        is_reached = False

        def searches_at(prefix: str) -> Plan:
            nonlocal is_reached
            is_reached = is_reached or stem.startswith(prefix)  # earlier conditions say where to look
            reach, findings = self._reaches.get(prefix, Reach()), self._findings_at(prefix)
            only = stem.removeprefix(prefix) if is_reached else None
            searches = [self._search(chip, reach, findings, only)[0] for chip in self._settings.chips]
            self._before = reach
            return Plan([step for search in searches for step in (Select(search.chip.device), *search.steps)])

        steps = over_conditions(self._config, searches_at).steps
        return [step for step in steps if isinstance(step, Measure | Locate) and step.name.startswith(f"{stem}_")]

    def _findings_at(self, prefix: str) -> Findings:
        return {name.removeprefix(prefix): hz for name, hz in self._findings.items() if name.startswith(prefix)}

    def _arranged(self, chips: list[_Chip], standards: Standards, layout: AdaptiveLayout | None) -> list[Step]:
        """Without standards between them, a chip's sweeps follow its search at once, which saves pulses."""

        def placed(sweeps: list[Measure]) -> list[Step]:
            return layout.steps_of(sweeps) if layout else list(sweeps)

        searching: list[Step] = []
        sweeping: list[Step] = []
        for chip in chips:
            select, own = Select(chip.search.chip.device), placed(chip.first)
            if chip.repeated and self._settings.repeats:
                own += plan_repeats(self._settings.repeats, chip.search.prefix, own, placed(chip.repeated))
            searching += [select, *chip.search.steps]
            if not self._readout.is_calibrated:
                searching += own
            elif own:
                sweeping += [select, *own]
        return [*searching, *plan_standards(self._config, standards), *sweeping]

    def _search(
        self, chip: ChipConfig, reach: Reach, findings: Findings, only: str | None = None
    ) -> tuple[ChipSearch, list[Span]]:
        # Sweeps are named by way, because a chip's name may not be a valid file name.
        way = self._config.bench.ways.get(chip.device)
        recall = partial(self._recall, reach, chip.device) if self._recall else None
        search = ChipSearch(self._readout, chip, "chip" if way is None else f"way{way}", findings, recall, only)
        if self._before is None and (rows := self._earlier.get(chip.device)):
            search.steps.append(Locate(search.prefix + SUFFIX, True, rows))
        lines = search.resonances(self._known_lines(chip, reach))
        if not search.is_guess:
            self._known[chip.device] = [*lines, *(each for each in search.lost if each.width_hz)]
        return search, lines

    def _chip(self, chip: ChipConfig, reach: Reach, findings: Findings) -> _Chip:
        (search, lines), way = self._search(chip, reach, findings), self._config.bench.ways.get(chip.device)
        schedules = schedules_of(self._settings, chip, [line.centre_hz for line in lines], reach.temperature_k)
        planned = _Chip(search)
        for number, (line, schedule) in enumerate(zip(lines, schedules, strict=True), 1):
            self._add_resonator(planned, CalibrationKey(way=way, band=f"r{number}"), number, line, schedule)
        for sweeps in (planned.first, planned.repeated):  # by power, since the attenuator is mechanical and wears
            sweeps.sort(key=lambda step: -step.sweep.power_dbm if step.sweep else 0)
        return planned

    def _known_lines(self, chip: ChipConfig, reach: Reach) -> list[Span]:
        """Return the resonances to follow. A chip that lacks some is searched afresh once it is colder."""
        if (known := self._known.get(chip.device)) is not None:
            is_colder = (reach.temperature_k or 0) < ((self._before and self._before.temperature_k) or 0)
            lacks_some = len(known) < (len(chip.resonances_hz or ()) or self._settings.search.expected)
            return [] if is_colder and lacks_some else known
        known = [Span(*row[:2]) for row in self._earlier.get(chip.device, ())]
        if known and chip.resonances_hz:
            indices = listed_matches(self._settings, chip.resonances_hz, [line.centre_hz for line in known])
            pairs = zip(chip.resonances_hz, indices, strict=True)
            return [Span(hz, 0.0) if index is None else known[index] for hz, index in pairs]
        return known

    def _add_resonator(self, chip: _Chip, name: CalibrationKey, number: int, line: Span, schedule: Schedule) -> None:
        readout, power_sweep, repeats = self._readout, self._settings.power_sweep, self._settings.repeats
        if not (powers_dbm := schedule.powers_dbm):
            return
        repeated_dbm = falling(repeats.powers_dbm or powers_dbm) if repeats else []
        powers_dbm = falling([*powers_dbm, *repeated_dbm])
        if power_sweep.stay_linear:
            line, powers_dbm = chip.search.linear_powers(number, line, powers_dbm)
        settings_db, chip.goals[str(name)] = ranges_db(readout, powers_dbm), schedule.qi_error

        def sweep_of(power_dbm: float, setting_db: float | None, times: int = 1) -> SweepConfig:
            return line.times(power_sweep.linewidths).sweep(
                readout.sweep,
                points=power_sweep.points,
                power_dbm=power_dbm,
                if_bandwidth_hz=power_sweep.if_bandwidth_hz,
                averages=min(times * power_sweep.averages(power_dbm), power_sweep.max_averages),
                source_attenuation_db=setting_db,
            )

        for power_dbm in powers_dbm:
            setting_db = settings_db[power_dbm]
            key = replace(name, attenuation_db=setting_db) if readout.is_calibrated else None
            step = Measure(f"{name}_{power_dbm:g}dBm", "power", False, sweep_of(power_dbm, setting_db), key, str(name))
            chip.first.append(step)
            if power_dbm in repeated_dbm:
                chip.repeated.append(replace(step, name=f"{name}_t2_{power_dbm:g}dBm", repeat=2))
            if key is not None and readout.attenuator is not None and setting_db is not None:
                # The standards take the most power that each range gives, but never more than the chip is given.
                top_dbm = min(readout.attenuator.highest_level_dbm - setting_db, powers_dbm[0])
                chip.standards[key] = sweep_of(top_dbm, setting_db, _STANDARD_AVERAGES)

    def _standards_to_measure(self, chips: list[_Chip], reach: Reach) -> Standards:
        """Return the standards to measure. If those of this temperature still serve, the sweeps are given them."""
        wanted = [item for chip in chips for item in chip.standards.items()]
        wanted.sort(key=lambda item: item[0].attenuation_db or 0)
        hook = self._config.series and self._config.series.hook
        if not self._before or self._before.level != reach.level or reach.falling or (hook and hook.recalibrate):
            self._standards = {}
        grid, serving = self._settings.grid, {}
        for key, sweep in wanted:
            for old, stored in self._standards.items():
                is_alike = (old.way, old.attenuation_db) == (key.way, key.attenuation_db)
                if is_alike and old.attenuator_db == reach.attenuator_db and covers(stored, sweep, grid):
                    serving[key] = old
        if len(serving) < len(wanted):
            return dict(wanted)

        def served(step: Measure) -> Measure:
            if step.calibration is None or step.sweep is None:
                return step
            stored = self._standards[key := serving[step.calibration]]
            moved = step.sweep.changed(start_hz=stored.start_hz, stop_hz=stored.stop_hz, points=stored.points)
            return replace(step, calibration=key, sweep=moved if grid == "movable" else step.sweep)

        for chip in chips:
            chip.first, chip.repeated = list(map(served, chip.first)), list(map(served, chip.repeated))
        return {}

    def _keep_standards(self, planned: Standards, reach: Reach) -> None:
        """Remember a condition's standards. Those that were really measured may have been copied or renewed."""
        measured = {key: sweep for key, sweep in self._measured.items() if key.condition == reach.condition}
        self._standards |= measured or {
            replace(key, condition=reach.condition, attenuator_db=reach.attenuator_db): each
            for key, each in planned.items()
        }


def after_finding(plan: Plan, index: int, located: Locate, config: Config) -> Plan:
    """Plan anew what follows a finding. While other resonances remain to be centred, the rest stays a guess."""
    done, earlier = [*plan.steps[:index], located], earlier_in(plan)
    centrings = [_centring_of(step) for step in plan.steps[index : index + 2]]
    if len(centrings) == 2 and centrings[0] and centrings[1] and centrings[0]["search"] == centrings[1]["search"]:
        attempts = Plan(RunPlanner(config, earlier, done).centring_steps(centrings[0]["stem"]))
        return replace(plan, steps=[*done, *_steps_after(located, attempts), *plan.steps[index + 1 :]])
    fresh = RunPlanner(config, earlier, done).whole_plan()
    return Plan([*done, *_steps_after(located, fresh)], fresh.warnings)


def _steps_after(located: Locate, plan: Plan) -> list[Step]:
    names = (step.name if isinstance(step, Locate) else None for step in plan.steps)
    return next((plan.steps[at + 1 :] for at, name in enumerate(names) if name == located.name), [])


def _centring_of(step: Step) -> re.Match[str] | None:
    return _CENTRING.fullmatch(step.name) if isinstance(step, Measure | Locate) else None
