"""Adding to a plan whatever another plan holds and it does not."""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace

from cryocal.config.experiment import SweepConfig
from cryocal.plans.keys import CalibrationKey
from cryocal.plans.steps import Adapt, Home, Locate, Measure, Plan, Reach, Select, Step, Turn

Identity = Callable[[Measure, SweepConfig], Hashable]
"""Gives equal values for two sweeps of one device, condition and angle if the one makes the other needless."""


@dataclass(frozen=True)
class _Placed:
    """A sweep with its settings, and with what the steps before it have set."""

    step: Measure
    sweep: SweepConfig
    path: str
    angle_deg: float | None

    @property
    def is_of_calibration(self) -> bool:
        return self.step.calibration is not None and not self.step.is_device

    @property
    def grid(self) -> Hashable:
        """What a standard must share with another to stand in for it."""
        sweep, key = self.sweep, self.step.calibration
        source = sweep.source_attenuation_db, sweep.power_dbm if sweep.source_attenuation_db is None else None
        return self.step.condition, key and (key.way, key.attenuator_db), sweep.band_hz, sweep.points, source


def same_settings(step: Measure, sweep: SweepConfig) -> Hashable:
    """The default identity. The attenuator's setting is left out, since it follows from the other powers listed."""
    return step.role, step.resonator, sweep.model_dump_json(exclude={"source_attenuation_db"}, warnings=False)


def with_settings_written_out(plan: Plan, default: SweepConfig) -> Plan:
    """Give each sweep its own settings, so that a change of `[experiment.sweep]` does not change its meaning."""
    steps = [replace(step, sweep=step.sweep or default) if isinstance(step, Measure) else step for step in plan.steps]
    return replace(plan, steps=steps)


def with_additions(plan: Plan, wanted: Plan, default: SweepConfig, identity: Identity = same_settings) -> Plan:
    """Return `plan`, followed by the sweeps of `wanted` that it lacks, with their moves, waits and standards.

    Standards that the plan has are used again; the engine judges them before it does so.
    """
    plan, first = _as_series(plan) if _is_series(wanted) and not _is_series(plan) else (plan, [])
    wanted = _renumbered(wanted, plan)
    old, new = list(_placed(plan, default)), list(_placed(wanted, default))

    def mark(each: _Placed) -> Hashable:
        return each.step.condition, each.path, each.angle_deg, identity(each.step, each.sweep)

    unmatched, missing = Counter(mark(each) for each in old if not each.is_of_calibration), []
    for each in new:
        if not each.is_of_calibration:
            unmatched[mark(each)] -= 1
            if unmatched[mark(each)] < 0:
                missing.append(each)
    keys, standards = _calibrations(old, new, {each.step.calibration for each in missing})
    taken, added = {each.step.name.lower() for each in old}, dict[str, Measure]()
    for each in (*missing, *standards):
        step, key = each.step, each.step.calibration and keys[each.step.calibration]
        name = key.sweep_name(each.path) if key and step.is_standard else step.name
        added[step.name] = replace(step, name=_free_name(name, taken), calibration=key)
    steps = [*plan.steps, *first]
    steps += _leading_to(added, wanted, {type(step): step for step in steps if isinstance(step, Reach | Select)})
    return Plan(steps, list(dict.fromkeys([*plan.warnings, *wanted.warnings])))


def _placed(plan: Plan, default: SweepConfig) -> Iterator[_Placed]:
    path, angle_deg = "", None
    for step in plan.steps:
        if isinstance(step, Select):
            path = step.path
        elif isinstance(step, Turn):
            angle_deg = round(step.angle_deg % 360, 6)
        elif isinstance(step, Measure):
            yield _Placed(step, step.sweep or default, path, angle_deg if step.is_device else None)


def _is_series(plan: Plan) -> bool:
    return any(step.condition is not None for step in plan.measures)


def _as_series(plan: Plan) -> tuple[Plan, list[Step]]:
    """Make a single run the first condition of a series. Also return the step that names it, if the plan has none."""
    steps = [replace(step, condition=1) if isinstance(step, Measure | Reach) else step for step in plan.steps]
    return replace(plan, steps=steps), [] if any(isinstance(step, Reach) for step in steps) else [Reach(1)]


def condition_numbers(reaches: Iterable[Reach], plan: Plan) -> dict[int | None, int | None]:
    """Return the number that each of these conditions has in a plan, or else a new one. A single run counts as 1."""
    known = list(dict.fromkeys(step for step in plan.steps if isinstance(step, Reach) and step.condition)) or [Reach(1)]
    unused = itertools.count(1 + max(reach.condition or 0 for reach in known))
    numbers: dict[int | None, int | None] = {None: None}
    for reach in reaches:
        if reach.condition not in numbers:
            same = (each.condition for each in known if replace(each, condition=reach.condition) == reach)
            # A series may hold one condition twice, so each number is given out only once.
            numbers[reach.condition] = next((each for each in same if each not in numbers.values()), 0) or next(unused)
    return numbers


def _renumbered(wanted: Plan, plan: Plan) -> Plan:
    numbers = condition_numbers((step for step in wanted.steps if isinstance(step, Reach)), plan)
    conditions = {step.name: step.condition for step in wanted.measures}

    def renumbered(step: Step) -> Step:
        if isinstance(step, Measure | Locate | Adapt) and (was := conditions.get(step.name)) is not None:
            step = replace(step, name=f"c{numbers[was]}_{step.name.removeprefix(f'c{was}_')}")
        if isinstance(step, Measure) and (key := step.calibration):
            step = replace(step, calibration=replace(key, condition=numbers[key.condition]))
        return replace(step, condition=numbers[step.condition]) if isinstance(step, Measure | Reach) else step

    return replace(wanted, steps=[renumbered(step) for step in wanted.steps])


def _calibrations(
    old: list[_Placed], new: list[_Placed], needed: set[CalibrationKey | None]
) -> tuple[dict[CalibrationKey, CalibrationKey], list[_Placed]]:
    """Return the key that each needed calibration has in the extended plan, and the standards to be measured."""
    stored = {each.grid: key for each in old if each.step.is_standard and (key := each.step.calibration)}
    taken = {replace(key, generation=1) for each in old if (key := each.step.calibration)}
    names = {each.step.name for each in old}
    keys: dict[CalibrationKey, CalibrationKey] = {}
    to_measure = set()
    for each in new:
        if (key := each.step.calibration) is None or key not in needed or key in keys or not each.step.is_standard:
            continue
        if each.grid in stored:
            keys[key] = stored[each.grid]
            continue
        others = (replace(key, band=f"{key.band}x{number}") for number in itertools.count(1))
        free = (one for one in itertools.chain([key], others) if one.sweep_name(each.path) not in names)
        keys[key] = next(one for one in free if one not in taken)
        taken.add(keys[key])
        to_measure.add(key)
    return keys, [each for each in new if each.is_of_calibration and each.step.calibration in to_measure]


def _free_name(name: str, taken: set[str]) -> str:
    names = itertools.chain([name], (f"{name}_x{number}" for number in itertools.count(1)))
    free = next(each for each in names if each.lower() not in taken)
    taken.add(free.lower())
    return free


def _leading_to(added: dict[str, Measure], wanted: Plan, in_force: dict[type, Step]) -> Iterator[Step]:
    """Yield the added sweeps in the order of `wanted`, each after the steps that it needs and are not in force."""
    settings: dict[type, Step] = {}  # the latest move of each kind, until a sweep needs it
    waits: list[Step] = []
    for step in wanted.steps:
        if isinstance(step, Home | Reach | Select | Turn):
            settings.pop(type(step), None)
            settings[type(step)] = step
        elif not isinstance(step, Measure | Locate | Adapt):
            waits.append(step)
        elif (measure := added.get(step.name)) is not None:
            yield from (*waits, *(move for kind, move in settings.items() if move != in_force.get(kind)))
            in_force |= settings
            settings, waits = {}, []
            yield measure if isinstance(step, Measure) else replace(step, name=measure.name)
        else:
            waits = []
