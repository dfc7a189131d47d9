"""One sweep, as the bench takes it and the store keeps it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

from cryocal.arrays import Complexes, Reals

if TYPE_CHECKING:
    import skrf


_ELEMENTS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
ArrayT = TypeVar("ArrayT", Complexes, Reals)


@dataclass(frozen=True)
class AnalyserSettings:
    """The settings of a sweep as the analyser reported them. None means that an older driver left one out."""

    power_dbm: float
    """NaN if the sweep did not come from an analyser."""
    if_bandwidth_hz: float | None
    averages: float | None
    """The number of sweeps averaged, which is 1 if averaging was off."""
    source_attenuation_db: float | None
    receiver_a_attenuation_db: float | None
    receiver_b_attenuation_db: float | None

    @classmethod
    def from_readback(cls, readback: Mapping[str, Any]) -> "AnalyserSettings":
        return cls(
            power_dbm=readback.get("power_dbm", math.nan),
            if_bandwidth_hz=readback.get("if_bandwidth_hz"),
            averages=readback.get("averages") if readback.get("averaging", True) else 1,
            source_attenuation_db=readback.get("source_attenuation_db"),
            receiver_a_attenuation_db=readback.get("receiver_a_attenuation_db"),
            receiver_b_attenuation_db=readback.get("receiver_b_attenuation_db"),
        )


@dataclass(frozen=True)
class SweepInfo:
    """A typed view of a sweep's metadata. Text that was not recorded is empty."""

    name: str
    role: str
    run_id: str | None
    path: str
    way: int | None
    time: str
    """When the sweep began, in ISO 8601."""
    duration_s: float
    temperature_k: float | None
    temperature_range_k: tuple[float, ...]
    """The lowest and the highest reading during the sweep. Empty if there was no reading."""
    angle_deg: float | None
    bias: Mapping[str, Mapping[str, float]]
    """The readings of each amplifier, such as `drain_a`."""
    simulated: bool
    settings: AnalyserSettings
    file: str
    """For a standard's definition, the file that it was read from."""
    attenuator_db: float | None = None
    """The setting of the programmable attenuator as read back, if the bench has one."""
    pump: Mapping[str, float] | None = None
    """The `frequency_hz` and `power_dbm` of the pump as read back, if the bench has one."""

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> "SweepInfo":
        """Build the view from metadata of any stored format."""
        return cls(
            name=metadata.get("name") or "",
            role=metadata.get("role") or "",
            run_id=metadata.get("run_id"),
            path=metadata.get("path") or "",
            way=metadata.get("way"),
            time=metadata.get("time") or "",
            duration_s=metadata.get("duration_s") or 0.0,
            temperature_k=metadata.get("temperature_k"),
            temperature_range_k=tuple(metadata.get("temperature_range_k") or ()),
            angle_deg=metadata.get("angle_deg"),
            bias={name: readings or {} for name, readings in (metadata.get("bias") or {}).items()},
            simulated=bool(metadata.get("simulated")),
            settings=AnalyserSettings.from_readback(metadata.get("settings") or {}),
            file=metadata.get("file") or "",
            attenuator_db=metadata.get("attenuator_db"),
            pump=metadata.get("pump"),
        )

    @property
    def time_s(self) -> float:
        """When the sweep began, in seconds since 1970."""
        return time_s(self.time)


@dataclass(frozen=True)
class Sweep:
    frequency_hz: Reals
    s: Complexes
    """Uncorrected, `(frequency, 2, 2)`; `s[:, 1, 0]` is S21."""
    switch_terms: tuple[Complexes, Complexes] | None = None
    """Forward (a2/b2) and reverse (a1/b1), where they were measured."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """Settings as read back, and the conditions; see docs/reference/run-folder.md."""

    @property
    def info(self) -> SweepInfo:
        """The metadata as a typed record."""
        return SweepInfo.from_metadata(self.metadata)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The S-parameters that were measured. The others are NaN in `s`."""
        return tuple(self.metadata.get("parameters", _ELEMENTS))

    def network(self) -> "skrf.Network":
        return to_network(self.frequency_hz, self.s, self.info.name or None)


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
