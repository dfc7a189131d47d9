"""Extending a resonator run with more powers, resonators, chips or temperatures.

The whole run is planned afresh from the new settings. A sweep of the search that the run has already taken is not
taken again: its finding is recalled. Whatever the fresh plan then holds and the run lacks is added.
"""

import itertools
import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

from cryocal.config.conditions import BASE_K
from cryocal.config.experiment import SweepConfig
from cryocal.config.root import Config
from cryocal.experiments.resonator.earlier import earlier_in
from cryocal.experiments.resonator.plan import RunPlanner
from cryocal.experiments.resonator.readout import Readout
from cryocal.plans.extending import condition_numbers, with_additions
from cryocal.plans.series import conditions_of
from cryocal.plans.steps import Adapt, Locate, Measure, Plan, Reach, Step

EXTENDABLE = re.compile(r"(chips|overrides)\b.*|(power_sweep|adaptive|search)\..*|sweep\.(?!parameters).*")
"""The keys of `[experiment]` in which an extension may differ from its run."""

_NOT_REPEATED = "What the extension adds is measured once, whatever experiment.repeats says."


def extended(plan: Plan, config: Config) -> Plan:
    """Return a finished plan with what the settings add to it."""
    grown = _with_missing(plan, config)
    added = Plan(grown.steps[len(plan.steps) :]).measures
    steps = _with_tracks_taken_up(grown.steps, added)
    warnings = [_NOT_REPEATED] if added and Readout.of(config).settings.repeats else []
    return Plan(steps, list(dict.fromkeys([*grown.warnings, *warnings])))


def after_finding_in_extension(plan: Plan, index: int, located: Locate, config: Config) -> Plan:
    """Plan anew the part of an extension that follows a finding."""
    if series := config.series:  # the fridge does not return to a temperature that it has fallen past
        present = plan.reach_at(index - 1)
        ahead = {step.level for step in (present, *plan.steps[index:]) if isinstance(step, Reach)}
        falling_k = [each for each in series.on_the_way_down_k if (each or None, each != BASE_K) in ahead]
        config = config.model_copy(update={"series": series.model_copy(update={"on_the_way_down_k": falling_k})})
    return _with_missing(Plan([*plan.steps[:index], located], plan.warnings), config)


def _with_missing(plan: Plan, config: Config) -> Plan:
    default, planning = config.experiment.sweep, _for_planning(config, plan)
    numbers = condition_numbers(conditions_of(planning.series) if planning.series else [], plan)
    found_hz = {step.name: step.found_hz for step in plan.steps if isinstance(step, Locate)}
    findings = {
        (step.condition or 1, path, _grid(step.sweep or default)): found_hz[step.name]
        for path, step in plan.with_paths()
        if step.name in found_hz
    }

    def recall(reach: Reach, device: str, sweep: SweepConfig) -> list[list[float]] | None:
        return findings.get((numbers[reach.condition] or 1, device, _grid(sweep)))

    wanted = RunPlanner(planning, earlier_in(plan), recall=recall).whole_plan()
    if config.series:
        wanted = _at_levels(wanted, {each.level for each in conditions_of(config.series)})
    return with_additions(plan, _with_known_names(wanted, plan, numbers), default, _identity)


def _for_planning(config: Config, plan: Plan) -> Config:
    """Put the run's own temperatures first, so that each is searched as it was. Leave out the repeats."""
    changes: dict[str, object] = {"experiment": config.experiment.model_copy(update={"repeats": None})}
    if series := config.series:
        reaches = dict.fromkeys(step for step in plan.steps if isinstance(step, Reach)) or [Reach()]
        old = [level for level, _ in itertools.groupby(reach.level for reach in reaches)]
        new = [level for level, _ in itertools.groupby(reach.level for reach in conditions_of(series))]
        for level in set(old) & set(new):
            for _ in range(min(old.count(level), new.count(level))):
                new.remove(level)
        falling_k = [kelvin for kelvin, is_falling in (*old, *new) if is_falling]
        held_k = [kelvin or BASE_K for kelvin, is_falling in (*old, *new) if not is_falling]
        changes["series"] = series.model_copy(update={"on_the_way_down_k": falling_k, "setpoints_k": held_k})
    return config.model_copy(update=changes)


def _at_levels(plan: Plan, levels: set[tuple[float | None, bool]]) -> Plan:
    unwanted = {step.condition for step in plan.steps if isinstance(step, Reach) and step.level not in levels}
    steps = [step for step in plan.steps if not (isinstance(step, Measure) and step.condition in unwanted)]
    return replace(plan, steps=steps)


def _grid(sweep: SweepConfig) -> Hashable:
    return sweep.band_hz, sweep.points, sweep.power_dbm


def _identity(step: Measure, sweep: SweepConfig) -> Hashable:
    if step.role == "power":
        return step.resonator, step.repeat, sweep.power_dbm
    return step.role, _grid(sweep)


def _with_known_names(wanted: Plan, plan: Plan, numbers: dict[int | None, int | None]) -> Plan:
    """Give each resonator the name that it has in the run. A new one below it would otherwise take its number."""
    known = {(condition or 1, device): places for (condition, device), places in _places(plan).items()}
    renamed: dict[tuple[int | None, str | None], str] = {}
    for (condition, device), places in _places(wanted).items():
        for name, own_name in _matched_names(places, known.get((numbers[condition] or 1, device), {})):
            renamed[condition, name] = own_name
    names = {
        step.name: step.name.replace(f"{step.resonator}_", f"{renamed[step.condition, step.resonator]}_", 1)
        for step in wanted.measures
        if (step.condition, step.resonator) in renamed
    }

    def named(step: Step) -> Step:
        if isinstance(step, Measure) and step.name in names:
            return replace(step, name=names[step.name], resonator=renamed[step.condition, step.resonator])
        return replace(step, name=names.get(step.name, step.name)) if isinstance(step, Adapt) else step

    return replace(wanted, steps=[named(step) for step in wanted.steps])


Places = dict[str, tuple[float, float]]
"""The band of each resonator's first sweep, by its name."""


def _places(plan: Plan) -> dict[tuple[int | None, str], Places]:
    places: dict[tuple[int | None, str], Places] = {}
    for path, step in plan.with_paths():
        if step.role == "power" and step.resonator and step.sweep:
            places.setdefault((step.condition, path), {}).setdefault(step.resonator, step.sweep.band_hz)
    return places


def _matched_names(places: Places, old: Places) -> Iterator[tuple[str, str]]:
    """Yield each planned name with the name of the old resonator in its band, or else with one that is free."""

    def apart_hz(pair: tuple[str, str]) -> float:
        return abs(sum(places[pair[0]]) - sum(old[pair[1]])) / 2

    matches: dict[str, str] = {}
    for name, other in sorted(itertools.product(places, old), key=apart_hz):
        is_free = name not in matches and other not in matches.values()
        if is_free and apart_hz((name, other)) < (places[name][1] - places[name][0]) / 2:
            matches[name] = other
    taken = set(old) | (set(places) - set(matches))
    for name in places:
        if name not in matches and name in old:
            others = (f"{name.rstrip('0123456789')}{number}" for number in itertools.count(1))
            matches[name] = next(each for each in others if each not in taken)
            taken.add(matches[name])
        yield name, matches.get(name, name)


def _with_tracks_taken_up(steps: list[Step], added: list[Measure]) -> list[Step]:
    """Prepare the stored decisions for more sweeps. The gain may have drifted, so each resonator is pinned anew."""
    first = 1 if any(step.condition for step in Plan(steps).measures) else None  # a run may have become a series
    steps, seen = list(steps), set[tuple[int | None, str]]()
    for index, step in reversed(list(enumerate(steps))):
        if not (isinstance(step, Adapt) and step.outcome):
            continue
        outcome: dict[str, Any] = step.outcome | {"condition": step.outcome.get("condition") or first}
        own = (outcome["condition"], outcome["resonator"])
        powers_dbm = [each.sweep.power_dbm for each in added if each.sweep and (each.condition, each.resonator) == own]
        if powers_dbm and own not in seen:
            outcome["is_gain_stale"] = True
            if "highest_dbm" in outcome:
                outcome["highest_dbm"] = max(outcome["highest_dbm"], *powers_dbm)
        seen.add(own)
        steps[index] = replace(step, outcome=outcome)
    return steps
