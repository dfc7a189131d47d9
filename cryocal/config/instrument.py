"""What the tables of all instruments share."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints

from cryocal.config.section import Section

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class InstrumentConfig(Section):
    driver: Name
    address: Name = ""
    """Empty only for a log, or for an instrument that is worked by hand."""
    baud: int | None = Field(default=None, ge=300, le=10_000_000)
    options: dict[str, Any] = Field(default_factory=dict)
