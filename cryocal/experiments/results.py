"""What an experiment returns from its analysis and its forecast."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cryocal.report.content import Page, Printout


@dataclass(frozen=True)
class Results:
    summary: dict[str, Any]
    """The contents of summary.json. It has at least the keys of `run.common_summary()`."""
    good: bool
    """Whether all is well with the data that the run has so far. If not, the command exits with 1."""
    page: Callable[[], Page]
    """Draws the figures, which is put off until a page is needed."""
    printout: Printout = field(default_factory=Printout)
    series_rows: Sequence[Mapping[str, Any]] = ()
    """The rows of series.csv."""


@dataclass(frozen=True)
class Forecast:
    rows: Mapping[str, str]
    """Labelled lines for the terminal."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Further keys of `cryocal plan --json`."""
