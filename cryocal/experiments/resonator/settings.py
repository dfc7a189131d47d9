"""The `[experiment]` table of a resonator run."""

import math
import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from cryocal.config.conditions import Level
from cryocal.config.experiment import ExperimentSettings, Grid
from cryocal.config.instrument import Name
from cryocal.config.section import Attenuation, Frequency, Power, Section, Temperature, Time

FINEST_QI_ERROR = 1e-4


Resonance = Annotated[Frequency, Field(ge=1e7, le=1e12)]
Powers = Annotated[list[Annotated[Power, Field(ge=-150)]], Field(min_length=1, max_length=300)]


class ChipConfig(Section):
    device: Name
    """The name of one of `[[bench.devices]]`."""
    resonances_hz: list[Resonance] | None = Field(None, min_length=1, max_length=1000)
    """The frequencies, known or as designed, in place of the scan."""


class SearchConfig(Section):
    expected: int = Field(default=4, ge=1, le=1000)
    """The number of resonators on a chip, for the estimates of time and disk."""
    most: int = Field(default=20, ge=1, le=1000)
    """The most resonators to measure on a chip. The strongest are taken."""
    window_hz: Frequency = Field(default=2e6, ge=1e3, le=1e9)
    """The span in which a listed resonance is looked for first."""
    reach_hz: Frequency = Field(default=150e6, ge=0, le=1e10)
    """How far from its listed place the search then goes, inside the band of `[experiment.sweep]`. With `"0 Hz"` it
    goes no further than the window.
    """
    expected_q: float | None = Field(default=None, ge=100, le=1e8)
    """The loaded Q at the power of the search. It sets the step in place of the sweep's `points`, and a feature 20
    times wider is taken for a box mode.
    """
    start_from: str | None = Field(default=None, min_length=1, max_length=1000)
    """An analysed run, relative to this file, whose resonances and Qc are the start."""


class PowerSweepConfig(Section):
    highest_dbm: Power | None = Field(default=None, ge=-150)
    """The first power, at the analyser."""
    lowest_dbm: Power | None = Field(default=None, ge=-150)
    """The last power, at the analyser."""
    step_db: Attenuation | None = Field(default=None, ge=0.5, le=150)
    """The step between powers."""
    powers_dbm: Powers | None = None
    """A list, in place of `highest`, `lowest` and `step`."""
    stay_linear: bool = False
    """Whether to leave out the powers at which a line is not linear."""
    points: int = Field(ge=21, le=20_001)
    """The points of a sweep."""
    linewidths: float = Field(default=10.0, ge=2, le=100)
    """The span, in linewidths at the scan's power. Lines widen as the power falls."""
    if_bandwidth_hz: Frequency = Field(ge=1, le=15e6)
    """The IF bandwidth."""
    averaging_below_dbm: Power = Field(ge=-150, le=30)
    """Below this power, the averages grow in inverse proportion to the power."""
    max_averages: int = Field(ge=1, le=65536)
    """The limit of that growth."""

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


_SHARE_SCHEMA = WithJsonSchema({"type": ["string", "number"], "pattern": r"^\s*[0-9.]+\s*%\s*$", "examples": ["1 %"]})
Share = Annotated[float, BeforeValidator(_fraction), _SHARE_SCHEMA]


class AssumedConfig(Section):
    """Values that the forecast assumes. A run measures all of them."""

    noise_temperature_k: Temperature = Field(default=10.0, ge=0.01, le=1e9)
    """The noise of the amplifiers, with the loss before them, as seen from the chip."""
    qi: float = Field(default=4e5, ge=100, le=1e11)
    """The internal Q at the lowest power."""
    qc: float = Field(default=4e5, ge=100, le=1e11)
    """The coupling Q."""


class AdaptiveConfig(Section):
    qi_error: Share | None = None
    """The error of Qi to reach at each power, as one standard deviation, from `"0.01 %"` to `"20 %"`. The number `0.01`
    is `"1 %"` too.
    """
    time_limit_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    """The time for one power of one resonator. The default is the `budget`, or else 1 h. Each power gets at least one
    sweep.
    """
    budget_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    """The time for the whole run. In a series, it is for each condition."""
    assumed: AssumedConfig = AssumedConfig()
    """Values for the forecast of `cryocal plan`, and for the length of the standards' sweeps. A run measures them all.
    """

    @property
    def longest_s(self) -> float:
        """The time limit for one power of one resonator, so that a weak signal is not averaged without end."""
        return self.time_limit_s or self.budget_s or 3600.0


class OverrideConfig(Section):
    """Other powers or another precision for one resonator, for some temperatures, or for both."""

    device: Name | None = None
    """The chip. By default it applies to all."""
    near_hz: Resonance | None = None
    """Picks the nearest listed frequency, or without a list the nearest resonance. By default it applies to all
    resonators.
    """
    temperatures_k: list[Level] | None = Field(default=None, min_length=1, max_length=1000)
    """Some of those in `[series]`, or `"base"`. By default it applies at all."""
    powers_dbm: Powers | None = None
    """The powers to use there."""
    qi_error: Share | None = None
    """The error of Qi to reach there."""
    skip: bool = False
    """Whether to measure nothing there."""


class RepeatsConfig(Section):
    count: int | None = Field(default=None, ge=2, le=1_000_000)
    """The number of power sweeps of each chip, the first included. Give this, `duration` or both."""
    duration_s: Time | None = Field(default=None, ge=1, le=3.6e6)
    """The time for each chip, the first power sweep included. No repeat begins after it."""
    interval_s: Time = Field(default=0.0, ge=0, le=3.6e6)
    """The time from the start of one repeat to the start of the next."""
    powers_dbm: Powers | None = None
    """The powers of the later repeats. The default is all."""


class FitConfig(Section):
    sloping_background: bool = False
    """Whether to fit a background that slopes across the span."""
    varying_phi: bool = False
    """Whether φ may differ from one power to the next."""
    lossy_coupler: bool = False
    """Whether to keep the coupler's loss out of Qi."""


class ResonatorSettings(ExperimentSettings):
    geometry: Literal["hanger", "reflection", "transmission"] = "hanger"
    """How the resonators are coupled to the line."""
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    """The temperature of the chips, for the TLS model."""
    chips: list[ChipConfig] = Field(min_length=1)
    """The chips to measure."""
    search: SearchConfig = SearchConfig()
    """How the resonances are found."""
    power_sweep: PowerSweepConfig
    """The sweeps of each resonator. The standards are measured at the top of each attenuator range, with four times the
    averages of a sweep there.
    """
    adaptive: AdaptiveConfig | None = None
    """With this table, points and averaging adapt to each resonator. Give at least one key."""
    overrides: list[OverrideConfig] = Field(default_factory=list, max_length=1000)
    """Other settings for some resonators or temperatures. Where several apply, the last wins."""
    repeats: RepeatsConfig | None = None
    """Measure the resonators again and again, to see how they fluctuate."""
    fit: FitConfig = FitConfig()
    """Options of the fit, as the flags of `cryocal fit`."""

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
