"""The ratios that an analyser must measure for a sweep, whatever its dialect."""

from dataclasses import dataclass
from typing import NamedTuple

from cryocal_drivers.errors import SettingError
from cryocal_drivers.plugin import Settings
from cryocal_drivers.protocols import SweepSettings


class Ratio(NamedTuple):
    """Two receivers and the port that is driven. A and B take the outgoing waves, R1 and R2 the incoming ones."""

    numerator: str
    denominator: str
    source: int

    @property
    def s_parameter(self) -> str | None:
        """The S-parameter that this ratio is, if it is one."""
        if self.numerator in ("A", "B") and self.denominator == f"R{self.source}":
            return f"S{1 if self.numerator == 'A' else 2}{self.source}"
        return None


S_TRACES = {"cryocal_s11": "S11", "cryocal_s12": "S12", "cryocal_s21": "S21", "cryocal_s22": "S22"}
SWITCH_TRACES = {"cryocal_forward": Ratio("R2", "B", 1), "cryocal_reverse": Ratio("R1", "A", 2)}
WAVES = {"R1": "a1", "A": "b1", "R2": "a2", "B": "b2"}
"""The wave that each receiver takes."""


@dataclass(frozen=True)
class Loops:
    """The receivers of a test set whose sources and receivers are split. Each tuple has one entry per port."""

    receivers: tuple[str, ...]
    references: tuple[str, ...]
    reference_path: str | None
    """`internal` or `external`; None for an analyser with no switch in its R1 path."""


def loops_of(settings: Settings) -> Loops | None:
    split = settings["test_set"]
    return Loops(tuple(split["receivers"]), tuple(split["references"]), split["reference_path"]) if split else None


def source_ports(settings: SweepSettings) -> set[int]:
    """Return the ports that must be driven."""
    return {int(parameter[-1]) for parameter in settings.parameters}


def traces_for(settings: SweepSettings, loops: Loops | None) -> dict[str, Ratio]:
    """Return the ratios to measure, by name. The analyser drives only the ports that they need."""
    if not settings.parameters or not set(settings.parameters) <= set(S_TRACES.values()):
        raise SettingError(f"Cannot measure {settings.parameters!r}. Choose from S11, S21, S12 and S22.")
    wired = loops or Loops(("A", "B"), ("R1", "R2"), None)
    traces = {}
    for name, parameter in S_TRACES.items():
        if parameter in settings.parameters:
            out, into = int(parameter[1]), int(parameter[2])
            traces[name] = Ratio(wired.receivers[out - 1], wired.references[into - 1], into)
    if settings.switch_terms:
        traces |= {name: ratio for name, ratio in SWITCH_TRACES.items() if ratio.source in source_ports(settings)}
    return traces
