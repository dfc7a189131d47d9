"""`[check]`: how far a calibration may drift and still be good."""

from pydantic import Field

from cryocal.config.instrument import Name
from cryocal.config.section import Section


class CheckConfig(Section):
    limit: float = Field(default=0.01, ge=1e-5, le=0.5)
    """The largest allowed change in corrected S, as a distance in the complex plane."""
    standards: list[Name] | None = Field(default=None, min_length=1, max_length=12)
    """The standards to measure. The default is the one that is connected, or else one that reflects."""
