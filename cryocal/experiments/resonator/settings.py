"""The `[experiment]` table of a resonator run."""

import math
import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cryocal.config.conditions import Level
from cryocal.config.experiment import ExperimentSettings, Grid
from cryocal.config.instrument import Name
from cryocal.config.section import Attenuation, Frequency, Power, Section, Temperature, Time

FINEST_QI_ERROR = 1e-4


Resonance = Annotated[Frequency, Field(ge=1e7, le=1e12)]
Powers = Annotated[list[Annotated[Power, Field(ge=-150)]], Field(min_length=1, max_length=300)]


class ChipConfig(Section):
    device: Name
    resonances_hz: list[Resonance] | None = Field(None, min_length=1, max_length=1000)


class SearchConfig(Section):
    expected: int = Field(default=4, ge=1, le=1000)
    most: int = Field(default=20, ge=1, le=1000)
    window_hz: Frequency = Field(default=2e6, ge=1e3, le=1e9)
    reach_hz: Frequency = Field(default=150e6, ge=0, le=1e10)
    """How far from its listed place a resonance is looked for, if the window does not hold it."""
    expected_q: float | None = Field(default=None, ge=100, le=1e8)
    """The loaded Q at the power of the search."""
    start_from: str | None = Field(default=None, min_length=1, max_length=1000)
    """The folder of an earlier run."""


class PowerSweepConfig(Section):
    highest_dbm: Power | None = Field(default=None, ge=-150)
    lowest_dbm: Power | None = Field(default=None, ge=-150)
    step_db: Attenuation | None = Field(default=None, ge=0.5, le=150)
    powers_dbm: Powers | None = None
    stay_linear: bool = False
    points: int = Field(ge=21, le=20_001)
    linewidths: float = Field(default=10.0, ge=2, le=100)
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    averaging_below_dbm: Power = Field(ge=-150, le=30)
    max_averages: int = Field(ge=1, le=65536)

    @property
    def falling_dbm(self) -> list[float]:
        """The powers from high to low. The last step may be smaller than the others."""
        if self.highest_dbm is None or self.lowest_dbm is None or self.step_db is None:
            return falling(self.powers_dbm or [])
        steps = math.ceil(round((self.highest_dbm - self.lowest_dbm) / self.step_db, 6))
        return [round(max(self.highest_dbm - index * self.step_db, self.lowest_dbm), 2) for index in range(steps + 1)]

    def averages(self, power_dbm: float) -> int:
        """Return the number of averages that keeps the SNR of `averaging_below`, up to the limit."""
        return min(max(round(10 ** ((self.averaging_below_dbm - power_dbm) / 10)), 1), self.max_averages)


def falling(powers_dbm: list[float]) -> list[float]:
    return sorted({round(power_dbm, 2) for power_dbm in powers_dbm}, reverse=True)


def _fraction(value: object) -> float:
    if isinstance(value, str) and (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)):
        fraction = float(match[1]) / 100
    elif isinstance(value, float):
        fraction = value
    else:
        raise ValueError(f'{repr(value)[:60]} is not a share; write it like "1 %"')
    if not FINEST_QI_ERROR <= fraction <= 0.2:
        raise ValueError(f'must be from "{100 * FINEST_QI_ERROR:g} %" to "20 %", not {100 * fraction:g} %')
    return fraction


class AssumedConfig(Section):
    """Values that the forecast assumes. A run measures all of them."""

    noise_temperature_k: Temperature = Field(default=10.0, ge=0.01, le=1e9)
    qi: float = Field(default=4e5, ge=100, le=1e11)
    qc: float = Field(default=4e5, ge=100, le=1e11)


class AdaptiveConfig(Section):
    qi_error: Annotated[float, BeforeValidator(_fraction)] | None = None
    time_limit_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    budget_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    assumed: AssumedConfig = AssumedConfig()

    @property
    def longest_s(self) -> float:
        """The time limit for one power of one resonator, so that a weak signal is not averaged without end."""
        return self.time_limit_s or self.budget_s or 3600.0


class OverrideConfig(Section):
    """Other powers or another precision for one resonator, for some temperatures, or for both."""

    device: Name | None = None
    near_hz: Resonance | None = None
    temperatures_k: list[Level] | None = Field(default=None, min_length=1, max_length=1000)
    powers_dbm: Powers | None = None
    qi_error: Annotated[float, BeforeValidator(_fraction)] | None = None
    skip: bool = False


class RepeatsConfig(Section):
    count: int | None = Field(default=None, ge=2, le=1_000_000)
    duration_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    interval_s: Time = Field(default=0.0, ge=0, le=3.6e6)
    powers_dbm: Powers | None = None


class FitConfig(Section):
    sloping_background: bool = False
    varying_phi: bool = False
    lossy_coupler: bool = False


class ResonatorSettings(ExperimentSettings):
    geometry: Literal["hanger", "reflection", "transmission"] = "hanger"
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    chips: list[ChipConfig] = Field(min_length=1)
    search: SearchConfig = SearchConfig()
    power_sweep: PowerSweepConfig
    adaptive: AdaptiveConfig | None = None
    overrides: list[OverrideConfig] = Field(default_factory=list, max_length=1000)
    repeats: RepeatsConfig | None = None
    fit: FitConfig = FitConfig()

    @property
    def grid(self) -> Grid:
        return "movable" if self.adaptive is None else "interpolated"

    @property
    def trace(self) -> str:
        """The S-parameter that shows the resonances. A reflection that passes a circulator arrives as S21."""
        usual = ("S11", "S22", "S21", "S12") if self.geometry == "reflection" else ("S21", "S12")
        return next((name for name in usual if name in self.sweep.parameters), usual[0])

    @property
    def is_scanned(self) -> bool:
        """Whether the resonances of any chip must be found by a wide scan."""
        return not all(chip.resonances_hz for chip in self.chips)

    def simulated_devices(self) -> dict[str, str]:
        return {chip.device: self.default_simulated_device() for chip in self.chips}

    def default_simulated_device(self) -> str:
        if self.geometry == "reflection" and self.trace in ("S21", "S12"):
            return "reflection-by-circulator"
        return "chip" if self.geometry == "hanger" else self.geometry
