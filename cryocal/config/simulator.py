"""`[simulator]`, and the addresses that lead to it."""

import re
from typing import Annotated

from pydantic import Field

from cryocal.config.section import Frequency, Section, Temperature


class SimulatorConfig(Section):
    seed: int = Field(default=1, ge=0)
    noise: bool = True
    imperfections: bool = True
    loss_parameter: float = Field(default=0.02, gt=0, le=100)
    resonances_hz: list[Annotated[Frequency, Field(ge=1e8, le=5e10)]] | None = Field(default=None, max_length=100)
    temperature_k: Temperature = Field(default=0.01, gt=0, le=10)
    served_speed: float | None = Field(default=None, gt=0, le=1e6)
    """Written by `sim serve`: how many times fast its clock runs."""


def built_in_address(role: str) -> str:
    return f"TCPIP0::simulator::{role}::INSTR"


def is_built_in(address: str) -> bool:
    return re.match(r"TCPIP\d*::simulator::", address, re.IGNORECASE) is not None


def is_loopback(address: str) -> bool:
    return re.match(r"(TCPIP\d*::|(ASRL)?socket://)(127\.0\.0\.1|localhost):", address, re.IGNORECASE) is not None
