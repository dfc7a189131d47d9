"""`[fridge]` and `[series]`: when the fridge is fit to measure in, and the conditions to repeat an experiment at."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints

from cryocal import units
from cryocal.config.rf_sources import AttenuatorSetting
from cryocal.config.section import Power, PythonName, Section, Temperature, Time

BASE_K = 0.0
"""In a list of temperatures: as cold as the fridge gets, with the heater off."""


def _temperature_or_base(text: object) -> float:
    return BASE_K if str(text).strip().lower() == "base" else units.parse(text, units.TEMPERATURE)


Level = Annotated[float, BeforeValidator(_temperature_or_base), Field(ge=0, le=400)]
Word = Annotated[str, StringConstraints(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]


class FridgeConfig(Section):
    cold_below_k: Temperature | None = Field(default=None, gt=0, le=400)
    tolerance_k: Temperature = Field(gt=0, le=100)
    relative_tolerance: float = Field(default=0.0, ge=0, le=0.5)
    stable_for_s: Time = Field(default=600.0, ge=0, le=86400)
    pause_at_tolerances: float = Field(default=3.0, ge=1.5, le=1000)
    deadline_s: Time = Field(default=72 * 3600.0, gt=0, le=1000 * 3600)
    recover_by: Literal["thermometer", "time"] = "thermometer"
    shortest_recovery_s: Time = Field(default=60.0, ge=0, le=86400)
    settling_s: Time = Field(default=600.0, ge=0, le=86400)

    def tolerance_at_k(self, temperature_k: float) -> float:
        return max(self.tolerance_k, self.relative_tolerance * temperature_k)


class HookConfig(Section):
    command: Annotated[list[Word], Field(min_length=1)] | None = None
    python: PythonName | None = None
    values: list[Word] = Field(min_length=1, max_length=1000)
    final_value: Word | None = None
    timeout_s: Time = Field(default=3600.0, ge=0.1, le=7 * 86400)
    settle_s: Time = Field(default=0.0, ge=0, le=86400)
    takes_s: Time = Field(default=0.0, ge=0, le=7 * 86400)
    recalibrate: bool = False


class SeriesConfig(Section):
    on_the_way_down_k: list[Level] = Field(default_factory=list, max_length=100)
    setpoints_k: list[Level] = Field(default_factory=list, max_length=1000)
    powers_dbm: list[Annotated[Power, Field(ge=-150)]] = Field(default_factory=list, max_length=100)
    attenuations_db: list[AttenuatorSetting] = Field(default_factory=list, max_length=400)
    hook: HookConfig | None = None
