"""`[fridge]` and `[series]`: when the fridge is fit to measure in, and the conditions to repeat an experiment at."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints, WithJsonSchema

from cryocal import units
from cryocal.config.rf_sources import AttenuatorSetting
from cryocal.config.section import Power, PythonName, Section, Temperature, Time

BASE_K = 0.0
"""In a list of temperatures: as cold as the fridge gets, with the heater off."""


def _temperature_or_base(text: object) -> float:
    return BASE_K if str(text).strip().lower() == "base" else units.parse(text, units.TEMPERATURE)


_LEVEL_SCHEMA = WithJsonSchema(
    {
        "type": "string",
        "pattern": rf"^\s*[bB][aA][sS][eE]\s*$|{units.pattern(units.TEMPERATURE)}",
        "examples": ["100 mK"],
    }
)
Level = Annotated[float, BeforeValidator(_temperature_or_base), Field(ge=0, le=400), _LEVEL_SCHEMA]
Word = Annotated[str, StringConstraints(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]


class FridgeConfig(Section):
    cold_below_k: Temperature | None = Field(default=None, gt=0, le=400)
    """What counts as base temperature. It is needed to measure there."""
    tolerance_k: Temperature = Field(gt=0, le=100)
    """What counts as stable, and as recovered. Make it several times the thermometer's noise."""
    relative_tolerance: float = Field(default=0.0, ge=0, le=0.5)
    """The tolerance as a share of the temperature, where that is more."""
    stable_for_s: Time = Field(default=600.0, ge=0, le=86400)
    """How long the temperature must stay within the tolerance."""
    pause_at_tolerances: float = Field(default=3.0, ge=1.5, le=1000)
    """How many tolerances count as an excursion."""
    deadline_s: Time = Field(default=72 * 3600.0, gt=0, le=1000 * 3600)
    """The limit of each wait."""
    recover_by: Literal["thermometer", "time"] = "thermometer"
    """What ends the recovery after a pulse."""
    shortest_recovery_s: Time = Field(default=60.0, ge=0, le=86400)
    """The least recovery, when the thermometer ends it."""
    settling_s: Time = Field(default=600.0, ge=0, le=86400)
    """The time to settle after a change of the heater, for the time estimate."""

    def tolerance_at_k(self, temperature_k: float) -> float:
        return max(self.tolerance_k, self.relative_tolerance * temperature_k)


class HookConfig(Section):
    command: Annotated[list[Word], Field(min_length=1)] | None = None
    """A program and its arguments, as a list."""
    python: PythonName | None = None
    """In place of `command`, a Python object: `module:object` or `/full/path.py:object`."""
    values: list[Word] = Field(min_length=1, max_length=1000)
    """Texts, each given to it in turn."""
    final_value: Word | None = None
    """It is given to the hook when the run ends, however that is."""
    timeout_s: Time = Field(default=3600.0, ge=0.1, le=7 * 86400)
    """The limit of one call."""
    settle_s: Time = Field(default=0.0, ge=0, le=86400)
    """A wait after it returns."""
    takes_s: Time = Field(default=0.0, ge=0, le=7 * 86400)
    """How long a call takes, for the time estimate."""
    recalibrate: bool = False
    """For a cavity: whether each value has its own standards."""


class SeriesConfig(Section):
    on_the_way_down_k: list[Level] = Field(default_factory=list, max_length=100)
    """Falling temperatures to measure at during the cooldown. The last may be `"base"`."""
    setpoints_k: list[Level] = Field(default_factory=list, max_length=1000)
    """Temperatures to hold, after those. `"base"` is with the heater off."""
    powers_dbm: list[Annotated[Power, Field(ge=-150)]] = Field(default_factory=list, max_length=100)
    """For a cavity: powers in place of the sweep's."""
    attenuations_db: list[AttenuatorSetting] = Field(default_factory=list, max_length=400)
    """Settings of `bench.attenuator`, for any experiment."""
    hook: HookConfig | None = None
    """Your own program, which sets a condition such as a magnetic field."""
