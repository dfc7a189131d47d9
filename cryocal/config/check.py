"""`[check]`: how far a calibration may drift and still be good."""

from pydantic import Field

from cryocal.config.instrument import Name
from cryocal.config.section import Section


class CheckConfig(Section):
    limit: float = Field(default=0.01, ge=1e-5, le=0.5)
    """The largest drift of corrected S that is still good, as a distance in the complex plane. 0.01 is 0.086 dB or
    0.57°.
    """
    standards: list[Name] | None = Field(default=None, min_length=1, max_length=12)
    """The standards to measure, such as `["thru", "reflect"]`. The default is the connected thru, reflect or line, or
    else one that reflects.
    """
