"""`[simulator]`, and the addresses that lead to it."""

import re
from typing import Annotated, Literal

from pydantic import Field

from cryocal.config.section import Attenuation, Frequency, Section, Temperature, Time

CHIP_MODELS = ("chip", "reflection", "reflection-by-circulator", "transmission")
"""Resonators: hangers on a feedline, on one port, on one port with its reflection sent to port 2, and in series."""
DEVICE_MODELS = ("cavity", *CHIP_MODELS, "attenuator", "cable", "filter", "amplifier")
STANDARD_MODELS = ("short", "open", "load", "offset_short", "mismatch", "thru")
AnalyserModel = Literal["E8364C", "N5245B", "E5080B", "P9374A", "P5004B", "ZNB20", "ZNA26", "ZVA24", "E5071C", "M5180"]
FridgeModel = Literal["dilution", "pulse-tube"]

LINK_FAULTS = ("timeout", "late_reply", "duplicate_reply", "dropped_link")
FAULT_INSTRUMENTS = {
    **dict.fromkeys(LINK_FAULTS, ("vna", "switches", "supply", "perturber", "thermometer", "pump", "attenuator")),
    "reboot": ("vna", "switches", "perturber", "pump", "attenuator"),
    **dict.fromkeys(("cut_block", "not_finite", "frozen", "unlevelled", "unlocked"), ("vna",)),
    **dict.fromkeys(("stall", "slip"), ("perturber",)),
    **dict.fromkeys(("trip", "stuck_drain", "current_offset"), ("supply",)),
    "stuck_switch": ("switches",),
    **dict.fromkeys(("warm_excursion", "invalid_reading"), ("thermometer",)),
}
"""The instruments that each kind of fault can strike. The first is the default."""


class FaultConfig(Section):
    kind: str
    """`timeout`, `late_reply`, `duplicate_reply` and `dropped_link` strike any link. The analyser has `cut_block`,
    `not_finite`, `frozen`, and an `unlevelled` or `unlocked` source. The switches have `stuck_switch`, and the
    thermometer `warm_excursion` and `invalid_reading`. The perturber has `stall`, and `slip`, where the motor turns and
    the wedge does not. The supply has `current_offset`, where it reads 5 mA too much, and `trip` and `stuck_drain` at
    the first drain. There is also `reboot`.
    """
    instrument: str | None = None
    """Where a fault of a link or a `reboot` strikes: `vna` (the default), `switches`, `perturber`, `pump` or
    `attenuator`, and for a link also `supply` or `thermometer`.
    """
    after_sweeps: int = Field(default=0, ge=0)
    """It begins as this sweep ends."""
    lasts_s: Time | None = Field(default=None, gt=0)
    """By default a fault of a link, `cut_block` and `not_finite` last one message, `unlevelled` and `unlocked` one
    sweep, and `stuck_switch` one move. `frozen` lasts 1 min, `reboot` 3 min, `invalid_reading` 10 min and
    `warm_excursion` 30 min. The others last for good.
    """
    chance: float | None = Field(default=None, gt=0, le=1)
    """For a fault that lasts one message: it strikes each message with this probability."""
    port: int | None = Field(default=None, ge=1, le=2)
    """The port of a `stuck_switch`. The default is both."""
    rise_k: Temperature | None = Field(default=None, gt=0, le=300)
    """The height of a `warm_excursion`. The default is 50 mK, or 1 K for a cavity."""

    @property
    def role(self) -> str:
        return self.instrument or FAULT_INSTRUMENTS[self.kind][0]


class FeedlineConfig(Section):
    """An attenuated input line from port 1, and an amplified output line to port 2."""

    ripple_db: Attenuation = Field(default=0.0, ge=0, le=30)
    """The ripple of three standing waves, from peak to trough."""
    box_modes: int = Field(default=0, ge=0, le=100)
    """The number of dips with a Q of 100 to 3,000 among the resonances."""


class SimulatorConfig(Section):
    analyser: AnalyserModel = "E8364C"
    """The model. If it does not suit the driver in `bench.vna`, the simulator takes the first one that does."""
    seed: int = Field(default=1, ge=0)
    """It chooses the cavity, the chips, the cables and the noise."""
    noise: bool = True
    """Whether the receivers have noise."""
    imperfections: bool = True
    """Whether there are unequal paths, imperfect standards, drift, gain scatter and backlash."""
    ways: Literal["matched", "nist"] = "matched"
    """How much the ways differ: as the matched cables of Yeh and Anlage, or as the MEMS switch of Spietz et al. at
    NIST, by 0.035 rms in reflection and 0.032 rad at 6 GHz.
    """
    open_ways: list[Annotated[int, Field(ge=1, le=12)]] = Field(default_factory=list)
    """Ways whose contacts do not close, so that the analyser sees an open at the switch."""
    standards: dict[str, str] = Field(default_factory=dict)
    """The simulator reads no definition file, so this table gives a model for each standard that has one: `short`,
    `open`, `load`, `offset_short`, `mismatch` or `thru`. By default its name is the model.
    """
    devices: dict[str, str] = Field(default_factory=dict)
    """The model of a device, by its name, as in `amp = "amplifier"`. By default the experiment chooses."""
    loss_parameter: float = Field(default=0.02, gt=0, le=100)
    """The cavity's α."""
    resonances_hz: list[Annotated[Frequency, Field(ge=1e8, le=5e10)]] | None = Field(default=None, max_length=100)
    """The resonances of every chip. By default there are three, from 4.6 to 5.4 GHz."""
    kerr_hz: Frequency = Field(default=0.0, ge=-1e6, le=1e6)
    """The shift of each resonance for each photon, such as `"-0.01 Hz"`."""
    feedline: FeedlineConfig | None = None
    """With this table, port 1 reaches the chip through `bench.inputs.attenuation`, and port 2 through an amplifier of
    10 K.
    """
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    """The fridge's base temperature. The default is 10 mK, or 6.6 K for a cavity."""
    start_temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    """Where its cooldown begins. The default is the base."""
    cooldown_s: Time = Field(default=30 * 3600.0, ge=1)
    """The time until it is within 1% of the base."""
    run_hook: bool | None = None
    """Needed with a `[series.hook]`: whether a rehearsal really runs it."""
    faults: list[FaultConfig] = Field(default_factory=list)
    """Faults to strike the bench with."""
    served_speed: float | None = Field(default=None, gt=0, le=1e6)
    """Written by `sim serve`: how many times faster than real time its clock runs. It is refused unless every address
    is on loopback.
    """


def built_in_address(role: str) -> str:
    return f"TCPIP0::simulator::{role}::INSTR"


def is_built_in(address: str) -> bool:
    return re.match(r"TCPIP\d*::simulator::", address, re.IGNORECASE) is not None


def is_loopback(address: str) -> bool:
    return (
        re.match(r"(TCPIP\d*::|(ASRL)?socket://|http://)(127\.0\.0\.1|localhost):", address, re.IGNORECASE) is not None
    )
