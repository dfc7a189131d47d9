"""What every `[experiment]` table has. Each kind of experiment adds its own keys."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from cryocal.config.methods import ALL_FOUR, METHODS, MethodName
from cryocal.config.section import Attenuation, Frequency, Power, Section
from cryocal.config.simulator import FridgeModel

PARAMETERS = ALL_FOUR

Grid = Literal["exact", "movable", "interpolated"]
"""How the sweeps of a device relate to the frequencies of its standards.

`exact`: the user has chosen the frequencies. `movable`: the run chooses them, so it may take those of a stored
calibration. `interpolated`: a sweep may have any frequencies within the band of its standards.
"""


def _parameters(given: object) -> tuple[str, ...]:
    names = [str(name).upper() for name in given] if isinstance(given, list | tuple) else []
    if not names or not set(names) <= set(PARAMETERS):
        raise ValueError(f'must list one or more of {", ".join(PARAMETERS)}, as in ["S21"], not {repr(given)[:60]}')
    return tuple(name for name in PARAMETERS if name in names)


_PARAMETERS_SCHEMA = WithJsonSchema(
    {"type": "array", "items": {"type": "string", "pattern": "^[sS][12][12]$"}, "minItems": 1}
)


class SweepConfig(Section):
    """The settings of one sweep."""

    start_hz: Frequency = Field(ge=1e5, le=1e12)
    """The lowest frequency. For `"sweeps"` with `bands`, it may be left out."""
    stop_hz: Frequency = Field(ge=1e5, le=1e12)
    """The highest frequency. For `"sweeps"` with `bands`, it may be left out."""
    points: int = Field(ge=2, le=2_000_001)
    """The size of the linear grid. It is taken in pieces if the analyser holds fewer."""
    power_dbm: Power = Field(ge=-150)
    """The power at the analyser's ports, at most `bench.vna.max_power`. For `"sweeps"` with `powers`, it may be left
    out.
    """
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    """The IF bandwidth. The analyser rounds it up to its next step."""
    averages: int = Field(default=1, ge=1, le=65536)
    """The number of sweeps averaged in the analyser."""
    source_attenuation_db: Attenuation | None = Field(default=None, ge=0, le=150)
    """The setting of the analyser's source attenuator. By default the analyser chooses."""
    parameters: Annotated[tuple[str, ...], BeforeValidator(_parameters), _PARAMETERS_SCHEMA] = PARAMETERS
    """The S-parameters to measure. With a calibration that corrects only some, the default is those."""

    @property
    def directions(self) -> int:
        """The number of ports that the source must drive. Each takes one pass over the band."""
        return len({name[-1] for name in self.parameters})

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.start_hz, self.stop_hz

    def changed(self, **values: object) -> "SweepConfig":
        """Return a copy with some fields replaced, given in base units, as in `power_dbm=-30`."""
        if unknown := set(values) - set(type(self).model_fields):
            raise TypeError(
                f"A sweep has no {', '.join(sorted(unknown))}. It has {', '.join(SweepConfig.model_fields)}."
            )
        return self.model_copy(update=values)


class SegmentSweep(SweepConfig):
    """A planned sweep with uneven points. Its start, stop and points are those of all segments together."""

    segments: tuple[tuple[float, float, int], ...]
    """The start and stop in Hz and the points of each segment, ascending."""


class ExperimentSettings(Section):
    """The base of every `[experiment]` table."""

    kind: str
    """`"sweeps"`, `"cavity"`, `"resonator"`, or a lab's own."""
    sweep: SweepConfig
    """For sweeps and a cavity, standards and devices share this sweep. For resonators it is the wide scan, and its
    power, IF bandwidth and averages also serve to centre the spans.
    """
    calibration: MethodName | None = None
    """The method. By default it is `"trl"` on a bench with standards, and otherwise `"none"`."""

    @model_validator(mode="before")
    @classmethod
    def _default_parameters(cls, table: Any) -> Any:
        """Unless the sweep names its parameters, it measures those that the calibration corrects."""
        if not (isinstance(table, dict) and isinstance(sweep := table.get("sweep"), dict)):
            return table
        method = METHODS.get(str(table.get("calibration")))
        if method is None or method.parameters == PARAMETERS:
            return table
        return table | {"sweep": {"parameters": method.parameters} | sweep}

    @property
    def grid(self) -> Grid:
        return "exact"

    def simulated_devices(self) -> dict[str, str]:
        """Return the simulator's model for each device that needs a particular one, by the device's name."""
        return {}

    def default_simulated_device(self) -> str:
        """Return the model for a device that neither `simulated_devices` nor `[simulator.devices]` names."""
        return "attenuator"

    def simulated_fridge(self) -> FridgeModel:
        """Return the type of fridge to simulate."""
        return "dilution"
