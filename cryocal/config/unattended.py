"""`[recovery]` and `[notify]`: what a run does when nobody is there."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, StringConstraints

from cryocal.config.section import Section, Temperature, Time

Occasion = Literal["finish", "failure", "pause", "warning"]


class RecoveryConfig(Section):
    retries: int = Field(default=6, ge=0, le=100)
    """How often one step is tried again."""
    first_wait_s: Time = Field(default=10.0, ge=0, le=3600)
    """The wait before the first retry. It doubles from one retry to the next."""
    longest_wait_s: Time = Field(default=600.0, ge=0, le=86400)
    """The limit of that wait."""
    check_movement: bool = True
    """Whether to look in the data for a switch or perturber that did not move."""
    max_calibration_age_s: Time = Field(default=86400.0, gt=0)
    """Beyond this age, the standards are measured again."""
    max_temperature_change_k: Temperature = Field(default=0.2, gt=0)
    """Beyond this change of temperature, the standards are measured again."""
    check_every_s: Time | None = Field(default=None, ge=60)
    """How often a run checks its calibration. By default it never does."""
    watchdog: bool = False
    """Whether a second process makes the bench safe if the run is killed."""

    def wait_s(self, retry: int) -> float:
        """Return the wait before a retry. Retries are counted from 1."""
        return min(self.first_wait_s * 2.0 ** (retry - 1), self.longest_wait_s)


def _web_address(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or not text.isascii() or any(map(str.isspace, text)):
        raise ValueError("must be an http:// or https:// address, with no spaces")
    return text


class NotifyConfig(Section):
    webhook: Annotated[str, AfterValidator(_web_address)] | None = None
    """An http or https address."""
    command: list[Annotated[str, StringConstraints(min_length=1)]] | None = Field(default=None, min_length=1)
    """A program and its arguments, as a list."""
    on: list[Occasion] = Field(default=["finish", "failure", "pause", "warning"])
    """The occasions for a notice."""
    timeout_s: Time = Field(default=20.0, ge=0.1, le=600)
    """The limit for each notice."""
