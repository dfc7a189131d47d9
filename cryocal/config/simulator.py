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
    instrument: str | None = None
    after_sweeps: int = Field(default=0, ge=0)
    lasts_s: Time | None = Field(default=None, gt=0)
    chance: float | None = Field(default=None, gt=0, le=1)
    port: int | None = Field(default=None, ge=1, le=2)
    rise_k: Temperature | None = Field(default=None, gt=0, le=300)

    @property
    def role(self) -> str:
        return self.instrument or FAULT_INSTRUMENTS[self.kind][0]


class FeedlineConfig(Section):
    """An attenuated input line from port 1, and an amplified output line to port 2."""

    ripple_db: Attenuation = Field(default=0.0, ge=0, le=30)
    box_modes: int = Field(default=0, ge=0, le=100)


class SimulatorConfig(Section):
    analyser: AnalyserModel = "E8364C"
    """If this is not a model of the driver in `bench.vna`, the simulator takes the first one that is."""
    seed: int = Field(default=1, ge=0)
    noise: bool = True
    imperfections: bool = True
    ways: Literal["matched", "nist"] = "matched"
    """How much the ways differ: as the matched cables of Yeh and Anlage, or as the MEMS switch that NIST measured."""
    open_ways: list[Annotated[int, Field(ge=1, le=12)]] = Field(default_factory=list)
    """Ways whose contacts do not close, so that the analyser sees an open at the switch."""
    standards: dict[str, str] = Field(default_factory=dict)
    """The model of a standard that a file defines, by the standard's name."""
    devices: dict[str, str] = Field(default_factory=dict)
    """The model of a device, by its name in `bench.devices`. It overrides the choice of the experiment."""
    loss_parameter: float = Field(default=0.02, gt=0, le=100)
    resonances_hz: list[Annotated[Frequency, Field(ge=1e8, le=5e10)]] | None = Field(default=None, max_length=100)
    kerr_hz: Frequency = Field(default=0.0, ge=-1e6, le=1e6)
    """The shift of each resonance for each photon."""
    feedline: FeedlineConfig | None = None
    temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    start_temperature_k: Temperature | None = Field(default=None, gt=0, le=400)
    cooldown_s: Time = Field(default=30 * 3600.0, ge=1)
    run_hook: bool | None = None
    faults: list[FaultConfig] = Field(default_factory=list)
    served_speed: float | None = Field(default=None, gt=0, le=1e6)
    """Written by `sim serve`: how many times faster than real time its clock runs."""


def built_in_address(role: str) -> str:
    return f"TCPIP0::simulator::{role}::INSTR"


def is_built_in(address: str) -> bool:
    return re.match(r"TCPIP\d*::simulator::", address, re.IGNORECASE) is not None


def is_loopback(address: str) -> bool:
    return (
        re.match(r"(TCPIP\d*::|(ASRL)?socket://|http://)(127\.0\.0\.1|localhost):", address, re.IGNORECASE) is not None
    )
