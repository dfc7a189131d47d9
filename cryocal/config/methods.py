"""What each calibration method needs of a run: its standards and its S-parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from cryocal.config.standards import StandardRole

ALL_FOUR = ("S11", "S21", "S12", "S22")

MethodName = Literal["trl", "eight-term", "sol", "solt", "solr", "thru", "none"]


@dataclass(frozen=True)
class MethodNeeds:
    standards: Mapping[StandardRole, int]
    """The least number of standards in each role. Standards in other roles are not used, except for verification."""
    parameters: tuple[str, ...] = ALL_FOUR
    switch_terms: bool = False
    """Whether it uses switch terms, which are measured with the thru."""
    defined: bool = True
    """Whether it takes its standards from their `definition`."""

    @property
    def is_two_port(self) -> bool:
        return bool(self.standards) and self.parameters == ALL_FOUR


METHODS: dict[str, MethodNeeds] = {
    "trl": MethodNeeds({"thru": 1, "reflect": 1, "line": 1}, switch_terms=True, defined=False),
    "eight-term": MethodNeeds({"thru": 1, "reflect": 1, "line": 1}, switch_terms=True, defined=False),
    "sol": MethodNeeds({"one_port": 3}, ("S11",)),
    "solt": MethodNeeds({"thru": 1, "one_port": 3}, switch_terms=True),
    "solr": MethodNeeds({"thru": 1, "one_port": 3}, switch_terms=True),
    "thru": MethodNeeds({"thru": 1}, ("S21",)),
    "none": MethodNeeds({}),
}
