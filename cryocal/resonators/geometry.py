"""How a resonator is connected to its ports. This is the one list of the modes of a fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    """S = direct - depth (κc + jκs) / (κ + 2jδ), where the direct path is 1 for a dip and the leakage for a peak."""

    depth: int
    trace_name: str
    """The S-parameter that is taken from a two-port."""
    notable_phi_rad: float
    """An asymmetry above this gives a warning."""

    @property
    def is_peak(self) -> bool:
        return self.depth < 0


GEOMETRIES = {
    "hanger": Geometry(1, "S21", 1.0),
    "reflection": Geometry(2, "S11", 0.2),
    "erm": Geometry(2, "S11", 0.1),
    "transmission": Geometry(-1, "S21", 1.0),
}
AUTO = "auto"
"""Not a geometry: the request to choose one from the data."""
