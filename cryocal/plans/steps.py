"""The steps that plans are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from cryocal.config.experiment import SegmentSweep, SweepConfig
from cryocal.units import temperature_text

Role = Literal["thru", "reflect", "line", "realization", "scan", "centring", "power", "repeat", "pilot"]
"""A repeat is averaged with the power sweep before it. A pilot only guides the sweeps after it."""
STANDARD_ROLES = ("thru", "reflect", "line")
DEVICE_ROLES = ("realization", "power", "repeat", "pilot")


@dataclass(frozen=True)
class Select:
    """Switch to a standard or device, bias the amplifiers and wait for thermal recovery."""

    path: str


@dataclass(frozen=True)
class Home:
    pass


@dataclass(frozen=True)
class Turn:
    angle_deg: float


@dataclass(frozen=True)
class Measure:
    name: str
    role: Role
    switch_terms: bool = False
    sweep: SweepConfig | None = None
    """The experiment's, unless given."""
    calibration: str | None = ""
    """The label that it shares with its standards; None if it has none."""
    resonator: str | None = None
    condition: int | None = None
    """Its place in a series of conditions, counted from 1."""


@dataclass(frozen=True)
class Locate:
    """Look for resonances in a stored sweep. The steps after it follow from what it found."""

    name: str
    wide: bool
    """All the resonances, or just the strongest."""
    found_hz: list[list[float]] | None = None
    """The frequency and linewidth of each, once the step is done."""


@dataclass(frozen=True)
class Adapt:
    """Decide the sweep of this name, which comes next, from those stored: place it, put a pilot first, or drop it."""

    name: str
    allowance_s: float | None = None
    """What a budget leaves for all the power sweeps of its condition."""
    outcome: dict[str, Any] | None = None
    """What was found and decided, once the step is done."""


@dataclass(frozen=True)
class Reach:
    """Bring about a condition and wait for it. It holds for the sweeps that carry its number."""

    condition: int | None = None
    temperature_k: float | None = None
    """None for base temperature."""
    falling: bool = False
    """Whether the fridge passes it on its way down, or the heater holds it."""
    value: str | None = None
    """For the user's hook."""
    power_dbm: float | None = None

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
        temperature = (temperature_text(self.temperature_k) + " on the way down" * self.falling) * bool(
            self.temperature_k
        )
        parts = (temperature, self.value, None if self.power_dbm is None else f"{self.power_dbm:g} dBm")
        return ", ".join(filter(None, parts)) or "base temperature"


Step = Select | Home | Turn | Measure | Locate | Adapt | Reach


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    warnings: list[str] = field(default_factory=list)
    """About what was looked for and is not measured."""

    @property
    def is_calibration(self) -> bool:
        """Whether it measures standards alone, for later runs to use."""
        return all(step.role in STANDARD_ROLES for step in self.steps if isinstance(step, Measure))

    def path_at(self, index: int) -> str:
        """What the steps before this one have selected."""
        return next(step.path for step in reversed(self.steps[:index]) if isinstance(step, Select))

    def angle_deg_at(self, index: int) -> float | None:
        """For a realization; the standards are the same at any angle."""
        if not (isinstance(step := self.steps[index], Measure) and step.role == "realization"):
            return None
        return next((step.angle_deg for step in reversed(self.steps[:index]) if isinstance(step, Turn)), None)

    def reach_at(self, index: int) -> Reach | None:
        """The condition of this sweep, or of the next one."""
        number = next((step.condition for step in self.steps[index:] if isinstance(step, Measure)), None)
        reaches = (step for step in self.steps if isinstance(step, Reach) and step.condition == number)
        return next(reaches, None)

    def span_of(self, reach: Reach) -> slice:
        """From this condition to the next."""
        start = self.steps.index(reach)
        later = (index for index in range(start + 1, len(self.steps)) if isinstance(self.steps[index], Reach))
        return slice(start, next(later, len(self.steps)))

    def follows_standards(self, index: int) -> bool:
        """Whether this step leaves the standards for a device."""
        if not isinstance(self.steps[index], Select):
            return False
        before, after = (
            [step for step in part if isinstance(step, Measure)] for part in (self.steps[:index], self.steps[index:])
        )
        if not (before and after):
            return False
        return before[-1].role in STANDARD_ROLES and after[0].role not in STANDARD_ROLES


def plan_record(plan: Plan) -> dict[str, Any]:
    """As keys of run.json."""
    return {"plan_warnings": plan.warnings, "plan": [as_record(step) for step in plan.steps]}


def plan_from(manifest: Mapping[str, Any]) -> Plan:
    return Plan([from_record(record) for record in manifest["plan"]], manifest.get("plan_warnings", []))


def as_record(step: Step) -> dict[str, Any]:
    values = {
        name: value.model_dump() if isinstance(value, SweepConfig) else value for name, value in vars(step).items()
    }
    return {"action": type(step).__name__.lower(), **values}


def from_record(record: Mapping[str, Any]) -> Step:
    kinds: dict[str, type[Step]] = {kind.__name__.lower(): kind for kind in get_args(Step)}
    values = {name: value for name, value in record.items() if name != "action"}
    if values.get("sweep") is not None:
        values["sweep"] = _sweep_from(values["sweep"])
    return kinds[record["action"]](**values)


def _sweep_from(values: dict[str, Any]) -> SweepConfig:
    if "segments" not in values:
        return SweepConfig.model_construct(**values)
    values = values | {"segments": tuple(map(tuple, values["segments"]))}
    return SegmentSweep.model_construct(**values)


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
        case Reach():
            return f"go to {step.text}"
