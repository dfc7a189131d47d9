"""The steps that plans are made of."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, cast, get_args

from cryocal.config.experiment import SweepConfig
from cryocal.config.standards import StandardRole
from cryocal.plans.keys import CalibrationKey
from cryocal.units import duration_text, temperature_text

Role = StandardRole | Literal["again", "device", "realization", "scan", "centring", "power", "repeat", "pilot"]
"""What a sweep is for. A repeat is averaged with the sweep before it. A pilot only guides the sweeps after it.

A standard that is measured `again` after the devices shows the drift, and takes no part in the calibration.
"""
STANDARD_ROLES = get_args(StandardRole)
DEVICE_ROLES = ("device", "realization", "power", "repeat", "pilot")


@dataclass(frozen=True)
class Select:
    """Switch to a standard or device, bias the amplifiers and wait for thermal recovery."""

    path: str


@dataclass(frozen=True)
class Home:
    """Home the perturber."""


@dataclass(frozen=True)
class Turn:
    """Turn the perturber."""

    angle_deg: float


@dataclass(frozen=True)
class Measure:
    """Take one sweep of whatever is selected, and store it under `name`."""

    name: str
    role: Role = "device"
    switch_terms: bool = False
    sweep: SweepConfig | None = None
    """The settings of the sweep. None stands for those of `[experiment.sweep]`."""
    calibration: CalibrationKey | None = None
    """The key that it shares with its standards. None if no standards go with it."""
    resonator: str | None = None
    condition: int | None = None
    """Its place in a series of conditions, counted from 1."""
    repeat: int | None = None
    """Which repeat of a measurement it belongs to, counted from 2. None for the first."""

    @property
    def is_standard(self) -> bool:
        return self.role in STANDARD_ROLES

    @property
    def is_device(self) -> bool:
        return self.role in DEVICE_ROLES

    @property
    def label(self) -> str | None:
        """The calibration's key as text."""
        return None if self.calibration is None else str(self.calibration)


@dataclass(frozen=True)
class Locate:
    """Look for resonances in a stored sweep. The experiment plans the later steps from what it finds."""

    name: str
    wide: bool
    """True to find all resonances, and false to find only the strongest."""
    found_hz: list[list[float]] | None = None
    """The frequency and linewidth of each resonance, once the step is done."""


@dataclass(frozen=True)
class Adapt:
    """Let the experiment change or cancel the sweep of this name, which comes next."""

    name: str
    allowance_s: float | None = None
    """The time that a budget leaves for all adaptive sweeps of this condition."""
    outcome: dict[str, Any] | None = None
    """What the experiment found and decided, once the step is done."""
    goal: float | None = None
    """The relative error to reach, if it is not that of the configuration."""


@dataclass(frozen=True)
class Wait:
    """Wait with the RF off."""

    duration_s: float
    until_s: float | None = None
    """The time since 1970 at which the wait ends at the latest, so that a resumed run does not wait again."""


@dataclass(frozen=True)
class Reach:
    """Bring about a condition and wait for it. It holds for the sweeps that carry its number."""

    condition: int | None = None
    temperature_k: float | None = None
    """None for base temperature."""
    falling: bool = False
    """True if the fridge passes the temperature on its way down, and false if the heater holds it."""
    value: str | None = None
    """The value that the user's hook is given."""
    power_dbm: float | None = None
    attenuator_db: float | None = None
    """The setting of the programmable attenuator, in place of that in `[bench.attenuator]`."""

    @property
    def name(self) -> str:
        return f"c{self.condition}"

    @property
    def level(self) -> tuple[float | None, bool]:
        return self.temperature_k, self.falling

    @property
    def is_held(self) -> bool:
        return self.temperature_k is not None and not self.falling

    @property
    def text(self) -> str:
        temperature = temperature_text(self.temperature_k) if self.temperature_k else ""
        if temperature and self.falling:
            temperature += " on the way down"
        attenuator = None if self.attenuator_db is None else f"attenuator at {self.attenuator_db:g} dB"
        parts = (temperature, self.value, attenuator, None if self.power_dbm is None else f"{self.power_dbm:g} dBm")
        return ", ".join(filter(None, parts)) or "base temperature"


Step = Select | Home | Turn | Measure | Locate | Adapt | Wait | Reach

_SELECT, _TURN, _REACH, _DEVICE, _STANDARD, _AGAIN, _OTHER_SWEEP = b"S", b"T", b"R", b"d", b"s", b"a", b"o"
_MARKS: dict[type, bytes] = {Select: _SELECT, Turn: _TURN, Reach: _REACH}


@dataclass(frozen=True)
class Splice:
    """A change of a plan: `steps` take the place of those from `start` up to `stop`."""

    start: int
    stop: int
    steps: list[Step]


@dataclass(frozen=True)
class Plan:
    """The steps of a run, in order. Make a new plan to change them, since a plan keeps an index of its steps."""

    steps: list[Step]
    warnings: list[str] = field(default_factory=list)
    """Sentences on anything that was asked for and will not be measured."""

    @property
    def measures(self) -> list[Measure]:
        return [step for step in self.steps if isinstance(step, Measure)]

    @property
    def is_calibration(self) -> bool:
        """Whether the plan measures only standards, for later runs to use."""
        return not any(mark in self._marks for mark in (_DEVICE, _AGAIN, _OTHER_SWEEP))

    @cached_property
    def standards(self) -> dict[CalibrationKey | None, list[tuple[str, Measure]]]:
        """The sweeps of the standards and their paths by key, with those that are measured `again`."""
        found: dict[CalibrationKey | None, list[tuple[str, Measure]]] = {}
        for path, step in self.with_paths():
            if step.is_standard or step.role == "again":
                found.setdefault(step.calibration, []).append((path, step))
        return found

    @cached_property
    def _marks(self) -> bytes:
        """One letter for each step. Searching these is a thousand times faster than searching the steps."""
        return b"".join(map(_mark_of, self.steps))

    def splice_to(self, other: "Plan") -> Splice:
        """Return the smallest single change that gives the other plan's steps."""
        old, new = self.steps, other.steps
        start = _shared_length(old, new)
        end = _shared_length(old[start:][::-1], new[start:][::-1])
        return Splice(start, len(old) - end, new[start : len(new) - end])

    def spliced(self, splice: Splice, warnings: list[str] | None = None) -> "Plan":
        """Return the changed plan. It takes over as much of this plan's index as still holds."""
        steps, added = self.steps.copy(), b"".join(map(_mark_of, splice.steps))
        steps[splice.start : splice.stop] = splice.steps
        plan = Plan(steps, self.warnings if warnings is None else warnings)
        vars(plan)["_marks"] = self._marks[: splice.start] + added + self._marks[splice.stop :]
        touched = added + self._marks[splice.start : splice.stop]
        if "standards" in vars(self) and not any(mark in touched for mark in (_SELECT, _STANDARD, _AGAIN)):
            vars(plan)["standards"] = self.standards
        return plan

    def with_paths(self) -> Iterator[tuple[str, Measure]]:
        """Yield each sweep with the name of the standard or device that it is taken of."""
        path = ""
        for step in self.steps:
            if isinstance(step, Select):
                path = step.path
            elif isinstance(step, Measure):
                yield path, step

    def path_at(self, index: int) -> str:
        """Return what the steps before this one have selected."""
        return cast(Select, self.steps[self._marks.rindex(_SELECT, 0, index)]).path

    def angle_deg_at(self, index: int) -> float | None:
        """Return the perturber's angle for this sweep. A standard is the same at any angle, and has none."""
        if not (isinstance(step := self.steps[index], Measure) and step.is_device):
            return None
        at = self._marks.rfind(_TURN, 0, index)
        return None if at < 0 else cast(Turn, self.steps[at]).angle_deg

    def reach_at(self, index: int) -> Reach | None:
        """Return the condition of this sweep, or of the next sweep if this step is none."""
        later = (self.steps[at] for at in range(index, len(self.steps)))
        number, at = next((step.condition for step in later if isinstance(step, Measure)), None), -1
        while (at := self._marks.find(_REACH, at + 1)) >= 0:
            if (reach := cast(Reach, self.steps[at])).condition == number:
                return reach
        return None

    def attenuator_db_at(self, index: int) -> float | None:
        """Return the programmable attenuator's setting for this sweep, or None for that in `[bench.attenuator]`."""
        step = self.steps[index]
        if isinstance(step, Measure) and step.calibration and step.calibration.attenuator_db is not None:
            return step.calibration.attenuator_db
        return reach.attenuator_db if (reach := self.reach_at(index)) else None

    def span_of(self, reach: Reach) -> slice:
        """Return the steps from this condition up to the next."""
        start = self.steps.index(reach)
        later = (index for index in range(start + 1, len(self.steps)) if isinstance(self.steps[index], Reach))
        return slice(start, next(later, len(self.steps)))

    def follows_standards(self, index: int) -> bool:
        """Whether this step leaves the standards for a device."""
        if not isinstance(self.steps[index], Select):
            return False
        before, after = Plan(self.steps[:index]).measures, Plan(self.steps[index:]).measures
        return bool(before and after) and before[-1].is_standard and not after[0].is_standard


def _mark_of(step: Step) -> bytes:
    if not isinstance(step, Measure):
        return _MARKS.get(type(step), b".")
    if step.is_device:
        return _DEVICE
    if step.is_standard:
        return _STANDARD
    return _AGAIN if step.role == "again" else _OTHER_SWEEP


def _shared_length(first: list[Step], second: list[Step]) -> int:
    """Return how many steps two lists begin with alike. Slices compare quickly where they hold the same objects."""
    length, most = 0, min(len(first), len(second))
    for size in (256, 16, 1):
        while length + size <= most and first[length : length + size] == second[length : length + size]:
            length += size
    return length


def describe(step: Step) -> str:
    match step:
        case Select(path):
            return f"switch to {path}"
        case Home():
            return "home the perturber"
        case Turn(angle_deg):
            return f"turn to {angle_deg:g} deg"
        case Measure(name):
            return f"measure {name}"
        case Locate(name):
            return f"look for resonances in {name}"
        case Adapt(name):
            return f"decide on {name}"
        case Wait(duration_s):
            return f"wait {duration_text(duration_s)}"
        case Reach():
            return f"go to {step.text}"
