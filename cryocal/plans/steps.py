"""The steps that plans are made of."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Role = Literal["thru", "reflect", "line", "realization"]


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


Step = Select | Home | Turn | Measure


def as_record(step: Step) -> dict[str, Any]:
    return {"action": type(step).__name__.lower(), **asdict(step)}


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
