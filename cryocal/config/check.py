"""`[check]`: how far a calibration may drift and still be good."""

from typing import Literal

from pydantic import Field

from cryocal.config.section import Section


class CheckConfig(Section):
    limit: float = Field(default=0.01, ge=1e-5, le=0.5)
    """The largest allowed change in corrected S, as a distance in the complex plane."""
    standards: list[Literal["thru", "reflect"]] | None = Field(default=None, min_length=1, max_length=2)
    """The standards to measure. The default is the one that is connected, or else the reflect."""
