"""One sweep, as the bench takes it and the store keeps it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from cryocal.arrays import Complexes, Reals

if TYPE_CHECKING:
    import skrf


_ELEMENTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
ArrayT = TypeVar("ArrayT", Complexes, Reals)


@dataclass(frozen=True)
class Sweep:
    frequency_hz: Reals
    s: Complexes
    """Uncorrected, `(frequency, 2, 2)`; `s[:, 1, 0]` is S21."""
    switch_terms: tuple[Complexes, Complexes] | None = None
    """Forward (a2/b2) and reverse (a1/b1), where they were measured."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """Settings as read back, and the conditions; see docs/run-folder.md."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The S-parameters that were measured. The others are NaN in `s`."""
        return tuple(self.metadata.get("parameters", _ELEMENTS))

    def network(self) -> "skrf.Network":
        return to_network(self.frequency_hz, self.s, self.metadata.get("name"))


def to_network(frequency_hz: Reals, s: Complexes, name: str | None, comments: str = "") -> "skrf.Network":
    import skrf  # takes a second, and a run needs none of it

    frequency = skrf.Frequency.from_f(frequency_hz, unit="Hz")
    return skrf.Network(frequency=frequency, s=s, z0=50, name=name, comments=comments)


def timestamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")


def time_s(text: str) -> float:
    """Return the seconds since 1970 of a stored timestamp."""
    return datetime.fromisoformat(text).timestamp()


def trace_of(s: ArrayT, parameter: str) -> ArrayT:
    """Return one parameter, such as "S21", of a `(frequency, 2, 2)` array."""
    row, column = _ELEMENTS[parameter]
    return s[:, row, column]


def only_measured(s: Complexes, parameters: tuple[str, ...]) -> Complexes:
    """Set the parameters that are not among these to NaN, in place."""
    for name in set(_ELEMENTS) - set(parameters):
        trace_of(s, name)[:] = complex("nan+nanj")
    return s
